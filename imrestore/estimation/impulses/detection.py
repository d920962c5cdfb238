"""A first guess at the impulses, from each sample's near neighbours alone."""

import numpy as np
from scipy import ndimage

from imrestore.core.arrays import Bools, Floats
from imrestore.estimation.impulses.neighbours import NEAR, around, shifted
from imrestore.estimation.impulses.rates import Rates

# In levels. Less finds fainter hot pixels, and sends more grain to the slow test.
OUTLIER_MARGIN = 20.0
# Of the kernel density, in levels. Narrower finds nearer impulses, and suspects more texture.
BANDWIDTH = 8.0
# Each round clears denser noise, at the cost of 24 passes over the image.
VOTING_ROUNDS = 4
# The small window notices a word of print; the large one, a faint excess over a texture.
WINDOW_SIDES = 15, 45


def rank_outliers(image: Floats, usable: Bools) -> Bools:
    """Return the samples far beyond all their usable neighbours but one."""
    above = np.zeros(image.shape, np.uint8)
    below = np.zeros(image.shape, np.uint8)
    count = np.zeros(image.shape, np.uint8)
    for other, counts in zip(around(image), around(usable), strict=True):
        above += counts & (image > other + OUTLIER_MARGIN)
        below += counts & (image < other - OUTLIER_MARGIN)
        count += counts
    return np.asarray(usable & (count >= 2) & (np.maximum(above, below) >= count - (count > 4)))


def limit_to_rate(probability: Floats, rate: float) -> Floats:
    """Lower the probabilities of random impulses where they add up to more than the `rate` allows.

    Impulses fall evenly. Where far more seem to, the scene is just hard to predict, as print is.
    """
    share = np.ones_like(probability)
    for side in WINDOW_SIDES:
        expected = rate * side**2 + 0.01
        allowed = expected + 2 * expected**0.5 + 2.5
        suspected = ndimage.uniform_filter(probability, (side, side, 1), mode="constant") * side**2
        share = np.minimum(share, expected / (expected + np.maximum(suspected - allowed, 0)))
    return probability * share


def vote(image: Floats, prior: Floats, rates: Rates, span: float) -> tuple[Floats, Floats]:
    """Return each sample's probability of being an impulse, and its trusted neighbours' mean.

    A true sample resembles some of its true neighbours, as a pixel of a thin line does.
    `prior` is the probability already known, from the extremes.
    """
    neighbours = shifted(image, NEAR)
    densities = []
    for other in neighbours:
        spread = 2 + ((image - other) / BANDWIDTH) ** 2
        densities.append(1 / (BANDWIDTH * spread * np.sqrt(spread)))
    probability = prior
    for _ in range(VOTING_ROUNDS):
        trusted = shifted((1 - probability) ** 2 + np.float32(1e-6), NEAR)
        weights = [t * (y * y + x * x) ** -1.5 for t, (y, x) in zip(trusted, NEAR, strict=True)]
        total = sum(weights)
        density = sum(w * d for w, d in zip(weights, densities, strict=True)) / total
        random = rates.random / span
        odd = (1 - prior) * random / (random + (1 - rates.total) * density)
        probability = prior + limit_to_rate(odd, rates.random)
    return probability, np.asarray(
        sum(w * n for w, n in zip(weights, neighbours, strict=True)) / total
    )
