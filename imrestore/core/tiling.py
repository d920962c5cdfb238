"""Run a local method over a large image in overlapping tiles, so that its memory is bounded."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise, product
from typing import Annotated

import numpy as np
from msgspec import Meta

from imrestore.core.arrays import Floats, Shape
from imrestore.core.progress import Progress, part_of

Window = tuple[slice, slice]
TileSize = Annotated[int, Meta(ge=64, description="Larger images are solved in tiles this wide")]
DEFAULT_TILE = 1024  # Wider tiles waste less on margins, and take more memory.


@dataclass(frozen=True)
class Tile:
    """The part of the image that a tile answers for, and the wider part that it reads."""

    core: Window
    window: Window

    @property
    def core_in_window(self) -> Window:
        rows, columns = (
            slice(core.start - window.start, core.stop - window.start)
            for core, window in zip(self.core, self.window, strict=True)
        )
        return rows, columns


def tiles(shape: Shape, size: int, margin: int, align: int = 1) -> list[Tile]:
    """Cut an image into near-equal tiles whose windows start on multiples of `align`."""
    margin = -(-margin // align) * align

    def spans(length: int) -> list[tuple[slice, slice]]:
        count = -(-length // size)
        edges = sorted({length * index // count // align * align for index in range(count)})
        return [
            (slice(start, stop), slice(max(start - margin, 0), min(stop + margin, length)))
            for start, stop in pairwise([*edges, length])
        ]

    return [
        Tile((rows[0], columns[0]), (rows[1], columns[1]))
        for rows, columns in product(spans(shape[0]), spans(shape[1]))
    ]


def widen(window: Window, margin: int) -> Window:
    """Add a margin on every side; slicing cuts it off at the image's far edges."""
    rows, columns = (slice(max(span.start - margin, 0), span.stop + margin) for span in window)
    return rows, columns


def solve_in_tiles(
    solve: Callable[[Window, Progress], Floats],
    shape: Shape,
    *,
    size: int,
    margin: int,
    progress: Progress,
    align: int = 1,
) -> Floats:
    """Assemble an image of `shape` from ``solve(window, progress)`` of each tile's window.

    The margin is thrown away, so it must cover the distance over which pixels affect each other.
    """
    pieces = tiles(shape, size, margin, align)
    if len(pieces) == 1:
        return solve(pieces[0].window, progress)
    image = np.empty(shape, np.float32)
    for index, tile in enumerate(pieces):
        solved = solve(tile.window, part_of(progress, index, len(pieces)))
        image[tile.core] = solved[tile.core_in_window]
    return image
