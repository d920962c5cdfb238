"""One pass over the plain differences of a pair, from which MSE, PSNR and CSIM follow."""

from typing import NamedTuple

import numpy as np

from imrestore.core.arrays import Floats
from imrestore.core.errors import InputError
from imrestore.core.threads import thread_map
from imrestore.metrics.boxes import CELL, Box, block_sums, bounds_of, union, worst_region
from imrestore.metrics.pair import Pair


class Differences(NamedTuple):
    """Sums of test minus reference, in the pair's units.

    Attributes
    ----------
    pixels : int
        How many were compared: all but the ignored ones.
    sums, squares : ndarray
        For each channel.
    changed : int
        Pixels that differ in any channel; `bounds` is the box around them.
    cells : ndarray
        The squared error of each cell, over all channels.
    """

    pixels: int
    sums: Floats
    squares: Floats
    changed: int
    bounds: Box | None
    cells: Floats


def differences(pair: Pair) -> Differences:
    """Sum the differences of `pair`."""
    grid = pair.frame.reduced(CELL)
    cells = np.zeros((grid.height, grid.width))

    def measure(tile: Box) -> tuple[int, Floats, Floats, int, Box | None]:
        ignored = pair.ignored(tile)
        pixels = tile.width * tile.height - (0 if ignored is None else int(ignored.sum()))
        nothing = pixels, np.zeros(pair.channels), np.zeros(pair.channels), 0, None
        if pair.is_unchanged(tile):
            return nothing
        reference, test = pair.read(tile)
        error = np.subtract(test, reference, out=test)
        changed = (error != 0).any(axis=0)
        bounds = bounds_of(changed)
        if bounds is None:
            return nothing
        sums = error.sum(axis=1).sum(axis=1, dtype=float)
        squares = block_sums(np.square(error, out=error), CELL).astype(float)
        cells[tile.reduced(CELL).slices] = squares.sum(axis=0)
        bounds = bounds._replace(x=tile.x + bounds.x, y=tile.y + bounds.y)
        return pixels, sums, squares.sum(axis=(1, 2)), int(np.count_nonzero(changed)), bounds

    pixels, sums, squares, changed, boxes = zip(
        *thread_map(measure, pair.frame.tiles()), strict=True
    )
    if not sum(pixels) and pair.ignores:
        raise InputError("every pixel is ignored; leave some of the image to compare")
    totals = np.sum(sums, axis=0), np.sum(squares, axis=0)
    return Differences(sum(pixels) or 1, totals[0], totals[1], sum(changed), union(boxes), cells)


def largest_error(pair: Pair) -> Box:
    """Return the 16 by 16 pixels with the greatest squared error."""
    return worst_region(pair.once(differences).cells, pair.frame)[1]
