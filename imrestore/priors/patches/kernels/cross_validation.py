"""Leave-one-out cross-validation: predict each sample of a patch from the patch's other samples."""

import numpy as np

from imrestore.priors.patches.kernels.algebra import (
    back_substitute,
    centre,
    cholesky,
    covariance_of,
    inverse_diagonal,
    transpose,
)
from imrestore.priors.patches.kernels.simd import (
    Indices,
    Pointer,
    advance,
    compiled,
    load,
    maximum,
    splat,
    store,
)
from imrestore.priors.patches.kernels.transfer import gather, scatter
from imrestore.priors.patches.native import LANES

# A patch's reduced chi-squared is drawn towards 1 as if by this many more samples: more is
# steadier, fewer follows the local contrast.
PRIOR_SAMPLES = 3.0
# About that of rounding to whole levels; below it, flat areas would make every step an outlier.
LEAST_VARIANCE = 0.1


@compiled
def cross_validation(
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
    errors: Pointer,
    precisions: Pointer,
    weights: Pointer,
    estimate: Pointer,
    observed: Pointer,
    variance: Pointer,
    shares: Pointer,
    floor: Pointer,
    solved: int,
) -> None:
    """Cross-validate the first `solved` patches of each group: see `gaussian.cross_validate`.

    With P the inverse covariance of the observations and r their deviation from the mean, the
    error of sample i is ``(P r)[i] / P[i, i]``, and its variance ``1 / P[i, i]``.
    """
    layout = width, channels, patch, pitch
    length = patch * patch * channels
    step = (length + 1) * LANES
    block = (LANES + 1) * pitch
    patches = work
    weighted = advance(patches, (size + 1) * pitch)
    covariance = advance(weighted, size * pitch)
    mean = advance(covariance, pitch * pitch)
    rows = advance(mean, pitch)
    values = advance(rows, block)
    noise = advance(values, block)
    own = advance(noise, block)
    diagonal = advance(own, block)
    columns = advance(diagonal, block)
    system = advance(columns, 4 * block)
    right = advance(system, length * step)
    one = splat(1.0)
    for item in range(count):
        members = advance(groups, item * size)
        gather(estimate, layout, members, size, patches)
        centre(patches, size, pitch, shares, mean)
        covariance_of(patches, size, pitch, shares, floor, weighted, covariance)
        for first in range(0, solved, LANES):
            gather(observed, layout, advance(members, first), LANES, rows)
            transpose(rows, LANES, pitch, values)
            gather(variance, layout, advance(members, first), LANES, rows)
            transpose(rows, LANES, pitch, noise)
            transpose(advance(patches, first * pitch), LANES, pitch, own)
            # Leaving a patch out of its group's mean and covariance is a rank-one change.
            downdate = load(shares, first) / (one - load(shares, first))
            for row in range(length):
                at = row * LANES
                factor = load(own, at) * downdate
                target = advance(system, row * step)
                for column in range(row + 1):
                    entry = splat(covariance[row * pitch + column])
                    store(target, column * LANES, entry - factor * load(own, column * LANES))
                store(target, at, load(target, at) + load(noise, at))
                store(right, at, load(values, at) - splat(mean[row]) + factor)
            cholesky(system, length, length + 1, step)
            back_substitute(system, length, step, right)
            inverse_diagonal(system, length, step, columns, diagonal)
            chi_squared = samples = splat(PRIOR_SAMPLES)
            for row in range(length):
                at = row * LANES
                precision = load(diagonal, at)
                error = load(right, at) / precision
                spread = maximum(one / precision - load(noise, at), splat(LEAST_VARIANCE))
                signal_share = spread * precision
                chi_squared += signal_share * error * error * precision
                samples += signal_share
                store(values, at, error)
                store(noise, at, one / spread)
            for row in range(length):
                at = row * LANES
                precision = load(noise, at) * samples / chi_squared
                store(noise, at, precision)
                store(values, at, load(values, at) * precision)
            transpose(values, pitch, LANES, rows)
            transpose(noise, pitch, LANES, own)
            # Both calls add the window to `weights`, so each has half the confidence.
            half = np.float32(0.5)
            for lane in range(LANES):
                position = members[first + lane] - origin
                scatter(
                    advance(rows, lane * pitch), half, window, layout, position, errors, weights
                )
                scatter(
                    advance(own, lane * pitch), half, window, layout, position, precisions, weights
                )
