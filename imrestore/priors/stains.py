"""A stain is smooth and partly clear, so the detail that shows through it is the picture's own."""

from collections.abc import Callable

import numpy as np

from imrestore.core.arrays import Bools, Floats
from imrestore.core.imageops import box_mean, erode, soften
from imrestore.core.tiling import Window, tiles

# Detail finer than this many pixels is taken from the scan, and the rest from the fill. Wider
# keeps more of the picture, and more of the stain's own rim.
SIDE = 3
TILE = 256  # Only tiles with a stain cost time.


def show_through(filled: Floats, scan: Callable[[Window], Floats], stains: Bools) -> None:
    """Put back, in place, the fine detail that `scan(window)` has under the `stains`."""
    for tile in tiles(filled.shape, TILE, 8):
        if not stains[tile.core].any():
            continue
        # What passes for a stain along a crack's rim is too narrow to tell detail from edge.
        inner = erode(stains[tile.window], 1)[tile.core_in_window]
        veil = (
            np.nan_to_num(scan(tile.window) - filled[tile.window]) * stains[tile.window][..., None]
        )
        detail = (veil - soften(box_mean(veil, SIDE)))[tile.core_in_window]
        filled[tile.core][inner] += detail[inner]
