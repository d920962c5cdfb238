"""Cartesian MRI: some samples of the k-space of each coil's view of a complex image."""

import numpy as np
from scipy import fft

from imrestore.core.arrays import Array, Bools, Floats, Shape
from imrestore.core.errors import InputError
from imrestore.operators.base import Operator


class Mri(Operator):
    """``to_kspace(sensitivities * image)[:, mask]``, the SENSE model (Pruessmann and others, 1999).

    The image is complex: its two channels are the real and the imaginary part. So are the two
    columns of the output, which holds one coil's samples after another's.

    Parameters
    ----------
    mask : (height, width) array of bool
        The samples taken, with zero frequency at ``(height // 2, width // 2)``.
    sensitivities : (coils, height, width) array of complex, optional
        One coil that sees all alike by default. They may include the image's smooth phase, which
        leaves a nearly real image to find.
    """

    def __init__(self, mask: Bools, sensitivities: Array | None = None) -> None:
        maps = np.ones((1, *mask.shape)) if sensitivities is None else sensitivities
        if mask.ndim != 2 or maps.shape[1:] != mask.shape:
            raise InputError(
                f"the sensitivities have shape {maps.shape}, but the k-space mask {mask.shape}; "
                "give (coils, height, width) and (height, width)"
            )
        if not mask.any():
            raise InputError("the k-space mask is empty; mark the samples that were taken")
        self.mask = mask
        # Centring is a shift of the samples and a ramp on them, so the large arrays never move.
        centre = np.array(mask.shape)[:, None] // 2
        frequencies = np.array(np.nonzero(mask)) - centre
        self._places = np.ravel_multi_index(tuple(frequencies), mask.shape, "wrap")
        turns = (frequencies * centre / np.array(mask.shape)[:, None]).sum(axis=0)
        self._ramp = np.exp(2j * np.pi * turns).astype(np.complex64)
        self._maps = np.ascontiguousarray(maps, np.complex64)
        self._conjugates = self._maps.conj()
        self._gains = np.square(np.abs(self._maps)).sum(axis=0)
        self.orthonormal_rows = len(maps) == 1 and bool(np.allclose(self._gains, 1))
        self.input_shape: Shape = (*mask.shape, 2)
        self.output_shape = (len(maps) * len(self._places), 2)

    @property
    def norm(self) -> float:
        """A bound on the largest singular value, and close to it when the centre is sampled."""
        return float(self._gains.max() ** 0.5)

    def from_kspace(self, kspace: Array) -> Floats:
        """Return what `forward` gives, from the (coils, height, width) grid."""
        return as_channels(kspace[:, self.mask].ravel())

    def forward(self, image: Floats) -> Floats:
        spectra = fft.fft2(self._maps * as_complex(image), norm="ortho", overwrite_x=True)
        samples = spectra.reshape(len(spectra), -1).take(self._places, axis=1) * self._ramp
        return as_channels(samples.ravel())

    def adjoint(self, observed: Floats) -> Floats:
        samples = as_complex(observed).reshape(len(self._maps), -1) * self._ramp.conj()
        spectra = np.zeros((len(samples), self.mask.size), samples.dtype)
        spectra[:, self._places] = samples
        views = fft.ifft2(spectra.reshape(self._maps.shape), norm="ortho", overwrite_x=True)
        views *= self._conjugates
        return as_channels(views.sum(axis=0))


def as_complex(channels: Floats) -> Array:
    """Return complex numbers from a last axis of real and imaginary parts."""
    return np.ascontiguousarray(channels).view(np.result_type(channels, np.complex64))[..., 0]


def as_channels(values: Array) -> Floats:
    """Undo `as_complex`."""
    return np.ascontiguousarray(values)[..., None].view(values.real.dtype)


def to_kspace(images: Array, axes: tuple[int, ...] = (-2, -1)) -> Array:
    """Return the orthonormal DFT with both origins in the middle, as scanners and BART have it."""
    spectra = fft.fftn(fft.ifftshift(images, axes), axes=axes, norm="ortho")
    return np.asarray(fft.fftshift(spectra, axes))


def to_images(kspace: Array, axes: tuple[int, ...] = (-2, -1)) -> Array:
    """Undo `to_kspace`."""
    images = fft.ifftn(fft.ifftshift(kspace, axes), axes=axes, norm="ortho")
    return np.asarray(fft.fftshift(images, axes))
