"""Take regular patterns out of a picture: stripes, waves and a printer's screen."""

import numpy as np
from scipy import fft

from imrestore.core.arrays import Floats
from imrestore.core.imageops import box_mean
from imrestore.networks.denoiser import denoise
from imrestore.operators.downsample import Resize

# In pixels, over which a wave's strength and phase are fitted. Narrower follows a wave that bends,
# and takes more of the scene for it.
WAVE_REACH = 20.0
FLAT_SIDE = 7  # of the squares that are judged flat; larger ones are rarer in a busy scene
SCREEN_ORDER = 12  # of the low-pass filter: steeper lets fewer ghosts through, and rings
GHOSTS = 6.0  # in levels, as noise; more smooths edges, and costs fur its texture


def without_stripes(plane: Floats, steps: Floats) -> Floats:
    """Take out the columns' offsets, given the rough `steps` between them in two halves.

    Once most of them is gone, it shows where the scene is flat, and they are measured there again.
    """
    busy = box_mean(np.square(np.diff(plane - _offsets(*steps), axis=1)), FLAT_SIDE)
    floor = np.median(busy[::4, ::4]) / 4 + 1e-6
    weights = np.square(floor / (busy + floor)) + 1e-9
    halves = zip(np.array_split(np.diff(plane, axis=1), 2), np.array_split(weights, 2), strict=True)
    finer = np.array([np.average(half, 0, weight) for half, weight in halves])
    limit = np.abs(steps).max()  # Larger steps are poles and frames.
    return plane - _offsets(*(finer - np.median(finer)).clip(-limit, limit))


def _offsets(upper: Floats, lower: Floats) -> Floats:
    """Return the offsets that explain the steps between columns which two halves have in common.

    Their spectrum is flat, while the scene's is a power law, of which the likeliest is taken.
    """
    first, second = (fft.dct(np.cumsum(np.r_[0, steps]), norm="ortho") for steps in (upper, lower))
    both, count = (first + second)[1:] / 2, len(first)
    stripes = max(float((first * second)[count // 2 :].mean()), 1e-12)
    laws = np.sin(np.pi / 2 * np.arange(1, count) / count) ** -np.c_[[1.5, 2, 3]]
    models = stripes * (
        1 + np.multiply.outer(np.geomspace(1e-7, 10, 50), laws).reshape(-1, count - 1)
    )
    model = models[np.argmin((np.log(models) + both**2 / models).sum(axis=1))]
    return np.asarray(fft.idct(np.r_[0, both * stripes / model], norm="ortho"), np.float32)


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
