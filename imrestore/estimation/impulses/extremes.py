"""Tell true black and white from pepper and salt, by what surrounds them in this same image.

Noise sets a sample to an extreme at one rate, whatever its neighbours are. So where samples with
such neighbours are extreme more often than that, the excess is the scene (the idea of Weissman
et al.'s discrete universal denoiser). Several kinds of neighbourhood are counted, and mixed.
"""

from collections.abc import Iterator
from functools import reduce

import numpy as np
from scipy import ndimage, special

from imrestore.core.arrays import Array, Bools, Floats
from imrestore.core.imageops import RING, shifted
from imrestore.estimation.impulses.screening import COUNTABLE_RATE

# By how many a count must pass the noise's rate. More leaves fewer specks, and erodes more print.
STANDARD_ERRORS = 1.5
# Samples that fit a dozen weights; more would only take longer.
MOST_FITTED = 60_000
# A limit on the time that the Newton iterations take.
FIT_STEPS = 12
# Draws the weights to an even mix: steadier on small images, less apt on unusual ones.
RIDGE = 20.0
# Longer tells lines from runs of noise more surely, but only the straighter ones.
LINE_REACH = 4
# With this much of the other extreme nearby, counting decides. Lower overrules more patches.
BILEVEL_SHARE = 0.3
# Above this the contexts are mostly noise, and only wide clipped areas can be told.
OVERWHELMING_RATE = 0.62
# Below this an extreme is kept untested. Higher is quicker, and leaves specks beside highlights.
SURELY_TRUE = 0.15


def extreme_prior(
    image: Floats, lowest: Bools, highest: Bools, pepper: float, salt: float
) -> tuple[Floats, Bools]:
    """Return the probability that each extreme is noise, and where nothing can improve on it.

    The probability is zero for other samples, and for extremes too rare to be judged by counting.
    """
    prior, settled = np.zeros(image.shape, image.dtype), np.zeros_like(lowest)
    if max(pepper, salt) <= COUNTABLE_RATE:
        return prior, settled
    kinds = [(lowest, highest, pepper), (highest, lowest, salt)]
    scenes = [
        _scene_share(image, own, other, rate, pepper + salt)
        if rate > COUNTABLE_RATE and own.any()
        else own.astype(np.float32)
        for own, other, rate in kinds
    ]
    spared = max(1 - pepper - salt, 0.02)
    for (own, _, rate), scene, opposite in zip(kinds, scenes, scenes[::-1], strict=True):
        if rate > COUNTABLE_RATE:
            probability = np.maximum((1 - scene) * rate / (rate + scene * spared), 1e-6)
            np.copyto(prior, probability, where=own)
            # Similar patches predict photographs well, but not black on white.
            bilevel = ndimage.uniform_filter(opposite, (9, 9, 1)) > BILEVEL_SHARE
            settled |= own & (bilevel | (probability < SURELY_TRUE))
    # A half-believed speck would be left as a grey one.
    sure = prior[settled]
    prior[settled] = np.maximum(sure**3 / (sure**3 + (1 - sure) ** 3), 1e-6)
    return prior, settled


def _scene_share(image: Floats, own: Bools, other: Bools, rate: float, total: float) -> Floats:
    """Return the probability, from its surroundings alone, that the scene is at an extreme.

    `own` marks the samples at that extreme and `other` those at the opposite one. `rate` is that
    of the noise at `own`, and `total` at both.
    """
    flags, spared = own.ravel(), max(1 - total, 0.02)
    if total > OVERWHELMING_RATE:
        return _clipped_areas(image, own, other, spared)
    # The rate is itself a count: if it came out low, the rest would pass for the scene.
    rate += 4 * (rate / len(flags)) ** 0.5
    cells = [2 * context.ravel() + flags for context in _contexts(image, own, other)]
    tables = [_counted_logits(each, rate, spared) for each in cells]
    step = len(flags) // MOST_FITTED | 1
    logits = [table.take(each[::step]) for table, each in zip(tables, cells, strict=True)]
    *weights, offset = _mix(np.column_stack(logits), flags[::step], rate, spared).tolist()
    total_logit = np.full(len(flags), offset, np.float32)
    for weight, table, each in zip(weights, tables, cells, strict=True):
        if weight:
            total_logit += (weight * table).take(each)
    return np.asarray(1 / (1 + np.exp(-total_logit.clip(-80, 80)))).reshape(own.shape)


def _clipped_areas(image: Floats, own: Bools, other: Bools, spared: float) -> Floats:
    """Under heavy noise only wide areas show, by having no samples between the extremes."""
    side = round((14 / spared) ** 0.5) | 1
    bare = ndimage.uniform_filter((~own & ~other).astype(np.float32), (side, side, 1)) < spared / 8
    bare = ndimage.maximum_filter(bare, (side // 2 | 1, side // 2 | 1, 1))
    reach = 0.8 / spared
    # Each bare sample votes for its extreme, and each grey nearby for the one that it is nearer.
    greys = ~own & ~other
    votes = (own.astype(np.float32) - other) * bare + greys * (2 * _nearness(image, own) - 1)
    lead = ndimage.gaussian_filter(votes, (reach, reach, 0))
    return np.asarray(bare & (lead > 0), np.float32)


def _nearness(image: Floats, own: Bools) -> Floats:
    """Return 1 at the extreme that `own` marks, falling to 0 at the other."""
    return np.asarray(1 - np.abs(image - image[own][0]) / max(float(np.ptp(image)), 1e-6))


def _neighbour_sum(values: Array, side: int) -> Array:
    # Flags are counted in bytes, which takes a tenth of the time of a filter.
    values = values.view(np.uint8) if values.dtype == bool else values
    sums = np.pad(values, [(side // 2,) * 2] * 2 + [(0, 0)])
    sums = reduce(np.add, (sums[at : at + len(values)] for at in range(side)))
    sums = sums if side < 16 else sums.astype(np.uint16)
    sums = reduce(np.add, (sums[:, at : at + values.shape[1]] for at in range(side)))
    return np.asarray(sums - values)


def _level(values: Array, levels: int, most: float = 1) -> Array:
    """Return the nearest of so many levels from 0 to `most`."""
    scaled = values * np.float32((levels - 1) / most)
    return np.asarray(np.rint(scaled, out=scaled).astype(np.uint16))


def _pattern(flags: Bools) -> Array:
    bits = shifted(flags.view(np.uint8), RING)
    return np.asarray(sum(bit * (1 << place) for place, bit in enumerate(bits)), np.uint16)


def _contexts(image: Floats, own: Bools, other: Bools) -> Iterator[Array]:
    """Yield whole numbers that describe each sample's surroundings, and never the sample."""
    nearness = _nearness(image, own)
    grey_nearness, counts = nearness * ~(own | other), {}
    yield _pattern(own)
    yield _pattern(nearness > 0.5) * 6 + _level(_neighbour_sum(nearness, 5), 6, 24)
    inside = np.ones((*own.shape[:2], 1), bool)
    for side in (3, 5, 9, 21):
        most, others = side**2 - 1, _neighbour_sum(other, side)
        owns = counts[side] = _neighbour_sum(own, side)
        greys = (_neighbour_sum(inside, side) - owns - others).astype(np.float32)
        yield _level(most - others + owns, 25, 2 * most) * 10 + _level(greys**0.5, 10, most**0.5)
        if side <= 5:
            tone = _neighbour_sum(grey_nearness, side) / np.maximum(greys, 0.01)
            yield _level(np.clip(tone * tone * tone, 0, 1), 20) * 9 + _level(owns, 9, most)
    steps = [k for k in range(-LINE_REACH, LINE_REACH + 1) if k]
    runs = [
        reduce(np.add, shifted(own.view(np.uint8), [(k * down, k * across) for k in steps]))
        for down, across in ((0, 1), (1, 0), (1, 1), (1, -1))
    ]
    yield reduce(np.maximum, runs) + 9 * _level(counts[9], 6, 80)


def _counted_logits(cells: Array, rate: float, spared: float) -> Floats:
    """The log-odds of an extreme scene, among all the other samples with the same context.

    A sample's cell is twice its context, and 1 more if it is at the extreme.
    """
    counts = np.bincount(cells, minlength=int(cells.max() | 1) + 1)
    counts = counts.reshape(-1, 2).astype(np.float32)
    hits, others = (
        counts[:, 1:] - np.arange(2, dtype=np.float32),
        np.maximum(counts.sum(1, keepdims=True) - 1, 0),
    )
    excess = hits - rate * others - STANDARD_ERRORS * np.sqrt(rate * (1 - rate) * others + 0.2)
    scene = np.clip(excess / (spared * (others + 1)), rate / 100, 0.998)
    return np.asarray(special.logit(scene).ravel())


def _mix(logits: Floats, flags: Bools, rate: float, spared: float) -> Floats:
    """Fit ``P(flag) = rate + spared * expit(logits @ weights + offset)``; the offset comes last.

    No weight may be negative: one could read a flag from its own absence in the counts.
    """
    design = np.column_stack([logits, np.ones(len(flags))])
    weights = prior = np.append(np.full(logits.shape[1], 1.5 / logits.shape[1]), 0.0)

    def evaluate(weights: Floats) -> tuple[float, Floats, Floats]:
        scene = special.expit(design @ weights)
        probability = np.clip(rate + spared * scene, 1e-4, 1 - 1e-4)
        fit = np.log(np.where(flags, probability, 1 - probability)).sum()
        return float(fit - RIDGE / 2 * np.square(weights - prior).sum()), scene, probability

    score, scene, probability = evaluate(weights)
    length = 1.0
    for _ in range(FIT_STEPS):
        slope = spared * scene * (1 - scene)
        leverage = slope / (probability * (1 - probability))
        gradient = design.T @ (leverage * (flags - probability)) + RIDGE * (prior - weights)
        curvature = (design.T * (leverage * slope)) @ design + RIDGE * np.eye(len(prior))
        free = (weights > 0) | (gradient > 0)
        free[-1] = True
        step = np.zeros_like(weights)
        step[free] = np.linalg.solve(curvature[np.ix_(free, free)], gradient[free])
        trial = weights + length * step
        trial[:-1] = np.maximum(trial[:-1], 0)
        outcome = evaluate(trial)
        if outcome[0] <= score:
            length /= 3
            continue
        gain = outcome[0] - score
        weights, (score, scene, probability) = trial, outcome
        if gain < 0.1:
            break
    return weights
