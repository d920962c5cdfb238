"""Cosmic rays in a telescope's or a microscope's frame, by Laplacian edge detection.

The method is van Dokkum's L.A.Cosmic (2001, arXiv:astro-ph/0108003): whatever came through the
optics is as wide as the PSF, and a hit is sharper. Here the noise is fitted to the frame, so
no gain or read noise is asked for, and the wide medians are taken only at the candidates.
"""

from collections.abc import Callable
from functools import reduce

import numpy as np
from scipy import ndimage

from imrestore.core.arrays import Array, Bools, Floats
from imrestore.core.imageops import RING, SIDES, dilate, fill_along_lines, shifted, windows
from imrestore.estimation.noise.sigma import diagonal_details, sigma_from_mad

# Standard deviations of a hit, and of its rim. Lower finds fainter hits, and more of the noise.
HIT_SIGMAS, RIM_SIGMAS = 5.0, 2.0
# How much sharper than the fine structure a hit is. Lower takes the cores of narrow stars.
# An 8-bit picture has often been reduced until its stars are narrower than any instrument's.
SHARPNESS, SHARPNESS_IF_REDUCED = 2.0, 8.0
# Each round peels a pixel off a thick track; few tracks are thicker than this clears.
ROUNDS = 4
# Pixels that a track is followed for. Further would follow a bright sky line as well.
LONGEST_TRACK = 24
BORDER = 4  # Pixels within which the median of the fine structure reaches the mirror image.
# The share of a source's light that counts as noise, since few pixels are bright enough to fit
# it there. More keeps stars safer, and misses more of the hits on them.
SOURCE_ERROR = 0.05
# A frame's peak is this many interquartile ranges over its median; a photograph's is two or so.
PEAK_RANGES = 6.0
# Sharp dark detail marks a photograph. A higher share admits frames with more bad columns.
MOST_DARK_DETAIL = 1e-3
# So does this share of dips so many interquartile ranges deep: more than a sensor has dead pixels.
MOST_DIPS, DIP_RANGES = 0.02, 3.0
# Enough levels to follow the noise, with enough pixels in each for a median.
NOISE_BINS = 8

NoiseCurve = Callable[[Floats], Floats]


def is_frame(sample: Floats, peak: float) -> bool:
    """Whether a plane, (height, width, 1), shows only noise and bright sources on a background."""
    low, middle, high = np.percentile(sample, (25, 50, 75))
    if min(sample.shape[:2]) < 16 or high == low or peak - middle < PEAK_RANGES * (high - low):
        return False
    level = _median(sample)
    if np.mean(level - sample > DIP_RANGES * (high - low)) > MOST_DIPS:
        return False  # Dense impulses would pass for strong noise below.
    dark = level - sample > HIT_SIGMAS * _fit_noise(sample, level)(level)
    # A dead pixel is alone; the detail of a scene is not.
    detail = dark & reduce(np.logical_or, shifted(dark, RING))
    return bool(detail.mean() < MOST_DARK_DETAIL)


def find_cosmic_rays(plane: Floats, reduced: bool) -> Bools:
    """Return the hits and the dead pixels of a plane, (height, width, 1)."""
    noise, sharpness = (
        _fit_noise(plane, _median(plane)),
        SHARPNESS_IF_REDUCED if reduced else SHARPNESS,
    )
    darkest = reduce(np.minimum, shifted(plane, RING))
    hits: Bools = darkest - plane > HIT_SIGMAS * noise(darkest)
    for _ in range(ROUNDS):
        found = _find_hits(fill_along_lines(plane, hits), noise, sharpness) & ~hits
        if not found.any():
            break
        hits |= found
    return hits


def _median(plane: Floats) -> Floats:
    return np.asarray(ndimage.median_filter(plane, (3, 3, 1), mode="mirror"))


def _fit_noise(plane: Floats, level: Floats) -> NoiseCurve:
    """Return the standard deviation as a function of the level."""
    # The mixed difference is blind to a spectrum's lines, which run along rows or columns.
    differences = np.abs(diagonal_details(plane)).ravel()
    levels = level[1:, 1:].ravel()
    step = len(levels) // 50_000 | 1
    order = np.argsort(levels[::step]) * step
    bins = np.array_split(order, min(NOISE_BINS, len(order)))
    centres = [np.median(levels[each]) for each in bins]
    deviations = np.array([sigma_from_mad(differences[each]) for each in bins])
    # Coarse integers can make a median of zero.
    deviations = np.maximum(deviations, max(np.median(deviations), differences.mean() / 20, 1e-9))
    sky = centres[len(centres) // 2]

    def deviation(level: Floats) -> Floats:
        fitted = np.interp(level, centres, deviations)
        return np.asarray(np.hypot(fitted, SOURCE_ERROR * np.maximum(level - sky, 0)), np.float32)

    return deviation


def _find_hits(plane: Floats, noise: NoiseCurve, sharpness: float) -> Bools:
    up, down, left, right = (plane - side for side in shifted(plane, SIDES))
    # The positive part of the Laplacian of the plane at twice its size, averaged back.
    corners = (np.maximum(a + b, 0) for a in (up, down) for b in (left, right))
    laplacian = reduce(np.add, corners) / 8
    level = _median(plane)
    floor = noise(reduce(np.minimum, shifted(level, SIDES), level))
    hits = np.zeros(plane.shape, bool)
    places = np.nonzero(laplacian[..., 0] > HIT_SIGMAS * floor[..., 0])
    if not len(places[0]):
        return hits

    def wide_median(values: Floats, places: tuple[Array, ...], radius: int) -> Floats:
        count = (2 * radius + 1) ** 2
        return np.sort(windows(values, places, radius).reshape(-1, count, 1), axis=1)[:, count // 2]

    def edge(places: tuple[Array, ...]) -> tuple[Floats, Floats]:
        """Return the Laplacian over that of the sources there, and the noise."""
        excess = laplacian[places] - wide_median(laplacian, places, 2)
        return excess, noise(wide_median(plane, places, 2))

    excess, deviation = edge(places)
    fine_structure = level[places] - wide_median(level, places, 3)
    fine_structure = np.maximum(fine_structure, deviation)
    # Beside the border a star meets its own mirror image, and looks sharper than it is.
    sides = plane.shape[:2]
    inset = np.min(
        [np.minimum(at, side - 1 - at) for at, side in zip(places, sides, strict=True)], 0
    )
    wider = np.maximum(fine_structure, level[places] - wide_median(level, places, 2 * BORDER))
    fine_structure = np.where(inset[:, None] < BORDER, 2 * wider, fine_structure)
    hits[places] = (excess > HIT_SIGMAS * deviation) & (excess > sharpness * fine_structure)
    # A thick track is sharp only at its ends. It keeps its height from there, and has the sky
    # right beside it, as no star does.
    lowest = plane - reduce(np.maximum, (up, down, left, right))
    for _ in range(LONGEST_TRACK // ROUNDS):
        places = np.nonzero((dilate(hits, 1) & ~hits)[..., 0])
        sky = wide_median(plane, places, 4)
        beside = np.where(windows(hits, places, 1), windows(plane, places, 1), -np.inf)
        height, track = plane[places] - sky, beside.max(axis=(1, 2)) - sky
        is_track = (abs(height - track) < track / 4) & (lowest[places] - sky < height / 3)
        hits[places] = is_track & (height > 2 * HIT_SIGMAS * noise(sky))
        if not hits[places].any():
            break
    for sigmas in (HIT_SIGMAS, RIM_SIGMAS):
        places = np.nonzero((dilate(hits, 1) & ~hits)[..., 0])
        excess, deviation = edge(places)
        raised = plane[places] - wide_median(plane, places, 3) > 2 * sigmas * deviation
        # A rim lies in the trough of the hit's Laplacian; on a star everything is raised.
        on_sky = wide_median(level, places, 2) - wide_median(level, places, 4) < 2 * deviation
        hits[places] = (excess > sigmas * deviation) | (raised & on_sky)
    return hits
