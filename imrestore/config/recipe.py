"""A whole run's settings: one command's step or a chain's steps, and how files are written."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from msgspec import Meta

from imrestore import commands
from imrestore.config.merge import Assignments, make_step
from imrestore.core.channels import Channels
from imrestore.core.convert import Depth
from imrestore.core.errors import InputError
from imrestore.core.validation import (
    check_keys,
    convert,
    normal_key,
    normal_keys,
    unknown,
    validate,
)
from imrestore.io.files.limits import DEFAULT_LIMITS, Limits
from imrestore.pipeline.step import Command, Recipe, Step

if TYPE_CHECKING:
    from imrestore.commands.diagnosis import Wishes

Quality = Annotated[int, Meta(ge=1, le=100)]

# These are about the file, so a chain has them once.
_FILE_OPTIONS = {"quality": Quality, "depth": Depth, "channels": Channels, "history": bool}
_FILE_OPTIONS["sequence"] = bool


def read_settings(path: Path | None, limits: Limits = DEFAULT_LIMITS) -> dict[str, Any]:
    """Return a config with normal keys. Of a JSON report, return the parameters that it ran."""
    if path is None:
        return {}
    from imrestore.io.files.configs import read_config

    config = normal_keys(read_config(path, limits), str(path))
    if "schema" in config and isinstance(results := config.get("results"), list) and results:
        return normal_keys(normal_keys(results[0], str(path)).get("parameters"), str(path))
    return config


def _take_file_options(config: dict[str, Any], options: dict[str, Any], where: str) -> Recipe:
    """Move the options about files out of both mappings, into a recipe with no steps yet."""
    values = {}
    for key, kind in _FILE_OPTIONS.items():
        for value in (config.pop(key, None), options.pop(key, None)):
            if value is not None:
                value = int(value) if key == "depth" and str(value).isdigit() else value
                values[key] = convert(value, kind, f"{where}: {key}")
    return Recipe(**values)


def auto_settings(
    config: Mapping[str, Any], options: Mapping[str, Any], where: str
) -> tuple["Wishes", Recipe]:
    """Return the settings of ``auto``, and a recipe that still lacks its steps."""
    from imrestore.commands.diagnosis import Wishes

    config, options = dict(config), {k: v for k, v in options.items() if v not in (None, ())}
    if "steps" in config:
        raise InputError(f"{where}: is a plan already; use `imrestore run {where}`")
    check_keys(config, ("command", *Wishes.__struct_fields__, *_FILE_OPTIONS), where)
    recipe = _take_file_options(config, options, where)
    given = {k: v for k, v in (config | options).items() if k != "command" and v is not None}
    return validate(given, Wishes, where), recipe


def make_recipe(
    command: str,
    config: Mapping[str, Any],
    assignments: Assignments = (),
    options: Mapping[str, Any] | None = None,
    path: Path | None = None,
    limits: Limits = DEFAULT_LIMITS,
) -> Recipe:
    """Return the recipe of a command, or of the chain "run". `config` was read from `path`."""
    where, folder = str(path or command), path.parent if path else Path()
    config, options = normal_keys(config, where), dict(options or {})
    recipe = _take_file_options(config, options, where)
    if command != "run":
        if "steps" in config:
            raise InputError(f"{where}: is a chain of steps; use `imrestore run {where}`")
        named = command_of({"command": command}, where)
        step = make_step(named, config, assignments, options, where, folder, limits)
        return replace(recipe, steps=[step])
    check_keys(config, ("steps", "preset", "input", "output", *_FILE_OPTIONS), where)
    inputs = convert(config.get("input", []), str | list[str], f"{where}: input")
    output = convert(config.get("output"), str | None, f"{where}: output")
    return replace(
        recipe,
        steps=_chain(config, assignments, options.get("preset"), where, folder, limits),
        is_chain=True,
        inputs=[str(folder / name) for name in ([inputs] if isinstance(inputs, str) else inputs)],
        output=output and str(folder / output) + "/" * output.endswith("/"),
    )


def _chain(
    config: Mapping[str, Any],
    assignments: Assignments,
    preset: str | None,
    source: str,
    folder: Path,
    limits: Limits,
) -> list[Step]:
    entries = config.get("steps")
    if not isinstance(entries, list):
        raise InputError(
            f"{source}: has no steps; list them, as in `steps: [{{command: denoise}}]`"
        )
    by_step: dict[str, list[tuple[str, Any]]] = {str(n + 1): [] for n in range(len(entries))}
    for key, value in assignments:
        number, _, rest = key.partition(".")
        if number not in by_step or not rest:
            raise InputError(f"{key}: names no step; start with its number, as in 1.{key}")
        by_step[number].append((rest, value))
    steps = []
    for (number, own), entry in zip(by_step.items(), entries, strict=True):
        where = f"{source}: step {number}"
        entry = {"command": entry} if isinstance(entry, str) else normal_keys(entry, where)
        entry["preset"] = preset or entry.get("preset") or config.get("preset")
        command = command_of(entry, where)
        if command.reads == "audio":
            raise InputError(f"{where}: {command.name} is for audio, and chains are for images")
        if command.reads == "measurements" and number != "1":
            raise InputError(f"{where}: {command.name} reads measurements; make it the first step")
        steps.append(make_step(command, entry, own, {}, where, folder, limits))
    return steps


def command_of(config: Mapping[str, Any], where: str) -> Command:
    """Return the known command that a step's config names."""
    if "command" not in config:
        raise InputError(f"{where}: command is missing; give one of {', '.join(commands.every())}")
    if not (command := commands.find(normal_key(config["command"]))):
        raise InputError(f"{where}: {unknown('command', config['command'], commands.every())}")
    return command
