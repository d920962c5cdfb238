"""The number of regions in which a person would see a change."""

from typing import NamedTuple

import numpy as np

from imrestore.core.arrays import Floats
from imrestore.core.threads import thread_map
from imrestore.metrics.alignment import Alignment, align
from imrestore.metrics.boxes import Box, bounds_of, connected_boxes
from imrestore.metrics.pair import Pair
from imrestore.metrics.residuals import CELL
from imrestore.metrics.visibility import LEAST_DIFFERENCE, MARGIN, visibility

_TILE = 512, 192  # Larger tiles waste less on margins; smaller ones stay in the cache.
_GAP = 3  # In cells. Changes nearer than this are one region: the letters of a word, not two rows.
_LUMA = np.array([0.299, 0.587, 0.114], np.float32)


class Change(NamedTuple):
    """A region of the test image. Its `strength` is 1 at the threshold of visibility.

    Inserted and removed rows have none.
    """

    region: Box
    strength: float | None


def visible_changes(pair: Pair) -> int:
    """Return the number of regions."""
    return len(pair.once(find_changes)[0])


def locate(pair: Pair) -> Box:
    """Return the first of the regions."""
    return pair.once(find_changes)[0][0].region


def find_changes(pair: Pair) -> tuple[list[Change], Alignment | None]:
    """Return the regions, the most striking first, and the alignment that they were found under."""
    if (pair.has_one_height and not pair.once(_regions)) or not (alignment := pair.once(align)):
        return pair.once(_regions), None
    moves = [Change(move.box, None) for move in alignment.moves]
    return moves + _regions(alignment.pair), alignment


def _regions(pair: Pair) -> list[Change]:
    grid = pair.frame.reduced(CELL)
    cells = np.zeros((grid.height, grid.width), np.float32)

    def fill(tile: Box) -> None:
        if box := _differing(pair, tile):
            cells[box.slices] = _visibility(pair, box.enlarged(CELL).grown(MARGIN))

    thread_map(fill, pair.frame.cut(*_TILE))
    changes = [
        Change(box.enlarged(CELL).within(pair.frame), round(float(cells[box.slices].max()), 2))
        for box in connected_boxes(cells > 1, _GAP)
    ]
    return sorted(changes, key=lambda change: -(change.strength or 0))


def _differing(pair: Pair, tile: Box) -> Box | None:
    """Return the box of the cells of `tile` that differ by enough to be looked at."""
    if pair.is_unchanged(tile):
        return None
    reference, test = pair.read(tile)
    difference = np.abs(np.subtract(test, reference, out=test), out=test).max(axis=0)
    box = bounds_of(difference > LEAST_DIFFERENCE * pair.data_range / 255, tile)
    return box and box.reduced(CELL)


def _visibility(pair: Pair, box: Box) -> Floats:
    both = pair.read(box)
    # Values past black or white are brought into view, and never clipped.
    least, most = float(both.min()), float(both.max())
    span = max(pair.data_range, most - least)
    black = min(max(0, most - span), least)
    both = ((both - black) * (255 / span)).astype(np.float32, copy=False)
    weights = _LUMA if pair.colours == 3 else np.full(pair.colours, 1 / pair.colours, np.float32)
    lumas = [np.einsum("c,nchw->nhw", weights, both[:, : pair.colours])]
    if pair.has_alpha:  # Over black, and over white.
        lumas.append(np.clip(lumas[0] + 255 - both[:, -1], 0, 255))
    unseen = np.ones((box.height, box.width), bool)
    ignored = pair.ignored(box.within(pair.frame))
    unseen[pair.frame.relative_to(box).slices] = False if ignored is None else ignored
    return visibility(both, lumas, unseen if unseen.any() else None)
