"""What is left of the difference between two renderings, once rendering noise is allowed for.

Rendering noise moves ink by about a pixel, and neither adds any nor changes its colour. Each
function here measures one thing that it cannot do. Values are in levels of 255. A stack of both
images has the reference first; `visibility` says where the constants come from.
"""

import itertools
from functools import reduce

import numpy as np

from imrestore.core.arrays import Array, Floats
from imrestore.metrics.boxes import block_sums
from imrestore.metrics.filters import blur, dilate, erode, gaussians, running, window_sums

CELL = 4
"""The side of the squares over which context is summed, and for which a verdict is given."""

_PHASES = 4  # Shifts to a pixel. Fewer are quicker, but leave more of a mere shift behind.
_REACH = 6  # In phases. Half a CSS pixel at a scale factor of 3 fits; a move by 2 pixels does not.
_RUN, _ACROSS = 11, 5  # Longer than a glyph's stem, and as wide as a border with its shadow.
# Less blur shows finer detail, but also how a stem falls on the pixel grid.
_SHAPE_BLUR = gaussians(0.9, np.arange(_PHASES) / _PHASES)
# Larger windows tell more glyphs apart, but straddle neighbours that were placed apart.
_WINDOW = 7, 5
_COLOUR_BLUR = gaussians(2.2)  # Wider evens out hinting and LCD fringes, but dilutes thin lines.
_SLANT_ENERGY = 4e4  # About a letter's squared gradients: fewer edges have no reliable slant.


def blurred_phases(luma: Floats) -> tuple[Array, Array]:
    """Return the reference blurred at each sub-pixel offset (across, down), and the test."""
    return rounded(blur(luma[0], _SHAPE_BLUR)), rounded(blur(luma[1], _SHAPE_BLUR[:1])[0, 0])


def shape_residuals(phases: Array, blurred: Array) -> Array:
    """Return each pixel's difference in the window and at the shift that suit it best.

    The first plane is under all shifts, and the second under sideways ones alone. A window's
    difference is that of its worst pixel, and the pixels of both images need a match.
    """
    (rows, columns), width = _WINDOW, blurred.shape[1]
    border = (_REACH // _PHASES + 1) * (width + 1)
    test = blurred.reshape(-1)[border:-border]
    planes = phases.reshape(_PHASES, _PHASES, -1)
    by_whole_shift: dict[tuple[int, bool], Array] = {}
    for down, across in itertools.product(range(-_REACH, _REACH + 1), repeat=2):
        start = border + down // _PHASES * width + across // _PHASES
        reference = planes[across % _PHASES, down % _PHASES, start : start + test.size]
        worst = running(np.maximum, distance(reference, test), rows, columns, width)
        whole = int(down / _PHASES) * width + int(across / _PHASES)
        best = by_whole_shift.setdefault((whole, down == 0), worst)
        np.minimum(best, worst, out=best)
    least = np.full((2, 2, blurred.size), 255, np.uint8)
    centre = border + rows // 2 * width + columns // 2
    for (whole, is_sideways), best in by_whole_shift.items():
        for side, start in enumerate((centre + whole, centre)):
            part = least[: 1 + is_sideways, side, start : start + best.size]
            np.minimum(part, best, out=part)
    residuals: Array = erode(least.reshape(2, 2, -1, width), rows, columns).max(axis=1)
    return residuals


def new_ink(levels: Array, reference: Array, test: Array) -> Array:
    """Return how far a pixel lies outside the other image's flat surroundings.

    Glyphs are placed one by one along a line, so sideways the surroundings are wide. Upwards a
    line moves as one, so they are narrow, and follow it. `reference` and `test` are blurred.
    """
    low, high = erode(levels, 3, 5).astype(np.int16), dilate(levels, 3, 5).astype(np.int16)
    low, high = 2 * low - high, 2 * high - low
    shifts = (0, -1, 1)
    moved = (distance(np.roll(reference, down, axis=0), test).astype(np.float32) for down in shifts)
    chosen = np.argmin([window_sums(cell_sums(error * error), 5, 9) for error in moved], axis=0)
    excess = np.zeros(test.shape, np.int16)
    for index, down in enumerate(shifts):
        here = enlarged(chosen == index)
        for side, rows in ((0, -down), (1, down)) if here.any() else ():
            least, most = (np.roll(bound[1 - side], rows, axis=0) for bound in (low, high))
            outside = np.maximum(levels[side] - most, least - levels[side])
            np.maximum(excess, outside * here, out=excess)
    # A rule may move apart from the text beside it; if it is lost, its shape tells.
    marks: Array = excess - dilate(erode(excess, 1, 7), 1, 7)
    return marks


def stray_ink(levels: Array) -> Array:
    """Return how far a pixel lies outside the other image, where that is flat a pixel around."""
    low, high = erode(levels, 3, 3).astype(np.int16), dilate(levels, 3, 3).astype(np.int16)
    low, high = (3 * low - 2 * high)[::-1], (3 * high - 2 * low)[::-1]
    excess: Array = np.maximum(levels - high, low - levels).max(axis=0)
    return excess


def line_ink(levels: Array, least: int) -> Array:
    """Return the ink that a horizontal line gains or loses all along, past what a shift brings.

    Across the line, a shift by a pixel changes a window's sum by no more than the difference
    between what enters at one end and what leaves at the other. And resampling does not quite
    keep ink, so a gain counts only where nothing near it is lost.
    """
    change, reach = levels[1].astype(np.int16) - levels[0], _ACROSS // 2
    change *= np.abs(change) > least
    gained = sum(np.roll(change, rows, axis=0) for rows in range(-reach, reach + 1))
    ends = [np.roll(levels, rows, axis=1) for rows in (reach + 1, reach, -reach, -reach - 1)]
    brought = (reduce(np.maximum, ends) - reduce(np.minimum, ends)).min(axis=0)
    lost = dilate(np.array([-change, change]), _ACROSS + 2, 1)
    lost *= lost > 0
    excess: Array = erode(np.array([gained, -gained]) - brought - 2 * lost, 1, _RUN).max(axis=0)
    return excess


def ridges(levels: Array, thickness: int, length: int) -> Array:
    """Return the contrast of the horizontal lines that are thinner than `thickness`."""
    opened = dilate(erode(levels, thickness, 1), thickness, 1)
    closed = erode(dilate(levels, thickness, 1), thickness, 1)
    found: Array = np.maximum(*(erode(distance(levels, by), 1, length) for by in (opened, closed)))
    return found


def new_colour(channel: Floats) -> Array:
    """Return how far a widely blurred channel leaves the other image's range within two pixels."""
    blurred = rounded(blur(channel, _COLOUR_BLUR)[0, 0])
    return outside_range(blurred, 5, 5)


def outside_range(levels: Array, rows: int, columns: int) -> Array:
    """Return how far either image leaves the other's range in the window around each pixel."""
    low, high = erode(levels, rows, columns)[::-1], dilate(levels, rows, columns)[::-1]
    outside: Array = distance(levels, np.minimum(np.maximum(levels, low), high)).max(axis=0)
    return outside


def slant(reference: Array, test: Array) -> Floats:
    """Return for each cell how far the mean direction of the edges in a word has turned."""
    slants = []
    for plane in (reference.astype(np.float32), test.astype(np.float32)):
        down, across = (np.roll(plane, 1, axis) - np.roll(plane, -1, axis) for axis in (0, 1))
        product, energy = (
            # Summed twice, for a window whose weight falls off: strokes cross its border.
            window_sums(window_sums(np.pad(cell_sums(values)[1:-1, 1:-1], 1), 3, 5), 3, 5) / 15
            for values in (down * across, down**2 + across**2)
        )
        slants.append(product / (energy + _SLANT_ENERGY))
    turn: Floats = np.abs(slants[0] - slants[1]).astype(np.float32)
    return turn


def contrast(levels: Array, side: int) -> Array:
    """Return the greater of the two images' ranges in the square around each pixel."""
    ranges: Array = (dilate(levels, side, side) - erode(levels, side, side)).max(axis=0)
    return ranges


def distance(first: Array, second: Array) -> Array:
    """Return the absolute difference of unsigned values."""
    difference: Array = np.maximum(first, second)
    difference -= np.minimum(first, second)
    return difference


def rounded(values: Floats) -> Array:
    """Return levels as bytes, on which numpy's filters are four times quicker."""
    return (values + np.float32(0.5)).astype(np.uint8)


def cell_sums(values: Array) -> Array:
    """Return the sum over each cell."""
    if values.dtype != bool:
        return block_sums(values, CELL)
    rows = values.view(np.uint8).reshape(-1, CELL, values.shape[1]).sum(axis=1, dtype=np.uint8)
    # The product has the sum of a word's four bytes in its highest.
    return np.asarray(rows.view(np.uint32) * np.uint32(0x01010101) >> 24)


def enlarged(cells: Array) -> Array:
    """Return each cell's value at each of its pixels."""
    return cells.repeat(CELL, axis=1).repeat(CELL, axis=0)
