"""Choosing the quality at which a lossy file comes back near its own size."""

from collections.abc import Callable

import numpy as np

from imrestore.core.arrays import Array
from imrestore.core.picture import Picture
from imrestore.io.formats.table import Format, Options

# How much larger the file may become: size against what a second compression takes away.
_HEADROOM = 1.2
# Below the first, compression undoes what was restored; past the last, bytes buy nothing visible.
QUALITIES = range(50, 96)
# Trials are made on a grid of crops, which keep to the codecs' blocks: time against a fair sample.
_GRID, _CROP = 5, 96
_CROP_ALIGNMENT = 32
# About what a container takes whatever the picture's size.
_CONTAINER_BYTES = 300

Encoder = Callable[[Array, int], bytes]


def chosen_quality(
    page: Picture, format: Format, options: Options, encode: Encoder, sources: tuple[str, ...] = ()
) -> int | None:
    """Return the quality to write at, with a notice, or None to write without loss.

    Unasked, only a lossy file of the same format, or of one of `sources`, is written lossy.
    """
    quality = options.quality
    is_lossy = page.storage.lossy_bytes and page.storage.format in (format.name, *sources)
    if quality is None and is_lossy:
        quality = quality_for_size(page, encode, QUALITIES)
        options.warn(
            f"the input is lossy, and so is this {format.name}, at quality {quality}: every pixel "
            "may change a little; .png keeps them exactly"
        )
    return quality


def quality_for_size(
    page: Picture, encode: Encoder, qualities: range, headroom: float = _HEADROOM
) -> int:
    """Return the highest of `qualities` that takes at most `headroom` times the old bytes."""
    sample = crops_of(page.pixels)
    pixels = sample.shape[0] * sample.shape[1]
    room = headroom * (page.storage.lossy_bytes or 0) * pixels + _CONTAINER_BYTES
    low, high = qualities[0], qualities[-1]
    while low < high:
        middle = (low + high + 1) // 2
        low, high = (middle, high) if len(encode(sample, middle)) <= room else (low, middle - 1)
    return low


def crops_of(pixels: Array) -> Array:
    """Return a grid of crops as one small picture, for trials."""

    def chosen(length: int) -> Array:
        if length <= _GRID * _CROP:
            return np.arange(length)
        starts = ((np.arange(_GRID) + 0.5) * length / _GRID - _CROP / 2).astype(int)
        return np.ravel(starts[:, None] // _CROP_ALIGNMENT * _CROP_ALIGNMENT + np.arange(_CROP))

    return np.asarray(pixels[np.ix_(chosen(pixels.shape[0]), chosen(pixels.shape[1]))])
