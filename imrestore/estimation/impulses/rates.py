"""How often impulses of each kind strike, counted where the image cannot be the cause.

Impulses fall independently of their neighbours, but true black, white and detail come in runs.
So the rate among samples whose neighbours are unlike an impulse is the rate everywhere.
"""

from dataclasses import dataclass
from functools import reduce

import numpy as np

from imrestore.core.arrays import Bools, Floats
from imrestore.estimation.impulses.neighbours import NEAR, RING, SIDES, around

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


@dataclass(frozen=True)
class Rates:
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
