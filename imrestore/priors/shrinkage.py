"""The proximal maps of the l1 and l0 penalties, real or complex, and a schedule for them."""

import numpy as np

from imrestore.core.arrays import Array, Floats


def soft(values: Array, threshold: float | Floats) -> Array:
    """Return the x that minimises ``threshold |x| + |x - values|^2 / 2``, entry by entry."""
    if np.iscomplexobj(values):
        size = np.abs(values)
        shrunk: Array = values * (
            soft(size, threshold) / np.maximum(size, np.finfo(size.dtype).tiny)
        )
    else:
        limit: Array = np.asarray(threshold, np.result_type(values, 0.0))
        shrunk = values - np.clip(values, -limit, limit)
    return shrunk


def hard(values: Array, threshold: float | Floats) -> Array:
    """Return the x that minimises ``threshold^2 [x != 0] + |x - values|^2``, entry by entry."""
    kept: Array = values * (np.abs(values) >= threshold)
    return kept


def exponential(first: float, last: float, count: int) -> list[float]:
    """Return `count` thresholds that fall from `first` and end at `last`."""
    ratio = max(first / last, 1)
    return [last * ratio ** (left / max(count - 1, 1)) for left in reversed(range(count))]
