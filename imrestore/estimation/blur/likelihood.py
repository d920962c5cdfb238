"""How well a PSF explains a picture's power spectrum, whatever the scene.

A scene's spectrum is smooth, and a PSF prints its own ripples and zeros on it. The likelihood of
those does not depend on which edges the PSF was fitted to, so it can judge that fit.
"""

from functools import cache

import numpy as np
import scipy  # Its optimiser loads on first use, and only a blind streak needs it.
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, ndimage

from imrestore.core.arrays import Floats
from imrestore.operators.kernels import parse_kernel

LEAST_BLOCK = 64  # smaller blocks average more periodograms, and smear the PSF's zeros
HIGHEST_FREQUENCY = 0.35  # cycles a pixel; above it, JPEG and demosaicing shape the spectrum
# The scene's log spectrum is a polynomial in log frequency plus harmonics of the direction. With
# more terms it imitates the PSF; with fewer, a striped scene passes for a blurred one.
RADIAL_TERMS = 4
HARMONICS = 3
# Of Fisher scoring; fewer steps or a wider tolerance are quicker, and rank close PSFs less surely.
SCORING_STEPS, TOLERANCE = 40, 5e-4
# The misfit's valley is about a tenth of the size wide, so a coarser scan would step over it.
SIZES = np.geomspace(0.7, 1.25, 10)
# The least ratio of the variances along two axes at which a disc is tried, and not a streak.
ROUNDNESS = 0.4
# Of the simplex that refines a streak. More would move its ends by under a tenth of a pixel.
TRIALS = 20


class Periodogram:
    """Welch's periodogram of the gradients of `windows`, fine enough for PSFs of `side` pixels."""

    def __init__(self, windows: Floats, side: int, weights: Floats | None = None) -> None:
        size = min(max(LEAST_BLOCK, 3 * side), min(windows.shape[1:]) - 1)
        taper = np.sin(np.pi * (np.arange(size, dtype=np.float32) + 0.5) / size)
        gradients = np.stack([np.diff(windows, axis=1)[..., 1:], np.diff(windows, axis=2)[:, 1:]])
        gradients *= 1 if weights is None else weights[:, 1:, 1:]
        # Evening out the contrast keeps a few strong edges from being the whole sample.
        local = ndimage.uniform_filter(np.square(gradients).sum(axis=0), (1, size // 2, size // 2))
        gradients /= np.sqrt(local + local.mean() / 10 + 1e-20)
        blocks = sliding_window_view(gradients, (size, size), axis=(2, 3))
        blocks = blocks[:, :, :: size // 2 - 1, :: size // 2 - 1] * np.outer(taper, taper)
        power = np.square(np.abs(fft.rfft2(blocks))).mean(axis=(0, 1, 2, 3), dtype=np.float64)

        down, across = np.meshgrid(fft.fftfreq(size), fft.rfftfreq(size), indexing="ij")
        radius = np.hypot(down, across)
        self._band = band = (radius > 1.5 / size) & (radius < HIGHEST_FREQUENCY)
        self._power = power[band] / (power[band].mean() + 1e-20) + 1e-9
        self._white = (np.sin(np.pi * down) ** 2 + np.sin(np.pi * across) ** 2)[band]
        # Each ring of frequencies counts alike, or the many fine ones, mostly noise, would decide.
        self._weights = 1 / np.maximum(radius[band], 0.05)
        self._weights /= self._weights.sum()
        self._basis = _smooth_spectra(radius[band], np.arctan2(down, across)[band])
        overlap = np.fft.ifft(np.abs(np.fft.fft(taper, 2 * size)) ** 2).real
        self._lag_window = np.outer(overlap, overlap) / overlap[0] ** 2

    def misfit(self, psf: Floats, error: float = 0.0) -> float:
        """Return the Itakura-Saito divergence from the best scene through `psf`, plus noise.

        `error` is that of the PSF's gain at each frequency, which fills its zeros.
        """
        shape = self._lag_window.shape
        lags = fft.irfft2(np.abs(fft.rfft2(psf, shape)) ** 2, shape) * self._lag_window
        gain = np.maximum(fft.rfft2(lags).real[::2, ::2][self._band], 1e-9) + error**2
        best = self._start(gain)
        least, step = np.inf, np.zeros_like(best)
        for _ in range(SCORING_STEPS):
            logs = best + step
            scene, noise = gain * np.exp(self._basis @ logs[:-1]), self._white * np.exp(logs[-1])
            ratio = self._power / (scene + noise)
            misfit = float(self._weights @ (ratio - np.log(ratio) - 1))
            if abs(least - misfit) < TOLERANCE * misfit:
                return min(least, misfit)
            if misfit > least:  # A fit of "no blur" that ran astray would make any PSF look good.
                step /= 2
                continue
            least, best = misfit, logs
            slopes = np.c_[self._basis * scene[:, None], noise] / (scene + noise)[:, None]
            weighted = slopes.T * self._weights
            damped = weighted @ slopes + 1e-4 * np.eye(len(logs))
            step = np.linalg.solve(damped, weighted @ np.minimum(ratio - 1, 5))
            step /= max(np.abs(step).max() / 3, 1)
        return least

    def _start(self, gain: Floats) -> Floats:
        """Fit the scene to the logarithm of what rises above the noise; append the noise's."""
        floor = np.percentile(self._power / self._white, 15)
        noise = floor * self._white
        above = np.maximum(self._power - noise, noise / 10)
        weighted = self._basis.T * (self._weights * (above / self._power).clip(0, 1) ** 2)
        damped = weighted @ self._basis + 1e-6 * np.eye(len(weighted))
        return np.append(np.linalg.solve(damped, weighted @ np.log(above / gain)), np.log(floor))


def _smooth_spectra(radius: Floats, angle: Floats) -> Floats:
    octave = np.log(radius / radius.min()) / np.log(radius.max() / radius.min()) * 2 - 1
    waves = [wave(2 * (n + 1) * angle) for n in range(HARMONICS) for wave in (np.sin, np.cos)]
    radial = [octave**power for power in range(RADIAL_TERMS)]
    return np.stack([*radial, *waves, *(wave * octave for wave in waves)], axis=1)


def best_shape(periodogram: Periodogram, rough: Floats) -> tuple[Floats, float]:
    """Return the streak or disc, about as large as `rough`, that fits best, and its misfit.

    Most long blurs are one of them, and two numbers are found more surely than a whole PSF.
    """
    variances, axes = principal_axes(rough)
    length = max(float(12 * variances[1]) ** 0.5, 2.0)

    @cache
    def misfit(name: str) -> float:
        return periodogram.misfit(parse_kernel(name))

    def disc(radius: float) -> str:
        return f"disk:{radius:.2f}"

    def streak(end: Floats) -> str:
        size = np.clip(np.hypot(*end), 1, 2 * length)
        return f"motion:{size:.1f},{np.degrees(np.arctan2(-end[0], end[1])):.1f}"

    if variances[0] > ROUNDNESS * variances[1]:
        radius = min(SIZES * length / 3**0.5, key=lambda radius: misfit(disc(radius)))
        best = min((disc(radius * change) for change in (0.97, 1, 1.03)), key=misfit)
    else:
        end = min(SIZES[:, None] * length * axes[:, 1], key=lambda end: misfit(streak(end)))
        options = {"maxfev": TRIALS, "initial_simplex": end + np.array([[0, 0], [1, 0], [0, 1]])}
        found = scipy.optimize.minimize(
            lambda at: misfit(streak(at)), end, method="Nelder-Mead", options=options
        )
        best = streak(found.x)
    return parse_kernel(best).astype(np.float32), misfit(best)


def principal_axes(psf: Floats) -> tuple[Floats, Floats]:
    """Return the variances along the principal axes, the least first, and those axes."""
    return np.linalg.eigh(np.cov(np.argwhere(psf >= 0).T, aweights=psf.ravel(), ddof=0))
