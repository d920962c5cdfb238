"""Give back the brightness that denoising took: the local mean, or the local median."""

import numpy as np
import scipy  # Its parts load on first use, and most photographs need none.

from imrestore.core.arrays import Floats
from imrestore.core.contrast import Stretch
from imrestore.core.imageops import cell_means, from_cells, resize

# Pixels. A narrower window follows the bias across edges, and lets coarse noise back in.
WINDOW = 24
CELL = 8
# Residuals saturate at this share of their mean size. Zero would be the median itself, which is
# noisier. `SLOPE` turns the mean score into a shift: Newton's step for Gaussian noise, damped.
SATURATION, SLOPE = 0.4, 1.3
MEDIAN_ROUNDS = 2
# The same trade for photon counts. More rounds leave less light in the dark, and a little noise.
MEAN_WINDOW, MEAN_ROUNDS = 12, 5
# Dimmer pixels weigh as this count does. Lower lets the estimate's own dips darken the sky.
LEAST_COUNT = 0.5
# A pixel beside one this many times as bright keeps such a share of its own count. More leaks
# less light into it, and leaves more of its noise.
CONTRAST, OWN_SHARE = 4.0, 0.3
# A spot is about so many pixels wide, and so many deviations high. Lower mends fainter ones, and
# brightens peaks of the noise.
SPOT, LEAST_SPOT = 1.5, 2.0
# A wider window holds more spots, whose loss is surer, and less alike.
FLUX_WINDOW, LEAST_FLUX, MOST_FLUX_GAIN = 40, 0.02, 0.5


def match_median(image: Floats, observed: Floats) -> None:
    """Shift `image` smoothly, in place, until `observed` is as often above it as below.

    A tone curve and clipping skew a sensor's noise, which darkens and tints its mean. They keep
    the order of the values, and so the median.
    """
    for channel in range(image.shape[2]):
        residual = observed[..., channel] - image[..., channel]
        for _ in range(MEDIAN_ROUNDS):
            # The floor keeps rounding from counting as noise.
            spread = _local_mean(np.abs(residual)) + 0.3
            score = (residual / resize(SATURATION * spread, image.shape)).clip(-1, 1)
            shift = resize(SLOPE * spread * _local_mean(score), image.shape)
            image[..., channel] += shift
            residual -= shift


def match_mean(image: Floats, observed: Floats, counts: Stretch) -> None:
    """Fit a smooth offset and gain, in place, to the photon counts `observed`, as photometry needs.

    Smoothing moves light from bright detail into the dark beside it. Under Poisson's likelihood
    the dim pixels decide the offset, and the gain then gives the bright ones their flux back.
    """
    least = LEAST_COUNT / counts.gain
    for channel in range(image.shape[2]):
        plane, seen = image[..., channel], observed[..., channel]
        light = np.maximum(plane - counts.origin, least)
        shaded = (scipy.ndimage.maximum_filter(light, 5) / light - 1) / (CONTRAST - 1)
        plane += OWN_SHARE * np.minimum(shaded, 1) ** 2 * (seen - plane)
        for _ in range(MEAN_ROUNDS):
            light = np.maximum(plane - counts.origin, least)
            plane += _local_ratio((seen - plane) / light, 1 / light)
            light = np.maximum(plane - counts.origin, 0)
            plane += light * _local_ratio(seen - plane, light + least)


def match_flux(image: Floats, observed: Floats, with_background: bool) -> None:
    """Give the spots that stand out of a grey frame, in place, the light that they lost.

    One faint spot's loss is hidden in its noise, but those of a neighbourhood are dimmed alike.
    """
    plane = image[..., 0]
    if with_background:
        plane += _spread(observed[..., 0] - plane, FLUX_WINDOW)
    residual = observed[..., 0] - plane
    noise = _spread(np.square(residual), FLUX_WINDOW) ** 0.5 / (2 * np.pi**0.5 * SPOT)
    detail = plane - _spread(plane, MEAN_WINDOW)
    spots = np.maximum(scipy.ndimage.gaussian_filter(detail, SPOT) - LEAST_SPOT * noise, 0)
    aperture = scipy.ndimage.maximum_filter(spots, 5) > 0
    lost, kept = (_spread(each * aperture, FLUX_WINDOW) for each in (residual, np.abs(detail)))
    # With few spots about, the loss is too uncertain to mend.
    gain = np.clip(lost / (kept + LEAST_FLUX * noise + 1e-12), 0, MOST_FLUX_GAIN)
    plane += gain * aperture * np.maximum(detail, 0)


def _spread(plane: Floats, window: float) -> Floats:
    return from_cells(_local_mean(plane, window), CELL, plane.shape)[..., 0]


def _local_ratio(above: Floats, below: Floats) -> Floats:
    return resize(_local_mean(above, MEAN_WINDOW) / _local_mean(below, MEAN_WINDOW), above.shape)


def _local_mean(plane: Floats, window: float = WINDOW) -> Floats:
    return np.asarray(scipy.ndimage.gaussian_filter(cell_means(plane, CELL), window / CELL))
