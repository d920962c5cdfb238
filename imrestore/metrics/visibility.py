"""How visible the difference between two renderings is, at each place of one tile.

Five tests each hold a residual, relative to the local contrast, against a threshold:

shape
    the blurred brightness differs under every small shift of every small window: 6 for 8.
ink
    one image has a mark where the other is flat all around: the tail of a comma.
colour
    a widely blurred channel leaves the range that the other image has nearby.
slant
    the edges of a word have turned together, which small shifts can mimic: italics.
lone mark
    a few pixels changed strongly, and nothing else near them did: l for i, in small print.

Two more are too strict for a page that was drawn anew, and are kept apart:

stray ink
    ink lies more than a pixel from any in the other image: a corner's radius, a move by 2 pixels.
line
    a straight line gains or loses ink all along: a border's colour, a shadow.

The constants, here, in `residuals` and in `visible_changes`, were chosen on the pairs of
``benchmarks.screenshots`` (seed 0), and on confusable glyphs of 11 to 16 pixels in eight fonts.
"""

from functools import reduce

import numpy as np

from imrestore.core.arrays import Array, Bools, Floats
from imrestore.metrics import residuals
from imrestore.metrics.boxes import block_maxima
from imrestore.metrics.filters import dilate, erode, window_sums
from imrestore.metrics.residuals import CELL, cell_sums, contrast, distance, enlarged, rounded

MARGIN = 28
"""The context on each side of a tile: `_SPOILT`, and half of `_WORD`."""
LEAST_DIFFERENCE = 3.5
"""In levels of 255. Dither and rounding reach 3; the palest backgrounds lie 5 from white."""
_LEAST_LEVELS = int(LEAST_DIFFERENCE)  # Against a float, numpy would convert the bytes first.

# Each test's threshold in a calm context; its rise with the noise there; the most that it gets;
# and its value where only one image's edges are smoothed, which makes up to half a pixel of ink.
# Lower ones find smaller glyphs and paler text; higher ones forgive more hinting and resampling.
_THRESHOLDS = {
    "shape": (0.087, 1.0, 0.22, 0.30),
    "ink": (0.160, 0.6, 0.30, 0.20),
    "colour": (0.040, 0.0, 0.04, 0.11),
    "slant": (0.055, 0.0, 0.055, 0.20),
    "lone mark": (0.330, 0.0, 0.33, 0.70),
}
# The strict tests' thresholds, as shares of the contrast. Lower ones find paler shadows; higher
# ones forgive a single element that was resampled. A line's contrast counts as so much greater.
_STRAY_SHARE, _LINE_SHARE, _LINE_OFFSET = 0.33, 0.1, 100
# Noise is made of three mean differences, each with a weight and a limit: what the best shifts
# leave, what they explain, and what only vertical ones do. More forgives an underline that moves
# apart from its text, and misses small digits on a shifted page.
_NOISE = (2.5, 1.0), (1.0, 0.025), (2.0, 0.06)
# Where less than this needs vertical shifts, such a share of what they explain still counts. It
# tells t from f; more would take a dot that rose by a pixel for a change.
_LEVEL_NOISE, _LEVEL_SHARE = 0.012, np.float32(0.6)
# An underline's gaps around descenders snap to whole pixels by themselves, so only this share
# counts beside one. Less would miss a change at the foot of an underlined digit.
_RULE_SHARE = np.float32(0.75)
# A slant counts only where shifts leave this much, and this share: a shifted icon leaves less.
_SLANT_NOISE, _SLANT_SHARE = 0.01, 0.25
_LEAST_INK = 14  # Above what spreads from a pale rule, below the tail of a pale comma.
_LONE_PIXELS = 28  # Three commas. More admits the anti-aliasing of a small icon.
_LONE_SHAPE = 0.028  # Above what a shifted line's end leaves, below a comma of 11 pixels.
_ALIASED_PIXELS = 8  # More would miss the end of a short line; fewer would excuse a comma.
_CONTRAST_OFFSET = 10  # Lower finds fainter hairlines, and nears the banding of gradients.
EDGE = 24  # Contrast that makes an edge: above gradients and grain, below pale text.
# Contexts, in cells, which count as holding at least so many edge pixels. With less, a change
# raises its own threshold; with more, one shifted label is lost among its still neighbours.
_WORD, _LINES, _LEAST_EDGES = (7, 11), (13, 25), 600
# A speck is seen only if it is this strong, or this large: a pale crumb of 2 by 2 is not.
_SPECK_LEVELS, _SPECK_PIXELS = 40, 9
_SPOILT = 8  # The filters' results mean nothing this near to the tile's border.
_SHAPE_REACH = 9  # Two half windows, and the largest shift.
_RIM = 11  # A window's side. Things that shift in or out of view disturb the tests this far.


def visibility(both: Floats, lumas: list[Floats], unseen: Bools | None) -> Floats:
    """Return for each cell how many times the difference exceeds what rendering explains.

    The three planes are by the five tests; by the strict ones; and by what holds under another
    renderer too: shape, ink and colour, away from the thin straight lines that both images have.

    `both` is (2, channels, height, width) in levels of 255, with `MARGIN` around whole cells. Each
    of `lumas` is the (2, height, width) brightness over one background. `unseen` is what lies
    outside the images, or is ignored.
    """
    raw = np.abs(both[0] - both[1]).max(axis=0)
    if unseen is not None:
        raw[unseen] = 0
    # On a flat area, the threshold of colour comes to the least difference.
    offset = np.float32(LEAST_DIFFERENCE / _THRESHOLDS["colour"][0])
    colour = reduce(
        np.maximum,
        [
            residuals.new_colour(channel) / (contrast(rounded(channel), 9) + offset)
            for channel in both.swapaxes(0, 1)
        ],
    )
    found = np.max([_ratios(luma, colour, unseen) for luma in lumas], axis=0)
    strong = window_sums(block_maxima(raw, CELL) > _SPECK_LEVELS, 3, 3) > 0
    large = window_sums(cell_sums(raw > LEAST_DIFFERENCE), 3, 3) >= _SPECK_PIXELS
    inside = slice(MARGIN // CELL, -MARGIN // CELL)
    visible: Floats = (found * (strong | large))[:, inside, inside]
    return visible


def _ratios(luma: Floats, colour: Floats, unseen: Bools | None) -> list[Floats]:
    """Return the planes of `visibility` for one background."""
    levels = rounded(luma)
    ranges = contrast(levels, 7)
    scale = np.zeros(ranges.shape, np.float32)
    inside = (slice(_SPOILT, -_SPOILT),) * 2
    scale[inside] = 1 / (ranges[inside] + np.float32(_CONTRAST_OFFSET))
    phases, blurred = residuals.blurred_phases(luma)
    unshifted = shape = sideways = distance(phases[0, 0], blurred)
    differs = (unshifted > _LEAST_LEVELS) & (scale > 0)
    if (differs & (unshifted * scale > _THRESHOLDS["shape"][0])).any():
        shape, sideways = _shapes(phases, blurred, dilate(unshifted, 3, 3))

    # The mean difference of the edges in each context: after shifts, after sideways ones, before.
    weights = (ranges > EDGE) * scale
    sums = [cell_sums(plane * weights) for plane in (shape, sideways, unshifted)]
    cells = np.array([*sums, cell_sums(weights > 0)], np.float32)
    *totals, edges = np.stack([window_sums(cells, *size) for size in (_WORD, _LINES)], axis=1)
    left, level, before = totals / np.maximum(edges, _LEAST_EDGES)
    vertical = (level - left).max(axis=0)
    terms = zip((left[1], (before - left).max(axis=0), vertical), _NOISE, strict=True)
    noise = sum(np.minimum(weight * term, most) for term, (weight, most) in terms)

    risen = np.minimum(sideways - shape, shape) * enlarged(vertical < _LEVEL_NOISE)
    is_rule = residuals.ridges(levels, 3, 11) > np.maximum(ranges // 3, EDGE)
    near_rules = dilate(is_rule, 5, 31).all(axis=0)
    glyphs = np.where(near_rules, _RULE_SHARE * shape, shape + _LEVEL_SHARE * risen)
    ink = residuals.new_ink(levels, phases[0, 0], blurred)
    is_sheared = (left[0] > _SLANT_NOISE) & (left[0] > _SLANT_SHARE * before[0])
    changed = distance(levels[0], levels[1]) > _LEAST_LEVELS
    # Many edges that did not change show that the place as a whole has not moved.
    is_alone = window_sums(cell_sums(changed), *_LINES) <= _LONE_PIXELS
    is_alone &= edges[0] >= _LEAST_EDGES / 2
    counted = np.ones_like(differs) if unseen is None else _counted(unseen, differs)
    scale *= counted
    tests = {
        "shape": glyphs * ((shape > _LEAST_LEVELS) * scale),
        "ink": ink * (ink > _LEAST_INK) * scale,
        "colour": colour * counted,
    }
    if is_sheared.any():
        tests["slant"] = enlarged(residuals.slant(phases[0, 0], blurred) * is_sheared) * counted
    if is_alone.any():
        lone = enlarged(is_alone) & (shape * scale > _LONE_SHAPE)
        tests["lone mark"] = residuals.outside_range(levels, 1, 3) * lone * scale
    aliased = _aliased(levels, changed)
    ratios = {
        name: block_maxima(tests[name], CELL)
        / np.where(aliased, loose, np.minimum(calm + rise * noise, most))
        for name, (calm, rise, most, loose) in _THRESHOLDS.items()
        if name in tests
    }
    turned = np.ascontiguousarray(levels.swapaxes(1, 2))
    across, ruled = _lines(levels, enlarged(aliased))
    down, ruled_down = _lines(turned, enlarged(aliased.T))
    stray = residuals.stray_ink(levels)
    strict = np.maximum(
        stray * (stray > _LEAST_INK) * scale / _STRAY_SHARE, np.maximum(across, down.T)
    )
    strict = block_maxima(strict * (scale > 0), CELL)
    sturdy = reduce(
        np.maximum, (ratios[name] for name in ("shape", "ink", "colour"))
    ) * ~block_maxima(ruled | ruled_down.T, CELL)
    return [reduce(np.maximum, ratios.values()), strict, sturdy]


def _shapes(phases: Array, blurred: Array, most: Array) -> Array:
    """Return the shape residuals, up to `most`: windows reach across gaps where nothing differs."""
    rows, columns = (
        np.flatnonzero(np.convolve(most.any(axis), np.ones(2 * _SHAPE_REACH + 1, bool), "same"))
        for axis in (1, 0)
    )
    found = np.zeros((2, *most.shape), np.uint8)
    # What lies out of reach is cut away, even between lines.
    span = slice(columns[0], columns[-1] + 1)
    parts = (np.ascontiguousarray(each[..., span].take(rows, -2)) for each in (phases, blurred))
    found[:, rows, span] = residuals.shape_residuals(*parts)
    return np.minimum(found, most, out=found)


def _lines(levels: Array, aliased: Bools) -> tuple[Floats, Bools]:
    """Return the ratio of the test of horizontal lines, and the pixels near one in both images."""
    ranges = (dilate(levels, 5, 1) - erode(levels, 5, 1)).min(axis=0)
    # Without anti-aliasing, a line is up to a pixel wider or narrower.
    excess = residuals.line_ink(levels, _LEAST_LEVELS) - ranges * aliased
    ratios = excess / (_LINE_SHARE * (ranges + np.float32(_LINE_OFFSET)))
    return ratios, np.asarray(dilate(residuals.ridges(levels, 5, 15) > EDGE, 9, 23).all(axis=0))


def _counted(unseen: Bools, differs: Bools) -> Bools:
    """Nothing tells what came into view, so the rim is excused if things shifted near it."""
    rim = dilate(unseen, _RIM, _RIM)
    moved = window_sums(cell_sums(differs & ~dilate(rim, 5, 5)), *_WORD) > 0
    counted: Bools = ~(unseen | rim & enlarged(moved))
    return counted


def _aliased(levels: Array, changed: Bools) -> Bools:
    """Return the cells in which the changed edges are anti-aliased in one image only."""
    low, high = erode(levels, 3, 3), dilate(levels, 3, 3)
    blended = (np.minimum(levels - low, high - levels) > _LEAST_LEVELS) & changed
    blended &= (high - low).min(axis=0) > _LEAST_LEVELS  # An edge that is gone is not unsmoothed.
    counts = [window_sums(cell_sums(side), 5, 5) for side in blended]
    fewer, more = np.minimum(*counts), np.maximum(*counts)
    aliased: Bools = (more >= _ALIASED_PIXELS) & (4 * fewer < more)
    return aliased
