"""PatchMatch (Barnes et al., 2009): find a whole patch like each damaged one, and paste it."""

from typing import Any

import numpy as np

from imrestore.priors.patches.kernels.simd import (
    Flags,
    Indices,
    Number,
    Pointer,
    advance,
    compiled,
    load,
    splat,
    store,
)
from imrestore.priors.patches.kernels.transfer import Layout, gather, scatter
from imrestore.priors.patches.native import LANES

# The "minimal standard" generator of Park, Miller and Stockmeyer.
MULTIPLIER = 48271
MODULUS = 2**31 - 1


@compiled
def _distance(
    image: Pointer,
    sample_weights: Pointer,
    layout: Layout,
    window: Pointer,
    first: Number,
    second: Number,
    lanes: Pointer,
) -> float:
    width, channels, patch, _ = layout
    total = splat(0.0)
    at = 0
    for row in range(patch):
        one = advance(image, (first + row * width) * channels)
        counts = advance(sample_weights, (first + row * width) * channels)
        other = advance(image, (second + row * width) * channels)
        start = 0
        while start < patch * channels:
            gap = load(one, start) - load(other, start)
            total += gap * load(counts, start) * (gap * load(window, at))
            start += LANES
            at += LANES
    store(lanes, 0, total)
    distance = np.float32(0.0)
    for lane in range(LANES):
        distance += lanes[lane]
    return float(distance)


@compiled
def _penalty(
    sources: Indices,
    width: int,
    area: int,
    target: int,
    source: int,
    locality: float,
    coherence: float,
) -> float:
    """The factor on a distance for a source that is far off, or at odds with its neighbours'."""
    down, across = source // width - target // width, source % width - target % width
    factor = 1 + locality * np.sqrt(np.float32(down * down + across * across))
    for side in range(4):
        shift = (width if side & 2 else 1) * (1 if side & 1 else -1)
        if 0 <= target + shift < area and sources[target + shift] == source + shift:
            factor *= 1 - coherence
    return float(factor)


@compiled
def patchmatch(
    image: Pointer,
    sample_weights: Pointer,
    height: int,
    width: int,
    channels: int,
    patch: int,
    pitch: int,
    window: Pointer,
    whole: Flags,
    targets: Indices,
    count: int,
    sources: Indices,
    confidences: Pointer,
    sweeps: int,
    reach: int,
    seed: int,
    locality: float,
    coherence: float,
    distances: Pointer,
    sums: Pointer,
    weights: Pointer,
    work: Pointer,
) -> None:
    """Improve `sources`, a map from each of `targets` to a `whole` patch, then add their votes.

    Distances are weighted by the `sample_weights` of the target. A vote weighs its target's
    confidence over its distance.
    """
    layout = width, channels, patch, pitch
    area, length = height * width, patch * patch * channels
    state = seed + 1
    for sweep in range(sweeps):
        direction = 1 - 2 * ((sweep + seed) % 2)
        for index in range(count):
            target: Any = np.int64(targets[index if direction > 0 else count - 1 - index])
            best = np.int64(sources[target])
            least = np.inf
            trial, radius = 0, reach
            while radius > 0:
                candidate: Any = best
                if trial > 2:  # look at random, ever nearer
                    state = state * MULTIPLIER % MODULUS
                    down = ((state >> 15) * (2 * radius + 1) >> 16) - radius
                    across = ((state & 0x7FFF) * (2 * radius + 1) >> 15) - radius
                    candidate = best + down * width + across
                    radius //= 2
                elif trial:  # continue a neighbour's match
                    shift = direction * (width if trial == 2 else 1)
                    if 0 <= target - shift < area and sources[target - shift] >= 0:
                        candidate = sources[target - shift] + shift
                if not trial or (candidate != best and 0 <= candidate < area and whole[candidate]):
                    cost = _distance(image, sample_weights, layout, window, target, candidate, work)
                    cost *= _penalty(sources, width, area, target, candidate, locality, coherence)
                    if cost < least:
                        best, least = candidate, cost
                trial += 1
            sources[target] = best
    for index in range(count):
        target = np.int64(targets[index])
        source = np.int64(sources[target])
        distances[index] = _distance(image, sample_weights, layout, window, target, source, work)
        vote = np.float32(confidences[index] / (1 + distances[index] / length))
        gather(image, layout, advance(sources, target), 1, work)
        scatter(work, vote, window, layout, target, sums, weights)
