"""Which pages of a stack follow one another, in time or in depth."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from imrestore.core.picture import Picture

ORDERED = "TZ"


class Order(NamedTuple):
    """A stack's axes, slowest first: each one's letter and length."""

    axes: tuple[tuple[str, int], ...]

    @classmethod
    def declared(cls, pages: Sequence[Picture]) -> "Order | None":
        """Return the order of a video, an animation, or a stack that has a time or a z axis."""
        storage = pages[0].storage
        if (order := cls(storage.stack)).axes and order.pages() == len(pages):
            return order if order.letters() else None
        is_timed = storage.duration is not None and len(pages) > 1
        return cls((("T", len(pages)),)) if is_timed else None

    def pages(self) -> int:
        """Return the number of pages."""
        return math.prod(length for _, length in self.axes)

    def letters(self) -> list[str]:
        """Return the axes along which pages show one scene, the main one first."""
        lengths = dict(self.axes)
        return sorted((a for a in ORDERED if lengths.get(a, 1) > 1), key=lambda a: lengths[a] < 4)

    def line(self, index: int, letter: str | None = None) -> range:
        """Return the pages that differ from this one only along an axis; by default the main."""
        stride, letter = 1, letter or next(iter(self.letters()), "")
        for name, length in reversed(self.axes):
            if name == letter:
                first = index - index // stride % length * stride
                return range(first, first + length * stride, stride)
            stride *= length
        return range(index, index + 1)

    def rays(self, index: int, reach: int) -> list[range]:
        """Return the runs of pages that lead away from this one; of a second axis, one page."""
        rays = []
        for number, letter in enumerate(self.letters()):
            line = self.line(index, letter)
            at, most = line.index(index), 1 if number else reach
            rays += [line[at + 1 :][:most], line[:at][::-1][:most]]
        return rays

    def span(self, reach: int) -> int:
        """Return how many pages away a page may be that is `reach` steps away."""
        return reach * max((self.line(0, letter).step for letter in self.letters()), default=1)
