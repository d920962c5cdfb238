"""Small crops that stand for a large image in a quick diagnosis."""

from collections.abc import Callable

import numpy as np

from imrestore.core.arrays import Array, Shape


def spread_windows(shape: Shape, count: int, side: int) -> list[list[tuple[slice, slice]]]:
    """Return rows of about `count` windows, evenly spread, in phase with JPEG blocks."""
    height, width = shape[:2]
    rows = int(np.clip(round((count * height / width) ** 0.5), 1, min(count, height // side) or 1))
    columns = min(count // rows, width // side) or 1

    def spans(length: int, number: int) -> list[slice]:
        starts = (max((2 * i + 1) * length // (2 * number) - side // 2, 0) for i in range(number))
        return [slice(start // 16 * 16, start // 16 * 16 + side) for start in starts]

    return [[(y, x) for x in spans(width, columns)] for y in spans(height, rows)]


def mosaic(
    read: Callable[[tuple[slice, slice]], Array], shape: Shape, count: int, side: int
) -> Array:
    """Return such windows side by side, as one small picture."""
    return np.vstack([np.hstack([*map(read, row)]) for row in spread_windows(shape, count, side)])
