"""The gain and offset of photon counts, from how their noise grows with the light."""

import numpy as np
import scipy  # Its parts load on first use, and most photographs need none.
from numpy.lib.stride_tricks import sliding_window_view

from imrestore.core.arrays import Floats
from imrestore.core.contrast import Stretch
from imrestore.core.tiling import sample, spread_crops
from imrestore.estimation.noise.sigma import estimate_sigma

CELL = 8
# More cells and tones follow the curve more closely; each tone needs a few cells to choose from.
MOST_CELLS, MOST_TONES, LEAST_CELLS = 12_000, 16, 12
# Sums of a cell's two frequencies, from which detail and then noise are measured. Higher bands hold
# less texture, and fewer coefficients.
DETAIL_BAND, NOISE_BAND = 3, 9
FLATTEST_SHARE = 0.2  # of each tone's cells. More is steadier, and counts more texture as noise.
# White noise has as much coarse power as fine. A higher ratio admits more texture as noise.
MOST_DETAIL = 1.6
TEXTURED = 1.3  # From this ratio the fitted gain may be too high, by up to twice.
# The share of a texture's coarse power that shows in the fine; more takes noise for texture. On
# 240 training pictures, four fifths of the gains are then right within a tenth.
LEAK = 0.08
# In the logarithm of the variance. Texture alone bends the curve of white noise by about half this.
LEAST_MISFIT = 0.17
# The same for a picture that is busy throughout, whose texture bends the curve further.
PLAIN_MISFIT = 0.3
FEW_COUNTS = 12  # With more photons to most pixels, next to none of them is empty.


def has_few_counts(image: Floats) -> bool:
    """Whether the values are a few photons to a pixel, so that the darkest are no pepper."""
    values, shares = np.unique(sample(image), return_counts=True)
    if len(values) < 4 or not np.allclose(np.diff(values[:4]), values[1] - values[0], rtol=0.05):
        return False
    none, one, two = shares[:3].astype(float)
    is_low = values <= values[0] + FEW_COUNTS * (values[1] - values[0])
    # Poisson's law gives this ratio a half, and uneven light more. Pepper is a spike in it.
    return bool(shares[is_low].sum() > 0.8 * shares.sum() and none * two < 8 * one**2)


def fit_counts(image: Floats, bounded: bool, is_noisy: bool = False) -> Stretch | None:
    """Return the map from values to photons, if there is white noise that grows with the light.

    `bounded` says that values were clipped to 0 and 255, which also quietens the dark end.
    `is_noisy` says that there surely is white noise, so that even a busy picture is judged.
    """
    if min(image.shape[:2]) < CELL:
        return None
    stride = max(round((image.size / MOST_CELLS) ** 0.5), CELL // 2)
    windows = sliding_window_view(image, (CELL, CELL), axis=(0, 1))[::stride, ::stride]
    cells = windows.reshape(-1, CELL, CELL)
    cells = cells[np.ptp(cells, axis=(1, 2)) > 0]
    if len(cells) < 3 * LEAST_CELLS:
        return None
    tones, variances, details = _transfer_curve(cells)
    if variances.min() <= 0:
        return None
    texture = np.median(details / variances)
    is_busy = texture > MOST_DETAIL
    if is_busy and not is_noisy:
        return None
    # A tone with no flat place says little of the noise.
    weights = np.square(variances / np.maximum(details, variances))
    kept = tones + 2 * np.sqrt(variances) < (255 if bounded else np.inf)
    quiet = np.maximum(variances - LEAK * np.maximum(details - 0.8 * variances, 0), variances / 2)
    white = _white_misfit(tones, quiet, weights, bounded)
    tones, quiet, weights = tones[kept], quiet[kept], weights[kept]
    if white < (PLAIN_MISFIT if is_busy else LEAST_MISFIT) or len(np.unique(tones)) < 3:
        return None
    gain, intercept = np.polyfit(tones, quiet, 1, w=np.sqrt(weights) / quiet).tolist()
    if gain <= 0 or _misfit(quiet, gain * tones + intercept, weights) > white / 1.5:
        return None
    # The fit can miss at the dark end, where no count may come out negative.
    origin = min(-intercept / gain, float(np.quantile(cells[::8], 0.02)))
    if texture > TEXTURED:
        # Texture adds to the fine power of every cell, but less to the patches' weakest directions.
        photons = (np.vstack(spread_crops(image, 128, 128)) - origin) / gain
        if np.median(photons) > 2:
            gain *= (
                np.clip(estimate_sigma(2 * np.sqrt(np.maximum(photons + 3 / 8, 0))), 0.6, 1) ** 2
            )
    return Stretch(1 / float(gain), origin)


def _transfer_curve(cells: Floats) -> Floats:
    """Return the mean, the fine power and the coarse power of the flatter cells of each tone."""
    tone = cells.mean(axis=(1, 2))
    power = np.square(scipy.fft.dctn(cells - tone[:, None, None], axes=(1, 2), norm="ortho"))
    frequency = np.add.outer(np.arange(CELL), np.arange(CELL))
    # Noise in the two bands is independent, so choosing by one does not bias the other.
    detail = power[:, (frequency >= DETAIL_BAND) & (frequency < NOISE_BAND)].mean(axis=1)
    noise = power[:, frequency >= NOISE_BAND].mean(axis=1)
    groups = np.array_split(np.argsort(tone), min(MOST_TONES, len(cells) // LEAST_CELLS))
    count = max(round(FLATTEST_SHARE * len(groups[-1])), LEAST_CELLS // 2)
    flat = [group[np.argsort(detail[group])[:count]] for group in groups]
    return np.array([[values[g].mean() for g in flat] for values in (tone, noise, detail)], float)


def _white_misfit(tones: Floats, variances: Floats, weights: Floats, bounded: bool) -> float:
    """Return how badly noise of one strength explains the curve, with its clipping."""
    if not bounded:
        return _misfit(variances, np.exp(np.average(np.log(variances), weights=weights)), weights)
    normal = scipy.special.ndtri((np.arange(64) + 0.5) / 64)
    misfits = []
    for sigma in np.sqrt(variances.max()) * np.geomspace(0.3, 1.7, 30):
        draws = (np.linspace(0, 255, 256)[:, None] + sigma * normal).clip(0, 255)
        clipped = np.interp(tones, draws.mean(axis=1), draws.var(axis=1))
        misfits.append(_misfit(variances, clipped, weights))
    return min(misfits)


def _misfit(variances: Floats, model: Floats, weights: Floats) -> float:
    errors = np.log(np.maximum(model, 1e-30) / variances)
    return float(np.sqrt(np.average(np.square(errors), weights=weights)))
