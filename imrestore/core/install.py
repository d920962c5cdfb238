"""Telling the light install, which has only `metric`, that something needs the full one."""

from importlib import import_module
from importlib.util import find_spec
from typing import Any

from imrestore.core.errors import InputError

_FULL_ONLY = ("imagecodecs", "imageio", "numba", "onnxruntime", "pi_heif", "scipy", "tifffile")


def if_installed(name: str) -> Any:
    """Return a library of the full install, or None."""
    return import_module(name) if find_spec(name) else None


def require_full_install(what: str) -> None:
    """Raise `InputError` if a library that the light install leaves out is missing."""
    if missing := next((name for name in _FULL_ONLY if not find_spec(name)), None):
        raise InputError(needs_full_install(what, missing))


def needs_full_install(what: str, library: str | None) -> str:
    """Return the message for a missing library."""
    return (
        f"{what} needs the full install, as {library} is missing; in imrestore's checkout, run: "
        "pip uninstall -y imrestore-light; pip install ."
    )
