"""Finding solvers by their entry points. Built-in ones register as any plugin does."""

import logging
from collections.abc import Iterator
from functools import cache
from importlib.metadata import EntryPoint, entry_points
from typing import Any

from imrestore.core.errors import InputError
from imrestore.core.validation import unknown
from imrestore.solvers.interface import Denoiser, Solver

GROUP = "imrestore.solvers"

_log = logging.getLogger("imrestore")


def solver_names(command: str) -> list[str]:
    """Return the names of the solvers of `command`, without loading them."""
    return list(_entries()[command])


def load_solver(command: str, name: str) -> Solver[Any]:
    """Import and return one solver. Raise `InputError` if it is unknown or broken."""
    entry = _entries()[command].get(name)
    if entry is None:
        raise InputError(f"{command}: {unknown('solver', name, solver_names(command))}")
    try:
        solver = entry.load()
        if not isinstance(solver, Solver):
            raise TypeError(f"{entry.value} is not an imrestore.Solver")
    except Exception as error:  # Importing a plugin runs its code, which can raise anything.
        cause = " ".join(f"{type(error).__name__}: {error}".split())
        fault = f"the solver {entry.name} cannot be loaded ({cause})"
        raise InputError(f"{fault}; reinstall or remove {_package(entry)}") from error
    return solver


def with_prior(command: str, prior: Denoiser) -> Solver[Any]:
    """Return the command's plug-and-play solver, with the user's denoiser for its prior."""
    from imrestore.solvers.default import model

    return model.with_prior(load_solver(command, "nonlocal"), prior)


def working_solvers(command: str) -> Iterator[tuple[str, Solver[Any]]]:
    """Yield the name and solver of each one that loads, and warn of the others."""
    for name in solver_names(command):
        try:
            yield name, load_solver(command, name)
        except InputError as error:
            _log.warning("%s", error)


@cache
def _entries() -> dict[str, dict[str, EntryPoint]]:
    # Built-in solvers come first, so that no plugin changes what one of their names means.
    points = sorted(entry_points(group=GROUP), key=lambda e: not e.value.startswith("imrestore."))
    found: dict[str, dict[str, EntryPoint]] = {
        entry.name.partition(".")[0]: {} for entry in points if entry.value.startswith("imrestore.")
    }
    for entry in points:
        command, _, name = entry.name.partition(".")
        if command not in found or not name:
            fault = f"its name must be COMMAND.NAME, with one of {', '.join(found)}"
        elif found[command].setdefault(name, entry).value != entry.value:
            fault = "the name is taken"
        else:
            continue
        _log.warning("the solver %s of %s is left out: %s", entry.name, _package(entry), fault)
    return found


def _package(entry: EntryPoint) -> str:
    return f"the package {entry.dist.name}" if entry.dist else "its package"
