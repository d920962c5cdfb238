"""What the fast sensing operators share: shuffle the pixels, transform them, keep some rows."""

from abc import abstractmethod

import numpy as np

from imrestore.core.arrays import Array, Floats, Shape
from imrestore.core.errors import InputError
from imrestore.operators.base import Operator


class SelectedRows(Operator):
    """``transform(pixels[permutation])[rows]`` of each channel, its pixels taken row by row.

    Indices count from 0. `length` is the size of the orthonormal transform; where it is more than
    the number of pixels, zeros follow them.
    """

    def __init__(self, shape: Shape, length: int, rows: Array, permutation: Array | None) -> None:
        pixels = shape[0] * shape[1]
        self.rows = _indices(rows, length, "rows")
        self.permutation = None
        if permutation is not None:
            if np.size(permutation) != pixels:
                raise InputError(
                    f"permutation has {np.size(permutation)} entries, but the image has {pixels} "
                    "pixels; check the operator's shape"
                )
            self.permutation = _indices(permutation, pixels, "permutation")
            self._inverse = np.empty_like(self.permutation)
            self._inverse[self.permutation] = np.arange(pixels, dtype=self._inverse.dtype)
        self._pixels, self._length = pixels, length
        self.input_shape, self.output_shape = shape, (len(self.rows), shape[2])
        self.orthonormal_rows = length == pixels

    @abstractmethod
    def _transform(self, values: Floats, *, inverse: bool) -> Floats:
        """Transform the columns of `values`, which may be overwritten."""

    def forward(self, image: Floats) -> Floats:
        values = image.reshape(self._pixels, -1)
        values = values.copy() if self.permutation is None else values.take(self.permutation, 0)
        if self._length > self._pixels:
            values = np.pad(values, ((0, self._length - self._pixels), (0, 0)))
        return self._transform(values, inverse=False).take(self.rows, 0)

    def adjoint(self, observed: Floats) -> Floats:
        values = np.zeros((self._length, observed.shape[1]), observed.dtype)
        for column, measured in zip(values.T, observed.T, strict=True):
            column[self.rows] = measured
        values = self._transform(values, inverse=True)[: self._pixels]
        if self.permutation is not None:
            values = values.take(self._inverse, 0)
        return values.reshape(*self.input_shape[:2], -1)


def _indices(values: Array, length: int, name: str) -> Array:
    """Return `values` as a vector of distinct integers below `length`, or say what is wrong."""
    values = np.ravel(values)
    whole = values.dtype.kind in "iu" or (
        values.dtype.kind == "f" and bool((values == np.round(values)).all())
    )
    if values.size == 0 or not whole:
        raise InputError(f"{name} must be a list of one or more whole numbers")
    if values.min() < 0 or values.max() >= length:
        raise InputError(
            f"{name} runs from {values.min():.0f} to {values.max():.0f}, outside 0 to "
            f"{length - 1}; count from 0, and check the operator's shape"
        )
    indices: Array = values.astype(np.int32 if length < 2**31 else np.int64)
    seen = np.zeros(length, bool)
    seen[indices] = True
    if np.count_nonzero(seen) < len(indices):
        raise InputError(f"{name} holds {np.bincount(indices).argmax()} twice; give each once")
    return indices
