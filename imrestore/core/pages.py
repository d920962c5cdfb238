"""A stack whose pages are made one at a time."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import overload

import numpy as np

from imrestore.core.arrays import Array
from imrestore.core.picture import Picture


class Pages(Sequence[Picture]):
    """Pages that `load` makes each time they are asked for, and that are not held.

    `outlines` have each page's size, type and metadata, but their pixels may be all zero.
    """

    def __init__(self, outlines: Sequence[Picture], load: Callable[[int], Picture]) -> None:
        self.outlines = outlines
        self._load = load

    @classmethod
    def of(cls, pages: Sequence[Picture]) -> "Pages":
        """Wrap pages that are in memory."""
        return pages if isinstance(pages, Pages) else cls(pages, pages.__getitem__)

    def map(self, change: Callable[[Picture], Picture]) -> "Pages":
        """Return the pages as `change` makes them, with the same outlines."""
        return Pages(self.outlines, lambda index: change(self._load(index)))

    def __len__(self) -> int:
        return len(self.outlines)

    def __iter__(self) -> Iterator[Picture]:
        return map(self._load, range(len(self)))

    @overload
    def __getitem__(self, index: int) -> Picture: ...
    @overload
    def __getitem__(self, index: slice) -> "Pages": ...
    def __getitem__(self, index: int | slice) -> "Picture | Pages":
        chosen = range(len(self))[index]
        if isinstance(chosen, int):
            return self._load(chosen)
        return Pages([self.outlines[n] for n in chosen], lambda n: self._load(chosen[n]))


def outline(page: Picture, size: tuple[int, ...] | None = None) -> Picture:
    """Return the page with zeros, which take no memory, for its samples; at `size` if given."""
    size = size or page.pixels.shape[:2]
    zero = np.zeros((), page.pixels.dtype)

    def plane(samples: Array | None) -> Array | None:
        return None if samples is None else np.broadcast_to(zero, size)

    pixels = np.broadcast_to(zero, (*size, page.pixels.shape[2]))
    return replace(page, pixels=pixels, alpha=plane(page.alpha), infrared=plane(page.infrared))
