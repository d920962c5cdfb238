"""The samples around each sample of an image of (height, width, channels)."""

from collections.abc import Sequence

import numpy as np

from imrestore.core.arrays import Array

SIDES = [(-1, 0), (1, 0), (0, -1), (0, 1)]
RING = [*SIDES, (-1, -1), (-1, 1), (1, -1), (1, 1)]
NEAR = [(y, x) for y in range(-2, 3) for x in range(-2, 3) if y or x]


def ring(radius: int) -> list[tuple[int, int]]:
    """Return the offsets on the border of a square."""
    span = range(-radius, radius + 1)
    return [(y, x) for y in span for x in span if radius in (abs(y), abs(x))]


def shifted(image: Array, offsets: Sequence[tuple[int, int]]) -> list[Array]:
    """Return each sample's neighbour at each offset, mirrored about the border pixels."""
    reach = max(max(map(abs, offset)) for offset in offsets)
    padded = np.pad(image, [(reach, reach), (reach, reach), (0, 0)], "reflect")
    height, width = image.shape[:2]
    return [
        padded[reach + down : reach + down + height, reach + across : reach + across + width]
        for down, across in offsets
    ]


def around(image: Array, offsets: Sequence[tuple[int, int]] = RING) -> list[Array]:
    """Return the nearest neighbours, without those that a side of one pixel lacks."""
    height, width = image.shape[:2]
    real = [(y, x) for y, x in offsets if (height > 1 or not y) and (width > 1 or not x)]
    return shifted(image, real or offsets)


def windows(image: Array, places: tuple[Array, ...], radius: int) -> Array:
    """Return the squares about some pixels, (places, side, side, channels), mirrored likewise."""
    offsets = np.arange(2 * radius + 1)
    rows, columns = (
        np.pad(np.arange(length), radius, "reflect")[centres[:, None] + offsets]
        for length, centres in zip(image.shape, places, strict=False)
    )
    return np.asarray(image[rows[:, :, None], columns[:, None, :]])
