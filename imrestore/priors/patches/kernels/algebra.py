"""Dense linear algebra and a group's statistics. Row lengths are whole vectors, two or more."""

import numpy as np

from imrestore.priors.patches.kernels.simd import (
    WIDE,
    Pointer,
    advance,
    compiled,
    load,
    load_wide,
    maximum,
    splat,
    splat_wide,
    sqrt,
    store,
    transpose_block,
)
from imrestore.priors.patches.native import LANES

# Rounding can leave a pivot at or below zero; it is held to this share of its diagonal.
PIVOT_FLOOR = 1e-6
# Keeps a covariance positive in float32, whatever the contrast; more would blur the estimate.
DIAGONAL_BOOST = 1 + 2e-5


@compiled
def multiply(
    left: Pointer, rows: int, right: Pointer, columns: int, depth: int, out: Pointer, gram: bool
) -> None:
    """Write ``left.T @ right`` for (depth, rows) and (depth, columns); `gram` if they are one."""
    for top in range(0, rows, LANES):
        for column in range(0, top + 1 if gram else columns, WIDE):
            start = min(column, columns - WIDE)
            sum0 = sum1 = sum2 = sum3 = sum4 = sum5 = sum6 = sum7 = splat_wide(0.0)
            for step in range(depth):
                factors = advance(left, step * rows + top)
                values = load_wide(right, step * columns + start)
                sum0 += splat_wide(factors[0]) * values
                sum1 += splat_wide(factors[1]) * values
                sum2 += splat_wide(factors[2]) * values
                sum3 += splat_wide(factors[3]) * values
                sum4 += splat_wide(factors[4]) * values
                sum5 += splat_wide(factors[5]) * values
                sum6 += splat_wide(factors[6]) * values
                sum7 += splat_wide(factors[7]) * values
            block = advance(out, top * columns + start)
            store(block, 0, sum0)
            store(block, columns, sum1)
            store(block, 2 * columns, sum2)
            store(block, 3 * columns, sum3)
            store(block, 4 * columns, sum4)
            store(block, 5 * columns, sum5)
            store(block, 6 * columns, sum6)
            store(block, 7 * columns, sum7)
        for start in range(0, top if gram else 0, LANES):
            block = advance(out, top * columns + start)
            transpose_block(block, columns, advance(out, start * columns + top), columns)


@compiled
def transpose(matrix: Pointer, rows: int, columns: int, out: Pointer) -> None:
    for top in range(0, rows, LANES):
        for start in range(0, columns, LANES):
            block = advance(matrix, top * columns + start)
            transpose_block(block, columns, advance(out, start * rows + top), rows)


@compiled
def inverse_factor(matrix: Pointer, size: int, pitch: int, ridge: float, out: Pointer) -> None:
    """Write the inverse of L, where ``L @ L.T = matrix + ridge * I``; `matrix` is overwritten.

    Row operations turn [matrix | I] into [L.T | inverse of L], one finished row at a time.
    """
    for row in range(size):
        diagonal = matrix[row * pitch + row] + ridge
        for start in range(0, pitch, LANES):
            store(out, row * pitch + start, splat(0.0))
        out[row * pitch + row] = 1.0
        first = row // LANES * LANES
        eliminate(matrix, row, pitch, matrix, first, pitch, 0)
        eliminate(matrix, row, pitch, out, 0, first + LANES, 1)
        pivot = max(matrix[row * pitch + row] + ridge, np.float32(PIVOT_FLOOR) * diagonal)
        scale = splat(np.float32(1.0) / np.sqrt(pivot))
        for start in range(row * pitch + first, (row + 1) * pitch, LANES):
            store(matrix, start, load(matrix, start) * scale)
        for start in range(row * pitch, row * pitch + first + LANES, LANES):
            store(out, start, load(out, start) * scale)


@compiled
def eliminate(
    upper: Pointer, row: int, pitch: int, target: Pointer, first: int, last: int, lower: int
) -> None:
    """Take ``upper[k, row]`` times each earlier row k of `target` from its row `row`."""
    for start in range(first, last, LANES):
        column = advance(target, start)
        sum0 = load(column, row * pitch)
        sum1 = sum2 = sum3 = splat(0.0)
        # In a lower triangular target the rows above `start` are zero here.
        earlier = start * lower
        while earlier + 4 <= row:
            at = earlier * pitch
            sum0 -= splat(upper[at + row]) * load(column, at)
            sum1 -= splat(upper[at + pitch + row]) * load(column, at + pitch)
            sum2 -= splat(upper[at + 2 * pitch + row]) * load(column, at + 2 * pitch)
            sum3 -= splat(upper[at + 3 * pitch + row]) * load(column, at + 3 * pitch)
            earlier += 4
        while earlier < row:
            sum0 -= splat(upper[earlier * pitch + row]) * load(column, earlier * pitch)
            earlier += 1
        store(column, row * pitch, (sum0 + sum1) + (sum2 + sum3))


@compiled
def centre(patches: Pointer, count: int, pitch: int, shares: Pointer, mean: Pointer) -> None:
    """Write the rows' mean, weighted by `shares`, and take it from each row."""
    for start in range(0, pitch, LANES):
        even = odd = splat(0.0)
        for item in range(count // 2):
            even += splat(shares[2 * item]) * load(patches, 2 * item * pitch + start)
            odd += splat(shares[2 * item + 1]) * load(patches, (2 * item + 1) * pitch + start)
        average = even + odd
        store(mean, start, average)
        for item in range(count):
            store(patches, item * pitch + start, load(patches, item * pitch + start) - average)


@compiled
def covariance_of(
    centred: Pointer,
    count: int,
    pitch: int,
    shares: Pointer,
    floor: Pointer,
    work: Pointer,
    covariance: Pointer,
) -> None:
    """Write the rows' covariance, weighted by `shares`, plus the matrix `floor`."""
    for item in range(count):
        for start in range(item * pitch, (item + 1) * pitch, LANES):
            store(work, start, load(centred, start) * splat(shares[item]))
    multiply(work, pitch, centred, pitch, count, covariance, True)
    for start in range(0, pitch * pitch, LANES):
        store(covariance, start, load(covariance, start) + load(floor, start))
    for index in range(pitch):
        covariance[index * (pitch + 1)] *= DIAGONAL_BOOST


@compiled
def cholesky(system: Pointer, size: int, rows: int, pitch: int) -> None:
    """Cholesky-factor eight matrices, one to each lane of a vector, in their lower triangles.

    Their entry (row, column) is the vector at ``row * pitch + column * LANES``.
    The diagonal is left as its reciprocal. Rows from `size` to `rows` are right-hand sides, which
    come out forward-substituted. Three more rows must exist: they are read but not written.
    """
    for column in range(size):
        here = column * LANES
        pivot_row = advance(system, column * pitch)
        floor = load(pivot_row, here) * splat(PIVOT_FLOOR)
        scale = splat(0.0)
        for row in range(column, rows, 4):
            block = advance(system, row * pitch)
            sum0, sum1 = load(block, here), load(block, pitch + here)
            sum2, sum3 = load(block, 2 * pitch + here), load(block, 3 * pitch + here)
            for step in range(column):
                at = step * LANES
                factor = load(pivot_row, at)
                sum0 -= load(block, at) * factor
                sum1 -= load(block, pitch + at) * factor
                sum2 -= load(block, 2 * pitch + at) * factor
                sum3 -= load(block, 3 * pitch + at) * factor
            if row == column:
                scale = splat(1.0) / sqrt(maximum(sum0, floor))
                sum0 = splat(1.0)
            store(block, here, sum0 * scale)
            if row + 1 < rows:
                store(block, pitch + here, sum1 * scale)
            if row + 2 < rows:
                store(block, 2 * pitch + here, sum2 * scale)
            if row + 3 < rows:
                store(block, 3 * pitch + here, sum3 * scale)


@compiled
def back_substitute(system: Pointer, size: int, pitch: int, values: Pointer) -> None:
    """Solve ``L.T x = values`` in place, with the factors that `cholesky` left."""
    for done in range(size):
        row = size - 1 - done
        factors = advance(system, row * pitch)
        solved = load(values, row * LANES) * load(factors, row * LANES)
        store(values, row * LANES, solved)
        for column in range(row):
            at = column * LANES
            store(values, at, load(values, at) - load(factors, at) * solved)


@compiled
def inverse_diagonal(system: Pointer, size: int, pitch: int, work: Pointer, out: Pointer) -> None:
    """Write the diagonal of each lane's inverse: the squared columns of its factor's inverse."""
    for first in range(0, size, 4):
        total0 = total1 = total2 = total3 = splat(0.0)
        for row in range(first, size):
            factors = advance(system, row * pitch)
            sum0, sum1 = splat(np.float32(row == first)), splat(np.float32(row == first + 1))
            sum2, sum3 = splat(np.float32(row == first + 2)), splat(np.float32(row == first + 3))
            for step in range(first, row):
                factor = load(factors, step * LANES)
                solved = advance(work, step * 4 * LANES)
                sum0 -= factor * load(solved, 0)
                sum1 -= factor * load(solved, LANES)
                sum2 -= factor * load(solved, 2 * LANES)
                sum3 -= factor * load(solved, 3 * LANES)
            scale = load(factors, row * LANES)
            sum0, sum1, sum2, sum3 = sum0 * scale, sum1 * scale, sum2 * scale, sum3 * scale
            solved = advance(work, row * 4 * LANES)
            store(solved, 0, sum0)
            store(solved, LANES, sum1)
            store(solved, 2 * LANES, sum2)
            store(solved, 3 * LANES, sum3)
            total0 += sum0 * sum0
            total1 += sum1 * sum1
            total2 += sum2 * sum2
            total3 += sum3 * sum3
        store(out, first * LANES, total0)
        store(out, (first + 1) * LANES, total1)
        store(out, (first + 2) * LANES, total2)
        store(out, (first + 3) * LANES, total3)
