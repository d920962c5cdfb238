"""SSIM's Gaussian window, applied as products with a banded matrix.

BLAS runs these several times faster than a filter written with numpy's own operations, and it
spares the import of scipy.
"""

from functools import cache
from typing import Any

import numpy as np

from imrestore.core.arrays import Floats

RADIUS = 5
SIGMA = 1.5
STEP = 8
"""Outputs come in blocks of this many rows and columns."""


@cache
def _band(dtype: np.dtype[Any]) -> Floats:
    """Return the matrix that filters `STEP` samples of a column."""
    weights = np.exp(-0.5 * (np.arange(-RADIUS, RADIUS + 1) / SIGMA) ** 2)
    weights = (weights / weights.sum()).astype(dtype)
    # Rounded weights that do not sum to 1 would give a flat area a variance.
    weights[[0, -1]] += (1 - weights.sum(dtype=float)) / 2
    band = np.zeros((STEP, STEP + 2 * RADIUS), dtype)
    for row in range(STEP):
        band[row, row : row + len(weights)] = weights
    return band


def local_means(planes: Floats) -> Floats:
    """Filter (count, channels, height + 10, width + 10) to (count, width, channels, height).

    `planes` is contiguous, and its sides are multiples of `STEP`. BLAS is quickest at combining
    whole rows, so the second pass turns the planes and leaves them turned.
    """
    count, channels, padded_height, padded_width = planes.shape
    height, width = padded_height - 2 * RADIUS, padded_width - 2 * RADIUS
    dtype, (image, plane, row, sample) = planes.dtype, planes.strides

    strips = count, channels, height // STEP, STEP + 2 * RADIUS, padded_width
    rows: Floats = np.ndarray(strips, dtype, planes, 0, (image, plane, STEP * row, row, sample))
    down = _band(dtype) @ rows

    blocks = count, width // STEP, STEP + 2 * RADIUS, channels * height
    strides = down.strides[0], STEP * sample, sample, row
    columns: Floats = np.ndarray(blocks, dtype, down, 0, strides)
    return (_band(dtype) @ columns).reshape(count, width, channels, height)
