"""From each pixel's odds to a mask of whole marks.

The network was trained on dirty scans. How dirty this one is shows in how widely its plainest
marks are spread, and that sets the odds from which a doubtful one is taken.
"""

from collections.abc import Callable

import numpy as np
from scipy import ndimage

from imrestore.core.arrays import Bools, Floats
from imrestore.core.imageops import connected_to, halve, resize, soften
from imrestore.estimation.marks.infrared import infrared_marks
from imrestore.estimation.marks.tramlines import tramlines
from imrestore.networks.detector import exposure_gain, log_odds
from imrestore.operators.downsample import Resize

# Log odds, chosen on held-out photographs under simulated marks. A mark is a region above `CORE`
# with a peak above a seed. Lower ones miss less of the marks, and fill more of the picture.
CORE, PLAIN = 1.0, 3.0
# The seed in a picture with no plain marks, and in one with this share of its cells marked.
SEEDS, SPREADS = (4.5, 1.8), (0.0, 0.15)
STRIP = 512  # Rows whose texture is measured at once; more would only take memory.
CELLS = 8  # along a side; with more, one long glint would cover many
# The network knows marks from about 2 to 12 pixels wide. So a larger scan is also searched at
# `COARSE_PIXELS`, and one under `SMALL_PIXELS` at twice its size and in mirrored copies. The
# other size needs odds that are higher by `DOUBT`, as each search adds its own false marks.
COARSE_PIXELS, SMALL_PIXELS, VIEWS, DOUBT = 0.6e6, 0.8e6, 4, 0.5
# At twice the size, twigs and fur look like thin marks, so texture of this many levels adds 1.
# Detail that is everywhere counts as grain, up to a limit that foliage exceeds.
TEXTURE, MOST_GRAIN = 1.0, 2.0
# Added on a plain ground, where a mark shows most and a needless fill least. More takes a
# mark's whole length and rim, and then freckles.
PLAIN_GROUND = 1.2
# `auto` takes a picture for dusty if plain specks, up to so many pixels wide, reach this spread.
# Lines do not count: mortar and handwriting have as many. More pixels show finer dust, and make
# every diagnosis slower.
SPECK_SIDE, SURE_SPREAD, SCREEN_PIXELS = 12, 0.14, 1.5e6
# Dust falls at random, while beads and seeds crowd. So the specks must also reach this share of
# the spread that chance gives so many. Simulated dust has 0.9; higher misses that in a sky alone.
EVENNESS = 0.6


def detect_marks(
    image: Floats,
    *,
    sensitivity: float = 1.0,
    infrared: Floats | None = None,
    progress: Callable[[float], None] = lambda fraction: None,
) -> Bools:
    """Return the pixels, (height, width), that dust, hairs, scratches or cracks spoil."""
    if infrared is not None and (marks := infrared_marks(image, infrared, sensitivity)) is not None:
        progress(1.0)
        return marks
    gain, is_small = exposure_gain(image), image[..., 0].size <= SMALL_PIXELS
    lines = tramlines(image, gain, sensitivity)
    odds = log_odds(image, gain, VIEWS if is_small else 1, progress)
    if not is_small:
        _add_wide_marks(odds, image, gain)
    lift = 1.5 * float(np.log(sensitivity))
    seed = np.interp(_spread(odds, PLAIN - lift), SPREADS, SEEDS) - lift
    texture = _texture(image, gain)
    if is_small:
        _add_thin_marks(odds, image, gain, texture)
    odds += resize(PLAIN_GROUND * np.exp(-texture), odds.shape)
    return connected_to(odds > seed, odds > CORE - lift) | lines


def has_marks(image: Floats) -> bool:
    """Whether the image surely has dust: plain specks, in many places, at the size of a screen."""
    small = _reduced(image, SCREEN_PIXELS)
    gain, is_small = exposure_gain(small), small[..., 0].size <= SMALL_PIXELS / 2
    odds = log_odds(small, gain, 2 if is_small else 1)
    if is_small:
        _add_thin_marks(odds, small, gain, _texture(small, gain))
    labels, _ = ndimage.label(odds > 0, np.ones((3, 3)))
    sides = [max(s.stop - s.start for s in box) for box in ndimage.find_objects(labels)]
    is_speck = np.array([0, *sides]) <= SPECK_SIDE
    odds *= is_speck[labels]
    by_chance = 1 - (1 - 1 / CELLS**2) ** len(np.unique(labels[odds > PLAIN]))
    return _spread(odds) >= max(SURE_SPREAD, EVENNESS * by_chance)


def _texture(image: Floats, gain: float) -> Floats:
    """Return how much busier than the scan's grain each place is, at a quarter of the size."""
    weights = np.full(image.shape[2], gain / image.shape[2], np.float32)
    greys = (image[top : top + STRIP] @ weights for top in range(0, len(image), STRIP))
    detail = np.concatenate([halve(halve(np.abs(grey - soften(grey)))) for grey in greys])
    # A median over the surroundings, so that the mark itself is no texture.
    detail = ndimage.median_filter(detail, 5)
    return np.asarray(
        np.maximum(detail - min(np.quantile(detail, 0.2), MOST_GRAIN), 0) / TEXTURE, np.float32
    )


def _add_thin_marks(odds: Floats, image: Floats, gain: float, texture: Floats) -> None:
    large = Resize(image.shape, (2 * len(image), 2 * image.shape[1])).forward(image)
    doubt = DOUBT + resize(texture, odds.shape)
    np.maximum(odds, halve(log_odds(large, gain, 2)) - doubt, out=odds)


def _add_wide_marks(odds: Floats, image: Floats, gain: float) -> None:
    if (small := _reduced(image, COARSE_PIXELS)) is not image:
        factor = len(image) // len(small)
        whole = odds[: len(small) * factor, : small.shape[1] * factor]
        np.maximum(whole, resize(log_odds(small, gain, 2) - DOUBT, whole.shape), out=whole)


def _reduced(image: Floats, pixels: float) -> Floats:
    """Return the means of squares, about so many, or the image itself if it is not much larger."""
    factor = round((image[..., 0].size / pixels) ** 0.5)
    if factor < 2 or min(image.shape[:2]) <= factor**2:
        return image
    rows, columns = (side // factor for side in image.shape[:2])
    strips = image[: rows * factor].reshape(rows, factor, *image.shape[1:]).mean(axis=1)
    return np.asarray(strips[:, : columns * factor].reshape(rows, columns, factor, -1).mean(axis=2))


def _spread(odds: Floats, plain: float = PLAIN) -> float:
    """Return the share of a grid's cells that hold part of a plain mark."""
    for axis in (0, 1):
        starts = np.unique(np.arange(CELLS) * odds.shape[axis] // CELLS)
        odds = np.maximum.reduceat(odds, starts, axis)
    return float(np.mean(odds > plain))
