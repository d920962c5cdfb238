"""Sensing by a matrix that is given in full."""

from functools import cached_property

import numpy as np

from imrestore.core.arrays import Array, Floats, Shape
from imrestore.core.errors import InputError
from imrestore.operators.base import Operator

# A direction that the matrix shows more faintly than this is lost in float32's rounding.
_FAINTEST = 2e-6


class ExplicitMatrix(Operator):
    """A real (measurements, pixels) matrix times each channel's pixels, taken row by row."""

    kind = "matrix"

    def __init__(self, shape: Shape, matrix: Array) -> None:
        pixels = shape[0] * shape[1]
        if matrix.ndim != 2 or matrix.shape[1] != pixels:
            raise InputError(
                f"the matrix has shape {matrix.shape}, but needs a row for each measurement and "
                f"a column for each of {pixels} pixels; check the operator's shape"
            )
        if matrix.dtype.kind not in "biuf":
            raise InputError("the matrix is not real; give real and imaginary parts as rows")
        if not np.isfinite(matrix).all() or not matrix.any():
            raise InputError("the matrix must be finite, and not all zero")
        self.matrix = matrix.astype(np.float64, copy=False)
        self.input_shape, self.output_shape = shape, (len(matrix), shape[2])

    def forward(self, image: Floats) -> Floats:
        observed: Floats = self.matrix @ image.reshape(self.matrix.shape[1], -1)
        return observed.astype(image.dtype)

    def adjoint(self, observed: Floats) -> Floats:
        image: Floats = self.matrix.T @ observed
        return image.astype(observed.dtype).reshape(*self.input_shape[:2], -1)

    def fit(self, estimate: Floats, observed: Floats, weight: float = 0.0) -> Floats:
        left, singular, right = self._decomposition
        shown = right @ estimate.reshape(right.shape[1], -1)
        step = singular * (left.T @ observed - singular * shown) / (singular**2 + weight)
        fitted: Floats = estimate + (right.T @ step).reshape(estimate.shape)
        return fitted.astype(estimate.dtype)

    @cached_property
    def norm(self) -> float:
        """The largest singular value."""
        return float(self._decomposition[1].max())

    @cached_property
    def _decomposition(self) -> tuple[Floats, Floats, Floats]:
        # LAPACK is quicker on the tall transpose.
        right, singular, left = np.linalg.svd(self.matrix.T, full_matrices=False)
        # Each measurement is rounded at its own size, so a small row is not a faint one.
        rounding = np.sqrt(left**2 @ np.square(self.matrix).sum(axis=1))
        kept = singular > np.maximum(_FAINTEST * rounding, 1e-13 * singular[0])
        return left[kept].T, singular[kept, None], right.T[kept]
