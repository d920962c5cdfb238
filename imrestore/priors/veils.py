"""Few marks are opaque. A scratch or a stain is an even veil, and the detail under it is real.

The fill tells roughly how opaque the veil is. Along the direction in which that is most even, what
departs from it is the picture's own, as far as the picture nearby has that much detail.
"""

from collections.abc import Callable

import numpy as np

from imrestore.core.arrays import Array, Bools, Floats, Window
from imrestore.core.imageops import box_mean
from imrestore.core.threads import thread_map
from imrestore.core.tiling import Tile, tiles

TILE, MARGIN = 192, 12  # Only tiles with a mark cost time.
WHITE, BLACK = 245.0, 10.0  # what a light and a dark mark would be, if they were opaque
# The places along each direction. Longer lines tell the opacity better, and fit in fewer marks.
REACH = 6
_ANGLES, _STEPS = np.arange(12) * np.pi / 12, np.linspace(-REACH, REACH, 9)
LINES = np.rint(np.multiply.outer([np.sin(_ANGLES), np.cos(_ANGLES)], _STEPS)).astype(int)
# The detail that is expected under a mark, as a multiple of that in a square around it. More
# trusts the scan further, and lets a crack's own crumbs back in. Set with real marks in view.
DETAIL, AROUND = 2.5, 15
LEAST_CLEAR = 0.1  # A veil that lets this share through counts half, as its noise is magnified.


def show_through(filled: Floats, scan: Callable[[Window], Floats], marks: Bools) -> None:
    """Put back, in place, the detail that ``scan(window)`` shows through the `marks`."""

    def change(tile: Tile) -> Floats:
        grey, marked = filled[tile.window].mean(axis=2), marks[tile.window]
        veil = scan(tile.window).mean(axis=2) - grey
        veil[~(marked & np.isfinite(veil))] = 0
        rows, columns = (span.start for span in tile.core_in_window)
        at = np.nonzero(marks[tile.core])
        return _detail(grey, veil, marked, (at[0] + rows, at[1] + columns))

    pieces = [tile for tile in tiles(marks.shape, TILE, MARGIN) if marks[tile.core].any()]
    for tile, detail in zip(pieces, list(thread_map(change, pieces)), strict=True):
        filled[tile.core][marks[tile.core]] += detail[:, None]


def _detail(grey: Floats, veil: Floats, marks: Bools, at: tuple[Array, Array]) -> Floats:
    """Return what to add `at` those marked pixels of the fill."""
    room = (np.where(box_mean(veil, 5) > 0, np.float32(WHITE), np.float32(BLACK)) - grey) * marks
    known = (~marks).astype(np.float32)
    # Not a mean of squares, in which one edge would make a plain ground seem busy.
    sizes = box_mean(np.abs(grey - box_mean(grey, 7)) * known, AROUND)[at]
    energy = np.square(sizes / (box_mean(known, AROUND)[at] + 1e-3))
    terms = np.dstack([veil * veil, veil * room, room * room, marks])
    terms = np.pad(terms, [(REACH, REACH), (REACH, REACH), (0, 0)])
    width, middles = terms.shape[1], (at[0] + REACH) * terms.shape[1] + at[1] + REACH
    terms, fits, misfits = terms.reshape(-1, 4), [], []
    for line in LINES[0] * width + LINES[1]:
        squares, products, rooms, count = np.sum([terms.take(middles + s, 0) for s in line], 0).T
        fits.append(products / (rooms + 100))
        left = np.maximum(squares - fits[-1] * products, 0) / count + 2
        misfits.append(np.where(count >= len(line) - 1, left, np.float32(1e9)))
    unevenness = np.min(misfits, axis=0)
    clear = 1 - np.average(fits, 0, np.square(unevenness / misfits)).clip(0, 0.95)
    trust = np.minimum(DETAIL * energy * clear**2 / unevenness, 1)
    departure = veil[at] - (1 - clear) * room[at]
    return np.asarray(trust * clear / (clear**2 + LEAST_CLEAR**2) * departure)
