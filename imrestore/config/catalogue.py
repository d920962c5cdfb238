"""The installed solvers and their parameters, as plain data."""

from typing import Any

import msgspec

from imrestore import commands
from imrestore.core.errors import InputError
from imrestore.core.validation import describe, description, unknown
from imrestore.solvers.interface import Solver
from imrestore.solvers.registry import load_solver, solver_names, working_solvers


def describe_solvers(wanted: str | None) -> list[dict[str, Any]]:
    """Describe every solver, those of one command, or those named NAME or COMMAND.NAME."""
    known = commands.every()
    if wanted is None or wanted in known:
        return [
            _described(command, name, solver)
            for command in ([wanted] if wanted else known)
            for name, solver in sorted(
                working_solvers(command), key=lambda pair: pair[0] != known[command].solvers[0]
            )
        ]
    pairs = [(command, name) for command in known for name in solver_names(command)]
    chosen = [pair for pair in pairs if wanted in (pair[1], ".".join(pair))]
    if not chosen:
        raise InputError(unknown("solver", wanted, dict.fromkeys(name for _, name in pairs)))
    return [_described(command, name, load_solver(command, name)) for command, name in chosen]


def _described(command: str, name: str, solver: Solver[Any]) -> dict[str, Any]:
    return {
        "command": command,
        "name": name,
        "default": name == commands.every()[command].solvers[0],
        "summary": solver.summary,
        "parameters": {
            field.encode_name: {
                "default": msgspec.to_builtins(_default(field)),
                "values": describe(field.type),
                "description": description(field.type),
            }
            for field in msgspec.structs.fields(solver.parameters)
        },
        "presets": msgspec.to_builtins({key: dict(each) for key, each in solver.presets.items()}),
    }


def _default(field: msgspec.structs.FieldInfo) -> object:
    if field.default_factory is not msgspec.NODEFAULT:
        return field.default_factory()
    return None if field.required else field.default
