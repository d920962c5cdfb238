"""Regular patterns that lie over a whole picture: stripes, screens and a sensor's colour mosaic."""

import numpy as np
import scipy  # Its parts load on first use, and most photographs need none.

from imrestore.core.arrays import Floats
from imrestore.core.tiling import spread_crops
from imrestore.estimation.noise.sigma import sigma_from_mad

CROP = 256  # Wider crops tell closer frequencies apart, and fewer of them outvote the scene.
# A wave is so many times stronger than the frequencies beside it. Lower finds fainter paper, and
# takes chance peaks of the scene.
PROMINENCE, MOST_WAVES = 5.0, 24
LOWEST_FREQUENCY = 0.02  # in cycles a pixel; slower waves cannot be told from shading
RINGS = 25  # in which a halftone's spectrum is searched for its trough
# Of the screen's frequency. Higher keeps more detail, and more ghosts of the dots, which hide under
# a busy picture's spectrum. Chosen on four of scikit-image's photographs.
HIGHEST_CUTOFF = 0.74
LINES = 256  # Along which stripes are looked for. More find fainter ones, and take longer.
# Stripes make the same steps in both halves of the picture, and a step up is followed by one down.
# The correlations must pass these; lower values take fences and reeds for stripes.
AGREEMENT, ALTERNATION = 0.6, -0.2
MOST_REGULAR = 0.45  # the correlation of steps two apart; beyond it they are a grating
FAINTEST_STRIPES = 0.004  # of the picture's range; fainter ones do not show
# In a mosaic, pixels two apart differ by less than this share of what neighbours do. In white
# noise they differ alike, and in any other picture by more.
MOSAIC_RATIO = 0.85


def find_waves(plane: Floats) -> Floats:
    """Return (down, across, share of the variance) of each wave, the strongest first."""
    if min(plane.shape) < CROP // 8:
        return np.zeros((0, 3))
    crops = np.stack(spread_crops(plane, *(min(CROP, side * 2 // 3) for side in plane.shape)))
    crops = crops - crops.mean(axis=(1, 2), keepdims=True)
    shape = crops.shape[1:]
    spectra = np.abs(scipy.fft.fft2(crops * np.outer(*map(np.hanning, shape)))) ** 2
    # The median leaves out what is only in some places, as a fence is.
    power = scipy.ndimage.uniform_filter(np.median(spectra, axis=0), 3, mode="wrap") + 1e-12
    # An edge leaves a ridge in the spectrum, and a wave stands out in every direction.
    beside = [
        np.minimum(*(np.roll(power, (n * down, n * across), (0, 1)) for n in (step, -step)))
        for down, across in ((0, 1), (1, 0), (1, 1), (1, -1))
        for step in (4, 5)
    ]
    down, across = np.meshgrid(*map(np.fft.fftfreq, shape), indexing="ij")
    peaks = power == scipy.ndimage.maximum_filter(power, 7, mode="wrap")
    peaks &= (power > PROMINENCE * np.max(beside, axis=0)) & (power > 1e-7 * power.sum())
    index = np.arange(power.size).reshape(shape)
    peaks &= index <= np.roll(index[::-1, ::-1], 1, (0, 1))  # Each has a mirror image.
    peaks &= np.hypot(down, across) > LOWEST_FREQUENCY
    waves = np.stack([down[peaks], across[peaks], 18 * power[peaks] / power.sum()], axis=1)
    return np.asarray(waves[np.argsort(-waves[:, 2])[:MOST_WAVES]])


def finest_tone(plane: Floats, screen: float) -> float:
    """Return the frequency from which the ghosts of a `screen` outweigh the picture's detail."""
    crops = np.stack(spread_crops(plane, 2 * CROP, 2 * CROP))
    shape = crops.shape[1:]
    crops = (crops - crops.mean()) * np.outer(*map(np.hanning, shape))
    power = np.square(scipy.fft.dctn(crops, axes=(1, 2))).mean(axis=0)
    down, across = (np.arange(side) / (2 * side) for side in shape)
    rings = (RINGS * np.hypot(down[:, None], across) / screen).astype(int).ravel()
    sums, counts = (np.bincount(rings, each, RINGS) for each in (power.ravel(), None))
    # The picture's spectrum falls and the ghosts' rises, so they meet in its trough.
    profile = np.log((sums + 1e-9) / (counts + 1e-30))[RINGS // 4 : RINGS - 2]
    trough = RINGS // 4 + 0.5 + int(np.argmin(scipy.ndimage.uniform_filter1d(profile, 3)))
    return min(trough / RINGS, HIGHEST_CUTOFF) * screen


def column_steps(plane: Floats) -> Floats:
    """Return the typical step from each column to the next, in the upper and the lower half."""
    steps = np.diff(plane, axis=1)
    # The mean of the middle values spares the scene's edges, and is finer than a whole level.
    halves = (np.sort(half, axis=0) for half in np.array_split(steps, 2))
    found = np.array([half[len(half) // 4 : -(len(half) // 4) or None].mean(0) for half in halves])
    limit = 4 * sigma_from_mad(found - np.median(found))  # Larger steps are poles and frames.
    return np.asarray((found - np.median(found)).clip(-limit, limit))


def has_stripes(image: Floats) -> bool:
    """Whether the columns or the rows have offsets of their own, as a sensor's amplifiers give."""
    if min(image.shape[:2]) < CROP // 4:
        return False
    for view in (image, image.swapaxes(0, 1)):
        plane = view[:: len(view) // LINES or 1].mean(axis=2)
        upper, lower = column_steps(plane)
        shared, both = float(upper @ lower), upper + lower
        size = (max(shared, 0) / len(upper) / 2) ** 0.5
        # Most of a bar code's steps, or a table's, are zero.
        is_dense = np.quantile(np.abs(both), 0.25) > 0.2 * size
        if (
            size > FAINTEST_STRIPES * np.ptp(plane[::4, ::4])
            and shared > AGREEMENT * (upper @ upper + lower @ lower) / 2
            and upper[1:] @ lower[:-1] + lower[1:] @ upper[:-1] < 2 * ALTERNATION * shared
            and abs(both[2:] @ both[:-2]) < MOST_REGULAR * (both @ both)
            and is_dense
        ):
            return True
    return False


def is_mosaic(image: Floats) -> bool:
    """Whether one channel holds a colour camera's 2x2 mosaic, whose sites differ in their light."""
    if image.shape[2] != 1 or min(image.shape[:2]) < CROP // 8:
        return False
    crops = np.stack(spread_crops(image[..., 0], CROP // 8, CROP // 8))
    for view in (crops, crops.swapaxes(1, 2)):
        near, far = (np.abs(view[:, apart:] - view[:, :-apart]).mean() for apart in (1, 2))
        if far >= MOSAIC_RATIO * near:
            return False
    return True
