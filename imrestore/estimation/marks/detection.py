"""From each pixel's odds to a mask of whole marks.

The network knows marks up to about 20 pixels wide, so the picture is searched at every halving of
its size. It was trained on damaged scans. How damaged this one is shows in how widely its plainest
marks are spread, and that sets the odds from which a doubtful one is taken.
"""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from imrestore.core.arrays import Bools, Floats
from imrestore.core.imageops import (
    box_mean,
    cell_means,
    connected_to,
    dilate,
    halve,
    opening,
    resize,
    soften,
)
from imrestore.core.progress import Progress, ignore_progress
from imrestore.core.tiling import sample, widen
from imrestore.estimation.marks.infrared import infrared_marks
from imrestore.estimation.marks.tramlines import tramlines
from imrestore.networks.detector import exposure_gain, log_odds
from imrestore.networks.runner import release
from imrestore.operators.downsample import Resize

# The constants were chosen on held-out photographs under simulated marks, with real prints in view.
# Log odds. A mark is a region above a core with a peak above a seed; it is plain above `PLAIN`.
# Lower ones miss less of the marks, and fill more of the picture.
CORE, OLD_CORE, PLAIN = -0.25, -0.65, 3.0
# The seed in a picture with no plain marks, and in one with this share of its cells marked.
SEEDS, SPREADS = (4.5, 1.0), (0.03, 0.15)
# A line in full colour is often a twig or a glint, and needs this seed. A speck, up to so many
# pixels wide, costs little if it is wrong, and needs so much less.
LINE_IN_COLOUR, SPECK_SIDE, SPECK_CREDIT, SPECK_CORE = 2.5, 12, 0.7, -0.2
# A print's marks are mostly of one shade. Among so many plain pixels that stand out by so many
# levels, the rarer shade loses these odds if it has the first share, and none from the second.
LEAST_PLAIN, SHADE, OTHER_SHADE, RARE = 100, 15.0, 4.0, (0.08, 0.28)
LEAST_ODDS = -2.0  # No lower ones make a mark, at any usual sensitivity.
# From this area, such a line needs these mean odds: under them, fills lose on simulated scans.
LARGE_AREA, LARGE_ODDS = 150, 0.9
# Scratches and folds run along an axis, also over pale ground that hides them from the network.
# Where this share of so long a line is marked, these odds do. Lower ones fill beside the line too.
LINED, LINE, LINE_ODDS = 0.4, 201, -2.3
GAP = 2  # Pixels on either side, over which a broken crack counts as one mark.
# On a print, cracks so wide have so wide a dark edge, which a fill would spread inwards.
EDGES = (6, 1), (14, 3)
SMEAR = 2  # Pixels over which subsampled chroma spreads; `unfade` would turn them into a scar.
# The network half takes light specks on a plain ground for stars, so this is added to them if they
# are everywhere. Detail that is all over counts as grain, up to levels that foliage exceeds.
PLAIN_GROUND, EVERYWHERE, LIGHT, MOST_GRAIN = 3.0, 0.4, 45.0, 2.0
CELLS = 8  # along a side; with more, one long glint would cover many
# `auto` takes a picture for damaged from this spread. In full colour, lines need the wider one, as
# painted lines, ridges and clouds reach the first.
SURE_SPREAD, SURE_IN_COLOUR = 0.14, 0.36
ONE_HUE = 9.0  # In levels, from the line that fits the colours. More takes in modern, muted ones.
# A part this many pixels thick, and under so many times as long, may be a collar or a cloud. It
# needs a mean of `STUBBY_ODDS`, since a fill there does the most harm.
THICK, LONG, STUBBY_ODDS = 9, 8, 1.5
# Damage is looked for at up to `SCREEN_PIXELS`; more shows finer dust, and makes every diagnosis
# slower. A picture is halved down to `LEAST_PIXELS`, and an old one under `SMALL_PIXELS` doubled.
SCREEN_PIXELS, SMALL_PIXELS, LEAST_PIXELS = 2.2e6, 0.5e6, 0.12e6
DOUBT = 1.0  # Odds at a small size count this much less: each size adds its own false marks.
FINER_SHARE = 0.5  # Of the doubled size, which finds more crumbs and less dust.


class Evidence(NamedTuple):
    """Each pixel's log odds of being a mark.

    `is_old` is true of a picture that has about one hue, as a silver or a badly faded print has.
    """

    odds: Floats
    is_old: bool


def screen(image: Floats) -> Evidence:
    """Return the evidence at the size of a screen, which tells whether there is damage at all."""
    while image[..., 0].size > SCREEN_PIXELS:
        image = halve(image)
    colours = sample(image).reshape(-1, image.shape[2])
    colours = colours - colours.mean(axis=0)
    variances = np.linalg.eigvalsh(colours.T @ colours / len(colours))
    gain = exposure_gain(image)
    odds = _odds(image, gain)
    specks = _specks(odds, 0, 0, SPECK_SIDE)
    if _spread(odds > PLAIN) < SURE_SPREAD and _spread(specks) > EVERYWHERE:
        raised = odds + PLAIN_GROUND * _plainness(image, gain) * specks
        odds = raised if _spread(raised > PLAIN) > EVERYWHERE else odds
    return Evidence(odds, variances[:-1].sum() < ONE_HUE**2)


def detect_marks(
    image: Floats,
    *,
    sensitivity: float = 1.0,
    infrared: Floats | None = None,
    screened: Evidence | None = None,
    is_whole: bool = True,
    is_lossy: bool = False,
    progress: Progress = ignore_progress,
) -> Bools:
    """Return the pixels, (height, width), that marks spoil.

    `screened` is what `screen` returned. Only in a whole picture can a line run from edge to edge.
    Lossy compression smears a mark's colour into the pixels around it.
    """
    if infrared is not None and (marks := infrared_marks(image, infrared, sensitivity)) is not None:
        progress(1.0)
        return marks
    gain, screened = exposure_gain(image), screened or screen(image)
    odds = _odds(image, gain, screened, progress)
    if odds.size > SCREEN_PIXELS:
        release()  # The fill needs the room.
    lift = 1.5 * float(np.log(sensitivity))
    spread = _spread(_marks(screened.odds, PLAIN - lift, CORE - lift))
    if screened.is_old and spread and odds.size <= SMALL_PIXELS:
        odds = odds + FINER_SHARE * (_finer(image, gain) - odds)
    seed = float(np.interp(spread, SPREADS, SEEDS))
    zoom = round(len(odds) / len(screened.odds))
    line_seed = seed if screened.is_old else max(seed, LINE_IN_COLOUR)
    if screened.is_old:
        odds = odds.copy() if odds is screened.odds else odds
        _doubt_other_shade(odds, image, gain, zoom)
    marks = _marks(odds, line_seed - lift, (OLD_CORE if screened.is_old else CORE) - lift, zoom)
    if not screened.is_old:
        _drop_doubtful(marks, odds, LARGE_ODDS - lift, LARGE_AREA * zoom**2)
    marks |= _along_lines(marks, LINE * zoom) & (odds > LINE_ODDS - lift)
    marks |= _specks(odds, seed - SPECK_CREDIT - lift, SPECK_CORE - lift, SPECK_SIDE * zoom)
    if screened.is_old:
        edges = [dilate(opening(marks, width * zoom), edge * zoom) for width, edge in EDGES]
        marks = np.logical_or.reduce([marks, *edges])
    if is_lossy and image.shape[2] == 3:
        marks |= dilate(opening(marks, 2 * SMEAR), SMEAR)
    return (marks | tramlines(image, gain, sensitivity)) if is_whole else marks


def _odds(
    image: Floats, gain: float, screened: Evidence | None = None, progress: Progress | None = None
) -> Floats:
    """Return the highest odds at this size or a smaller one."""
    size = image.shape[:2]
    if screened and screened.odds.shape == size:
        return screened.odds
    pixels = size[0] * size[1]
    wider = _odds(halve(image), gain, screened) if pixels >= 4 * LEAST_PIXELS else None
    views = 4 if pixels <= SMALL_PIXELS else 2 if pixels <= 3 * SMALL_PIXELS else 1
    odds = log_odds(image, gain, views, progress)
    if wider is not None:
        np.maximum(odds, resize(wider - DOUBT * (pixels < 4 * SMALL_PIXELS), size), out=odds)
    return odds


def _doubt_other_shade(odds: Floats, image: Floats, gain: float, zoom: int) -> None:
    """Lower, in place, the odds of dark marks where the plain ones are light, and the reverse."""
    at, cell = np.nonzero(odds > LEAST_ODDS), 4 * zoom
    ground = box_mean(cell_means(image, cell), 5)
    contrast = gain * (image[at].mean(axis=1) - ground[at[0] // cell, at[1] // cell])
    plain = contrast[odds[at] > PLAIN]
    light, dark = (np.count_nonzero(sign * plain > SHADE) for sign in (1, -1))
    if light + dark < LEAST_PLAIN * zoom**2:
        return
    is_other = (contrast > 0) == (light < dark)
    usual = np.zeros(odds.shape, bool)
    usual[at] = ~is_other & (odds[at] > 1)
    # A light crack's own edge is dark, and a faint stain costs little if it is none.
    is_other &= ~dilate(usual, GAP * zoom)[at] & (np.abs(contrast) > SHADE)
    odds[at] -= is_other * np.interp(min(light, dark) / (light + dark), RARE, (OTHER_SHADE, 0))


def _marks(odds: Floats, seed: float, core: float, zoom: int = 1) -> Bools:
    """Return the regions above `core` that reach `seed`; `zoom` pixels make one on the screen."""
    marks = odds > core
    marks &= connected_to(odds > seed, dilate(marks, GAP * zoom))
    thick = opening(marks, THICK * zoom)
    labels, _ = ndimage.label(thick)
    for label, box in enumerate(ndimage.find_objects(labels), 1):
        part, length = labels[box] == label, np.hypot(*(span.stop - span.start for span in box))
        if length**2 < LONG * part.sum() and odds[box][part].mean() < core + STUBBY_ODDS:
            around = widen(box, 2 * zoom)
            marks[around] &= ~dilate(labels[around] == label, 2 * zoom)
    return marks


def _drop_doubtful(marks: Bools, odds: Floats, least: float, area: int) -> None:
    """Unmark, in place, what has more than this `area`, and mean odds under `least`."""
    labels = ndimage.label(marks, np.ones((3, 3)))[0][marks]
    areas, sums = np.bincount(labels), np.bincount(labels, odds[marks])
    marks[marks] = ((areas <= area) | (sums >= least * areas))[labels]


def _along_lines(marks: Bools, length: int) -> Bools:
    """Return the pixels whose row or column is much marked, over this `length` around them."""
    levels = marks * np.uint8(255)
    rows, columns = (
        ndimage.uniform_filter1d(levels, length, axis) > 255 * LINED for axis in (0, 1)
    )
    return np.asarray(rows | columns)


def _specks(odds: Floats, seed: float, core: float, side: int) -> Bools:
    """Return the regions above `core` that reach `seed` and fit in a square of `side`."""
    labels, count = ndimage.label(odds > core, np.ones((3, 3)))
    boxes, is_speck = ndimage.find_objects(labels), np.zeros(count + 1, bool)
    for label in np.unique(labels[(odds > seed) & (labels > 0)]):
        is_speck[label] = max(span.stop - span.start for span in boxes[label - 1]) <= side
    return np.asarray(is_speck[labels])


def _plainness(image: Floats, gain: float) -> Floats:
    """Return, from 0 to 1, how little detail lies around each light pixel; 0 for the others."""
    grey = image @ np.full(image.shape[2], gain / image.shape[2], np.float32)
    # A median over the surroundings, so that the mark itself is no detail.
    detail = ndimage.median_filter(halve(halve(np.abs(grey - soften(grey)))), 5)
    detail -= min(np.quantile(detail, 0.2), MOST_GRAIN)
    is_light = grey > ndimage.uniform_filter(grey, 15) + LIGHT
    return np.asarray(resize(np.exp(-detail.clip(0)), image.shape) * is_light)


def _finer(image: Floats, gain: float) -> Floats:
    """Return the odds at twice the size, where crumbs of a single pixel show."""
    large = Resize(image.shape, (2 * len(image), 2 * image.shape[1])).forward(image)
    return halve(log_odds(large, gain))


def damage(evidence: Evidence) -> tuple[str, bool] | None:
    """Return what the plain marks are called, if there are any, and whether they are damage."""
    plain = _marks(evidence.odds, PLAIN, CORE)
    if not plain.any():
        return None
    specks = _specks(evidence.odds, PLAIN, CORE, max(min(plain.shape) // CELLS // 2, 1))
    lines = _spread(plain) >= (SURE_SPREAD if evidence.is_old else SURE_IN_COLOUR)
    what = "cracks, scratches or dust" if (plain & ~specks).any() else "dust or spots"
    return what, lines or _spread(specks) >= SURE_SPREAD


def _spread(plain: Bools) -> float:
    """Return the share of a grid's cells that hold part of a plain mark."""
    for axis in (0, 1):
        starts = np.unique(np.arange(CELLS) * plain.shape[axis] // CELLS)
        plain = np.logical_or.reduceat(plain, starts, axis)
    return float(np.mean(plain))
