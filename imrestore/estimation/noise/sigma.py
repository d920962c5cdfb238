"""The strength of Gaussian noise, estimated from the noisy image."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from imrestore.core import colour
from imrestore.core.arrays import Array, Bools, Floats
from imrestore.core.imageops import halve

PATCH = 7  # Larger patches leave more dimensions to noise alone, and need more samples.
MOST_PATCHES, LEAST_PATCHES = 40_000, 2000  # More only cost time; fewer bias the spectrum low.
FLATTEST_SHARE = 0.35  # A larger share is steadier, and counts more texture as noise.
MOST_DETAIL = 4.0  # times the noise variance, in patches that count as flat
WHITE_RATIO = 1.4  # Planes within this ratio share one sigma. Wider takes grain for white noise.
CLIPPED_SHARE = 0.58  # of the deviation is left where half of the noise is clipped
MAD_PER_SIGMA = 0.6745  # for Gaussian noise


def estimate_sigma(image: Floats, known: Bools | None = None) -> float:
    """Return the noise deviation of a (height, width, channels) image, in its own units.

    Patches of an image fill few dimensions, and noise fills all alike: the small eigenvalues of
    the patch covariance are the noise variance (Chen, Zhu and Heng, 2015). Fine texture and
    clipping spoil that, so a second look takes only the flattest patches of middle tone.
    """
    height, width, channels = image.shape
    size = min(PATCH, height), min(PATCH, width)
    stride = max(1, round((image.size / MOST_PATCHES) ** 0.5))
    image = image if known is None else np.where(known, image, np.nan)
    windows = sliding_window_view(image, size, axis=(0, 1))[::stride, ::stride]
    patches = windows.reshape(-1, size[0] * size[1]).astype(np.float64)
    if known is not None and len(patches := patches[np.isfinite(patches.sum(1))]) < LEAST_PATCHES:
        details = diagonal_details(image)  # Donoho's estimate needs only 2x2 cells to be whole.
        return sigma_from_mad(details[np.isfinite(details)])
    if len(patches) < 2 * channels or patches.shape[1] < 2:
        return 0.0
    spectrum, directions = np.linalg.eigh(np.cov(patches, rowvar=False))
    rough = _floor(spectrum)
    if len(patches) < LEAST_PATCHES or min(size) < PATCH:
        return rough
    means = patches.mean(axis=1)
    coefficients = (patches - means[:, None]) @ directions
    middle = (means > patches.min() + 1.5 * rough) & (means < patches.max() - 1.5 * rough)
    middle &= np.ptp(patches, axis=1) > 0
    sigma, flat = rough, False
    if np.count_nonzero(middle) >= LEAST_PATCHES:
        sigma, flat = _among_flattest(coefficients[middle])
    # On a printed page only the paper is flat, and it is clipped.
    return sigma if flat else min(sigma, _among_flattest(coefficients)[0] / CLIPPED_SHARE)


def sigma_from_mad(residuals: Array) -> float:
    """Return the deviation of noise with no mean from its median size, which outliers spare."""
    return float(np.median(np.abs(residuals))) / MAD_PER_SIGMA if residuals.size else 0.0


def diagonal_details(image: Floats) -> Floats:
    """Return the 2x2 checkerboard response, which keeps the deviation of white noise."""
    return np.diff(np.diff(image, axis=0), axis=1) / 2


def plane_sigmas(image: Floats) -> list[float]:
    """Return the noise deviation to remove from each plane of `colour.split`, brightness first.

    A scan's grain is nearly the same in all channels, and a camera's noise comes in blotches. At
    half size those show as white noise does, but so does texture, which colour differences have
    little of. So only they are measured there, and brightness is taken to be no less noisy.
    """
    white = estimate_sigma(image)
    brightness, *differences = colour.split(image)
    sigmas = [max(estimate_sigma(p), 2 * estimate_sigma(halve(p))) for p in differences]
    # The estimate for white noise is the more exact, as it can leave out what is clipped.
    if all(white / WHITE_RATIO <= sigma <= white * WHITE_RATIO for sigma in sigmas):
        return [white] * image.shape[2]
    return [max(estimate_sigma(brightness), *sigmas), *sigmas]


def _among_flattest(coefficients: Floats) -> tuple[float, bool]:
    """Return the deviation in the patches with least detail, and whether they are truly flat.

    They are chosen by the strong directions and measured in the weak ones. The noise in the two
    is independent, so the choice does not favour quiet noise.
    """
    weak, strong = np.split(coefficients, [2 * coefficients.shape[1] // 3], axis=1)
    detail = np.square(strong).mean(axis=1)
    chosen = np.argsort(detail)[: max(int(len(detail) * FLATTEST_SHARE), LEAST_PATCHES)]
    sigma = _floor(np.linalg.eigvalsh(np.cov(weak[chosen], rowvar=False)))
    return sigma, bool(detail[chosen].mean() < MOST_DETAIL * sigma**2)


def _floor(spectrum: Floats) -> float:
    """Drop the large eigenvalues until the rest lie evenly about their mean, and take its root."""
    while spectrum.mean() > np.median(spectrum) and len(spectrum) > 2:
        spectrum = spectrum[:-1]
    return float(np.sqrt(max(spectrum.mean(), 0)))
