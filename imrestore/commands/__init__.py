"""One module to a command: its options, how it makes a problem, and what it reports."""

from importlib import import_module
from importlib.util import find_spec
from pkgutil import iter_modules

from imrestore.pipeline.step import Command


def find(name: str) -> Command | None:
    """Return the command of that name, if there is one that has solvers."""
    module = name.replace("-", "_")
    if not (module.isidentifier() and find_spec(f"{__name__}.{module}")):
        return None
    return getattr(import_module(f"{__name__}.{module}"), "COMMAND", None)


def every() -> dict[str, Command]:
    """Return all such commands, by name."""
    found = (find(module.name) for module in iter_modules(__path__))
    return {command.name: command for command in found if command}
