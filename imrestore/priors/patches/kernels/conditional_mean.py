"""The conditional mean of a patch, given its observed samples and its group's Gaussian.

Eight patches are solved at a time, and their vectors lie sample by sample with a patch to each
lane. Leaving a patch out of its group's mean and covariance is a rank-one downdate.
"""

from typing import Any

import numpy as np

from imrestore.priors.patches.kernels.algebra import (
    PIVOT_FLOOR,
    back_substitute,
    centre,
    cholesky,
    covariance_of,
    eliminate,
)
from imrestore.priors.patches.kernels.simd import (
    Indices,
    Pointer,
    advance,
    compiled,
    load,
    splat,
    store,
)
from imrestore.priors.patches.kernels.transfer import gather, scatter
from imrestore.priors.patches.native import LANES

# A patch's reduced chi-squared is drawn towards 1 as if by this many more samples. With fewer, a
# patch that fits its few known pixels by chance outvotes the rest.
PRIOR_SAMPLES = 4
# Solving this many whole patches one by one takes as long as a batch of them, on a Zen 4.
BATCH_COST = 5


@compiled
def _list_known(known: Pointer, length: int, pitch: int, seen: Indices, counts: Indices) -> int:
    """List each lane's known samples, and return the length of the longest list."""
    most = 0
    for lane in range(LANES):
        found = 0
        for index in range(length):
            seen[found * LANES + lane] = index
            found += known[lane * pitch + index] > 0
        counts[lane] = found
        most = max(most, found)
    return most


@compiled
def _solve_batch(
    covariance: Pointer,
    patches: Pointer,
    pitch: int,
    seen: Indices,
    counts: Indices,
    most: int,
    downdates: Pointer,
    work: Pointer,
    factors: Pointer,
    fit: Pointer,
) -> None:
    """Write the `factors` of each lane's known samples; to `fit`, see `conditional_mean`."""
    own, used, system = work, advance(work, most * LANES), advance(work, 2 * most * LANES)
    step = (most + 1) * LANES
    one, downdate, right = splat(1.0), load(downdates, 0), advance(system, most * step)
    for row in range(most):
        at = row * LANES
        for lane in range(LANES):
            used[at + lane] = row < counts[lane]
            own[at + lane] = patches[lane * pitch + seen[at + lane]] * used[at + lane]
        # Spelt out, so that the eight rows stay in registers and no loop depends on a lane.
        a, b = advance(covariance, seen[at] * pitch), advance(covariance, seen[at + 1] * pitch)
        c, d = advance(covariance, seen[at + 2] * pitch), advance(covariance, seen[at + 3] * pitch)
        e, f = advance(covariance, seen[at + 4] * pitch), advance(covariance, seen[at + 5] * pitch)
        g, h = advance(covariance, seen[at + 6] * pitch), advance(covariance, seen[at + 7] * pitch)
        for column in range(row + 1):
            out, index = advance(system, row * step + column * LANES), advance(seen, column * LANES)
            out[0], out[1], out[2], out[3] = a[index[0]], b[index[1]], c[index[2]], d[index[3]]
            out[4], out[5], out[6], out[7] = e[index[4]], f[index[5]], g[index[6]], h[index[7]]
    for row in range(most):
        at, out = row * LANES, advance(system, row * step)
        inside, factor = load(used, at), load(own, at) * downdate
        for column in range(row + 1):
            entry = load(out, column * LANES) * inside - factor * load(own, column * LANES)
            store(out, column * LANES, entry)
        store(out, at, load(out, at) + (one - inside))  # a short lane ends in the identity
        store(right, at, load(own, at) + factor)
    cholesky(system, most, most + 1, step)
    chi_squared = pivots = along = splat(0.0)
    for row in range(most):
        chi_squared += load(right, row * LANES) * load(right, row * LANES)
        pivots += load(used, row * LANES) / load(system, row * step + row * LANES)
    back_substitute(system, most, step, right)
    for row in range(most):
        store(factors, row * LANES, load(right, row * LANES))
        along += load(own, row * LANES) * load(right, row * LANES)
    store(fit, 0, chi_squared)
    store(fit, LANES, pivots)
    store(fit, 2 * LANES, along)


@compiled
def _solve_one(
    covariance: Pointer,
    patch: Pointer,
    pitch: int,
    seen: Indices,
    count: int,
    downdates: Pointer,
    work: Pointer,
    factors: Pointer,
    fit: Pointer,
) -> None:
    """Do as `_solve_batch` for the first lane, on whole rows; those of unknown samples are zero."""
    step = pitch + LANES  # the right-hand side is one more column
    solution, upper = work, advance(work, step)
    for start in range(0, (pitch + 1) * step, LANES):
        store(work, start, splat(0.0))
    chi_squared = pivots = along = np.float32(0.0)
    for index in range(count):
        row: Any = np.int64(seen[index * LANES])
        out, first = advance(upper, row * step), row // LANES * LANES
        factor = patch[row] * downdates[0]
        for start in range(first, pitch, LANES):
            entries = load(covariance, row * pitch + start)
            store(out, start, entries - splat(factor) * load(patch, start))
        out[pitch] = patch[row] + factor
        least = np.float32(PIVOT_FLOOR) * out[row]
        eliminate(upper, row, step, upper, first, step, 0)
        pivot = np.sqrt(max(out[row], least))
        for start in range(first, step, LANES):
            store(out, start, load(out, start) * splat(np.float32(1.0) / pivot))
        out[row] = pivot
        pivots += pivot
        chi_squared += out[pitch] * out[pitch]
    for done in range(count):
        index = count - 1 - done
        row = np.int64(seen[index * LANES])
        out, total = advance(upper, row * step), splat(0.0)
        for start in range(row // LANES * LANES, pitch, LANES):
            total += load(out, start) * load(solution, start)
        store(solution, pitch, total)
        rest = out[pitch]
        for lane in range(LANES):
            rest -= solution[pitch + lane]
        solution[row] = factors[index * LANES] = rest / out[row]
        along += patch[row] * solution[row]
    fit[0], fit[LANES], fit[2 * LANES] = chi_squared, pivots, along


@compiled
def _add_rows(
    covariance: Pointer, pitch: int, seen: Indices, count: int, factors: Pointer, out: Pointer
) -> None:
    """Add to `out` the `seen` rows of the covariance, times `factors`; it overruns by 3 vectors."""
    for start in range(0, pitch, 4 * LANES):
        sum0, sum1 = load(out, start), load(out, start + LANES)
        sum2, sum3 = load(out, start + 2 * LANES), load(out, start + 3 * LANES)
        for row in range(count):
            source = advance(covariance, seen[row * LANES] * pitch + start)
            factor = splat(factors[row * LANES])
            sum0 += factor * load(source, 0)
            sum1 += factor * load(source, LANES)
            sum2 += factor * load(source, 2 * LANES)
            sum3 += factor * load(source, 3 * LANES)
        store(out, start, sum0)
        store(out, start + LANES, sum1)
        store(out, start + 2 * LANES, sum2)
        store(out, start + 3 * LANES, sum3)


@compiled
def conditional_mean(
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
    estimate: Pointer,
    known: Pointer,
    shares: Pointer,
    floor: Pointer,
    solved: int,
    leave_out: float,
    relative: float,
) -> None:
    """Predict the damaged among the first `solved` patches of each group: see `gaussian.predict`.

    `fit` holds three vectors: each patch's chi-squared, the sum of its pivots, and the product of
    its factors with its deviation from the mean.
    """
    layout = width, channels, patch, pitch
    length = patch * patch * channels
    patches = work
    weighted = advance(patches, (size + 1) * pitch)
    covariance = advance(weighted, size * pitch)
    mean = advance(covariance, pitch * pitch)
    flags = advance(mean, pitch)
    factors = advance(flags, (LANES + 1) * pitch)
    result = advance(factors, LANES * pitch)
    downdates = advance(result, pitch + 4 * LANES)
    fit = advance(downdates, LANES)
    spare = advance(fit, 3 * LANES)
    counts, seen = indices, advance(indices, LANES)
    for item in range(count):
        members = advance(groups, item * size)
        gather(estimate, layout, members, size, patches)
        centre(patches, size, pitch, shares, mean)
        covariance_of(patches, size, pitch, shares, floor, weighted, covariance)
        if relative:
            trace = np.float32(0.0)
            for index in range(length):
                trace += covariance[index * (pitch + 1)]
            extra = splat(relative * max(trace / length - floor[0], 0.0))
            for start in range(0, pitch * pitch, LANES):
                store(covariance, start, load(covariance, start) + extra * load(floor, start))
        for first in range(0, solved, LANES):
            gather(known, layout, advance(members, first), LANES, flags)
            most = _list_known(flags, length, pitch, seen, counts)
            share, batch = load(shares, first), advance(patches, first * pitch)
            store(downdates, 0, splat(leave_out) * share / (splat(1.0) - share))
            damaged = 0
            for lane in range(LANES):
                damaged += counts[lane] < length
            singly = damaged * length**3 < BATCH_COST * most**3
            if not singly:
                _solve_batch(
                    covariance, batch, pitch, seen, counts, most, downdates, spare, factors, fit
                )
            for lane in range(LANES):
                found: Any = np.int64(counts[lane])
                if found == length:
                    continue
                own, rows = advance(batch, lane * pitch), advance(seen, lane)
                by, mine, how = advance(downdates, lane), advance(factors, lane), advance(fit, lane)
                if singly:
                    _solve_one(covariance, own, pitch, rows, found, by, spare, mine, how)
                removed = splat(by[0] * (np.float32(1.0) + how[2 * LANES]))
                for start in range(0, pitch, LANES):
                    store(result, start, load(mean, start) - removed * load(own, start))
                store(result, pitch, splat(0.0))
                _add_rows(covariance, pitch, rows, found, mine, result)
                # The pivots and the chi-squared tell how well the model predicts this patch.
                spread = (np.sqrt(covariance[0]) + how[LANES]) / (found + 1)
                error = spread * np.sqrt((how[0] + PRIOR_SAMPLES) / (found + PRIOR_SAMPLES))
                position = members[first + lane] - origin
                scatter(result, np.float32(1 / error), window, layout, position, sums, weights)
