"""Weigh each sample against its prediction from similar patches, round after round.

The probability that a sample is an impulse sets its noise variance in the next round, so suspect
samples fade out of their neighbours' predictions.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from imrestore.core.arrays import Bools, Floats
from imrestore.core.imageops import NEAR, around, shifted
from imrestore.core.progress import Progress
from imrestore.estimation.impulses.screening import Rates
from imrestore.priors.patches.gaussian import cross_validate
from imrestore.priors.patches.groups import Search, find_groups

# Degrees of freedom of Student's t. Fewer spare more detail, and miss more faint impulses.
FREEDOM = 6.0
PEAK = math.gamma((FREEDOM + 1) / 2) / math.gamma(FREEDOM / 2) / math.sqrt(FREEDOM * math.pi)
# First and last round. High keeps impulses out of the model early; low predicts detail late.
VARIANCE_FLOOR = 200.0, 5.0
# First and last round. Early predictions are poor, and trusting them would condemn edges.
VARIANCE_INFLATION = 3.0, 0.9
# How much a suspect's own error adds to its variance: more drops it sooner, rightly or not.
ERROR_SHARE = 0.2
# Enough to ignore a sample; more would cost the float32 factorisation its precision.
MOST_VARIANCE = 2e4
# Side of a patch of all channels. Wider sees more, but has too many unknowns for its group.
JOINT_PATCH = 5
# The rate may grow this far over the count. Unbounded, texture would feed it round by round.
MOST_RECOUNT = 1.2
# In pixels. Narrower follows the texture's strength more closely, from fewer samples.
LOCAL_SIGMA = 2.0
# Above this a sample is replaced outright; lower would also replace more true detail.
SURE_PROBABILITY = 0.9
# Weight of earlier rounds' predictions: more averages out error, and keeps early mistakes.
FORGETTING_FACTOR = 0.5
# In levels. Less finds fainter hot pixels, and sends more grain to the slow test.
OUTLIER_MARGIN = 20.0
# Of the kernel density, in levels. Narrower finds nearer impulses, and suspects more texture.
BANDWIDTH = 8.0
# Each round clears denser noise, at the cost of 24 passes over the image.
VOTING_ROUNDS = 4
# The small window notices a word of print; the large one, a faint excess over a texture.
WINDOW_SIDES = 15, 45


@dataclass(frozen=True)
class Observation:
    """What is observed, and what is known of its noise."""

    observed: Floats
    lowest: Bools  # the samples that could be pepper
    highest: Bools  # and salt
    settled: Bools  # where the prior's verdict stands
    prior: Floats  # the probability, from its surroundings, that a common extreme is noise, or zero
    span: float  # of the range from which random impulses come
    rates: Rates
    whole_pixels: bool = False  # whether an impulse strikes all of a pixel's channels


def infer(
    data: Observation,
    estimate: Floats,
    probability: Floats,
    search: Search,
    rounds: int,
    judged: Bools | None,
    progress: Progress,
) -> tuple[Floats, Floats, Rates]:
    """Return the expected image, each sample's probability of being an impulse, and the rates.

    With `judged`, only those samples are reconsidered, and the rates stand.
    """
    observed, channels = data.observed, data.observed.shape[2]
    # An impulse in every channel would vouch for itself in a joint patch.
    parts = [slice(c, c + 1) for c in range(channels)] if data.whole_pixels else [slice(None)]
    if channels > 1 and not data.whole_pixels:
        search = replace(search, patch=JOINT_PATCH, stride=min(search.stride, JOINT_PATCH - 1))
    counted = data.rates.random
    wanted = None if judged is None else np.asarray(judged.any(axis=2))
    error, spread = observed - estimate, np.full_like(observed, 100)
    pooled, precision = np.zeros_like(observed), np.zeros_like(observed)
    schedule = zip(
        np.geomspace(*VARIANCE_FLOOR, rounds),
        np.geomspace(*VARIANCE_INFLATION, rounds),
        strict=True,
    )
    for index, (floor, inflation) in enumerate(schedule):
        odds = probability / (1.0001 - probability)
        variance = np.minimum(0.5 + odds * (spread + ERROR_SHARE * error**2), MOST_VARIANCE)
        if index % 2 == 0:
            groups = find_groups([estimate], search, turn=index // 2, wanted=wanted)
        results = [
            cross_validate(
                groups, estimate[..., c], observed[..., c], variance[..., c], floor=floor
            )
            for c in parts
        ]
        error, spread = (np.concatenate(each, axis=2) for each in zip(*results, strict=True))
        reached = spread > 0
        spread = np.where(reached, spread, 100)
        spread *= _local_misfit(error, spread, (1 - probability) * reached) * np.float32(inflation)
        likelihood = _likelihood(data, error, spread)
        # Each round has other groups, so their predictions are better pooled than replaced.
        weight = reached / spread
        precision = weight + FORGETTING_FACTOR * precision + np.float32(1e-12)
        pooled = pooled + (error - pooled) * (weight / precision)
        if judged is None:
            for _ in range(3):
                probability = _posterior(data, likelihood)
                data = replace(data, rates=_recount(data, probability, counted))
            estimate = observed - probability * pooled
        else:
            probability = np.where(
                judged, _posterior(data, np.where(judged, likelihood, 1e9)), probability
            )
            # A hundredth of a hot pixel would still show.
            removed = np.where(probability > SURE_PROBABILITY, 1, probability) * pooled
            estimate = np.where(judged, observed - removed, estimate)
        progress((index + 1) / rounds)
    return estimate, probability, data.rates


def _local_misfit(error: Floats, spread: Floats, trust: Floats) -> Floats:
    """How far the true samples around each one stray, as a multiple of the variance expected."""

    def nearby(values: Floats) -> Floats:
        blurred = ndimage.gaussian_filter(
            values, (LOCAL_SIGMA, LOCAL_SIGMA, 0), mode="constant", truncate=3
        )
        return np.asarray(blurred - values / (2 * math.pi * LOCAL_SIGMA**2) + 0.1)

    return np.asarray(nearby(trust * np.minimum(error**2 / spread, 9)) / nearby(trust))


def _likelihood(data: Observation, error: Floats, spread: Floats) -> Floats:
    """The probability of each observed level if it is true, under Student's t."""
    beyond = (data.lowest & (error > 0)) | (data.highest & (error < 0))
    error = np.where(beyond, 0, np.abs(error))
    density = PEAK / np.sqrt(spread) * (1 + error**2 / (FREEDOM * spread)) ** (-(FREEDOM + 1) / 2)
    # An extreme stands for every level that clips to it; this is near the tail's area.
    tail = density * (error / FREEDOM + spread / (error + 0.8 * np.sqrt(spread)))
    return np.asarray(np.where(data.lowest | data.highest, tail, density))


def _impulse_density(data: Observation) -> Floats:
    rates = data.rates
    extremes = data.lowest * np.float32(rates.pepper) + data.highest * np.float32(rates.salt)
    return np.asarray(extremes + rates.random / data.span + 1e-12)


def _posterior(data: Observation, likelihood: Floats) -> Floats:
    odds = (1 - data.rates.total) * likelihood / _impulse_density(data)
    if data.whole_pixels:
        odds = np.broadcast_to(np.exp(np.log(odds + 1e-30).mean(axis=2, keepdims=True)), odds.shape)
    probability = 1 / (1 + odds)
    limited = limit_to_rate(np.where(data.prior > 0, 0, probability), data.rates.uncounted)
    return np.where(data.settled, data.prior, np.where(data.prior > 0, probability, limited))


def _recount(data: Observation, probability: Floats, counted: float) -> Rates:
    """Re-estimate the rate of random impulses; those of the extremes were counted directly."""
    share = data.rates.random / data.span / _impulse_density(data)
    rate = float((probability * share).mean(dtype=np.float64))
    return data.rates._replace(random=min(rate, MOST_RECOUNT * counted))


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
