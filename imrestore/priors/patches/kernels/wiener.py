"""Wiener shrinkage of a noisy group, with the statistics of a pilot estimate."""

import numpy as np

from imrestore.priors.patches.kernels.algebra import centre, inverse_factor, multiply, transpose
from imrestore.priors.patches.kernels.simd import (
    Indices,
    Number,
    Pointer,
    advance,
    compiled,
    load,
    splat,
    store,
)
from imrestore.priors.patches.kernels.transfer import gather, scatter
from imrestore.priors.patches.native import LANES

# The least ridge, as a share of the trace, that float32 can still invert.
LEAST_RIDGE = 1e-6


@compiled
def _make_filter(
    gram: Pointer, order: int, span: int, ridge: Number, excess: float, work: Pointer
) -> None:
    """Turn `gram` into ``I - excess * ridge * inverse(gram + ridge * I)``."""
    trace = np.float32(0.0)
    for index in range(order):
        trace += gram[index * (span + 1)]
    ridge = max(ridge, np.float32(LEAST_RIDGE) * trace)
    inverse_factor(gram, order, span, ridge, work)
    multiply(work, span, work, span, order, gram, True)
    for start in range(0, span * span, LANES):
        store(gram, start, load(gram, start) * splat(-ridge * excess))
    for index in range(order):
        gram[index * (span + 1)] += np.float32(1.0)


@compiled
def _energy(values: Pointer, count: int) -> float:
    total = np.float32(0.0)
    for index in range(count):
        total += values[index] * values[index]
    return float(total)


@compiled
def wiener(
    groups: Indices,
    count: int,
    size: int,
    width: int,
    channels: int,
    patch: int,
    pitch: int,
    window: Pointer,
    origin: int,
    work: Pointer,
    indices: Indices,
    sums: Pointer,
    weights: Pointer,
    noisy: Pointer,
    pilot: Pointer,
    has_pilot: int,
    variance: Pointer,
    shares: Pointer,
    mix_patches: int,
    excess: float,
) -> None:
    """Filter every patch of each group: see `gaussian.shrink`."""
    layout = width, channels, patch, pitch
    length = patch * patch * channels
    order, span, samples = (size, size, length) if mix_patches else (length, pitch, size)
    patches = work
    result = advance(patches, (size + 1) * pitch)
    transposed = advance(result, (size + 1) * pitch)
    mean = advance(transposed, size * pitch)
    gram = advance(mean, pitch)
    factor = advance(gram, span * span)
    model = result if has_pilot else patches
    for item in range(count):
        members = advance(groups, item * size)
        if has_pilot:
            gather(pilot, layout, members, size, model)
            centre(model, size, pitch, shares, mean)
        gather(noisy, layout, members, size, patches)
        centre(patches, size, pitch, shares, mean)
        transpose(model if mix_patches else patches, size, pitch, transposed)
        basis = transposed if mix_patches else model
        multiply(basis, span, basis, span, samples, gram, True)
        ridge = variance[members[0] + patch // 2 * (width + 1)] * np.float32(samples)
        _make_filter(gram, order, span, ridge, excess, factor)
        passed = 0.0
        if mix_patches:
            multiply(gram, size, patches, pitch, size, result, False)
        else:
            multiply(transposed, size, gram, pitch, length, result, False)
            passed = _energy(gram, order * span) / order
        for member in range(size):
            if mix_patches:
                passed = _energy(advance(gram, member * size), size)
            filtered = advance(result, member * pitch)
            for start in range(0, pitch, LANES):
                store(filtered, start, load(filtered, start) + load(mean, start))
            # A patch counts for as little as the noise that its filter lets through is great.
            confidence = np.float32(1 / (passed + 1 / size))
            scatter(filtered, confidence, window, layout, members[member] - origin, sums, weights)
