"""Small linear and morphological filters in plain numpy, which spares the import of scipy.

They treat an array as one long row, since numpy is several times quicker on contiguous memory.
Results have the input's shape, and mean nothing within a filter's radius of a plane's border.
"""

import math
from functools import lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from imrestore.core.arrays import Array, Floats


def gaussians(sigma: float, offsets: Array | float = 0.0) -> Floats:
    """Return a row of weights for each sub-pixel offset of a Gaussian's centre."""
    radius = math.ceil(2.5 * sigma + np.max(np.abs(offsets)) / 2)
    distances = np.arange(-radius, radius + 1) - np.reshape(offsets, (-1, 1))
    weights = np.exp(-0.5 * (distances / sigma) ** 2)
    kernels: Floats = (weights / weights.sum(axis=1, keepdims=True)).astype(np.float32)
    return kernels


def blur(planes: Floats, kernels: Floats) -> Floats:
    """Filter by every pair of kernels; the result is (across, down, *planes.shape)."""
    count, taps = kernels.shape
    for step in (planes.shape[-1], 1):
        flat, reach = planes.reshape(-1), taps // 2 * step
        shifted = sliding_window_view(flat, flat.size - 2 * reach)[::step]
        result = np.zeros((count, flat.size), np.float32)
        np.matmul(kernels, np.ascontiguousarray(shifted), out=result[:, reach:-reach])
        planes = result.reshape(count, *planes.shape)
    return planes


def dilate(planes: Array, rows: int, columns: int) -> Array:
    """Return the greatest value in the window, of odd sides, around each pixel."""
    return _extremes(np.maximum, planes, rows, columns)


def erode(planes: Array, rows: int, columns: int) -> Array:
    """Return the least value in the window, of odd sides, around each pixel."""
    return _extremes(np.minimum, planes, rows, columns)


def _extremes(choose: np.ufunc, planes: Array, rows: int, columns: int) -> Array:
    width = planes.shape[-1]
    flat = running(choose, planes.reshape(-1), rows, columns, width)
    result = np.zeros(planes.size, planes.dtype)
    result[rows // 2 * width + columns // 2 :][: flat.size] = flat
    return result.reshape(planes.shape)


def running(choose: np.ufunc, flat: Array, rows: int, columns: int, width: int) -> Array:
    """Return the extreme of each window of a flattened plane, indexed by its top left corner."""
    for side, step in ((rows, width), (columns, 1)):
        covered = 1
        while covered < side:
            more = min(covered, side - covered)
            flat = choose(flat[: -more * step], flat[more * step :])
            covered += more
    return flat


def window_sums(planes: Array, rows: int, columns: int) -> Floats:
    """Return the sum in the window around each entry of small planes, with zeros beyond them."""
    height, width = planes.shape[-2:]
    return _band(height, rows) @ planes.astype(np.float32, copy=False) @ _band(width, columns)


@lru_cache(256)
def _band(length: int, side: int) -> Floats:
    places = np.arange(length)
    return np.asarray(np.abs(places - places[:, None]) <= side // 2, np.float32)
