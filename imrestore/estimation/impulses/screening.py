"""Whether an image has impulses at all, and whether it is a frame: both from a sample."""

import numpy as np

from imrestore.core.arrays import Floats
from imrestore.estimation.impulses.cosmic_rays import is_frame, remove_cosmic_rays
from imrestore.estimation.impulses.neighbours import around
from imrestore.estimation.impulses.rates import (
    COUNTABLE_RATE,
    FAR,
    NOTABLE_RATE,
    extreme_rates,
    random_rate,
)
from imrestore.estimation.impulses.specks import find_specks
from imrestore.estimation.impulses.text import find_print
from imrestore.estimation.sampling import spread_crops

# More or wider crops notice rarer specks, and take longer.
CROPS, SIDE = 16, 128
# Impulses fall evenly, so this share of the crops must show them; glints keep to a few.
EVEN_SHARE = 0.6
# Of a frame's pixels. Fewer may be the tail of its noise.
LEAST_HITS = 2e-4
# Between impulses, this share of the samples is within `NEAR` levels of its neighbours. Gaussian
# noise from a standard deviation of 12 has fewer, and its own tail would pass for impulses.
QUIET_SHARE, NEAR = 0.62, 12.0
# A speck counts from so many times the median step. Lower takes the peaks of a camera's noise.
SPECK_DEVIATIONS = 8.0


def is_8_bit(image: Floats, bounded: bool) -> bool:
    """Whether the values are whole levels, as those of an 8-bit file are."""
    values = image[:: len(image) // 64 + 1]
    return bounded and bool((values == values.round()).all())


def shows_frame(image: Floats, bounded: bool) -> bool:
    """Whether the image is an instrument's frame, in which sharp peaks are cosmic rays."""
    if image.shape[2] > 1 and is_8_bit(image, bounded):
        return False  # a finished picture, whose stars may have been reduced to single pixels
    sample = np.concatenate(spread_crops(image, CROPS, SIDE))
    channels = range(0, image.shape[2], image.shape[2] // 4 + 1)
    return all(is_frame(sample[..., c : c + 1], float(image[..., c].max())) for c in channels)


def has_impulses(image: Floats, bounded: bool) -> bool:
    """Whether an image in working units surely has impulses, specks or cosmic rays.

    Only a quarter of a megapixel is read closely, so a few specks in a large image go unseen.
    """
    side = min(SIDE, max(min(image.shape[:2]) // 3, 32))
    crops = [crop[..., :4] for crop in spread_crops(image, CROPS, side)]
    if shows_frame(image, bounded):
        hits = [remove_cosmic_rays(crop[..., :1], is_8_bit(image, bounded))[1] for crop in crops]
        # A star that a crop's edge cuts looks sharp.
        return bool(np.mean([each[4:-4, 4:-4].mean() for each in hits]) > LEAST_HITS)
    low, high = (0.0, 255.0) if bounded else (float(image.min()), float(image.max()))
    return bool(np.mean([_is_struck(crop, low, high) for crop in crops]) >= EVEN_SHARE)


def _is_struck(crop: Floats, low: float, high: float) -> bool:
    if min(crop.shape[:2]) < 3 or np.ptp(crop) == 0:
        return False
    usable = ~find_print(crop)[1][..., None] & np.ones(crop.shape, bool)
    lowest, highest = (crop == low) & usable, (crop == high) & usable
    # Clipped Gaussian noise makes lone extremes too, but seldom far from the local mean.
    errors = np.abs(crop - np.median(around(crop), axis=0))
    deviation = np.median(np.abs(np.diff(crop, axis=1)))
    far = errors > max(5 * deviation, 60)
    rate = sum(extreme_rates(crop, lowest, highest))
    if rate > COUNTABLE_RATE and (rate > 0.3 or ((lowest | highest) & far).mean() > rate / 4):
        return True
    is_quiet = np.count_nonzero(errors < NEAR) > QUIET_SHARE * np.count_nonzero(errors < FAR)
    if is_quiet and (random_rate(crop, usable, high - low + 1) or 0) > NOTABLE_RATE:
        return True
    specks = find_specks(crop - low)
    plain = errors > max(SPECK_DEVIATIONS * deviation, NEAR)
    return not specks.starry and bool((specks.holes & usable & plain).any())
