"""Reporting how much of the work is done."""

from collections.abc import Callable

Progress = Callable[[float], None]


def ignore_progress(fraction: float) -> None:
    """Take a progress report and drop it."""


def part_of(progress: Progress, index: float, count: float) -> Progress:
    """Return the progress callback for one of `count` equal parts of the work."""
    return lambda fraction: progress((index + fraction) / count)
