"""Weigh each sample against its prediction from similar patches, round after round.

The probability that a sample is an impulse sets its noise variance in the next round, so suspect
samples fade out of their neighbours' predictions.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any

import numpy as np
from scipy import ndimage

from imrestore.core.arrays import Array, Bools, Floats
from imrestore.core.imageops import NEAR, any_channel, around, shifted, windows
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
LEAST_VARIANCE = 0.5  # of rounding, and a little more
# Of patches of all channels. Wider sees more, but has too many unknowns for its group; few
# impulses need less.
JOINT_PATCH, SMALL_JOINT_PATCH, JOINT_STRIDE = 5, 4, 4
FIRST_SPREAD = 100  # the variance of a prediction that has not been made
# On five photographs, this spares the slow test 95 % of texture and loses 1 impulse in 200.
LEAST_CONTRAST = 6.0
# The rate may grow this far over the count. Unbounded, texture would feed it round by round.
MOST_RECOUNT = 1.2
# In pixels. Narrower follows the texture's strength more closely, from fewer samples.
LOCAL_SIGMA, LOCAL_REACH = 2.0, 6
# Few suspects are tested in squares cut out about them. Wider ones hold more patches to match.
SQUARE_REACH = 16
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

# Adds up the values in the square of a given side about each one.
BoxSums = Callable[[Floats, int], Floats]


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
    is_hurried: bool = False  # whether time counts for more than the last decibel

    def at(self, pixels: tuple[Array, ...]) -> "Observation":
        """Return what is known of those pixels, in arrays of (pixels, channels)."""
        arrays: dict[str, Any] = {
            k: v[pixels] for k, v in vars(self).items() if isinstance(v, np.ndarray)
        }
        return replace(self, **arrays)


class _Validator:
    """Predicts each sample from its patch groups, with a floor that falls from round to round."""

    def __init__(self, data: Observation, search: Search, rounds: int) -> None:
        channels = data.observed.shape[2]
        # An impulse in every channel would vouch for itself in a joint patch.
        self._parts = (
            [slice(c, c + 1) for c in range(channels)] if data.whole_pixels else [slice(None)]
        )
        if channels > 1 and not data.whole_pixels:
            patch = SMALL_JOINT_PATCH if data.is_hurried else JOINT_PATCH
            search = replace(search, patch=patch, stride=min(search.stride, JOINT_STRIDE))
        self._search, self._floors = search, np.geomspace(*VARIANCE_FLOOR, rounds)

    def __call__(
        self, index: int, images: Sequence[Floats], wanted: Bools | None = None
    ) -> tuple[Floats, Floats]:
        """Take the estimate, the observation and its variance; return the error and the spread."""
        if index % 2 == 0:
            self._groups = find_groups(images[:1], self._search, turn=index // 2, wanted=wanted)
        results = [
            cross_validate(
                self._groups,
                *(each[..., part] for each in images),
                floor=self._floors[index],
            )
            for part in self._parts
        ]
        error, spread = (
            np.dstack(each) if each[1:] else each[0] for each in zip(*results, strict=True)
        )
        return error, spread


def infer(
    data: Observation,
    estimate: Floats,
    probability: Floats,
    search: Search,
    rounds: int,
    progress: Progress,
) -> tuple[Floats, Floats, Rates]:
    """Return the expected image, each sample's probability of being an impulse, and the rates."""
    observed, counted = data.observed, data.rates.random
    validate = _Validator(data, search, rounds)
    error: Floats = observed - estimate
    spread: Floats = np.full_like(observed, FIRST_SPREAD)
    pooled, precision = np.zeros_like(observed), np.zeros_like(observed)
    for index, inflation in enumerate(np.geomspace(*VARIANCE_INFLATION, rounds).tolist()):
        error, spread = validate(index, (estimate, observed, _variance(probability, error, spread)))
        reached, misfit = spread > 0, _misfit(error, spread, probability, _blurred)
        spread = np.where(reached, spread, FIRST_SPREAD) * (inflation * misfit)
        likelihood = _likelihood(data, error, spread)
        _pool(pooled, precision, error, reached / spread)
        for _ in range(3):
            probability = _posterior(data, likelihood, _box_sums)
            data = replace(data, rates=_recount(data, probability, counted))
        estimate = observed - probability * pooled
        progress((index + 1) / rounds)
    return estimate, probability, data.rates


def judge(
    data: Observation, estimate: Floats, judged: Bools, search: Search, rounds: int
) -> tuple[Floats, Bools]:
    """Do as `infer` for the `judged` samples alone, at a cost that follows their number.

    Return the expected image, and the impulses: those found, and those that the prior condemns.
    """
    validate = _Validator(replace(data, is_hurried=True), search, rounds)
    wanted = any_channel(judged)
    at = np.nonzero(wanted)
    few, judged, sums = data.at(at), judged[at], _sums_near(at, wanted.shape)
    estimate, probability = estimate.copy(), data.prior.copy()
    probability[at] = np.where(judged, np.maximum(few.prior, 0.01), few.prior)
    variance, suspect = np.full_like(estimate, LEAST_VARIANCE), probability > 0
    error: Floats = data.observed[suspect] - estimate[suspect]
    variance[suspect] = _variance(probability[suspect], error, np.float32(FIRST_SPREAD))
    pooled, precision = np.zeros((2, *judged.shape), np.float32)
    for index, inflation in enumerate(np.geomspace(*VARIANCE_INFLATION, rounds).tolist()):
        images = estimate, data.observed, variance
        if len(judged) * (2 * SQUARE_REACH + 1) ** 2 > 2 * wanted.size:
            errors, spreads = validate(index, images, wanted)
            error, spread, misfit = (
                errors[at],
                spreads[at],
                _misfit(errors, spreads, probability, _blurred)[at],
            )
        else:
            error, spread, misfit = _in_squares(partial(validate, index), images, probability, at)
        reached = spread > 0
        spread = np.where(reached, spread, FIRST_SPREAD) * (inflation * misfit)
        _pool(pooled, precision, error, reached / spread)
        found = _posterior(few, np.where(judged, _likelihood(few, error, spread), 1e9), sums)
        found = probability[at] = np.where(judged, found, few.prior)
        variance[at] = _variance(found, error, spread)
        # A hundredth of a hot pixel would still show.
        removed = np.where(found > SURE_PROBABILITY, 1, found) * pooled
        estimate[at] = np.where(judged, few.observed - removed, estimate[at])
    return estimate, probability > 0.5


def _in_squares(
    validate: Callable[[Sequence[Floats], Bools], tuple[Floats, Floats]],
    images: Sequence[Floats],
    probability: Floats,
    at: tuple[Array, ...],
) -> tuple[Floats, Floats, Floats]:
    """Return a few pixels' error, spread and misfit, from a column of the squares about them."""
    squares = [windows(each, at, SQUARE_REACH) for each in images]
    shape = squares[0].shape
    wanted = np.zeros(shape[:3], bool)
    wanted[:, SQUARE_REACH, SQUARE_REACH] = True
    found = validate([x.reshape(-1, *shape[2:]) for x in squares], wanted.reshape(-1, shape[2]))
    near = slice(SQUARE_REACH - LOCAL_REACH, SQUARE_REACH + LOCAL_REACH + 1)
    errors, spreads = (each.reshape(shape)[:, near, near] for each in found)
    misfit = _misfit(errors, spreads, windows(probability, at, LOCAL_REACH), _about_middles)
    return errors[:, LOCAL_REACH, LOCAL_REACH], spreads[:, LOCAL_REACH, LOCAL_REACH], misfit


def _variance(probability: Floats, error: Floats, spread: Floats | np.float32) -> Floats:
    odds = probability / (1.0001 - probability)
    return np.asarray(
        np.minimum(LEAST_VARIANCE + odds * (spread + ERROR_SHARE * error**2), MOST_VARIANCE)
    )


def _pool(pooled: Floats, precision: Floats, error: Floats, weight: Floats) -> None:
    """Add a round's errors in place: each round has other groups, so none replaces the last."""
    precision *= FORGETTING_FACTOR
    precision += weight + np.float32(1e-12)
    pooled += (error - pooled) * (weight / precision)


def _misfit(
    error: Floats, spread: Floats, probability: Floats, nearby: Callable[[Floats], Floats]
) -> Floats:
    """How far the true samples around each one stray, as a multiple of the variance expected."""
    trust = (1 - probability) * (spread > 0)
    return (nearby(trust * np.minimum(error**2 / (spread + 1e-9), 9)) + 0.1) / (nearby(trust) + 0.1)


def _blurred(values: Floats) -> Floats:
    """Return the Gaussian mean about each sample, without its own share."""
    sigmas = LOCAL_SIGMA, LOCAL_SIGMA, 0
    blurred = ndimage.gaussian_filter(values, sigmas, mode="constant", radius=LOCAL_REACH)
    return np.asarray(blurred - values / (2 * math.pi * LOCAL_SIGMA**2))


def _about_middles(squares: Floats) -> Floats:
    """Return `_blurred` at the middle of each of the `windows`."""
    point = np.zeros((*squares.shape[1:3], 1), np.float32)
    point[LOCAL_REACH, LOCAL_REACH] = 1
    return np.asarray(_blurred(point).ravel() @ squares.reshape(len(squares), point.size, -1))


def _box_sums(values: Floats, side: int) -> Floats:
    return np.asarray(ndimage.uniform_filter(values, (side, side, 1), mode="constant") * side**2)


def _sums_near(at: tuple[Array, ...], shape: tuple[int, ...]) -> BoxSums:
    """Return `_box_sums` for values that are zero but at those pixels, which are in row order."""
    pitch = shape[1] + max(WINDOW_SIDES)
    places = at[0] * pitch + at[1]

    @cache
    def runs(side: int) -> Array:
        firsts = places + np.arange(-(side // 2), side // 2 + 1)[:, None] * pitch - side // 2
        return np.searchsorted(places, [firsts, firsts + side])

    def sums(values: Floats, side: int) -> Floats:
        totals = np.pad(np.cumsum(values, axis=0, dtype=np.float64), [(1, 0), (0, 0)])
        return np.asarray(sum(totals[b] - totals[a] for a, b in zip(*runs(side), strict=True)))

    return sums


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


def _posterior(data: Observation, likelihood: Floats, sums: BoxSums) -> Floats:
    odds = (1 - data.rates.total) * likelihood / _impulse_density(data)
    if data.whole_pixels:
        odds = np.broadcast_to(
            np.exp(np.log(odds + 1e-30).mean(axis=-1, keepdims=True)), odds.shape
        )
    probability = 1 / (1 + odds)
    limited = limit_to_rate(np.where(data.prior > 0, 0, probability), data.rates.uncounted, sums)
    return np.where(data.settled, data.prior, np.where(data.prior > 0, probability, limited))


def _recount(data: Observation, probability: Floats, counted: float) -> Rates:
    """Re-estimate the rate of random impulses; those of the extremes were counted directly."""
    share = data.rates.random / data.span / _impulse_density(data)
    rate = float((probability * share).mean(dtype=np.float64))
    return data.rates._replace(random=min(rate, MOST_RECOUNT * counted))


def rank_outliers(image: Floats, usable: Bools) -> Bools:
    """Return the samples far beyond all their usable neighbours but one."""
    above, below, count = np.zeros((3, *image.shape), np.uint8)
    lower, upper = image - OUTLIER_MARGIN, image + OUTLIER_MARGIN
    for other, counts in zip(around(image), around(usable), strict=True):
        above += (counts & (lower > other)).view(np.uint8)
        below += (counts & (upper < other)).view(np.uint8)
        count += counts.view(np.uint8)
    return np.asarray(usable & (count >= 2) & (np.maximum(above, below) >= count - (count > 4)))


def standing_out(image: Floats, suspects: Bools) -> Bools:
    """Return the suspects whose curvature, alone or less another channel's, is far over the usual.

    The rest are texture, which the slow test would acquit.
    """
    rows, columns, channels = np.unravel_index(np.flatnonzero(suspects), suspects.shape)
    near = windows(image, (rows, columns), 3)
    sides = near[:, 2:, 1:-1] + near[:, :-2, 1:-1] + near[:, 1:-1, 2:] + near[:, 1:-1, :-2]
    bends = np.moveaxis(near[:, 1:-1, 1:-1] - sides / 4, 3, 1)
    own = bends[np.arange(len(near)), channels][:, None]
    sizes = np.abs(np.concatenate([own, own - bends], axis=1))
    usual = sizes[..., np.abs(np.mgrid[-2:3, -2:3]).sum(axis=0) > 1].mean(axis=2)
    kept = np.zeros_like(suspects)
    kept[rows, columns, channels] = (sizes[..., 2, 2] > LEAST_CONTRAST * (usual + 0.5)).any(axis=1)
    return kept


def limit_to_rate(probability: Floats, rate: float, sums: BoxSums = _box_sums) -> Floats:
    """Lower the probabilities of random impulses where they add up to more than the `rate` allows.

    Impulses fall evenly. Where far more seem to, the scene is just hard to predict, as print is.
    """
    share = np.ones_like(probability)
    for side in WINDOW_SIDES:
        expected = rate * side**2 + 0.01
        allowed = expected + 2 * expected**0.5 + 2.5
        suspected = sums(probability, side)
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
