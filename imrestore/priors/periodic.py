"""Take regular patterns out of a picture: stripes, waves and a printer's screen."""

import numpy as np
from scipy import fft, ndimage

from imrestore.core.arrays import Floats
from imrestore.networks.denoiser import denoise
from imrestore.operators.downsample import Resize

# In pixels, over which a wave's strength and phase are fitted. Narrower follows a wave that bends,
# and takes more of the scene for it.
WAVE_REACH = 20.0
SCREEN_ORDER = 12  # of the low-pass filter: steeper lets fewer ghosts through, and rings
GHOSTS = 6.0  # in levels, as noise; more smooths edges, and costs fur its texture


def column_offsets(upper: Floats, lower: Floats) -> Floats:
    """Return the offsets that explain the steps between columns which two halves have in common.

    Their spectrum is flat, while the scene's rises towards low frequencies and stays there.
    """
    first, second = (fft.dct(np.cumsum(np.r_[0, steps]), norm="ortho") for steps in (upper, lower))
    both, span = (first + second) / 2, max(len(first) // 16, 8)
    stripes = max(float((first * second)[len(first) // 2 :].mean()), 0)
    gain = np.minimum(stripes / (ndimage.uniform_filter1d(both**2, span) + 1e-12), 1)
    both[0] = 0
    return np.asarray(fft.idct(gain * both, norm="ortho"), np.float32)


def without_waves(plane: Floats, waves: Floats) -> Floats:
    """Fit each wave, of frequency (down, across), to each place, and subtract it."""
    rows, columns = (np.arange(side) for side in plane.shape)
    for down, across in waves:
        phases = np.exp(2j * np.pi * down * rows), np.exp(2j * np.pi * across * columns)
        carrier = np.outer(*(phase.astype(np.complex64) for phase in phases))
        detail = plane - _smooth(plane, 0.6 / np.hypot(down, across))
        turned = detail * carrier.conj()
        amplitude = _smooth(turned.real, WAVE_REACH) + 1j * _smooth(turned.imag, WAVE_REACH)
        # A wave of period two is its own mirror image.
        plane = (
            plane - (1 if 2 * down % 1 == 2 * across % 1 == 0 else 2) * (amplitude * carrier).real
        )
    return plane


def without_screen(image: Floats, frequency: float, cutoff: float) -> Floats:
    """Return the tones of a halftone, whose screen has that `frequency`, up to `cutoff`."""
    ratios = (_frequencies(image[..., 0]) / cutoff).clip(0.01, 100)
    gains = 1 / (1 + ratios**SCREEN_ORDER)
    tones = np.dstack([_filtered(plane, gains) for plane in np.moveaxis(image, 2, 0)])
    # At about two pixels to a dot, their ghosts look like the noise that the network knows.
    size = tuple(round(side * min(2.5 * frequency, 1)) or 1 for side in image.shape[:2])
    small = Resize(image.shape, size).forward(tones)
    return tones + Resize(small.shape, image.shape).forward(denoise(small, GHOSTS) - small)


def _smooth(plane: Floats, sigma: float) -> Floats:
    return _filtered(plane, np.exp(-2 * np.square(np.pi * sigma * _frequencies(plane)).clip(0, 30)))


def _frequencies(plane: Floats) -> Floats:
    down, across = (np.arange(side, dtype=np.float32) / (2 * side) for side in plane.shape)
    return np.asarray(np.hypot(down[:, None], across))


def _filtered(plane: Floats, gains: Floats) -> Floats:
    return np.asarray(fft.idctn(fft.dctn(plane) * gains), np.float32)
