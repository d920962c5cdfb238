"""Signs that a picture was drawn or plotted, so that its dots, lines and colours are meant."""

import numpy as np

from imrestore.core.arrays import Floats
from imrestore.core.imageops import around, cell_means

FLAT_SHARE = 0.7  # Lower would take a small print on a clipped, white lid for a drawing.
# An axis is so many levels off the ground, along this share of a side. Less takes in the plain
# edges of a photograph that was given a margin.
INK, AXIS = 60.0, 0.25
CELLS = 16, 32  # Smaller ones are often free of impulses by chance, and larger seldom of lines.


def is_drawn(image: Floats, share: float = FLAT_SHARE) -> bool:
    """Whether it is a drawing or a screenshot: a scan has grain, so its neighbours differ."""
    step = max(len(image) // 256, 2)
    here, beside = image[:-1:step, :-1:step], image[1::step, 1::step]
    return bool(here.size and np.mean((here == beside).all(axis=2)) > share)


def is_plot(image: Floats) -> bool:
    """Whether a spotless ground goes all round it, and has an axis of one colour each way."""
    ground, views = image[0, 0], (image, image.swapaxes(0, 1))
    if min(image.shape[:2]) < CELLS[0] or any((view[[0, -1]] != ground).any() for view in views):
        return False
    for view in views:
        lines = view[:, :: max(view.shape[1] // 256, 1)]
        bare, ink = (lines == ground).all(axis=2), np.abs(lines - ground).max(axis=2) > INK
        edge = ink[2:-2] & (bare[:-4] | bare[4:])
        even = (lines[2:-2, 1:] == lines[2:-2, :-1]).all(axis=2)
        length, steady = edge.mean(axis=1), (edge[:, 1:] & even).mean(axis=1)
        if not ((length > AXIS) & (steady > 0.85 * length)).any():
            return False
    return True


def is_stippled(crops: list[Floats]) -> bool:
    """Whether it has two tones, and blank places too many for its dots to have fallen by chance."""
    plane = np.vstack(crops)[..., 0]
    if min(plane.shape) < CELLS[1] or len(np.unique(plane)) != 2:
        return False
    inked = (plane != np.median(plane))[..., None]
    alone = ~np.any(around(inked), axis=0)
    rate, ink = (inked & alone).sum() / max(alone.sum(), 1), inked.astype(np.float32)
    return any(
        np.mean(cell_means(ink, side) == 0) > 2 * np.exp(-rate * side**2) + 0.02 for side in CELLS
    )
