"""Reduction of an image, by a whole factor or to any size."""

import math
from collections.abc import Callable
from functools import cached_property, lru_cache
from typing import Any, Literal

import numpy as np
from scipy import sparse

from imrestore.core.arrays import Array, Floats, Shape
from imrestore.core.errors import InputError
from imrestore.operators.base import Operator

Reduction = Literal["bicubic", "bilinear", "lanczos", "box", "decimate"]


def _cubic(offset: Floats) -> Floats:
    far = np.abs(offset)
    inner, outer = (1.5 * far - 2.5) * far**2 + 1, -0.5 * (far - 1) * (far - 2) ** 2
    return np.asarray(np.where(far < 1, inner, outer))


# Each filter's half-width and profile, in pixels of the small image.
_FILTERS: dict[Reduction, tuple[float, Callable[[Floats], Floats]]] = {
    "bicubic": (2.0, _cubic),
    "bilinear": (1.0, lambda offset: 1 - np.abs(offset)),
    "lanczos": (3.0, lambda offset: np.sinc(offset) * np.sinc(offset / 3)),
    "box": (0.5, np.ones_like),
}


class Resize(Operator):
    """Resamples an image of `input_shape` to the height and width of `output_shape`.

    The filters are those of Pillow's ``resize``: antialiased, with pixel centres aligned.
    ``"decimate"`` instead keeps the top left pixel of each cell. A side may also grow.
    """

    def __init__(
        self, input_shape: Shape, output_shape: Shape, reduction: Reduction = "bicubic"
    ) -> None:
        height, width = output_shape[:2]
        if min(height, width) < 1:
            raise InputError(f"cannot resize to {width}x{height} pixels")
        self.reduction: Reduction = reduction
        self.input_shape = input_shape
        self.output_shape = (height, width, *input_shape[2:])
        self._sides = [(input_shape[0], height), (input_shape[1], width)]
        self.orthonormal_rows = reduction == "decimate" and all(a >= b for a, b in self._sides)
        self._rows, self._columns = (_weights(*sides, reduction) for sides in self._sides)

    def forward(self, image: Floats) -> Floats:
        return _apply(self._rows, self._columns, image)

    def adjoint(self, observed: Floats) -> Floats:
        return _apply(self._rows.T, self._columns.T, observed)

    def fit(self, estimate: Floats, observed: Floats, weight: float = 0.0) -> Floats:
        if self.orthonormal_rows:
            return super().fit(estimate, observed, weight)
        # A A' is the Kronecker product of a small matrix per axis, so their eigenvectors invert it.
        (row_values, rows), (column_values, columns) = self._spectra
        residual = _apply(rows.T, columns.T, observed - self.forward(estimate))
        values = np.outer(row_values, column_values)[..., None]
        # Along a side that grows, some observations cannot be explained.
        residual /= np.where(values > 1e-10 * values.max(), values + weight, np.inf)
        return estimate + self.adjoint(_apply(rows, columns, residual))

    @cached_property
    def _spectra(self) -> list[tuple[Floats, Floats]]:
        return [_spectrum(*sides, self.reduction) for sides in self._sides]


class Downsample(Resize):
    """Reduces an image of `shape` to ``side // factor`` pixels a side, and at least one.

    Attributes
    ----------
    factor : int
    reach : int
        The filter's half-width, in pixels of the large image.
    """

    def __init__(self, shape: Shape, factor: int, reduction: Reduction = "bicubic") -> None:
        if factor < 1:
            raise InputError(f"cannot resize by a factor of {factor}; give 1 or more")
        super().__init__(shape, tuple(max(side // factor, 1) for side in shape[:2]), reduction)
        self.factor = factor
        self.reach = 0 if reduction == "decimate" else math.ceil(_FILTERS[reduction][0] * factor)
        if reduction == "decimate":
            # What is left over at the far sides does not widen the cells.
            self._rows, self._columns = (
                _selection(np.arange(count) * factor, length) for length, count in self._sides
            )


def _selection(kept: Array, length: int) -> Any:
    count = len(kept)
    return sparse.csr_array((np.ones(count), (np.arange(count), kept)), (count, length))


def _weights(length: int, count: int, reduction: Reduction) -> Any:
    """Return the sparse matrix that takes one axis from `length` to `count` pixels."""
    cells = np.arange(count)
    if reduction == "decimate":
        return _selection(cells * length // count, length)
    support, profile = _FILTERS[reduction]
    centres = (cells[:, None] + 0.5) * (length / count)
    scale = max(length / count, 1)
    sources = (centres - support * scale).astype(int) + np.arange(int(2 * support * scale) + 2)
    offsets = (sources + 0.5 - centres) / scale
    used = (sources >= 0) & (sources < length) & (-support < offsets) & (offsets <= support)
    weights = np.where(used, profile(offsets), 0)
    weights /= weights.sum(axis=1, keepdims=True)
    return sparse.csr_array((weights[used], (used.nonzero()[0], sources[used])), (count, length))


@lru_cache(maxsize=4)
def _spectrum(length: int, count: int, reduction: Reduction) -> tuple[Floats, Floats]:
    """Return the eigenvalues and vectors of one axis's A A', which tiles of one size share."""
    weights = _weights(length, count, reduction)
    values, vectors = np.linalg.eigh((weights @ weights.T).toarray())
    return values, vectors


def _apply(rows: Any, columns: Any, image: Floats) -> Floats:
    """Multiply the image by one matrix, dense or sparse, along each axis."""
    for matrix in (rows, columns):
        product = matrix.astype(image.dtype, copy=False) @ image.reshape(len(image), -1)
        image = product.reshape(-1, *image.shape[1:]).swapaxes(0, 1)
    return np.ascontiguousarray(image)
