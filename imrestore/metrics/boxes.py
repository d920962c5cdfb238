"""Rectangles, and the coarse maps that say where two images differ."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from imrestore.core.arrays import Array

CELL = 8
"""The side of the squares over which a map is summed. A region is 2 by 2 of them."""

# Larger tiles waste less on margins and calls; smaller ones stay in the cache.
_TILE_AREA = 2**16
_TILE_WIDTH = 512


class Box(NamedTuple):
    """A rectangle of pixels, measured from the top left corner."""

    x: int
    y: int
    width: int
    height: int

    def __str__(self) -> str:
        return ",".join(map(str, self))

    @property
    def right(self) -> int:
        """The first column past the box."""
        return self.x + self.width

    @property
    def bottom(self) -> int:
        """The first row past the box."""
        return self.y + self.height

    @property
    def area(self) -> int:
        """The number of its pixels."""
        return self.width * self.height

    @property
    def shape(self) -> tuple[int, int]:
        """Its height and width."""
        return self.height, self.width

    @property
    def slices(self) -> tuple[slice, slice]:
        """Its rows and columns."""
        return slice(self.y, self.bottom), slice(self.x, self.right)

    def grown(self, margin: int) -> "Box":
        """Return the box with `margin` more pixels on every side."""
        return Box(
            self.x - margin, self.y - margin, self.width + 2 * margin, self.height + 2 * margin
        )

    def within(self, other: "Box") -> "Box":
        """Return the part that lies in `other`, which may have no width or height."""
        x, y = max(self.x, other.x), max(self.y, other.y)
        right, bottom = min(self.right, other.right), min(self.bottom, other.bottom)
        return Box(x, y, max(right - x, 0), max(bottom - y, 0))

    def relative_to(self, other: "Box") -> "Box":
        """Return the part that lies in `other`, measured from the corner of `other`."""
        x, y, width, height = self.within(other)
        return Box(x - other.x, y - other.y, width, height)

    def reduced(self, factor: int) -> "Box":
        """Return the squares of side `factor` that the box touches."""
        x, y = self.x // factor, self.y // factor
        return Box(x, y, -(-self.right // factor) - x, -(-self.bottom // factor) - y)

    def enlarged(self, factor: int) -> "Box":
        """Return the box with every length multiplied by `factor`."""
        return Box(*(length * factor for length in self))

    def window(self, frame: "Box", width: int, height: int) -> "Box":
        """Return a box of this size within `frame`, as nearly centred on this one as can be."""
        width, height = min(width, frame.width), min(height, frame.height)
        x = min(max(self.x + (self.width - width) // 2, 0), frame.width - width)
        y = min(max(self.y + (self.height - height) // 2, 0), frame.height - height)
        return Box(x, y, width, height)

    def cut(self, width: int, height: int) -> list["Box"]:
        """Return pieces of at most the given size, row by row."""
        return [
            Box(x, y, width, height).within(self)
            for y in range(self.y, self.bottom, height)
            for x in range(self.x, self.right, width)
        ]

    def tiles(self, multiple: int = 2 * CELL) -> list["Box"]:
        """Return pieces that fit a processor's cache, their corners on a grid of `multiple`."""
        width = min(self.width, max(_TILE_WIDTH, _TILE_AREA // self.height))
        height = _TILE_AREA // max(width, 2 * CELL)
        return self.cut(*(-(-side // multiple) * multiple for side in (width, height)))


def bounds_of(flags: Array, origin: tuple[int, ...] = (0, 0)) -> Box | None:
    """Return the smallest box around the non-zero entries of a 2-D array at `origin`, (x, y)."""
    columns, rows = ((np.flatnonzero(flags.any(axis)) + origin[axis]).tolist() for axis in (0, 1))
    if not rows:
        return None
    return Box(columns[0], rows[0], columns[-1] + 1 - columns[0], rows[-1] + 1 - rows[0])


def union(boxes: Iterable[Box | None]) -> Box | None:
    """Return the smallest box around the given ones."""
    present = [box for box in boxes if box]
    if not present:
        return None
    x, y = min(box.x for box in present), min(box.y for box in present)
    right, bottom = max(box.right for box in present), max(box.bottom for box in present)
    return Box(x, y, right - x, bottom - y)


def block_sums(values: Array, side: int) -> Array:
    """Sum over squares of the last two axes. The last row and column of them may be partial."""
    *planes, height, width = values.shape
    if height % side:
        rows = np.add.reduceat(values, np.arange(0, height, side), axis=-2)
    else:  # Several times faster.
        rows = values.reshape(*planes, -1, side, width).sum(axis=-2)
    if width % side or side > CELL:
        return np.add.reduceat(rows, np.arange(0, width, side), axis=-1)
    sums: Array = (rows.reshape(-1, side) @ np.ones(side, rows.dtype)).reshape(*rows.shape[:-1], -1)
    return sums


def block_maxima(values: Array, side: int) -> Array:
    """Return the greatest value in each square of a 2-D array; the last ones may be partial."""
    for _ in range(2):
        maxima = values[::side].copy(order="K")
        for offset in range(1, side):
            rows = values[offset::side]
            np.maximum(maxima[: len(rows)], rows, out=maxima[: len(rows)])
        values = maxima.T
    return values


def connected_boxes(flags: Array, gap: int) -> list[Box]:
    """Box each group of true entries that are joined by gaps of at most `gap`, from the top."""
    rows, columns = np.nonzero(flags)
    if not rows.size:
        return []
    breaks = np.flatnonzero((np.diff(rows) > 0) | (np.diff(columns) > gap + 1))
    firsts, lasts = np.r_[0, breaks + 1], np.r_[breaks, -1]
    runs = np.column_stack([rows[firsts], columns[firsts], columns[lasts]]).tolist()
    parents = list(range(len(runs)))

    def root(index: int) -> int:
        while parents[index] != index:
            parents[index] = parents[parents[index]]
            index = parents[index]
        return index

    # For each column, the latest run that comes within the gap of it.
    latest = [-1] * (flags.shape[1] + gap + 1)
    for index, (y, left, right) in enumerate(runs):
        span = slice(left, right + gap + 2)
        for other in set(latest[span]):
            if other >= 0 and y - runs[other][0] <= gap + 1:
                parents[root(other)] = root(index)
        latest[span] = [index] * (span.stop - left)
    groups: dict[int, list[Box]] = {}
    for index, (y, left, right) in enumerate(runs):
        groups.setdefault(root(index), []).append(Box(left, y, right + 1 - left, 1))
    return [box for box in map(union, groups.values()) if box]


def block_areas(box: Box, side: int) -> Array:
    """Return the number of pixels in each square of `block_sums`."""
    heights, widths = (np.minimum(side, n - np.arange(0, n, side)) for n in (box.height, box.width))
    return np.outer(heights, widths).astype(np.float32)


def worst_region(cell_sums: Array, frame: Box) -> tuple[float, Box]:
    """Return the greatest mean over 2 by 2 cells, and where in `frame` that is."""
    sums, areas = cell_sums, block_areas(frame, CELL)
    if sums.shape[0] > 1:
        sums, areas = sums[1:] + sums[:-1], areas[1:] + areas[:-1]
    if sums.shape[1] > 1:
        sums, areas = sums[:, 1:] + sums[:, :-1], areas[:, 1:] + areas[:, :-1]
    means = sums / areas
    row, column = divmod(int(means.argmax()), means.shape[1])
    return float(means[row, column]), Box(column, row, 2, 2).enlarged(CELL).within(frame)
