"""Reporting how much of the work is done."""

from collections.abc import Callable

Progress = Callable[[float], None]


def ignore_progress(fraction: float) -> None:
    """Take a progress report and drop it."""


def part_of(progress: Progress, index: float, count: float) -> Progress:
    """Return the progress callback for one of `count` equal parts of the work."""
    return lambda fraction: progress((index + fraction) / count)


class Counted(float):
    """A fraction that is so many frames of so many, which a bar can show."""

    done: int
    total: int

    def __new__(cls, done: int, total: int) -> "Counted":
        self = super().__new__(cls, done / total)
        self.done, self.total = done, total
        return self
