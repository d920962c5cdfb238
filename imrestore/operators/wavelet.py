"""The orthonormal periodic wavelet transform, for images of any size."""

from functools import lru_cache
from typing import Any

import numpy as np
import pywt
from scipy import sparse

from imrestore.core.arrays import Floats, Shape
from imrestore.core.errors import InputError
from imrestore.operators.base import Operator

_FAMILIES = ("haar", "db", "sym", "coif")
_STRIP = 64  # rows that fit in the cache


class Wavelet(Operator):
    """Wavelet coefficients in one array, with the coarsest at the top left.

    A short side is halved fewer than `levels` times. Zeros pad each side to a length that can be
    halved so often, so ``adjoint(forward(image))`` is the image at any size.

    Parameters
    ----------
    shape : (height, width, channels)
    name : str
        An orthogonal wavelet of PyWavelets: haar, dbN, symN or coifN.
    levels : int

    Attributes
    ----------
    corners : list of (height, width)
        The part of the array that each level splits, finest first, and last the approximation.

    Examples
    --------
    >>> import numpy as np
    >>> image = np.random.default_rng(0).random((30, 20, 1))
    >>> transform = Wavelet(image.shape, "haar", levels=2)
    >>> np.allclose(transform.adjoint(transform.forward(image)), image, atol=1e-5)
    True
    """

    def __init__(self, shape: Shape, name: str = "db4", levels: int = 4) -> None:
        if not any(name in pywt.wavelist(family) for family in _FAMILIES):
            raise InputError(
                f"wavelet cannot be {name!r}; give haar, db1 to db38, sym2 to sym20 or coif1 to "
                "coif17"
            )
        depths = [min(levels, side.bit_length() - 1) for side in shape[:2]]
        height, width = (
            -(-side >> depth) << depth for side, depth in zip(shape[:2], depths, strict=True)
        )
        self.corners = [
            (height >> min(level, depths[0]), width >> min(level, depths[1]))
            for level in range(max(depths) + 1)
        ]
        self._name, self._depths = name, depths
        self.input_shape, self.output_shape = shape, (height, width, shape[2])
        self.orthonormal_rows = self.input_shape == self.output_shape

    def forward(self, image: Floats) -> Floats:
        coefficients = np.zeros((*self.corners[0], image.shape[2]), image.dtype)
        coefficients[: image.shape[0], : image.shape[1]] = image
        for level in range(len(self.corners) - 1):
            self._filter(coefficients, level, inverse=False)
        return coefficients

    def adjoint(self, observed: Floats) -> Floats:
        image = observed.copy()
        for level in reversed(range(len(self.corners) - 1)):
            self._filter(image, level, inverse=True)
        return image[: self.input_shape[0], : self.input_shape[1]]

    def _filter(self, values: Floats, level: int, *, inverse: bool) -> None:
        """Split or merge one level, in place. Sparse products outrun PyWavelets' own loops."""
        height, width = self.corners[level]
        for channel in range(values.shape[2]):
            plane = values[:height, :width, channel]
            if level < self._depths[0]:
                plane[:] = _filter_bank(self._name, height, values.dtype, inverse) @ plane
            if level < self._depths[1]:
                bank = _filter_bank(self._name, width, values.dtype, inverse)
                for top in range(0, height, _STRIP):  # A strip is transposed within the cache.
                    plane[top : top + _STRIP] = (bank @ plane[top : top + _STRIP].T).T


@lru_cache(maxsize=64)
def _filter_bank(name: str, length: int, dtype: np.dtype[Any], inverse: bool) -> Any:
    """Return one level as an orthogonal matrix: low-pass rows, then high-pass rows."""
    wavelet = pywt.Wavelet(name)
    taps = np.repeat([wavelet.dec_lo, wavelet.dec_hi], length // 2, axis=0)
    rows, tap = np.indices(taps.shape)
    columns = (2 * rows + wavelet.dec_len // 2 - tap) % length
    bank = sparse.coo_array((taps.ravel(), (rows.ravel(), columns.ravel())), (length, length))
    return (bank.T if inverse else bank).tocsr().astype(dtype)
