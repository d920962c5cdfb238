"""The one estimate of the noise behind any operator: white noise, JPEG, and a PSF's own error."""

import math

import numpy as np

from imrestore.core.arrays import Floats
from imrestore.core.imageops import pyramid_fill
from imrestore.estimation.blur.likelihood import Periodogram
from imrestore.estimation.blur.sharpness import sharpest_windows
from imrestore.estimation.noise.sigma import diagonal_details, estimate_sigma, sigma_where_known
from imrestore.estimation.noise.stopband import sigma_behind_blur
from imrestore.operators.base import Composition, Mask, Operator
from imrestore.operators.blur import Blur

# The quietest tenth of squares this wide is taken to be flat. More would count texture as noise.
FLAT_BLOCK, FLAT_SHARE = 6, 0.1
# With more holes than this, their smooth fill spoils the spectrum.
MOST_HOLES = 0.05
# Errors in a PSF's gain that are tried. A careful measurement of real shake has about 0.05.
PSF_ERRORS = 0.0, 0.02, 0.035, 0.05, 0.08
# An error must lower the misfit by this share for each unit of itself, or noise could pass for one.
ERROR_COST = 0.03
# A blind estimate fits the spectrum's zeros by design, so its error does not show there.
BLIND_ERROR = 0.06
# And at least this for each pixel of its length, as a long blur flattens the slopes themselves.
BLIND_NOISE = 0.08
# Noise for each unit of error and of slope. Higher rings less, and leaves more of the blur.
ERROR_GAIN = 4.0
# Windows and blocks of the periodogram: smaller blocks smear the zeros that errors fill.
WINDOW, WINDOWS, LEAST_PSF_SIDE, LEAST_SIDE = 272, 4, 45, 96


def noise_behind(operator: Operator, observed: Floats, *, is_estimated: bool = False) -> float:
    """Return the standard deviation with which to weigh `observed` against a prior."""
    steps = list(operator.steps) if isinstance(operator, Composition) else [operator]
    if isinstance(mask := steps[-1], Mask):
        sigma = sigma_where_known(observed, mask.known)
        steps.pop()
        if not steps or 1 - mask.known.mean() > MOST_HOLES:
            return sigma
        observed = pyramid_fill(observed, mask.known)
    else:
        sigma = estimate_sigma(observed)
        if operator.input_shape[0] > observed.shape[0] > 1 and observed.shape[1] > 1:
            return min(sigma, _in_flat_blocks(observed))
    if len(steps) > 1 or not isinstance(blur := steps[0], Blur):
        return sigma
    sigma = sigma_behind_blur(observed, blur.kernel, sigma)
    return max(sigma, _psf_noise(observed, blur.kernel, is_estimated))


def _psf_noise(observed: Floats, psf: Floats, is_estimated: bool) -> float:
    """Return what a wrong PSF adds: it lets the scene through where this one has its zeros."""
    if min(observed.shape[:2]) < max(LEAST_SIDE, 3 * max(psf.shape)) and not is_estimated:
        return 0.0
    plane = observed @ np.full(observed.shape[2], 1 / observed.shape[2], np.float32)
    side = max(WINDOW, 4 * max(psf.shape))
    chosen = sharpest_windows(plane, np.zeros(plane.shape, bool), side, WINDOWS)
    windows = np.stack([plane[window] for window in chosen])
    # Over two pixels, so that white noise counts less.
    steps = windows[:, 2:] - windows[:, :-2], windows[..., 2:] - windows[..., :-2]
    slope = math.sqrt(sum(float(np.square(each).mean()) for each in steps) / 8)
    if slope == 0:
        return 0.0
    if is_estimated:
        return max(ERROR_GAIN * BLIND_ERROR * slope, BLIND_NOISE * max(psf.shape))
    periodogram = Periodogram(windows, max(LEAST_PSF_SIDE, *psf.shape))
    error = min(PSF_ERRORS, key=lambda e: periodogram.misfit(psf, e) * (1 + ERROR_COST * e))
    return ERROR_GAIN * error * slope


def _in_flat_blocks(observed: Floats) -> float:
    """A reduction packs texture into the finest scale, where it would pass for noise."""
    power = np.square(diagonal_details(observed))
    areas = np.ones_like(power)
    for axis in (0, 1):
        starts = np.arange(0, power.shape[axis], FLAT_BLOCK)
        power, areas = (np.add.reduceat(each, starts, axis) for each in (power, areas))
    return math.sqrt(np.quantile(power / areas, FLAT_SHARE))
