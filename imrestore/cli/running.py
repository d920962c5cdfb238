"""Running a task over a command line's files, and saying how it went."""

import sys
from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any

import click

from imrestore.batch.job import Job
from imrestore.batch.paths import Paths
from imrestore.batch.plans import plans_task
from imrestore.cli.exits import BAD_INPUT, echo, print_error, print_warning
from imrestore.cli.progress import Bar, above_bar, notices
from imrestore.cli.repeating import repetition
from imrestore.config.recipe import auto_settings, make_recipe, read_settings
from imrestore.core.errors import InputError
from imrestore.io.files.limits import Limits, parse_limits
from imrestore.operators.specs import anchored
from imrestore.pipeline.restore import task_of
from imrestore.pipeline.step import Recipe
from imrestore.pipeline.task import Task
from imrestore.reports import text
from imrestore.reports.formats import check_report, render_report, shows_pictures, write_report
from imrestore.reports.record import Record, Report


@dataclass(frozen=True, kw_only=True)
class RunOptions:
    """The options that say where and how a run goes, and not what is done to an image."""

    paths: Paths
    limits: Limits
    reference: str | None = None
    skip_existing: bool
    scheduler: str | None
    as_json: bool
    jobs: int | None
    quiet: bool

    def for_task(self) -> dict[str, Any]:
        """Return the fields that every task has."""
        previews = any(map(shows_pictures, self.paths.reports))
        return {"limits": self.limits, "reference": self.reference, "previews": previews}


def split_options(given: Mapping[str, Any]) -> tuple[RunOptions, dict[str, Any]]:
    """Return the options of the run, and those of the command's own that were given."""
    own = dict(given)
    if suffix := own.get("suffix"):
        own["suffix"] = f".{suffix.lower().lstrip('.')}"
    own["paths"] = Paths(**{key: own.pop(key) for key in Paths._fields if key in own})
    own["limits"] = parse_limits(own["limits"])
    run = RunOptions(
        **{each.name: own.pop(each.name) for each in fields(RunOptions) if each.name in own}
    )
    return run, {key: value for key, value in own.items() if value not in (None, ())}


def restore(command: str, given: Mapping[str, Any]) -> None:
    """Run a command that restores, with the options that click parsed."""
    run, flags = split_options(given)
    assignments = [_parsed(each, run.limits) for each in flags.pop("assignments", ())]

    def recipe_in(path: Path | None) -> Recipe:
        config = read_settings(path, run.limits)
        return make_recipe(command, config, assignments, flags, path, run.limits)

    path = run.paths.config
    with notices(run.quiet):
        if command == "auto":
            from imrestore.commands.auto import AutoTask

            settings = read_settings(path, run.limits)
            wishes, recipe = auto_settings(settings, flags, str(path or "auto"))
            task: Task = AutoTask(recipe=recipe, wishes=wishes, **run.for_task())
        elif command == "run" and path and path.is_dir():
            files = [p for p in sorted(path.rglob("[!.]*")) if p.suffix in (".yaml", ".yml")]
            task = plans_task(path, {file: recipe_in(file) for file in files}, **run.for_task())
        else:
            recipe = recipe_in(path)
            output = run.paths.output or (None if run.paths.in_place else recipe.output)
            paths = run.paths._replace(inputs=run.paths.inputs or recipe.inputs, output=output)
            task, run = task_of(recipe, **run.for_task()), replace(run, paths=paths)
        run_task(command, task, run)


def _parsed(assignment: str, limits: Limits) -> tuple[str, Any]:
    from imrestore.io.files.configs import parse_value

    key, equals, value = assignment.partition("=")
    if not (equals and key.strip()):
        raise InputError(f"--set {assignment}: has no value; write KEY=VALUE")
    return key.strip(), parse_value(value, limits)


def merged(given: Mapping[str, Any]) -> tuple[RunOptions, dict[str, Any]]:
    """Return the options of the run, and the config with the flags over it."""
    run, flags = split_options(given)
    path = run.paths.config
    return run, anchored(read_settings(path, run.limits), path.parent if path else Path()) | flags


def run_task(command: str, task: Task, run: RunOptions) -> None:
    """Check all that can be checked, do the work, and report on every input."""
    for path in run.paths.reports:
        check_report(path)
    if run.paths.output == "-" and run.as_json:
        raise InputError("-o - and --json both need standard output; use --report FILE.json")
    if run.paths.output == "-" and sys.stdout.isatty():
        raise InputError("standard output is a terminal; redirect it, or use -o FILE")
    job = Job(task, run.paths, run.skip_existing)
    try:
        with Bar(len(job.records), command, run.quiet) as bar:
            job.run(run.jobs, run.scheduler, bar.advance, lambda record: _print(record, run))
    finally:
        report = Report(command, job.records, **repetition())
        if run.as_json:
            echo(render_report(report, ".json"), nl=False)
        for path in run.paths.reports:
            write_report(path, report)
    if len(job.records) > 1 and not (run.as_json or run.quiet):
        echo(text.summary(report))
    if not report.passed:
        click.get_current_context().exit(BAD_INPUT)


def _print(record: Record, run: RunOptions) -> None:
    with above_bar():
        for warning in record.warnings:
            print_warning(f"{record.input}: {warning}")
        if record.error:
            print_error(record.error)
        elif not run.as_json and (record.metrics or not record.output or not run.quiet):
            names = " -> ".join(filter(None, [record.input, record.output]))
            lines = [f"{names}: {_summary(record)}", *(f"  {each}" for each in record.findings)]
            for line in lines:
                echo(text.printable(line), err=run.paths.output in ("-", "/dev/stdout"))


def _summary(record: Record) -> str:
    if record.status == "skipped":
        return "exists, skipped"
    if record.steps:
        parts = [", ".join([step["command"], *_facts(step["estimates"])]) for step in record.steps]
    else:
        parts = [", ".join(filter(None, [record.solver, *_facts(record.estimates)]))]
    return "; ".join(filter(None, [*parts, f"{record.seconds:.2f} s", text.scores_text(record)]))


def _facts(estimates: Mapping[str, float | str]) -> list[str]:
    def shown(name: str, value: float | str) -> str:
        if isinstance(value, str | int):
            return str(value)
        return f"{100 * value:.3g}%" if name.endswith("share") else f"{value:.3g}"

    return [
        f"{name.replace('_', ' ')} {shown(name, value)}"
        for name, value in estimates.items()
        if name != "curves"
    ]
