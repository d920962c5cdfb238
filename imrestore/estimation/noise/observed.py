"""The one estimate of the noise behind any operator: white noise, JPEG, and a PSF's own error."""

import math

import numpy as np
from scipy import ndimage

from imrestore.core import colour
from imrestore.core.arrays import Bools, Floats, Window
from imrestore.core.imageops import any_channel, dilate, opening, pyramid_fill
from imrestore.core.progress import Progress, ignore_progress
from imrestore.core.tiling import solve_in_tiles
from imrestore.estimation.blur.likelihood import Periodogram
from imrestore.estimation.blur.overlays import find_overlays
from imrestore.estimation.blur.sharpness import sharpest_windows
from imrestore.estimation.noise.sigma import diagonal_details, estimate_sigma
from imrestore.operators.base import Operator, without_mask
from imrestore.operators.blur import Blur

# The quietest tenth of squares this wide is taken to be flat. More would count texture as noise.
FLAT_BLOCK, FLAT_SHARE = 6, 0.1
# With more scattered holes than this, their smooth fill spoils the spectrum.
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
LONGEST_SIDE = 2048  # A larger sample tells no more, and takes longer.
LEAST_FREQUENCIES = 100  # A band with fewer has too rough a median.
# Ranges of the kernel's gain: where the scene is measured, and where noise is looked for.
PASSBAND = 0.3, 0.7
STOPBANDS = [(gain / 2, gain) for gain in (0.24, 0.12, 0.06, 0.03, 0.015)]
# An excess counts from this times the white noise, and from the error of rounding to bytes.
WHITE_RATIO, ROUNDING = 1.35, 0.5
COARSE_JPEG = 2.0  # the deviation of its errors, whose steps must not pass for captions
# A highlight from here up may have been brighter. JPEG leaves clipped areas a little under 255.
CLIPPED = 254.0
# So many clipped pixels are faded out of the spectrum, unless that takes more than this share.
# A quicker fade is an edge itself; a slower one leaves less to measure.
LEAST_CLIPPED, MOST_CLIPPED, FADE = 8, 0.75, 4


def noise_behind(
    operator: Operator, observed: Floats, *, is_estimated: bool = False, white: float | None = None
) -> float:
    """Return the standard deviation with which to weigh `observed` against a prior.

    `white` is what `estimate_sigma` gives, if that is known already.
    """
    operator, known = without_mask(operator)
    sigma = estimate_sigma(observed, known) if white is None else white
    if known is None and operator.input_shape[0] > observed.shape[0] > 1 and observed.shape[1] > 1:
        return min(sigma, _in_flat_blocks(observed))
    if not isinstance(operator, Blur):
        return sigma
    holes = np.zeros(observed.shape[:2], bool)
    if known is not None:
        holes, observed = any_channel(~known), pyramid_fill(observed, known)
        # Wide holes are left out of the spectrum, but scattered ones cannot be.
        if np.mean(holes & ~opening(holes, FLAT_BLOCK)) > MOST_HOLES:
            return sigma
    kernel, fine = operator.kernel, sigma

    def outside(holes: Bools) -> float:
        filled = pyramid_fill(observed, ~holes[..., None]) if holes.any() else observed
        excess = sigma_behind_blur(filled, kernel, fine, holes)
        return max(excess, _psf_noise(filled, holes, kernel, is_estimated))

    def overlays(window: Window, _: Progress) -> Floats:
        unseen = (observed[window] >= CLIPPED) | holes[window][..., None]
        return find_overlays(observed[window], unseen, kernel, max(fine, COARSE_JPEG)) * np.float32(
            1
        )

    if (sigma := outside(holes)) <= max(WHITE_RATIO * fine, 1):
        return sigma
    # A sharp caption or margin would pass for strong noise.
    sharp = (
        solve_in_tiles(overlays, (*holes.shape, 1), ignore_progress, margin=2 * max(kernel.shape))[
            ..., 0
        ]
        > 0
    )
    return min(sigma, outside(holes | sharp)) if 0 < sharp.mean() < 0.5 else sigma


def _psf_noise(observed: Floats, holes: Bools, psf: Floats, is_estimated: bool) -> float:
    """Return what a wrong PSF adds: it lets the scene through where this one has its zeros."""
    if min(observed.shape[:2]) < max(LEAST_SIDE, 3 * max(psf.shape)) and not is_estimated:
        return 0.0
    plane = observed @ np.full(observed.shape[2], 1 / observed.shape[2], np.float32)
    side = max(WINDOW, 4 * max(psf.shape))
    chosen = sharpest_windows(plane, holes, side, WINDOWS)
    windows = np.stack([plane[window] for window in chosen])
    # Over two pixels, so that white noise counts less.
    steps = windows[:, 2:] - windows[:, :-2], windows[..., 2:] - windows[..., :-2]
    seen = 1 - float(np.mean([holes[window].mean() for window in chosen]))
    slope = math.sqrt(sum(float(np.square(each).mean()) for each in steps) / 8 / max(seen, 0.1))
    if slope == 0:
        return 0.0
    if is_estimated:
        return max(ERROR_GAIN * BLIND_ERROR * slope, BLIND_NOISE * max(psf.shape))
    weights = np.stack([_fading(holes[window]) for window in chosen])
    periodogram = Periodogram(windows, max(LEAST_PSF_SIDE, *psf.shape), weights)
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


def sigma_behind_blur(
    image: Floats, kernel: Floats, white: float, holes: Bools | None = None
) -> float:
    """Return the sigma to deblur with: `white`, unless there is plainly more noise than that.

    JPEG zeroes the finest detail, and leaves its errors at middle frequencies, which undoing a
    blur amplifies most. They gather at edges, and too low a sigma costs far more than too high a
    one, so the answer is then generous.
    """
    found = _excess(image, kernel, holes)
    return 1 + 1.6 * found if found > max(WHITE_RATIO * white, ROUNDING) else white


def _excess(image: Floats, kernel: Floats, holes: Bools | None) -> float:
    """Return the deviation in the band that most exceeds what a blurred scene would leave there."""
    top, left = (max(side - LONGEST_SIDE, 0) // 2 for side in image.shape[:2])
    middle = np.s_[top : top + LONGEST_SIDE, left : left + LONGEST_SIDE]
    plane = colour.split(image[middle])[0][..., 0]
    if any(side < max(span, 8) for side, span in zip(plane.shape, kernel.shape, strict=True)):
        return 0.0
    window = np.outer(*map(np.hanning, plane.shape))
    window *= _fading(any_channel(image[middle] >= CLIPPED))
    window *= 1 if holes is None else _fading(holes[middle])
    # Scaled so that the median, which a scene's few strong frequencies do not move, is a variance.
    power = np.abs(np.fft.rfft2((plane - plane.mean()) * window)) ** 2
    power /= np.square(window).sum() * math.log(2)
    gain = np.abs(np.fft.rfft2(kernel, plane.shape))
    down, across = np.fft.fftfreq(plane.shape[0]), np.fft.rfftfreq(plane.shape[1])
    # A scene's power falls at least as fast as the square of the frequency.
    scene = gain**2 / (np.add.outer(down**2, across**2) + 1e-12)
    passed, *stopped = ((gain > low) & (gain < high) for low, high in (PASSBAND, *STOPBANDS))
    if not passed.any():
        return 0.0
    scene *= np.median(power[passed] / scene[passed])
    levels = [
        (np.median(power[band]), np.median(scene[band]))
        for band in stopped
        if np.count_nonzero(band) >= LEAST_FREQUENCIES
    ]
    return math.sqrt(max((seen - own for seen, own in levels if seen > 2 * own), default=0))


def _fading(spoilt: Bools) -> Floats:
    """Return weights that leave out highlights or filled holes, whose edges no blur has crossed."""
    near = dilate(spoilt, 2 * FADE)
    if spoilt.sum() <= LEAST_CLIPPED or near.mean() >= MOST_CLIPPED:
        return np.ones(spoilt.shape, np.float32)
    return np.asarray(1 - ndimage.gaussian_filter(near.astype(np.float32), FADE * 0.7))
