"""Following text that another renderer set a little wider or narrower.

Glyphs keep their shapes and their order, but their advances round otherwise, so the offset grows
along a line. Dynamic time warping finds it, for all lines at once. The constants were chosen on
the documents of ``benchmarks.screenshots`` (seeds 0 and 2).
"""

from dataclasses import replace
from itertools import pairwise

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from imrestore.core.arrays import Array, Floats
from imrestore.core.pages import with_planes
from imrestore.metrics.boxes import Box, connected_boxes
from imrestore.metrics.filters import blur, dilate, erode, gaussians
from imrestore.metrics.pair import Pair
from imrestore.metrics.residuals import distance, rounded
from imrestore.metrics.visibility import EDGE

_MOST = 20  # Pixels of drift. More is slower, and finds the same word further along.
# One line that drifts alone must be this share of the text, or a changed word has pushed it along.
_LEAST_DRIFTED = 0.125
# The widest space in a line, and its greatest height; it is at least so many times as long as high.
_SPACE, _HEIGHT, _LENGTH = 15, 49, 3
_BLUR = gaussians(0.8)  # Evens out hinting; more would close the gaps between glyphs.
# In levels, for each row of a line. Dearer steps lag behind the text; cheaper ones would stretch
# one glyph into another.
_STEP_COST = 40
_ROWS = 256  # Read at once: memory against the number of calls.
_BORDER = _MOST + _HEIGHT  # Mirrored around the page, so that no window leaves it.


def undrifted(pair: Pair) -> Pair | None:
    """Return the pair with the reference's text where the test image has it, if it has drifted."""
    grey = np.hstack([pair.grey(strip) for strip in pair.frame.cut(pair.frame.width, _ROWS)])
    grey = np.pad(rounded(grey.clip(0, 255)), [(0, 0), *[(_BORDER, _BORDER)] * 2], "symmetric")
    if not (lines := _lines(grey, pair.frame)):
        return None
    costs = np.zeros((max(line.width for line in lines), 2 * _MOST + 1, len(lines)), np.float32)
    for index, line in enumerate(lines):
        costs[: line.width, :, index] = _costs(grey, line)
    paths = _cheapest_paths(costs) - _MOST
    offsets = {line: path[: line.width] for line, path in zip(lines, paths.T, strict=True)}
    # A line that is nowhere in its place was moved.
    offsets = {line: path for line, path in offsets.items() if np.abs(path).min() <= 1}
    drifted = [count for path in offsets.values() if (count := int((np.abs(path) > 1).sum()))]
    if len(drifted) < 2 and sum(drifted) <= _LEAST_DRIFTED * sum(line.width for line in lines):
        return None

    def rearranged(plane: Array) -> Array:
        result = plane.copy()
        for line, path in offsets.items():
            columns = np.clip(np.arange(line.x, line.right) + path, 0, plane.shape[1] - 1)
            result[line.slices] = plane[line.y : line.bottom, columns]
        return result

    return replace(pair, reference=with_planes(pair.reference, rearranged))


def _lines(grey: Array, frame: Box) -> list[Box]:
    """Return the boxes around runs of upright edges, in either image, that are not long rules."""
    edges = distance(grey, np.roll(grey, 1, axis=2)).max(axis=0) > EDGE
    edges &= ~dilate(erode(edges, _HEIGHT, 1), _HEIGHT, 3)
    found = connected_boxes(dilate(edges, 1, _SPACE)[_BORDER:-_BORDER, _BORDER:-_BORDER], 0)
    text = (box for box in found if box.height <= min(_HEIGHT, box.width / _LENGTH))
    return [box.grown(1).within(frame) for box in text]


def _costs(grey: Array, line: Box) -> Floats:
    """Return (columns, shifts): how the line differs, if it may lie a pixel higher or lower."""
    wide = Box(line.x + _BORDER, line.y + _BORDER, *line[2:]).grown(_MOST + 4)
    old, new = rounded(blur(grey[:, *wide.slices].astype(np.float32), _BLUR)[0, 0])[:, _MOST:, 4:-4]
    shifted = sliding_window_view(old, line.width, axis=1)
    here = new[4 : 4 + line.height, None, _MOST:-_MOST]
    sums = [distance(shifted[top : top + line.height], here).sum(axis=0) for top in (3, 4, 5)]
    return np.asarray(np.min(sums, axis=0).T / line.height)


def _cheapest_paths(costs: Floats) -> Array:
    """Return (columns, lines) indices of shifts, each at most 1 from the last."""
    totals = np.pad(costs, ((0, 0), (1, 1), (0, 0)), constant_values=np.inf)
    for last, here in pairwise(totals):
        here[1:-1] += np.minimum(last[1:-1], np.minimum(last[:-2], last[2:]) + _STEP_COST)
    paths, lines = [totals[-1].argmin(axis=0)], np.arange(costs.shape[2])
    steps = np.array([0, -1, 1])
    for here in totals[-2::-1]:
        ways = here[paths[-1] + steps[:, None], lines] + _STEP_COST * np.abs(steps)[:, None]
        paths.append(paths[-1] + steps[ways.argmin(axis=0)])
    return np.asarray(np.subtract(paths[::-1], 1))
