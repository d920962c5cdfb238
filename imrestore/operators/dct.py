"""The orthonormal discrete cosine transform of a whole signal."""

from scipy import fft

from imrestore.core.arrays import Floats, Shape
from imrestore.operators.base import Operator


class Dct(Operator):
    """The DCT-II along every axis but the last, which holds the channels.

    Parameters
    ----------
    shape : tuple of int

    Examples
    --------
    >>> import numpy as np
    >>> coefficients = Dct((4, 4, 1)).forward(np.ones((4, 4, 1)))
    >>> round(float(coefficients[0, 0, 0]), 6)
    4.0
    """

    orthonormal_rows = True

    def __init__(self, shape: Shape) -> None:
        self.input_shape = self.output_shape = shape
        self._axes = tuple(range(len(shape) - 1))

    def forward(self, image: Floats) -> Floats:
        coefficients: Floats = fft.dctn(image, axes=self._axes, norm="ortho")
        return coefficients

    def adjoint(self, observed: Floats) -> Floats:
        image: Floats = fft.idctn(observed, axes=self._axes, norm="ortho")
        return image
