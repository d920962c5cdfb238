"""A sensor's specks in a photograph: stuck pixels and clusters, also demosaiced or after JPEG.

A small network gives each peak's odds of being a speck and not a glint, and the samples that
it spoils. The prior is the picture's own rate of specks, fitted by expectation-maximisation, so
a picture with many loses even those in texture, and one with none keeps its glints.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from imrestore.core.arrays import Bools, Floats
from imrestore.estimation.impulses.peaks import REACH, Peaks, find_peaks

# Specks to a pixel in training, to which the network's odds refer.
TRAINED_RATE = 2e-3
# The prior of a picture that shows no specks. Higher mends a lone one in more texture, and
# takes more glints from every clean picture.
LEAST_RATE = 1e-6
# Fewer specks than this are no sign of a faulty sensor.
CHANCE_COUNT = 2.0
# The fitted rate is cut by this, since losing a glint is worse than leaving a doubtful speck.
RATE_DISCOUNT = 0.5
# Stars keep to a sky that varies by fewer levels than this. A wider range spares a brighter
# Milky Way, and more of the specks in dim JPEGs.
SKY_RANGE = 30.0
# A sky has this many soft points of light, and they are this share of its clear peaks.
# Fewer would spare a sparser sky, and take a wet surface for one.
LEAST_STARS, STAR_SHARE = 8, 0.25
# Among stars, a speck's flank or its weakest channel is below this share of its height.
# Higher mends specks after JPEG, and takes the narrowest stars.
UNLIKE_STAR = 0.06
# Peaks classified at once; more would only take more memory.
BATCH = 8192


class Specks(NamedTuple):
    """The samples that specks spoil, how many specks there are, and whether the rest are stars."""

    holes: Bools
    number: int
    starry: bool


def find_specks(image: Floats) -> Specks:
    """Find the light and dark specks of an image of about 0 to 255."""
    if image.shape[2] not in (1, 3):
        masks, numbers, skies = zip(
            *map(find_specks, np.dsplit(image, image.shape[2])), strict=True
        )
        return Specks(np.dstack(masks), sum(numbers), any(skies))
    holes = np.zeros(image.shape, bool)
    if min(image.shape[:2]) <= 2 * REACH or not len((peaks := find_peaks(image)).rows):
        return Specks(holes, 0, False)
    odds, spoilt = _classify(peaks)
    if starry := _are_stars(peaks, odds):
        odds[(peaks.sign > 0) & (np.minimum(peaks.flank, peaks.whiteness) > UNLIKE_STAR)] = -np.inf
    for side in (peaks.sign > 0, peaks.sign < 0):
        odds[side] += _log_prior(odds[side], image.shape[0] * image.shape[1])
    speck, down, across, channel = np.nonzero(spoilt & (odds > 0)[:, None, None, None])
    rows, columns = peaks.rows[speck] + down - REACH, peaks.columns[speck] + across - REACH
    inside = (rows >= 0) & (rows < image.shape[0]) & (columns >= 0) & (columns < image.shape[1])
    holes[rows[inside], columns[inside], channel[inside] % image.shape[2]] = True
    return Specks(holes, int((odds > 0).sum()), starry)


def _classify(peaks: Peaks) -> tuple[Floats, Bools]:
    """Return each peak's log odds, and which samples around it a speck would have spoilt."""
    from imrestore.networks.runner import infer  # dense noise never needs onnxruntime

    features = peaks.features()[:, None]
    batches = np.split(features, range(BATCH, len(features), BATCH))
    outputs = np.concatenate([infer("specks", batch)[:, 0] for batch in batches])
    return outputs[:, 0], outputs[:, 1:].reshape(peaks.shape.shape) > 0


def _log_prior(odds: Floats, pixels: int) -> float:
    """Return what to add to the log odds, for the rate of specks that they themselves imply."""
    rate = TRAINED_RATE
    for _ in range(20):
        expected = float(special.expit(odds + np.log(rate / TRAINED_RATE)).sum())
        rate = max(RATE_DISCOUNT * (expected - CHANCE_COUNT) / pixels, LEAST_RATE)
    return float(np.log(rate / TRAINED_RATE))


def _are_stars(peaks: Peaks, odds: Floats) -> bool:
    clear = (peaks.sign > 0) & (peaks.clutter < 0.5)
    soft = clear & (peaks.flank > 0.2) & (peaks.whiteness > 0.4) & (odds < 0)
    if soft.sum() < max(STAR_SHARE * clear.sum(), LEAST_STARS):
        return False
    low, high = np.percentile(peaks.ground[soft].mean(axis=1), (15, 85))
    return bool(high - low < SKY_RANGE)
