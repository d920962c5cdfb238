"""The warning for something that the input held and the output does not."""

from collections.abc import Callable

Warn = Callable[[str], None]


class Loss(str):
    """A warning that names something lost, or no longer true. A plain string is only a notice."""

    __slots__ = ()
