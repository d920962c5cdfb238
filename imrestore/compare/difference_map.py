"""The picture that shows where two images differ.

The reference is faded to a pale grey. Changed pixels run from yellow to red, which is the
greatest change in the picture. Strong changes are boxed, so that a single pixel can be found.
Ignored areas are blue, inserted rows are green, and an area that only one image has is striped.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from imrestore.core.arrays import Array
from imrestore.metrics.alignment import Alignment, Move
from imrestore.metrics.boxes import CELL, Box, block_maxima, connected_boxes
from imrestore.metrics.pair import Pair
from imrestore.metrics.visibility import LEAST_DIFFERENCE
from imrestore.reports.text import move_text

# A map holds one palette index a pixel. More telling indices are higher, so that taking maxima
# reduces it without losing a thin change.
_SHADES = 16
_PLAIN, _IGNORED, _INSERTED, _CHANGED = (index * _SHADES for index in range(4))
_PAPER, _LABEL, _STRIPE, _OUTLINE = range(252, 256)
# Each strength of change comes in a few tones, so that the picture shows through.
_TONES = 6
_STRENGTHS = (_PAPER - _CHANGED) // _TONES
_HEAT_STOPS = (0, 0.35, 0.65, 1)
_HEAT = ((255, 252, 215), (255, 232, 140), (255, 135, 30), (225, 0, 0))
PALETTE_END = bytes([240, 150, 225, 200, 0, 200])
_STRONG_SHARE = 0.6  # Of the greatest change. Lower boxes more, and the boxes run together.
_INVISIBLE_SHARE = 0.2  # Pale enough to pass over, yet there to be seen.
_MOST_BOXES = 40  # More would hide the picture.
_GAP_CELLS = 2  # Changes nearer than this share a box: a line's words, but not two columns.


class Marks(NamedTuple):
    """What a map shows.

    `regions` are the visible changes, if they were looked for; all else is then drawn pale.
    `worst` is boxed even when the change is everywhere.
    """

    pair: Pair
    alignment: Alignment | None = None
    regions: Sequence[Box] | None = None
    worst: Box | None = None


def difference_map(marks: Marks, canvas: Box, factor: int = 1) -> tuple[Array, Array, list[Box]]:
    """Return the indices and (256, 3) palette of the map, and the boxes on it at full size.

    `canvas` covers both images, and the map is reduced by `factor`.
    """
    frame = canvas.reduced(factor)
    indices = _indices(marks, canvas, factor)
    strength = _strengths(block_maxima(indices, CELL))
    if marks.regions is None:
        strong = strength >= _STRONG_SHARE * max(strength.max(), 1)
        clusters = (box.enlarged(CELL * factor) for box in connected_boxes(strong, _GAP_CELLS))
        boxes = [box for box in clusters if 2 * box.area < marks.pair.frame.area]
        boxes = boxes if len(boxes) <= _MOST_BOXES else []
        if marks.worst and all(not box.within(marks.worst).area for box in boxes):
            boxes.append(marks.worst)
    else:
        boxes = list(marks.regions[:_MOST_BOXES])
    for box in boxes:
        _outline(indices, box.reduced(factor), frame)
    for move in marks.alignment.moves if marks.alignment else ():
        _label(indices, move, factor)
    return indices, _palette(strength, marks), boxes


def difference_close_up(marks: Marks, box: Box) -> Array:
    """Return the (height, width, 3) colours of a part of the map, with nothing drawn over it."""
    indices = _indices(marks, box, 1)
    colours: Array = _palette(_strengths(indices), marks)[indices]
    return colours


def _indices(marks: Marks, view: Box, factor: int) -> Array:
    """Return the map of `view`, which starts at the images' corner unless `factor` is 1."""
    alignment = marks.alignment
    pair = alignment.pair if alignment else marks.pair
    frame = view.reduced(factor)
    stripes = (np.arange(frame.width + frame.height) // CELL % 2 * _STRIPE).astype(np.uint8)
    indices = np.lib.stride_tricks.sliding_window_view(stripes, frame.width)[:-1].copy()
    # A background's gradient stays while the content moves, and dither is no visible change.
    least = LEAST_DIFFERENCE / 255 if alignment or marks.regions is not None else 0
    unmatched = []
    if alignment:
        alone = Pair(pair.test, pair.test, pair.given_range)
        unmatched = [(gap, _PLAIN) for gap in alignment.gaps]
        unmatched += [(move.box, _INSERTED) for move in alignment.moves if move.rows > 0]

    def draw(pair: Pair, tile: Box) -> None:
        found = _tile_indices(pair, tile, least)
        if marks.regions is not None:
            muted = found >= _CHANGED
            for region in marks.regions:
                muted[region.grown(CELL // 2).relative_to(tile).slices] = False
            found[muted] = _CHANGED + (found[muted] - _CHANGED) % _TONES
        for box, first in unmatched:
            if (part := box.within(tile)).area:
                found[part.relative_to(tile).slices] = _tile_indices(alone, part) + first
        indices[tile.reduced(factor).relative_to(frame).slices] = block_maxima(found, factor)

    pair.map(draw, factor, pair.frame.within(view))
    return indices


def _strengths(indices: Array) -> Array:
    """Return from 1 up how strong the change at each index is, or 0 if there is none."""
    changed = (indices >= _CHANGED) & (indices < _PAPER)
    return np.where(changed, (indices - _CHANGED) // _TONES + 1, 0)


def _tile_indices(pair: Pair, tile: Box, least: float = 0) -> Array:
    reference, test = pair.read(tile)
    brightness = reference[: pair.colours].mean(axis=0) / pair.data_range
    if pair.has_alpha:
        brightness += 1 - reference[-1] / pair.data_range
    darkness = 1 - np.clip(brightness, 0, 1)
    indices: Array = (darkness * (_SHADES - 0.5)).astype(np.uint8)
    if (ignored := pair.ignored(tile)) is not None:
        indices[ignored] += _IGNORED
    change = np.abs(test - reference).max(axis=0)
    if change.any():
        strength = np.sqrt(np.minimum(change / pair.data_range, 1)) * (_STRENGTHS - 0.5)
        heat = strength.astype(np.uint8) * _TONES + (darkness * (_TONES - 0.5)).astype(np.uint8)
        np.maximum(indices, (heat + _CHANGED) * (change > least * pair.data_range), out=indices)
    return indices


def _label(indices: Array, move: Move, factor: int) -> None:
    """Rule off the move, and say under it, at the right, what happened."""
    from PIL import Image, ImageDraw, ImageFont

    band = move.box.reduced(factor)
    font = ImageFont.load_default(max(12, indices.shape[1] // 80))
    text = move_text(move, place=False)
    _, _, width, height = map(int, font.getbbox(text))
    label = Image.new("L", (width + 12, height + 6), _LABEL)
    draw = ImageDraw.Draw(label)
    draw.fontmode = "1"
    draw.text((6, 2), text, _PAPER, font)
    for y in {max(band.y - 1, 0), band.bottom - 1} if move.rows > 0 else (band.y, band.bottom):
        indices[y : y + 1, band.x : band.right] = _LABEL
    x, y = max(band.right - label.width, 0), max(min(band.bottom, len(indices) - label.height), 0)
    under = indices[y : y + label.height, x : x + label.width]
    # A change shows through it.
    where = _strengths(under) <= 1
    np.copyto(under, np.asarray(label)[: under.shape[0], : under.shape[1]], where=where)


def _outline(indices: Array, box: Box, frame: Box) -> None:
    """Draw around `box`, thickly enough to show when the whole picture fits on a screen."""
    thickness = max(2, min(frame.width, frame.height) // 350)
    inner = box.grown(thickness)
    inside = indices[inner.within(frame).slices].copy()
    indices[inner.grown(thickness).within(frame).slices] = _OUTLINE
    indices[inner.within(frame).slices] = inside


def _palette(strengths: Array, marks: Marks) -> Array:
    greatest = max(int(strengths.max()), 1)
    palette = np.empty((256, 3), np.uint8)
    palette[_PLAIN:_IGNORED] = np.linspace((255, 255, 255), (175, 175, 175), _SHADES)
    palette[_IGNORED:_INSERTED] = np.linspace((190, 218, 255), (115, 155, 215), _SHADES)
    palette[_INSERTED:_CHANGED] = np.linspace((190, 245, 200), (0, 80, 25), _SHADES)
    shares = np.arange(1, _STRENGTHS + 1) / greatest
    if marks.regions is not None:  # The weakest strength then stands for what is not visible.
        shares[0] = _INVISIBLE_SHARE
    for channel, stops in enumerate(zip(*_HEAT, strict=True)):
        heat = np.outer(np.interp(shares, _HEAT_STOPS, stops), np.linspace(1, 0.78, _TONES))
        palette[_CHANGED:_PAPER, channel] = heat.ravel()
    palette[_PAPER], palette[_LABEL] = (255, 255, 255), (15, 115, 55)
    palette[_STRIPE:] = np.reshape(list(PALETTE_END), (2, 3))
    return palette
