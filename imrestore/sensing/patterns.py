"""A single-pixel camera that shows any stack of patterns."""

from functools import cached_property

import numpy as np
from scipy import linalg

from imrestore.core.arrays import Array, Floats, Shape
from imrestore.core.errors import InputError
from imrestore.operators.base import Operator

# Of the largest eigenvalue. Lower keeps more of smooth patterns, until float32's rounding shows.
_FAINTEST = 1e-8
# Of the matrix, widened to float64 at a time: larger is a little quicker and takes more memory.
_CHUNK_BYTES = 1 << 26


class Patterns(Operator):
    """The sum of the image under each of `patterns`, (count, height, width).

    With `unknown_offset` the mean of the readings is taken out of them, so that a constant added
    by the detector changes nothing. Do the same to the real readings.
    """

    def __init__(self, shape: Shape, patterns: Array, *, unknown_offset: bool = False) -> None:
        if patterns.shape[1:] != shape[:2]:
            raise InputError(
                f"the patterns have shape {patterns.shape}, not (count, {shape[0]}, {shape[1]})"
            )
        if patterns.dtype.kind not in "biuf":
            raise InputError("the patterns are not real; give real and imaginary parts as patterns")
        # Every step reads the whole matrix twice, so half the bytes is half the time.
        self.matrix = patterns.astype(np.float32, order="C").reshape(len(patterns), -1)
        mean = self.matrix.mean(axis=0, dtype=np.float64)
        if not np.isfinite(mean).all():
            raise InputError("the patterns must be finite")
        if unknown_offset:
            self.matrix -= mean.astype(np.float32)
        if not self.matrix.any():
            raise InputError("the patterns are all alike; give the ones that were shown")
        self.input_shape, self.output_shape = shape, (len(patterns), shape[2])

    def forward(self, image: Floats) -> Floats:
        pixels = image.reshape(self.matrix.shape[1], -1)
        return _times(self.matrix, pixels).astype(image.dtype)

    def adjoint(self, observed: Floats) -> Floats:
        image = _times(self.matrix.T, observed)
        return image.astype(observed.dtype).reshape(*self.input_shape[:2], -1)

    def fit(self, estimate: Floats, observed: Floats, weight: float = 0.0) -> Floats:
        values, vectors = self._spectrum

        def inverse(columns: Floats) -> Floats:
            return _times(vectors, _times(vectors.T, columns) / (values + weight))

        residual = observed - self.forward(estimate)
        if self._is_wide:
            step = self.adjoint(inverse(residual))
        else:
            step = inverse(self.adjoint(residual).reshape(len(vectors), -1))
        return estimate + step.reshape(estimate.shape)

    @cached_property
    def norm(self) -> float:
        return float(self._spectrum[0].max() ** 0.5)

    @property
    def _is_wide(self) -> bool:
        return self.matrix.shape[0] <= self.matrix.shape[1]

    @cached_property
    def _spectrum(self) -> tuple[Floats, Floats]:
        """The eigenvalues and eigenvectors of the smaller Gram matrix: far quicker than an SVD."""
        wide = self.matrix if self._is_wide else self.matrix.T
        gram = np.zeros((len(wide), len(wide)), order="F")
        step = max(_CHUNK_BYTES // (8 * len(wide)), 1)
        for start in range(0, wide.shape[1], step):
            chunk = wide[:, start : start + step].astype(np.float64, order="C")
            gram = linalg.blas.dsyrk(1, chunk.T, 1, gram, trans=1, lower=1, overwrite_c=1)
        values, vectors = linalg.eigh(gram, driver="evd", overwrite_a=True, check_finite=False)
        first = np.searchsorted(values, _FAINTEST * values[-1])
        return values[first:, None], vectors[:, first:].astype(np.float32)


def _times(matrix: Floats, columns: Floats) -> Floats:
    # For so few columns, BLAS is quicker on each alone.
    return np.stack([matrix @ column for column in columns.T.astype(np.float32, order="C")], 1)
