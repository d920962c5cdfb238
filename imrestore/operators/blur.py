"""Convolution with a PSF: with mirrored borders, or of a scene that goes on beyond the frame."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy import fft

from imrestore.core.arrays import Array, Bools, Floats, Shape
from imrestore.core.threads import thread_map
from imrestore.operators.base import Linear, Operator, conjugate_gradients
from imrestore.operators.dct import Dct
from imrestore.operators.kernels import as_kernel

AXES = (0, 1)
SMALLEST_WEIGHT = 1e-8  # below it, single precision would amplify its own rounding
FIT_ITERATIONS = 100  # a safeguard for tiny weights, at which the borders converge slowly
FIT_TOLERANCE = 1e-3  # of the first gradient: a solver's next round mends the rest
PRECONDITIONER_FLOOR = 1e-2  # lower suits the interior better, and amplifies the borders
# On the guess beyond the frame, and on that within it: fewer are quicker, and ring for longer.
EDGE_STEPS, UNSEEN_STEPS = 8, 4
SMALL_CANVAS = 20_000  # pixels; its strips overlap so much that they need more sweeps


class Blur(Operator):
    """Convolves each channel with a PSF, as ``scipy.ndimage.convolve(mode="reflect")`` does.

    Parameters
    ----------
    shape : (height, width, channels)
    kernel : ndarray
        The PSF, centred on the sample at ``size // 2``. It is scaled to a sum of one.

    Attributes
    ----------
    kernel : ndarray
        With odd sides and a sum of one.
    reach : int
        The furthest distance, along an axis, that the kernel carries a pixel.
    symmetric : bool
        Whether the kernel mirrors about both axes. The DCT then diagonalises the blur.

    Examples
    --------
    >>> import numpy as np
    >>> point = np.array([0.0, 0, 4, 0, 0]).reshape(1, 5, 1)
    >>> blur = Blur(point.shape, np.array([[1, 2, 1]]))
    >>> np.allclose(blur.forward(point).ravel(), [0, 1, 2, 1, 0])
    True
    """

    def __init__(self, shape: Shape, kernel: Array) -> None:
        self.input_shape = self.output_shape = shape
        self.kernel = as_kernel(kernel)
        self._dct = Dct(shape)
        self._margins = [side // 2 for side in self.kernel.shape]
        self.reach = max(self._margins)
        self.symmetric = all(
            np.allclose(self.kernel, np.flip(self.kernel, axis), rtol=0, atol=1e-12)
            for axis in AXES
        )
        self._padded = [
            fft.next_fast_len(shape[axis] + 2 * self._margins[axis], real=True) for axis in AXES
        ]

    def forward(self, image: Floats) -> Floats:
        if self.symmetric:
            return self._dct.adjoint(self._dct.forward(image) * self._gains.astype(image.dtype))
        rows, columns = self._margins
        mirrored = np.pad(image, [(rows, rows), (columns, columns), (0, 0)], "symmetric")
        blurred = _filter(mirrored, self._response, self._padded)
        return blurred[rows : rows + image.shape[0], columns : columns + image.shape[1]]

    def adjoint(self, observed: Floats) -> Floats:
        if self.symmetric:
            return self.forward(observed)
        placed = np.pad(observed, [*((margin, 0) for margin in self._margins), (0, 0)])
        spread = _filter(placed, self._response.conj(), self._padded)
        for axis in AXES:
            spread = _fold(spread, axis, observed.shape[axis], self._margins[axis])
        return spread

    def fit(self, estimate: Floats, observed: Floats, weight: float = 0.0) -> Floats:
        weight = max(float(weight), SMALLEST_WEIGHT)
        if not self.symmetric:
            return estimate + self._correction(observed - self.forward(estimate), weight)
        gains = self._gains.astype(estimate.dtype)
        residual = self._dct.forward(observed) - gains * self._dct.forward(estimate)
        return estimate + self._dct.adjoint(residual * (gains / (gains**2 + weight)))

    @cached_property
    def _gains(self) -> Floats:
        """The eigenvalues of a symmetric blur, (height, width, 1)."""
        rows, columns = (
            np.cos(np.pi / length * np.outer(np.arange(length), np.arange(-margin, margin + 1)))
            for length, margin in zip(self.input_shape, self._margins, strict=False)
        )
        return np.asarray(rows @ self.kernel @ columns.T)[..., None]

    @cached_property
    def _response(self) -> Array:
        """The kernel's Fourier transform on the padded grid."""
        return transfer_function(self.kernel, self._padded)[..., None]

    def _correction(self, residual: Floats, weight: float) -> Floats:
        """Solve ``(A'A + weight) x = A' residual``, preconditioned by the periodic blur."""
        height, width = residual.shape[:2]
        inverse = 1 / (np.abs(self._response) ** 2 + max(weight, PRECONDITIONER_FLOOR))
        return conjugate_gradients(
            lambda image: self.adjoint(self.forward(image)) + weight * image,
            self.adjoint(residual),
            FIT_ITERATIONS,
            FIT_TOLERANCE,
            lambda image: _filter(image, inverse, self._padded)[:height, :width],
        )


class OpenBlur(Operator):
    """Blurs a canvas that is larger than the frame, and observes the frame, of `shape`.

    Light from outside falls into a photograph. A model that mirrors the picture there is wrong
    along the borders, and its inverse rings from them; this one leaves the outside unknown. So it
    does the `unseen` samples, of which it knows only that they are at least as observed: clipped
    highlights, and holes, where minus infinity is observed.
    """

    def __init__(self, shape: Shape, kernel: Floats, unseen: Bools | None = None) -> None:
        margins = [side // 2 for side in kernel.shape]
        canvas = [fft.next_fast_len(shape[a] + 2 * margins[a] + 2, real=True) for a in AXES]
        starts = [(canvas[axis] - shape[axis]) // 2 for axis in AXES]
        self.frame = tuple(slice(starts[axis], starts[axis] + shape[axis]) for axis in AXES)
        self.input_shape, self.output_shape = (*canvas, shape[2]), shape
        self._response = transfer_function(kernel, canvas)[..., None]
        self._free = np.ones((shape[2], *canvas), bool)
        self._free.transpose(1, 2, 0)[self.frame] = False if unseen is None else unseen
        self._blurred: dict[int, Floats] = {}

    def extend(self, image: Floats) -> Floats:
        """Mirror an image of the frame out to the canvas."""
        return np.pad(image, self._padding(), "symmetric")

    def forward(self, image: Floats) -> Floats:
        return _filter(image, self._response)[self.frame]

    def adjoint(self, observed: Floats) -> Floats:
        return _filter(np.pad(observed, self._padding()), self._response.conj())

    def fit(self, estimate: Floats, observed: Floats, weight: float = 0.0) -> Floats:
        """Improve a guess at the blurred canvas where it was not seen, then invert all of it.

        The guess is kept from call to call, so a few steps suffice in a solver's loop.
        """
        response = self._response[..., 0].astype(np.result_type(estimate, np.complex64))
        power = np.abs(response) ** 2 + max(float(weight), 1e-6)
        inverse, fitted = 1 / power, np.empty_like(estimate)
        spread = fft.irfft2(inverse, self.input_shape[:2])
        strips = [self._strip(spread, axis) for axis in AXES]
        strips *= 3 if spread.size < SMALL_CANVAS else 1
        gains = response.conj() * inverse

        def fit_plane(channel: int) -> None:
            plane, seen, free = estimate[..., channel], observed[..., channel], self._free[channel]
            expected = _filter(plane, response)
            if channel not in self._blurred:
                self._blurred[channel] = expected.copy()
            blurred = self._blurred[channel]
            np.copyto(blurred[self.frame], seen, where=~free[self.frame])
            for outside, strip in strips:
                descent = _filter(expected - blurred, inverse)[outside]
                blurred[outside] += conjugate_gradients(strip, descent, EDGE_STEPS, 0)
            if free[self.frame].any():
                # These need a preconditioner, the inverse filter's inverse.
                matrix, precondition = _within(free, inverse), _within(free, power)
                descent = matrix(expected - blurred)
                blurred += conjugate_gradients(matrix, descent, UNSEEN_STEPS, 0, precondition)
            np.maximum(blurred[self.frame], seen, out=blurred[self.frame])
            fitted[..., channel] = plane + _filter(blurred - expected, gains)

        # Plane by plane, the transforms stay in the processor's cache and take half the time.
        thread_map(fit_plane, range(estimate.shape[2]))
        return fitted

    def _strip(self, spread: Floats, axis: int) -> tuple[tuple[Array | slice, ...], Linear]:
        """Return the lines beyond two opposite borders, and the filter `spread` within them.

        They are one strip, as the canvas wraps around, and filtering it alone costs little.
        """
        span, length = self.frame[axis], spread.shape[axis]
        lines = np.arange(span.stop - length, span.start)
        side = fft.next_fast_len(2 * len(lines) - 1, real=True)
        near = spread.take(fft.ifftshift(np.arange(side) - side // 2), axis, mode="wrap")
        response, lead = fft.rfft2(near).real, (slice(None),) * axis
        inside = (*lead, slice(len(lines)))
        return (*lead, lines), lambda strip: _filter(strip, response, near.shape)[inside]

    def _padding(self) -> list[tuple[int, int]]:
        sides = zip(self.frame, self.input_shape, strict=False)
        return [*((span.start, length - span.stop) for span, length in sides), (0, 0)]


def transfer_function(kernel: Floats, shape: Sequence[int]) -> Array:
    """Return the `rfft2` of a kernel with odd sides, centred on the origin of a grid of `shape`."""
    placed = np.zeros(shape, kernel.dtype)
    placed[: kernel.shape[0], : kernel.shape[1]] = kernel
    return np.asarray(fft.rfft2(np.roll(placed, [-(side // 2) for side in kernel.shape], AXES)))


def _filter(image: Floats, response: Array, grid: Sequence[int] | None = None) -> Floats:
    """Convolve periodically, on the image's own grid or on one that zeros pad it to."""
    spectrum = fft.rfft2(image, grid, AXES)
    spectrum *= response.astype(
        spectrum.dtype if np.iscomplexobj(response) else image.dtype, copy=False
    )
    return np.asarray(fft.irfft2(spectrum, grid or image.shape[:2], AXES, overwrite_x=True))


def _within(samples: Bools, response: Array) -> Linear:
    return lambda canvas: _filter(canvas, response) * samples


def _fold(padded: Floats, axis: int, length: int, margin: int) -> Floats:
    """Add each mirrored line to the line that it copies: the adjoint of symmetric padding."""
    lines = np.moveaxis(padded, axis, 0)
    folded = lines[margin : margin + length]
    sources = np.pad(np.arange(length), margin, "symmetric")
    for index in (*range(margin), *range(margin + length, len(sources))):
        folded[sources[index]] += lines[index]
    return np.moveaxis(folded, 0, axis)
