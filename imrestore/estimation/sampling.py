"""Small crops that stand for a large image in a quick diagnosis."""

import numpy as np

from imrestore.core.arrays import Array


def spread_crops(image: Array, count: int, side: int) -> list[Array]:
    """Return about `count` views at most `side` wide, evenly spread and not overlapping."""
    height, width = image.shape[:2]
    rows = int(np.clip(round((count * height / width) ** 0.5), 1, min(count, height // side) or 1))
    columns = min(count // rows, width // side) or 1

    def starts(length: int, number: int) -> list[int]:
        return [max((2 * i + 1) * length // (2 * number) - side // 2, 0) for i in range(number)]

    return [
        image[top : top + side, left : left + side]
        for top in starts(height, rows)
        for left in starts(width, columns)
    ]
