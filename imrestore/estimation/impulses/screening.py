"""Whether an image has impulses, and how often those of each kind strike.

Impulses fall independently of their neighbours, but true black, white and detail come in runs.
So the rate among samples whose neighbours are unlike an impulse is the rate everywhere.
"""

from functools import reduce
from typing import NamedTuple

import numpy as np

from imrestore.core.arrays import Bools, Floats
from imrestore.core.imageops import NEAR, RING, SIDES, around
from imrestore.core.tiling import sample, spread_crops
from imrestore.estimation.drawings import is_stippled
from imrestore.estimation.impulses.cosmic_rays import find_cosmic_rays, is_frame
from imrestore.estimation.impulses.specks import find_specks
from imrestore.estimation.impulses.text import find_print
from imrestore.estimation.noise.counts import has_few_counts

# Range of a flat neighbourhood, in levels. Wider finds places in grain, and counts more detail.
FLAT = 20.0
# How far off a counted impulse is. Nearer counts more of them, and more of the grain.
FAR = 40.0
# The widest neighbourhood that leaves this many places to count is used.
NEIGHBOURHOODS = (NEAR, 3000), (RING, 1000), (SIDES, 50)
# Assumed when nothing is flat. Higher suits dense noise, and harms a clean texture.
UNKNOWN_RATE = 0.1
# Above this every sample is tested, which finds faint impulses but takes far longer.
NOTABLE_RATE = 0.004
# Below this there are too few extremes to count by context, and each is tested alone.
COUNTABLE_RATE = 0.002
SIDE = 128  # Wider crops notice rarer specks, and take longer.
# Impulses fall evenly, so this share of the crops must show them; glints keep to a few.
EVEN_SHARE = 0.6
# Of a frame's pixels. Fewer may be the tail of its noise.
LEAST_HITS = 2e-4
# Between impulses, this share of the samples is within `CLOSE` levels of its neighbours. Gaussian
# noise from a standard deviation of 12 has fewer, and its own tail would pass for impulses.
QUIET_SHARE, CLOSE = 0.62, 12.0
# A speck counts from so many times the median step. Lower takes the peaks of a camera's noise.
SPECK_DEVIATIONS = 8.0
# In a drawing this share of the pixels equal the next. So many lone dots may be meant: more spares
# the stars of a sprite, and leaves the impulses of a very small page.
DRAWN_SHARE, LEAST_DOTS = 0.7, 12


class Rates(NamedTuple):
    """The shares of samples set to the lowest value, to the highest, and to any."""

    pepper: float
    salt: float
    random: float

    @property
    def total(self) -> float:
        return min(self.pepper + self.salt + self.random, 0.98)

    @property
    def uncounted(self) -> float:
        """The rate of the impulses that are judged one by one, not by counting extremes."""
        return self.random + sum(r for r in (self.pepper, self.salt) if r <= COUNTABLE_RATE)


def extreme_rates(image: Floats, lowest: Bools, highest: Bools) -> tuple[float, float]:
    """Return the rates of pepper and of salt."""
    if has_few_counts(image):
        return 0.0, 0.0
    high, low = (reduce(bound, around(image)) for bound in (np.maximum, np.minimum))
    calm = high - low < 2 * FLAT
    (pepper, sure_of_pepper), (salt, sure_of_salt) = (
        _lone_rate(flags, calm) for flags in (lowest, highest)
    )
    # Salt cannot be seen on a white page, so it is then taken to be no commoner than pepper.
    least = min(pepper, salt, 0.5)
    if max(pepper, salt) > 2 * least + 0.05 and not _is_picture(image, ~lowest & ~highest):
        return least, least
    return pepper if sure_of_pepper else least, salt if sure_of_salt else least


def _lone_rate(flags: Bools, calm: Bools) -> tuple[float, bool]:
    """Return the rate away from other flags, and whether much of the scene is without them."""
    for offsets, enough in NEIGHBOURHOODS:
        neighbours = around(flags, offsets)
        alone = ~reduce(np.logical_or, neighbours)
        places = np.count_nonzero(alone)
        if places >= min(enough, flags.size / 8):
            # The black core of a grey stroke is alone too, but its surroundings are not calm.
            counted = alone & calm if np.count_nonzero(alone & calm) > 3 * enough else alone
            rate = float(flags[counted].mean())
            return rate, bool(places > 0.3 * flags.size * (1 - rate) ** len(neighbours))
    return 1.0, False


def _is_picture(image: Floats, chosen: Bools) -> bool:
    """Whether the chosen samples resemble their chosen neighbours, as noise does not."""
    pairs = chosen & around(chosen, SIDES)[0]
    gaps = np.abs(image - around(image, SIDES)[0])[pairs]
    return bool(len(gaps) > image.size / 200 and np.mean(gaps < FLAT) > 0.4)


def random_rate(image: Floats, usable: Bools, span: float) -> float | None:
    """Return the share of samples that took a random value from a range of `span`.

    None means that too few have flat and usable neighbours to tell.
    """
    for offsets, enough in NEIGHBOURHOODS:
        neighbours = around(image, offsets)
        high, low = reduce(np.maximum, neighbours), reduce(np.minimum, neighbours)
        flat = reduce(np.logical_and, around(usable, offsets), usable & (high - low < FLAT))
        places = np.count_nonzero(flat)
        if places >= min(enough, image.size / 8):
            struck = flat & ((image > high + FAR) | (image < low - FAR))
            # A diagonal line passes between the four sides; two of its pixels would be here.
            alike = sum((np.abs(other - image) < FLAT).view(np.uint8) for other in around(image))
            share = np.count_nonzero(struck & (alike < 2)) / places
            # Only random values far from their neighbours were counted.
            hidden = np.minimum(high + FAR, image.max()) - np.maximum(low - FAR, image.min())
            shown = max(1 - float(hidden[flat].mean()) / span, 0.3)
            return float(min(share / shown * usable.mean(), 0.9))
    return None


def is_8_bit(image: Floats, bounded: bool) -> bool:
    """Whether the values are whole levels, as those of an 8-bit file are."""
    values = image[:: len(image) // 64 + 1]
    return bounded and bool((values == values.round()).all())


def shows_frame(image: Floats, bounded: bool) -> bool:
    """Whether the image is an instrument's frame, in which sharp peaks are cosmic rays."""
    if image.shape[2] > 1 and is_8_bit(image, bounded):
        return False  # a finished picture, whose stars may have been reduced to single pixels
    crops = np.concatenate(spread_crops(image, SIDE, SIDE))
    channels = range(0, image.shape[2], image.shape[2] // 4 + 1)
    return all(is_frame(crops[..., c : c + 1], float(image[..., c].max())) for c in channels)


def shows_sky(image: Floats) -> bool:
    """Whether there are bright sources on a background, and nothing that is darker than that."""
    darkest, low, middle = np.percentile(sample(image), (0.1, 16, 50))
    return bool(0 < middle - darkest < 5 * (middle - low) < (image.max() - middle) / 3)


def has_impulses(image: Floats, bounded: bool) -> bool:
    """Whether an image in working units surely has impulses, specks or cosmic rays.

    Only a quarter of a megapixel is read closely, so a few specks in a large image go unseen.
    """
    side = min(SIDE, max(min(image.shape[:2]) // 3, 32))
    crops = [crop[..., :4] for crop in spread_crops(image, side, side)]
    if shows_frame(image, bounded):
        hits = [find_cosmic_rays(crop[..., :1], is_8_bit(image, bounded)) for crop in crops]
        # A star that a crop's edge cuts looks sharp.
        return bool(np.mean([each[4:-4, 4:-4].mean() for each in hits]) > LEAST_HITS)
    if has_few_counts(image) or _is_clean_drawing(crops) or is_stippled(crops):
        return False
    low, high = (0.0, 255.0) if bounded else (float(image.min()), float(image.max()))
    return bool(np.mean([_is_struck(crop, low, high) for crop in crops]) >= EVEN_SHARE)


def _is_clean_drawing(crops: list[Floats]) -> bool:
    """Whether there are exactly flat grounds, on which impulses would show, and too few dots do."""
    if np.mean([(crop[1:] == crop[:-1]).sum() / crop.size for crop in crops]) < DRAWN_SHARE:
        return False
    places = dots = 0
    for crop in crops:
        high, low = (reduce(bound, around(crop, NEAR)) for bound in (np.maximum, np.minimum))
        places += int(np.count_nonzero(high == low))
        dots += int(np.count_nonzero((high == low) & (crop != low)))
    return dots < max(LEAST_DOTS * crops[0].shape[2], COUNTABLE_RATE * places / 4)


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
    is_quiet = np.count_nonzero(errors < CLOSE) > QUIET_SHARE * np.count_nonzero(errors < FAR)
    needed = rate / 4 if is_quiet else min(rate / 2, max(rate / 4, 0.01))
    if rate > COUNTABLE_RATE and (rate > 0.3 or ((lowest | highest) & far).mean() > needed):
        return True
    if is_quiet and (random_rate(crop, usable, high - low + 1) or 0) > NOTABLE_RATE:
        return True
    specks, starry = find_specks(crop - low)
    plain = errors > max(SPECK_DEVIATIONS * deviation, CLOSE)
    return not starry and bool((specks & usable & plain).any())
