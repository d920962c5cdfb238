"""The structural similarity index: its mean, its worst region, and its multi-scale form."""

from typing import NamedTuple

import numpy as np

from imrestore.core.arrays import Floats
from imrestore.metrics.boxes import CELL, Box, block_sums, worst_region
from imrestore.metrics.pair import Pair
from imrestore.metrics.window import RADIUS, STEP, local_means

K1 = 0.01
K2 = 0.03
VARIANT = "Wang et al. 2004, Gaussian window 11, sigma 1.5, valid region, mean of channels"

# MS-SSIM's weights of the scales: the paper's, from viewers' ratings.
_EXPONENTS = np.array([0.0448, 0.2856, 0.3001, 0.2363, 0.1333])
# Past this mean squared error, as a share of the range squared, float32 can be 1e-5 out.
_SINGLE_PRECISION_ERROR = 0.015


class Structure(NamedTuple):
    """What one pass of the SSIM window finds."""

    ssim: Floats  # The mean for each channel.
    contrast: Floats  # The same without the luminance term.
    cells: Floats  # The sum of 1 - SSIM in each, channels averaged, out to the mirrored borders.


def ssim(pair: Pair) -> float:
    """Return the mean SSIM of `pair`."""
    return float(pair.once(structure).ssim.mean())


def local_ssim(pair: Pair) -> float:
    """Return the least mean SSIM of the 16 by 16 squares set 8 apart, which a mean would hide."""
    return 1 - worst_region(pair.once(structure).cells, pair.frame)[0]


def ms_ssim(pair: Pair) -> float:
    """Return the MS-SSIM of `pair`."""
    scales = [pair.once(structure), *(structure(pair, 2**n) for n in range(1, len(_EXPONENTS)))]
    terms = np.array([*(scale.contrast for scale in scales[:-1]), scales[-1].ssim])
    return float((np.maximum(terms, 0) ** _EXPONENTS[:, None]).prod(axis=0).mean())


def locate(pair: Pair) -> Box:
    """Return the 16 by 16 pixels with the least SSIM."""
    return worst_region(pair.once(structure).cells, pair.frame)[1]


def structure(pair: Pair, factor: int = 1) -> Structure:
    """Pass the window over `pair`, reduced by `factor`."""
    frame = pair.frame.reduced(factor)
    x, y = (RADIUS if side > 2 * RADIUS else 0 for side in (frame.width, frame.height))
    valid = Box(x, y, frame.width - 2 * x, frame.height - 2 * y)
    cells = np.zeros(frame.reduced(CELL).shape, np.float32)

    def sums(pair: Pair, tile: Box) -> tuple[int, Floats]:
        part = valid.relative_to(tile)
        rows, columns = part.slices
        ignored = pair.ignored(tile) if factor == 1 else None
        counted = None if ignored is None else ~ignored[rows, columns]
        windows = part.area if counted is None else int(counted.sum())
        covered = tile.reduced(STEP).enlarged(STEP).grown(RADIUS)
        unchanged = factor == 1 and pair.is_unchanged(covered)
        losses = None if unchanged else _losses(pair.read(covered, factor), pair.data_range)
        if losses is None:
            return windows, np.zeros((2, pair.channels))
        losses = losses[:, : tile.width, :, : tile.height]
        cells[tile.reduced(CELL).slices] = block_sums(losses[0].sum(axis=1), CELL).T / pair.channels
        inside = losses[:, columns, :, rows]
        if counted is not None:
            inside = inside * counted.T[:, None]
        return windows, inside.sum(axis=1).sum(axis=-1, dtype=float)

    windows, losses = zip(*pair.map(sums, STEP, factor=factor), strict=True)
    if not sum(windows):  # All that is not ignored lies in the border.
        everywhere = np.full(pair.channels, 1 - cells.sum() / frame.area)
        return Structure(everywhere, everywhere, cells)
    full, contrast = 1 - np.sum(losses, axis=0) / sum(windows)
    return Structure(full, contrast, cells)


def _losses(both: Floats, data_range: float) -> Floats | None:
    """Return the maps of 1 - SSIM and 1 - its contrast term, or None if the images are equal.

    They are (2, width, channels, height). With s = x + y and d = x - y, four local means are enough
    where x and y would need five:

        1 - luminance = 2 mean(d)^2 / (mean(s)^2 + mean(d)^2 + 2 C1)
        1 - contrast  = 2 var(d) / (var(s) + var(d) + 2 C2)
    """
    moments = np.empty((4, *both.shape[1:]), both.dtype)
    difference = np.subtract(both[0], both[1], out=moments[1])
    error = np.vdot(difference, difference) / difference.size
    if not error:
        return None
    if both.dtype == np.float32 and error > _SINGLE_PRECISION_ERROR * data_range**2:
        return _losses(both.astype(float), data_range)
    total = np.add(both[0], both[1], out=moments[0])
    # A variance is the same about any level, and is rounded least about the mean.
    level = total[:, ::13, ::13].mean()
    total -= level
    np.square(moments[:2], out=moments[2:])

    means = local_means(moments)
    brightness = means[0] + level
    np.square(means[:2], out=means[:2])
    means[2:] -= means[:2]
    np.square(brightness, out=means[0])
    denominators, losses = means[::2], means[1::2]
    denominators += losses
    denominators[0] += 2 * (K1 * data_range) ** 2
    denominators[1] += 2 * (K2 * data_range) ** 2
    losses /= denominators
    losses *= 2
    luminance, contrast = losses
    # 1 - (1 - luminance) (1 - contrast), in a form that keeps a small loss precise.
    luminance *= np.subtract(1, contrast, out=denominators[0])
    luminance += contrast
    return losses
