"""A stack whose pages, or regions of them, are made one at a time."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import overload

import numpy as np

from imrestore.core.arrays import Array, Window
from imrestore.core.picture import Picture

# The side of the windows that a writer pulls: memory against the share of work lost on margins.
REGION = 2048


class Pages(Sequence[Picture]):
    """Pages that `load` makes each time they are asked for, and that are not held.

    `headers` have each page's size, type and metadata, but their pixels may be all zero.
    `region`, given a page's index and a window, makes that part without the rest.
    """

    def __init__(
        self,
        headers: Sequence[Picture],
        load: Callable[[int], Picture],
        region: Callable[[int, Window], Picture] | None = None,
    ) -> None:
        self.headers = headers
        self._load, self._region = load, region

    @classmethod
    def of(cls, pages: Sequence[Picture]) -> "Pages":
        """Wrap pages that are in memory."""
        return pages if isinstance(pages, Pages) else cls(pages, pages.__getitem__)

    @property
    def has_regions(self) -> bool:
        """Whether a region costs only its own memory, and not the page's."""
        return self._region is not None

    def region(self, index: int, window: Window) -> Picture:
        """Return part of a page, with the page's metadata. The window is cut to the page."""
        index = range(len(self))[index]
        height, width = self.headers[index].pixels.shape[:2]
        window = slice(*window[0].indices(height)[:2]), slice(*window[1].indices(width)[:2])
        return self._region(index, window) if self._region else cut(self._load(index), window)

    def map(self, change: Callable[[Picture], Picture]) -> "Pages":
        """Return the pages, headers and regions as a `change` of each pixel alone makes them."""
        corner = slice(1), slice(1)
        return Pages(
            [header(change(cut(each, corner)), each.pixels.shape[:2]) for each in self.headers],
            lambda index: change(self._load(index)),
            (lambda *place: change(self.region(*place))) if self._region else None,
        )

    def __len__(self) -> int:
        return len(self.headers)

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
        return Pages(
            [self.headers[n] for n in chosen],
            lambda n: self._load(chosen[n]),
            (lambda n, window: self.region(chosen[n], window)) if self._region else None,
        )


def windows(size: tuple[int, ...]) -> list[Window]:
    """Return the grid of `REGION` on a page of (height, width), in raster order."""
    return [
        (slice(top, min(top + REGION, size[0])), slice(left, min(left + REGION, size[1])))
        for top in range(0, size[0], REGION)
        for left in range(0, size[1], REGION)
    ]


def whole(size: tuple[int, ...]) -> Window:
    """Return the window that is all of a page of (height, width)."""
    return slice(0, size[0]), slice(0, size[1])


def with_pixels(page: Picture, other: Picture) -> Picture:
    """Return the page with the pixels, alpha and infrared of `other`."""
    return replace(page, pixels=other.pixels, alpha=other.alpha, infrared=other.infrared)


def with_planes(page: Picture, change: Callable[[Array], Array]) -> Picture:
    """Return the page with its pixels, alpha and infrared changed alike."""
    alpha, infrared = (None if p is None else change(p) for p in (page.alpha, page.infrared))
    return replace(page, pixels=change(page.pixels), alpha=alpha, infrared=infrared)


def cut(page: Picture, window: Window) -> Picture:
    """Return a view of part of the page, with the page's metadata."""
    return with_planes(page, lambda plane: plane[window])


def header(page: Picture, size: tuple[int, ...] | None = None) -> Picture:
    """Return the page with zeros, which take no memory, for its samples; at `size` if given."""
    size = size or page.pixels.shape[:2]
    zero = np.zeros((), page.pixels.dtype)
    return with_planes(page, lambda plane: np.broadcast_to(zero, (*size, *plane.shape[2:])))


def kind_of(page: Picture) -> tuple[object, ...]:
    """Return what the frames of one scene must share: size, type and mode."""
    return page.pixels.shape, page.pixels.dtype, page.mode
