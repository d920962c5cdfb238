"""Noise that is not white, found at the frequencies that a known blur has emptied.

JPEG zeroes the finest detail, so a compressed picture looks free of noise. Its errors lie at middle
frequencies, which undoing a blur amplifies most.
"""

import math

import numpy as np
from scipy import ndimage

from imrestore.core.arrays import Floats
from imrestore.core.imageops import any_channel, dilate
from imrestore.priors.patches import colour

LONGEST_SIDE = 2048  # A larger sample tells no more, and takes longer.
LEAST_FREQUENCIES = 100  # A band with fewer has too rough a median.
# Ranges of the kernel's gain: where the scene is measured, and where noise is looked for.
PASSBAND = 0.3, 0.7
STOPBANDS = [(gain / 2, gain) for gain in (0.24, 0.12, 0.06, 0.03, 0.015)]
# An excess counts from this times the white noise, and from the error of rounding to bytes.
WHITE_RATIO, ROUNDING = 1.35, 0.5
# A highlight from here up may have been brighter. JPEG leaves clipped areas a little under 255.
CLIPPED = 254.0
# So many clipped pixels are faded out of the spectrum, unless that takes more than this share.
# A quicker fade is an edge itself; a slower one leaves less to measure.
LEAST_CLIPPED, MOST_CLIPPED, FADE = 8, 0.75, 4


def sigma_behind_blur(image: Floats, kernel: Floats, white: float) -> float:
    """Return the sigma to deblur with: `white`, unless there is plainly more noise than that.

    Such noise gathers at edges, and too low a sigma costs far more than too high a one, so the
    answer is then generous.
    """
    found = _excess(image, kernel)
    return 1 + 1.6 * found if found > max(WHITE_RATIO * white, ROUNDING) else white


def _excess(image: Floats, kernel: Floats) -> float:
    """Return the deviation in the band that most exceeds what a blurred scene would leave there."""
    top, left = (max(side - LONGEST_SIDE, 0) // 2 for side in image.shape[:2])
    middle = image[top : top + LONGEST_SIDE, left : left + LONGEST_SIDE]
    plane = colour.split(middle)[0][..., 0]
    if any(side < max(span, 8) for side, span in zip(plane.shape, kernel.shape, strict=True)):
        return 0.0
    window = np.outer(*map(np.hanning, plane.shape))
    # Clipping a highlight makes edges that no blur has crossed.
    if (clipped := any_channel(middle >= CLIPPED)).sum() > LEAST_CLIPPED:
        near = dilate(clipped, 2 * FADE)
        if near.mean() < MOST_CLIPPED:
            window *= 1 - ndimage.gaussian_filter(near.astype(np.float32), FADE * 0.7)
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
