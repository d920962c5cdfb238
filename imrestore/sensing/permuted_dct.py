"""Structurally random sensing (Do, Gan, Nguyen and Tran, 2012): rows of a DCT of shuffled pixels.

Measurement files depend on every rule here. A new rule needs a new `kind`.
"""

import hashlib
from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from scipy import fft

from imrestore.core.arrays import Array, Floats, Shape
from imrestore.core.errors import InputError
from imrestore.sensing.selection import SelectedRows

_LONGEST_ROUGH_BLOCK = 4096  # Part of the file format: up to here a DCT of any length is quick.


class PermutedDct(SelectedRows):
    """The given rows of the orthonormal DCT-II of the permuted pixels."""

    def __init__(self, shape: Shape, rows: Array, permutation: Array | None = None) -> None:
        super().__init__(shape, shape[0] * shape[1], rows, permutation)
        self._edges: Sequence[int] = (0, self._length)

    def _transform(self, values: Floats, *, inverse: bool) -> Floats:
        cosines = fft.idct if inverse else fft.dct
        for start, stop in pairwise(self._edges):
            values[start:stop] = cosines(values[start:stop], axis=0, norm="ortho", overwrite_x=True)
        return values


class StructurallyRandom(PermutedDct):
    """A permuted DCT whose permutation and rows follow from a seed, as docs/sensing.md states."""

    kind = "structurally-random"

    def __init__(self, shape: Shape, rate: float, seed: int) -> None:
        pixels = shape[0] * shape[1]
        if not 0 < rate <= 1:
            raise InputError(f"rate cannot be {rate}; give a number above 0 and at most 1")
        if pixels >= 2**32:
            raise InputError(f"{pixels} pixels are too many to measure; the limit is 2^32 - 1")
        edges = _block_edges(pixels)
        # A block's first row alone sees the image's mean, so it is always kept.
        firsts = edges[:-1]
        count = max(int(rate * pixels + 0.5), len(firsts))
        rows = np.sort(_random_order(f"imrestore rows {seed}", pixels, firsts)[:count])
        super().__init__(shape, rows, _random_order(f"imrestore permutation {seed}", pixels))
        self._edges = edges

    @property
    def check(self) -> str:
        """Sixteen hexadecimal digits that tell this permutation and these rows from others."""
        digest = hashlib.sha256(np.asarray(self.permutation, "<u4").data)
        digest.update(self.rows.astype("<u4").data)
        return digest.hexdigest()[:16]


def _random_order(label: str, length: int, leaders: Sequence[int] = ()) -> Array:
    """Sort 0 to `length` - 1 by the words of SHAKE-128(`label`), ties in order, `leaders` first."""
    keys = np.frombuffer(hashlib.shake_128(label.encode()).digest(4 * length), "<u4")
    # With the index in the low half no two keys tie, so any sorting method gives one order.
    order = keys.astype(np.uint64)
    order <<= np.uint64(32)
    order |= np.arange(length, dtype=np.uint32)
    order[list(leaders)] = np.arange(len(leaders))
    order.sort()
    order[: len(leaders)] = leaders
    return order.astype(np.uint32)


def _block_edges(length: int) -> list[int]:
    """Cut `length` into blocks with a fast DCT: at a prime length it is eight times slower."""
    edges = [0]
    while (left := length - edges[-1]) > 0:
        edges.append(edges[-1] + (left if left <= _LONGEST_ROUGH_BLOCK else _smooth_below(left)))
    return edges


def _smooth_below(limit: int) -> int:
    """Return the largest number up to `limit` that has no prime factor but 2, 3 and 5."""
    odd_parts = (3**threes * 5**fives for threes in range(21) for fives in range(14))
    return max(int(odd << (limit // odd).bit_length() - 1) for odd in odd_parts if odd <= limit)
