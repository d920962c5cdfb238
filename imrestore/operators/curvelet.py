"""The uniform discrete curvelet transform (Nguyen and Chauris, 2010), for images of any size."""

from functools import lru_cache
from typing import Any

import numpy as np

from imrestore.core.arrays import Floats, Shape
from imrestore.core.errors import InputError
from imrestore.operators.base import Operator

# With more wedges the package's windows are no longer a tight frame.
_WEDGES = 3
# Each scale doubles the wedges, whose fixed cost would dominate up to this side.
_SMALL = 64


class Curvelet(Operator):
    """Complex curvelet coefficients, as (channels, coefficients, real and imaginary part).

    The frame is tight only where the sides are multiples of ``2^(scales - 1)``. Zeros
    pad them to that, so ``adjoint(forward(image))`` is the image at any size.

    Parameters
    ----------
    shape : (height, width, channels)

    Examples
    --------
    >>> import numpy as np
    >>> image = np.random.default_rng(0).random((30, 20, 1))
    >>> transform = Curvelet(image.shape)
    >>> np.allclose(transform.adjoint(transform.forward(image)), image, atol=1e-5)
    True
    """

    def __init__(self, shape: Shape) -> None:
        scales = 5 if max(shape[:2]) > _SMALL else 3
        unit = 2 ** (scales - 1)
        self._padding = [(0, -side % unit) for side in shape[:2]]
        self._frame, count = _frame(tuple(side + -side % unit for side in shape[:2]), scales)
        self.input_shape, self.output_shape = shape, (shape[2], count, 2)

    def forward(self, image: Floats) -> Floats:
        planes = (np.pad(plane, self._padding) for plane in np.moveaxis(image, 2, 0))
        coefficients = np.stack(
            [self._frame.vect(self._frame.forward(plane)) for plane in planes],
            dtype=np.result_type(image, np.complex64),
        )
        return coefficients[..., None].view(image.dtype)

    def adjoint(self, observed: Floats) -> Floats:
        height, width = self.input_shape[:2]
        channels = np.ascontiguousarray(observed).view(np.result_type(observed, np.complex64))
        planes = [self._frame.backward(self._frame.struct(vector[:, 0])) for vector in channels]
        return np.stack(planes, axis=2, dtype=observed.dtype)[:height, :width]


@lru_cache(maxsize=4)
def _frame(shape: Shape, scales: int) -> tuple[Any, int]:
    """Return the transform, whose windows are slow to make, and its number of coefficients."""
    try:  # Here, so that a broken library costs only the solver that needs it.
        from curvelets.numpy import UDCT
    except ImportError as error:
        raise InputError(f"curvelets cannot be imported ({error}); reinstall it") from error
    frame = UDCT(shape, num_scales=scales, wedges_per_direction=_WEDGES)
    return frame, len(frame.vect(frame.forward(np.zeros(shape, np.float32))))
