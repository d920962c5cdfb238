"""Filtering and compressing the rows of a PNG image, quickly."""

from typing import Any

import imagecodecs
import numpy as np

from imrestore.core.arrays import Array
from imrestore.core.threads import thread_map

NONE, SUB, UP, AVERAGE = range(4)
_LEVEL = 1  # Higher levels take several times as long for a few per cent, on photographs.
_STRIP_BYTES = 1 << 20  # How closely the filter follows the picture, against the trials' time.
_TRIAL_BYTES = 1 << 13  # How sure the choice is, against the same.


def compress_rows(rows: Array, step: int) -> bytes:
    """Return the zlib stream of (height, bytes) `rows`, whose pixels are `step` bytes apart.

    Each strip takes the filter that packs a few of its rows best. libdeflate then makes files
    about as small as libpng's, several times sooner.
    """
    height, width = rows.shape
    filtered = np.empty((height, 1 + width), np.uint8)
    strip_rows, trial_rows = (max(2, size // width) for size in (_STRIP_BYTES, _TRIAL_BYTES))

    def filter_strip(top: int) -> None:
        bottom = min(top + strip_rows, height)
        middle = (top + bottom) // 2
        trial = np.empty((min(trial_rows, bottom - middle), width), np.uint8)
        sizes = [len(_deflate(_filter(rows, middle, step, kind, trial))) for kind in range(4)]
        filtered[top:bottom, 0] = kind = min((UP, AVERAGE, SUB, NONE), key=sizes.__getitem__)
        _filter(rows, top, step, kind, filtered[top:bottom, 1:])

    thread_map(filter_strip, range(0, height, strip_rows))
    return _deflate(filtered)


def _deflate(rows: Array) -> bytes:
    buffer: Any = np.ascontiguousarray(rows).reshape(-1)
    return bytes(imagecodecs.deflate_encode(buffer, _LEVEL))


def _filter(rows: Array, top: int, step: int, kind: int, out: Array) -> Array:
    """Fill `out` with the rows from `top` on, each less its prediction."""
    strip = rows[top : top + len(out)]
    above = rows[top - 1 : top - 1 + len(out)] if top else np.vstack([0 * strip[:1], strip[:-1]])
    if kind in (NONE, UP):
        return np.subtract(strip, above if kind == UP else 0, out=out)
    prediction = strip[:, :-step]
    if kind == AVERAGE:
        # The mean of two bytes, rounded down, without leaving 8 bits.
        halves = (prediction ^ above[:, step:]) >> 1
        prediction = np.add(prediction & above[:, step:], halves, out=halves)
    np.subtract(strip[:, step:], prediction, out=out[:, step:])
    out[:, :step] = strip[:, :step] - (above[:, :step] // 2 if kind == AVERAGE else 0)
    return out
