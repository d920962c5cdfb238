"""The parts of a large image: overlapping tiles for a local method, and samples for an estimate."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import count, pairwise, product
from typing import Annotated

import numpy as np
from msgspec import Meta

from imrestore.core.arrays import Array, Floats, Shape, Window
from imrestore.core.progress import Progress, ignore_progress, part_of
from imrestore.core.threads import thread_map

TileSize = Annotated[int, Meta(ge=64, description="Larger images are solved in tiles this wide")]
DEFAULT_TILE = 1024  # Wider tiles waste less on margins, and take more memory.
# Narrower tiles spread over more cores, and stay in their caches. So threads cut the longer side in
# about `PIECES`, between these widths.
NARROWEST_TILE, WIDEST_TILE, PIECES = 384, 512, 3
MOST_SAMPLES = 1 << 16  # Enough for the 0.1 % quantiles to hold still, and sorted in a millisecond.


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
        pieces = -(-length // size)
        edges = sorted({length * index // pieces // align * align for index in range(pieces)})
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
    progress: Progress,
    *,
    margin: int,
    size: int = DEFAULT_TILE,
    align: int = 1,
    threaded: bool = False,
) -> Floats:
    """Assemble an image of `shape` from ``solve(window, progress)`` of each tile's window.

    The margin is thrown away, so it must cover the distance over which pixels affect each other.
    """
    pieces, finished = tiles(shape, size, margin, align), count(1)
    image = np.empty(shape, np.float32)

    def fill(index: int) -> None:
        tile = pieces[index]
        part = ignore_progress if threaded else part_of(progress, index, len(pieces))
        image[tile.core] = solve(tile.window, part)[tile.core_in_window]
        progress(next(finished) / len(pieces))

    list((thread_map if threaded else map)(fill, range(len(pieces))))
    return image


def map_tiles(
    function: Callable[[Floats], Floats],
    image: Floats,
    *,
    margin: int,
    align: int = 1,
    scale: int = 1,
    channels: int | None = None,
    progress: Progress | None = None,
) -> Floats:
    """Apply, a thread to a tile, a `function` whose result is `scale` times as large as its tile.

    A tile starts on a multiple of `align` and is mirrored out to the next, so that a strided
    network meets every pixel in one phase.
    """

    def solve(window: Window, _: Progress) -> Floats:
        tile = image[reduced(window, scale)]
        if any(padding := [-side % align for side in tile.shape[:2]]):
            tile = np.pad(tile, [(0, padding[0]), (0, padding[1]), (0, 0)], "symmetric")
        return function(tile)

    height, width = image.shape[:2]
    widest = min(max(WIDEST_TILE, 16 * margin), DEFAULT_TILE)  # A wide margin wastes more.
    size = min(max(-(-max(height, width) // PIECES), NARROWEST_TILE), widest)
    return solve_in_tiles(
        solve,
        (height * scale, width * scale, channels or image.shape[2]),
        progress or ignore_progress,
        margin=margin * scale,
        size=size * scale,
        align=align * scale,
        threaded=True,
    )


def reduced(window: Window, factor: int) -> Window:
    """Return the same part of an image that is `factor` times smaller."""
    rows, columns = (slice(span.start // factor, span.stop // factor) for span in window)
    return rows, columns


def sample(image: Array) -> Array:
    """Return an even grid of an image's pixels, few enough for quick statistics."""
    step = int((image.shape[0] * image.shape[1] / MOST_SAMPLES) ** 0.5) or 1
    return image[::step, ::step]


def spread_windows(shape: Shape, height: int, width: int, most: int = 16) -> list[list[Window]]:
    """Return rows of windows of at most that size, evenly spread and on JPEG's grid of 8."""
    room = max(shape[0] // height, 1), max(shape[1] // width, 1)
    across = min(room[1], max(round(most**0.5), most // room[0]))
    tops, lefts = (
        [max(int((index + 0.5) * length / number - side / 2), 0) & ~7 for index in range(number)]
        for length, side, number in [
            (shape[0], height, min(room[0], most // across)),
            (shape[1], width, across),
        ]
    )
    return [[np.s_[top : top + height, left : left + width] for left in lefts] for top in tops]


def spread_crops(image: Array, height: int, width: int) -> list[Array]:
    """Return up to 16 such views of an image."""
    return [image[at] for row in spread_windows(image.shape, height, width) for at in row]
