"""From each pixel's odds to a mask of whole marks.

The network knows marks up to about 20 pixels wide, so the picture is searched at every halving of
its size. It was trained on damaged scans. How damaged this one is shows in how widely its plainest
marks are spread, and that sets the odds from which a doubtful one is taken.
"""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from imrestore.core.arrays import Bools, Floats
from imrestore.core.imageops import connected_to, dilate, double, halve, opening, resize, soften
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
GAP = 2  # Pixels on either side, over which a broken crack counts as one mark.
# On a print, a crack this wide has so wide a dark edge, which a fill would spread inwards.
WIDE, EDGE = 6, 2
SMEAR = 2  # Pixels over which subsampled chroma spreads; `unfade` would turn them into a scar.
# The network half takes light specks on a plain ground for stars, so this is added to them if they
# are everywhere. Detail that is all over counts as grain, up to levels that foliage exceeds.
PLAIN_GROUND, EVERYWHERE, LIGHT, MOST_GRAIN = 2.6, 0.4, 45.0, 2.0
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
    """Each pixel's log odds of being a mark, and whether the picture would show through it.

    `is_old` is true of a picture that has about one hue, as a silver or a badly faded print has.
    """

    odds: Floats
    is_clear: Bools
    is_old: bool = False


def screen(image: Floats) -> Evidence:
    """Return the evidence at the size of a screen, which tells whether there is damage at all."""
    while image[..., 0].size > SCREEN_PIXELS:
        image = halve(image)
    colours = sample(image).reshape(-1, image.shape[2])
    colours = colours - colours.mean(axis=0)
    variances = np.linalg.eigvalsh(colours.T @ colours / len(colours))
    gain = exposure_gain(image)
    odds, is_clear, _ = _evidence(image, gain)
    specks = _specks(odds, 0, 0, SPECK_SIDE)
    if _spread(odds > PLAIN) < SURE_SPREAD and _spread(specks) > EVERYWHERE:
        raised = odds + PLAIN_GROUND * _plainness(image, gain) * specks
        odds = raised if _spread(raised > PLAIN) > EVERYWHERE else odds
    return Evidence(odds, is_clear, variances[:-1].sum() < ONE_HUE**2)


def detect_marks(
    image: Floats,
    *,
    sensitivity: float = 1.0,
    infrared: Floats | None = None,
    screened: Evidence | None = None,
    is_whole: bool = True,
    is_lossy: bool = False,
    progress: Progress = ignore_progress,
) -> tuple[Bools, Bools]:
    """Return the pixels, (height, width), that marks spoil, and those of them that are stains.

    `screened` is what `screen` returned. Only in a whole picture can a line run from edge to edge.
    Lossy compression smears a mark's colour into the pixels around it.
    """
    if infrared is not None and (marks := infrared_marks(image, infrared, sensitivity)) is not None:
        progress(1.0)
        return marks, np.zeros_like(marks)
    gain, screened = exposure_gain(image), screened or screen(image)
    odds, is_clear, _ = _evidence(image, gain, screened, progress)
    if odds.size > SCREEN_PIXELS:
        release()  # The fill needs the room.
    lift = 1.5 * float(np.log(sensitivity))
    spread = _spread(_marks(screened.odds, PLAIN - lift, CORE - lift))
    if screened.is_old and spread and odds.size <= SMALL_PIXELS:
        odds = odds + FINER_SHARE * (_finer(image, gain) - odds)
    seed = float(np.interp(spread, SPREADS, SEEDS))
    zoom = round(len(odds) / len(screened.odds))
    line_seed = seed if screened.is_old else max(seed, LINE_IN_COLOUR)
    marks = _marks(odds, line_seed - lift, (OLD_CORE if screened.is_old else CORE) - lift, zoom)
    marks |= _specks(odds, seed - SPECK_CREDIT - lift, SPECK_CORE - lift, SPECK_SIDE * zoom)
    if screened.is_old:
        marks |= dilate(opening(marks, WIDE * zoom), EDGE * zoom)
    stains = marks & is_clear
    if is_lossy and image.shape[2] == 3:
        marks |= dilate(opening(marks, 2 * SMEAR), SMEAR)
    return (marks | tramlines(image, gain, sensitivity)) if is_whole else marks, stains


def _evidence(
    image: Floats, gain: float, screened: Evidence | None = None, progress: Progress | None = None
) -> Evidence:
    """Return the strongest evidence at this size or a smaller one."""
    size = image.shape[:2]
    if screened and screened.odds.shape == size:
        return screened
    pixels, wider = size[0] * size[1], None
    if pixels >= 4 * LEAST_PIXELS:
        wider = _evidence(halve(image), gain, screened)
    views = 4 if pixels <= SMALL_PIXELS else 2 if pixels <= 3 * SMALL_PIXELS else 1
    found = log_odds(image, gain, views, progress)
    odds, is_clear = found[..., 0].copy(), found[..., 1] > 0
    del found
    if wider:
        wide = resize(wider.odds - DOUBT * (pixels < 4 * SMALL_PIXELS), size)
        np.copyto(is_clear, double(wider.is_clear, *size), where=wide > odds)
        np.maximum(odds, wide, out=odds)
    return Evidence(odds, is_clear)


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
    return halve(log_odds(large, gain)[..., 0])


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
