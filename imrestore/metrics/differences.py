"""One pass over the plain differences of a pair, from which MSE, PSNR and CSIM follow."""

import math
from typing import NamedTuple

import numpy as np

from imrestore.core.arrays import Array, Floats
from imrestore.core.errors import InputError
from imrestore.metrics.boxes import (
    CELL,
    Box,
    block_areas,
    block_sums,
    bounds_of,
    union,
    worst_region,
)
from imrestore.metrics.pair import Pair


class Differences(NamedTuple):
    """Sums of test minus reference, in the pair's units."""

    pixels: int  # How many were compared: all but the ignored ones.
    sums: Floats  # For each channel, as are the squares.
    squares: Floats
    changed: int  # Pixels that differ in any channel.
    bounds: Box | None  # Around those.
    cells: Floats  # The squared error of each cell, over all channels.


def differences(pair: Pair) -> Differences:
    """Sum the differences of `pair`."""
    cells = np.zeros(pair.frame.reduced(CELL).shape, pair.dtype)

    def measure(pair: Pair, tile: Box) -> tuple[int, Floats, Floats, int, Box | None]:
        ignored = pair.ignored(tile)
        pixels = tile.area - (0 if ignored is None else int(ignored.sum()))
        if pair.is_unchanged(tile):
            return pixels, np.zeros(pair.channels), np.zeros(pair.channels), 0, None
        reference, test = pair.read(tile)
        error = np.subtract(test, reference, out=test)
        changed = (error != 0).any(axis=0)
        sums = error.sum(axis=1).sum(axis=1, dtype=float)
        squares = block_sums(np.square(error, out=error), CELL).astype(float)
        cells[tile.reduced(CELL).slices] = squares.sum(axis=0)
        count = int(np.count_nonzero(changed))
        return pixels, sums, squares.sum(axis=(1, 2)), count, bounds_of(changed, tile)

    pixels, sums, squares, changed, boxes = zip(*pair.map(measure), strict=True)
    return Differences(
        sum(pixels), np.sum(sums, 0), np.sum(squares, 0), sum(changed), union(boxes), cells
    )


def locate(pair: Pair, **_: object) -> Box:
    """Return the 16 by 16 pixels with the greatest squared error."""
    return worst_region(pair.once(differences).cells, pair.frame)[1]


def changed_pixels(pair: Pair) -> int:
    """Return the number of pixels that differ in any channel."""
    return pair.once(differences).changed


def changed_bounds(pair: Pair) -> Box | None:
    """Return the box around all of them."""
    return pair.once(differences).bounds


def mse(pair: Pair) -> float:
    """Return the mean squared error, in the pair's units."""
    found = pair.once(differences)
    return float(found.squares.mean() / max(found.pixels, 1))


def psnr(pair: Pair) -> float:
    """Return the peak signal-to-noise ratio."""
    error = mse(pair)
    return 20 * math.log10(pair.data_range) - 10 * math.log10(error) if error else math.inf


def csim(pair: Pair, k1: float, k2: float, block: int | None) -> float:
    """Return the convex similarity index; with `block`, its mean over squares of that side."""
    if not (0 <= k1 < math.inf and 0 <= k2 < math.inf):
        raise InputError(f"CSIM's k1 and k2 are {k1} and {k2}; give numbers of at least 0")
    if block is not None and block < 2:
        raise InputError(f"CSIM's block is {block}; give a side of at least 2")

    def index(sums: Floats, squares: Floats, pixels: Array | int) -> Floats:
        mean = sums / np.maximum(pixels, 1)
        variance = np.maximum(squares - sums * mean, 0) / np.maximum(pixels - 1, 1)
        return np.asarray((k1 * mean**2 + k2 * variance).mean(0) * (255 / pair.data_range) ** 2)

    if not block:
        found = pair.once(differences)
        return float(index(found.sums, found.squares, found.pixels))

    def blocks(pair: Pair, tile: Box) -> tuple[float, float]:
        reference, test = pair.read(tile)
        error = (test - reference).astype(float)
        pixels = block_areas(tile, block)
        if (ignored := pair.ignored(tile)) is not None:
            pixels = pixels - block_sums(ignored.astype(float), block)
        indices = index(block_sums(error, block), block_sums(error**2, block), pixels)
        return float((indices * pixels).sum()), float(pixels.sum(dtype=float))

    total, pixels = np.sum(pair.map(blocks, block), axis=0)
    return float(total / pixels)
