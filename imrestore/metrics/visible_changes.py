"""The number of regions in which a person would see a change.

A change is somewhere; rendering noise is everywhere. So what counts depends on the share of the
page's detail that was drawn anew, and on how roughly. On a still page the strict tests apply. On
one from another renderer, a change must stand out from that renderer's own noise, and text may
drift along its lines.
"""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from imrestore.core.arrays import Bools, Floats
from imrestore.core.errors import InputError
from imrestore.core.threads import thread_map
from imrestore.metrics import boxes
from imrestore.metrics.alignment import LEAST_ROWS, Alignment, align
from imrestore.metrics.boxes import Box, block_maxima, bounds_of, connected_boxes
from imrestore.metrics.differences import differences
from imrestore.metrics.drift import undrifted
from imrestore.metrics.pair import Pair
from imrestore.metrics.residuals import CELL
from imrestore.metrics.visibility import EDGE, LEAST_DIFFERENCE, MARGIN, visibility

_TILE = 512, 192  # Larger tiles waste less on margins; smaller ones stay in the cache.
_GAP = 3  # In cells. Changes nearer than this are one region: the letters of a word, not two rows.
_LUMA = np.array([0.299, 0.587, 0.114], np.float32)
# Between these shares of its detail, a page turns from still to redrawn. Lower ones would take one
# moved field for noise; higher ones, a plot whose labels alone were drawn otherwise for a change.
_SHARES = 0.2, 0.3
_CHANGED_CELLS = 16  # A glyph or two, which must not pass for the noise of a small picture.
_LEAST_REDRAWN = 60  # In cells: a few words. Fewer tell nothing of the renderer.
# Between these mean strengths of what was redrawn, each counted up to the third, noise turns from
# a shift's to another renderer's. Lower ones would miss a small digit on a shifted page.
_ROUGHNESS, _ROUGHEST = (0.115, 0.15), 0.6
# The thresholds of `visibility`'s planes then rise so many times; more would miss a changed digit.
# The first has thin lines, which renderers snap to whole pixels or do not, and slants.
_LENIENCE = np.array([4.5, 1, 1.7], np.float32)[:, None, None]
_STRICT = 1  # The plane that counts only on a still page.


class Change(NamedTuple):
    """A region of the test image. Its `strength` is 1 at the threshold of visibility.

    Inserted and removed rows have none.
    """

    region: Box
    strength: float | None


def visible_changes(pair: Pair, sensitivity: float = 1) -> int:
    """Return the number of regions."""
    if not 0 < sensitivity < math.inf:
        raise InputError(f"`sensitivity` cannot be {sensitivity}; give a number above 0")
    return len(find_changes(pair, sensitivity)[0])


def locate(pair: Pair, sensitivity: float) -> Box:
    """Return the first of the regions."""
    return find_changes(pair, sensitivity)[0][0].region


def passing_sensitivity(pair: Pair, sensitivity: float, limit: int) -> float | None:
    """Return a lower sensitivity, of two digits, at which no more than `limit` regions are left."""
    changes, _ = find_changes(pair, sensitivity)
    for strength in (change.strength for change in changes[limit::-1] if change.strength):
        bound = sensitivity / (strength + 0.005)  # It was rounded.
        scale = 10 ** (1 - math.floor(math.log10(bound)))
        if visible_changes(pair, lower := math.floor(bound * scale) / scale) <= limit:
            return float(lower)
    return None


def find_changes(pair: Pair, sensitivity: float = 1) -> tuple[list[Change], Alignment | None]:
    """Return the regions, the most striking first, and the alignment that they were found under."""
    return pair.once(_changes, sensitivity)


def _changes(pair: Pair, sensitivity: float) -> tuple[list[Change], Alignment | None]:
    alignment = pair.once(align) if _may_have_moved(pair, sensitivity) else None
    judged = alignment.pair if alignment else pair
    cells, frame = judged.once(_strengths) * sensitivity, judged.frame
    changes = [
        Change(box.enlarged(CELL).within(frame), round(float(cells[box.slices].max()), 2))
        for box in connected_boxes(cells > 1, _GAP)
    ]
    moves = [Change(move.box, None) for move in alignment.moves] if alignment else []
    return moves + sorted(changes, key=lambda change: -(change.strength or 0)), alignment


def _may_have_moved(pair: Pair, sensitivity: float) -> bool:
    """Rows that moved would show as changes, so a few changed rows spare the search of the page."""

    def is_tall(strengths: Floats) -> bool:
        return bool(CELL * (strengths.max(axis=1) * sensitivity > 1).sum() >= LEAST_ROWS)

    if not pair.has_one_height:
        return True
    # The tile that differs most can tell, and then the rest is judged only in its new place.
    worst = max(pair.frame.cut(*_TILE), key=lambda tile: _errors(pair, tile).sum())
    found = pair.once(_tested, worst)
    if found and is_tall(np.delete(found.ratios / _LENIENCE, _STRICT, axis=0).max(axis=0)):
        return True
    return is_tall(pair.once(_strengths))


class _Tested(NamedTuple):
    """The `cells` of a tile that differ, their planes of `visibility`, and where ink moved."""

    cells: Box
    ratios: Floats
    redrawn: Bools


def _tested(pair: Pair, tile: Box) -> _Tested | None:
    if not (rough := bounds_of(_errors(pair, tile), tile.reduced(boxes.CELL))):
        return None
    rough = rough.enlarged(boxes.CELL).within(tile)
    reference, test = pair.read(rough)
    difference = np.abs(np.subtract(test, reference, out=test), out=test).max(axis=0)
    if not (box := bounds_of(difference > LEAST_DIFFERENCE * pair.data_range / 255, rough)):
        return None
    cells = box.reduced(CELL)
    ratios = _visibility(pair, cells.enlarged(CELL).grown(MARGIN))
    return _Tested(cells, ratios, _details(pair, cells, moved=True))


def _errors(pair: Pair, tile: Box) -> Floats:
    return pair.once(differences).cells[tile.reduced(boxes.CELL).slices]


def _strengths(pair: Pair) -> Floats:
    """Return the strength of the change in each cell."""
    tiles = pair.frame.cut(*_TILE)
    ratios, redrawn = _assembled(pair, tiles)
    count, details = int(redrawn.sum()), 0
    for tile in tiles:
        if count <= _SHARES[0] * details:  # The rest of a still page need not be looked at.
            return np.asarray(ratios.max(axis=0))
        details += int(_details(pair, tile.reduced(CELL)).sum())
    anew = np.interp(count / max(details, 1), _SHARES, (0, 1))
    noise = np.sort(ratios[0][redrawn])[:-_CHANGED_CELLS].clip(0, _ROUGHEST)
    roughness = noise.mean() if count >= _LEAST_REDRAWN else 0
    foreign = anew * np.interp(roughness, _ROUGHNESS, (0, 1))
    weights = (1 / (1 + foreign * (_LENIENCE - 1))).astype(np.float32)
    weights[_STRICT] = 1 - anew
    strengths: Floats = (ratios * weights).max(axis=0)
    if foreign > 0.5 and strengths.max() > 1 and (followed := undrifted(pair)):
        due = [tile for tile in tiles if strengths[tile.reduced(CELL).slices].max() > 1]
        again = (_assembled(followed, due)[0] * weights).max(axis=0)
        for place in (tile.reduced(CELL).slices for tile in due):
            strengths[place] = again[place]
    return strengths


def _assembled(pair: Pair, tiles: list[Box]) -> tuple[Floats, Bools]:
    """Return the planes of `visibility` and the redrawn cells of the page, from these tiles."""
    ratios = np.zeros((3, *pair.frame.reduced(CELL).shape), np.float32)
    redrawn = np.zeros(ratios.shape[1:], bool)
    pair.once(differences)  # Before the threads, which would each make it.
    for found in filter(None, thread_map(partial(pair.once, _tested), tiles)):
        ratios[:, *found.cells.slices], redrawn[found.cells.slices] = found.ratios, found.redrawn
    return ratios, redrawn


def _details(pair: Pair, cells: Box, moved: bool = False) -> Bools:
    """Return which of the cells hold a glyph, a curve or a corner; or only those whose ink `moved`.

    Ink that moves makes some pixels lighter and others darker, as another colour does not.
    """
    old, new = pair.grey(cells.enlarged(CELL).grown(1))
    here, change = old[1:-1, 1:-1], (new - old)[1:-1, 1:-1]
    steps = np.minimum(np.abs(here - old[:-2, 1:-1]), np.abs(here - old[1:-1, :-2]))
    signs = [change > LEAST_DIFFERENCE, change < -LEAST_DIFFERENCE] if moved else []
    return np.asarray(np.all([block_maxima(flags, CELL) for flags in (steps > EDGE, *signs)], 0))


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
