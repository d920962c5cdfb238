"""The ``metric`` command."""

from typing import TYPE_CHECKING, Any

import click

from imrestore.cli.exits import BAD_INPUT, COMPARISON_FAILED, echo, print_error, print_warning
from imrestore.cli.options import PATH, reporting, together
from imrestore.metrics.table import DEFAULT_METRICS, GATES, METRICS

if TYPE_CHECKING:
    from imrestore.reports.record import Record, Report

_COLOURS = {"passed": "green", "failed": "red", "error": "red"}

_gates = together(
    *(
        click.option(
            f"--{gate}",
            type=str if row.is_count else float,
            metavar=row.metavar,
            help=row.gate_help,
        )
        for gate, row in GATES.items()
    )
)


@click.command()
@click.argument("reference", metavar="REF", type=PATH)
@click.argument("test", type=PATH)
@_gates
@click.option(
    "--sensitivity",
    type=float,
    metavar="X",
    help="Of visible changes: over 1 finds fainter ones, under 1 only the plainest.  [default: 1]",
)
@click.option(
    "--metrics",
    multiple=True,
    metavar="LIST",
    help=f"What to report, besides what the gates need: {', '.join(METRICS)}.  "
    f"[default: {','.join(DEFAULT_METRICS)}]",
)
@click.option(
    "--ignore", multiple=True, metavar="X,Y,W,H", help="Leave out a rectangle. Repeatable."
)
@click.option(
    "--ignore-mask",
    multiple=True,
    type=PATH,
    metavar="FILE",
    help="Leave out the pixels that are white in this image. Repeatable.",
)
@click.option(
    "--size-tolerance",
    type=int,
    metavar="N",
    help="Let each side differ by N pixels, and compare what the images share.  [default: 0]",
)
@click.option(
    "--diff",
    type=PATH,
    help="Write a picture of the differences; for folders, a folder of such pictures.",
)
@click.option(
    "--update",
    is_flag=True,
    help="Accept TEST: add and delete images in REF, and replace those that fail; with no gate, "
    "all that differ.",
)
@click.option(
    "--only",
    multiple=True,
    metavar="NAME|GLOB",
    help="Compare, or with --update accept, only these images of the folders. Repeatable.",
)
@click.option(
    "--partial", is_flag=True, help="TEST holds one shard: leave alone what only REF has."
)
@click.option(
    "--channels",
    type=click.Choice(["auto", "bands", "alpha"], case_sensitive=False),
    help="Take the last channel as the file says, as data, or as alpha.  [default: auto]",
)
@click.option(
    "--data-range",
    type=float,
    metavar="X",
    help="Compare the stored values, with this distance from black to white.  "
    "[default: from each file's type]",
)
@click.option(
    "--csim-k1", type=float, metavar="X", help="CSIM's weight of the mean.  [default: 0.25]"
)
@click.option(
    "--csim-k2", type=float, metavar="X", help="CSIM's weight of the variance.  [default: 1]"
)
@click.option("--csim-block", type=int, metavar="N", help="Average CSIM over NxN blocks.")
@click.option(
    "--config",
    type=PATH,
    metavar="FILE",
    help="YAML with any of the settings above, and rules for paths by glob; or a JSON report to "
    "repeat.",
)
@reporting
def metric(as_json: bool, jobs: int | None, limits: list[str], quiet: bool, **given: Any) -> None:
    """Score images against references, and gate on the scores.

    REF and TEST are two files, or two folders whose images are matched by relative path. A
    comparison fails (status 1) if a gate does, if the sizes differ, or if an image is in only one
    of the folders. With no gate, any scores are accepted. Stacks, PDFs, animations and video
    are compared page by page, and the worst page or frame is named.

    \b
    Examples:
      imrestore metric original.png compressed.jpg
      imrestore metric baseline/ new/ --max-visible-changes 0 --diff diffs/ --report report.html
      imrestore metric baseline/ new/ --update --only login.png
    """
    from imrestore.cli.progress import Bar
    from imrestore.compare.matching import Request
    from imrestore.compare.run import Run
    from imrestore.core.threads import thread_budget
    from imrestore.io.files.limits import parse_limits
    from imrestore.reports.formats import write_report

    places = {key: given.pop(key) for key in Request._fields if key in given}
    options = {key: value for key, value in given.items() if value not in (None, ())}
    request = Request(**places, options=options, limits=parse_limits(limits), warn=print_warning)
    run = Run(request)
    with thread_budget(jobs):
        try:
            with Bar(len(run.matches), "metric", quiet) as bar:
                run.compare_all(bar.advance)
        finally:
            # The files come first: the console may be a pipe that nobody reads.
            report = run.report()
            try:
                for path in request.reports:
                    write_report(path, report)
            finally:
                _print(report, run.finished(), as_json, request.update)
    if run.no_baseline and not report.counts["error"]:
        print_error(run.no_baseline)
    if not report.passed:
        is_bad_input = report.counts["error"] or run.no_baseline
        click.get_current_context().exit(BAD_INPUT if is_bad_input else COMPARISON_FAILED)


def _print(report: "Report", finished: list["Record"], as_json: bool, update: bool) -> None:
    from imrestore.reports import text
    from imrestore.reports.formats import render_report

    for record in finished:
        for warning in record.warnings:
            print_warning(f"{record.input}: {warning}")
        if record.error:
            print_error(record.error)
    notice = text.gate_notice(report)
    if as_json:
        if notice and report.passed:
            echo(f"note: {notice}", err=True)
        echo(render_report(report, ".json"), nl=False)
        return
    # Failures come last, where the end of a log shows them.
    for record in sorted(report.records, key=lambda record: record.status == "failed"):
        if record.status == "error":
            continue
        word = record.updated or text.status_text(record, report)
        name = text.printable(str(record.reference if record.updated else record.input))
        line = f"{click.style(word.ljust(8), fg=_COLOURS.get(word))} {name}"
        if record.layout:
            remark = "identical, " if record.identical else ""
            line += f"  {text.scores_text(record)} ({remark}range {record.layout.data_range:.10g})"
        echo(line)
        for problem in (*text.problems(record), *text.details(record)):
            echo(f"{'':9}{text.printable(problem)}")
    if notice:
        echo(f"note: {notice}")
    if update:
        changes = [record.updated for record in report.records if record.updated]
        counts = [f"{changes.count(change)} {change}" for change in sorted(set(changes))]
        echo(f"baseline: {', '.join(counts) or 'unchanged'}")
    if len(report.records) > 1 and not (update and report.passed):
        echo(text.summary(report))
