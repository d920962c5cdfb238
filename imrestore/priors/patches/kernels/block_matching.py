"""Block matching: find each reference patch's nearest neighbours."""

import numpy as np

from imrestore.priors.patches.kernels.simd import (
    WIDE,
    Indices,
    Number,
    Pointer,
    advance,
    compiled,
    load_wide,
    splat_wide,
    store,
)

# Enough to number the candidates of the widest window; each bit costs one of the distance.
INDEX_BITS = 13
INDEX_MASK = (1 << INDEX_BITS) - 1
# Bisection stops this near to the group's size: fewer steps of it against more keys to rank.
SPARE_CANDIDATES = 16


@compiled
def _distances(
    guide: Pointer,
    planes: int,
    area: int,
    width: int,
    patch: int,
    reference: int,
    corner: int,
    side: int,
    out: Pointer,
) -> None:
    """Squared distances to a square of candidates, four rows of a vector at a time."""
    for top in range(0, side, 4):
        for start in range(0, side, WIDE):
            left = min(start, side - WIDE)
            sum0 = sum1 = sum2 = sum3 = splat_wide(0.0)
            for plane in range(planes):
                for row in range(patch):
                    own = reference + row * width
                    other = advance(guide, plane * area + corner + (top + row) * width + left)
                    for column in range(patch):
                        value = splat_wide(guide[plane * area + own + column])
                        gap0 = load_wide(other, column) - value
                        gap1 = load_wide(other, column + width) - value
                        gap2 = load_wide(other, column + 2 * width) - value
                        gap3 = load_wide(other, column + 3 * width) - value
                        sum0 += gap0 * gap0
                        sum1 += gap1 * gap1
                        sum2 += gap2 * gap2
                        sum3 += gap3 * gap3
            store(out, top * side + left, sum0)
            store(out, (top + 1) * side + left, sum1)
            store(out, (top + 2) * side + left, sum2)
            store(out, (top + 3) * side + left, sum3)


@compiled
def block_matching(
    guide: Pointer,
    planes: int,
    height: int,
    width: int,
    patch: int,
    side: int,
    references: Indices,
    count: int,
    size: int,
    groups: Indices,
    distances: Pointer,
    keys: Indices,
) -> None:
    """Write `size` flat positions per reference to `groups`, the reference and then the nearest.

    `distances` and `keys` are float32 and int32 views of one buffer: positive floats sort as
    their bits do, and the lowest bits are given to the candidate's index, which breaks ties.
    """
    candidates = side * side
    for item in range(count):
        reference = references[item]
        y, x = divmod(reference, width)
        top = min(max(y - side // 2, 0), height - patch + 1 - side)
        left = min(max(x - side // 2, 0), width - patch + 1 - side)
        corner = top * width + left
        _distances(guide, planes, height * width, width, patch, reference, corner, side, distances)
        for index in range(candidates):
            keys[index] = (keys[index] | INDEX_MASK) + 1 + index
        own = (y - top) * side + x - left
        keys[own] = own  # below every other key, even at no distance
        # Counting vectorises and has no branches to mispredict, unlike a heap.
        low, high = 0, 0x7FFFFFFF
        while high - low > 1:
            middle = (low + high) // 2
            below = _count_below(keys, candidates, middle)
            if below < size:
                low = middle
            else:
                high = middle
                if below <= size + SPARE_CANDIDATES:
                    break
        kept = 0
        for index in range(candidates):
            key = keys[index]
            keys[kept] = key
            kept += key < high
        for index in range(kept):
            rank = _count_below(keys, kept, np.int64(keys[index]))
            if rank < size:
                row, column = divmod(keys[index] & INDEX_MASK, side)
                groups[item * size + rank] = corner + row * width + column


@compiled
def _count_below(keys: Indices, count: int, limit: Number) -> int:
    bound = np.int32(limit)
    total = np.int32(0)
    for index in range(count):
        total = np.int32(total + np.int32(keys[index] < bound))
    return int(total)
