"""Rows of the Walsh-Hadamard matrix, as single-pixel cameras measure."""

from typing import Literal

import numpy as np
from scipy.linalg import hadamard

from imrestore.core.arrays import Array, Floats, Shape
from imrestore.core.errors import InputError
from imrestore.sensing.selection import SelectedRows

Order = Literal["natural", "sequency", "walsh", "zigzag", "cake-cutting"]
# The side of the factors: a larger one takes fewer passes over the image, and more arithmetic.
_RADIX = 32


class Hadamard(SelectedRows):
    """The given rows of the orthonormal Hadamard transform of the permuted pixels.

    The matrix has the next power of two as its size, and entries of +-1 / sqrt(size). `order`
    numbers its rows: `natural` as Sylvester did, `sequency` by their sign changes. The other
    orders see a row as a pattern of shape `grid`, by default the image's, whose sign changes `u`
    times down and `v` times across:

    - `walsh`: by `u`, then by `v`.
    - `zigzag`: by ``u + v``, to and fro as JPEG orders its coefficients.
    - `cake-cutting`: by the number of pieces, ``(u + 1) * (v + 1)``, and then in natural order
      (Yu, 2019).
    """

    def __init__(
        self,
        shape: Shape,
        rows: Array,
        permutation: Array | None = None,
        order: Order = "natural",
        grid: Shape | None = None,
    ) -> None:
        length = 2 ** (shape[0] * shape[1] - 1).bit_length()
        super().__init__(shape, length, rows, permutation)
        if order == "sequency":
            self.rows = _with_sign_changes(self.rows, length)
        elif order != "natural":
            self.rows = _pattern_order(order, *(grid or shape)[:2])[self.rows]

    def _transform(self, values: Floats, *, inverse: bool) -> Floats:
        # The matrix is its own inverse, and a Kronecker product of small ones.
        left = self._length
        while left > 1:
            size = min(left, _RADIX)
            values = values.reshape(size, -1).T @ (hadamard(size) / size**0.5).astype(values.dtype)
            left //= size
        return values.reshape(-1, self._length).T


def _with_sign_changes(changes: Array, length: int) -> Array:
    """Return the natural rows that change sign so often: the Gray code, with its bits reversed."""
    bits, gray = length.bit_length() - 1, changes ^ (changes >> 1)
    rows = np.zeros_like(gray)
    for bit in range(bits):
        rows |= ((gray >> bit) & 1) << (bits - 1 - bit)
    return np.asarray(rows)


def _pattern_order(order: Order, height: int, width: int) -> Array:
    """Return every natural row, in one of the two-dimensional orders."""
    if height.bit_count() != 1 or width.bit_count() != 1:
        raise InputError(
            f"the order {order} needs sides that are powers of two, not {height} and {width}; "
            "check the operator's shape, or give the patterns themselves as the kind patterns"
        )
    down, across = np.divmod(np.arange(height * width), width)
    rows: Array = _with_sign_changes(down, height) * width + _with_sign_changes(across, width)
    if order == "zigzag":
        diagonal = down + across
        return rows[np.lexsort((np.where(diagonal % 2, down, across), diagonal))]
    if order == "cake-cutting":
        return rows[np.lexsort((rows, (down + 1) * (across + 1)))]
    return rows
