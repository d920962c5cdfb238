"""Holes too wide to predict, which get copied texture. scipy is loaded only if there are any."""

import numpy as np

from imrestore.core.arrays import Bools, Floats
from imrestore.core.imageops import connected_to, dilate, erode
from imrestore.core.progress import Progress
from imrestore.core.tiling import widen

# A hole that holds a disc of this radius looks flat when predicted. Narrower ones are predicted
# with less error than texture would have.
WIDE_RADIUS = 10
# Arms of a wide hole that are narrower than twice this are scratches, and are predicted.
ARM_RADIUS = 3
# Sources lie this far around a hole, or as far as it is wide: more gives choice, and costs time.
LEAST_MARGIN = 96
MOST_MARGIN = 400


def find_wide(holes: Bools, kept: float) -> Bools | None:
    """Return the holes that hold a wide disc, less any thin scratches that run into them.

    Where only a small share of pixels is `kept`, discs that are lost by chance do not count.
    """
    radius = max(WIDE_RADIUS, round((8 / max(kept, 0.01)) ** 0.5))
    middles = erode(holes, round(0.7 * radius))
    if middles.any():
        middles &= erode(holes, (radius, radius // 3)) & erode(holes, (radius // 3, radius))
    if not middles.any():
        return None
    return dilate(connected_to(middles, erode(holes, ARM_RADIUS)), ARM_RADIUS + 3) & holes


def fill_wide(image: Floats, wide: Bools, gain: float, progress: Progress) -> None:
    """Fill each wide hole in place, from an area around it that grows with its width."""
    from scipy import ndimage

    from imrestore.priors.patches.texture import copy_texture

    labels, count = ndimage.label(wide, np.ones((3, 3)))
    for label, box in enumerate(ndimage.find_objects(labels), 1):
        narrower = min(span.stop - span.start for span in box)
        window = widen(box, min(max(narrower, LEAST_MARGIN), MOST_MARGIN))
        hole, around = labels[window] == label, image[window] * gain
        filled = copy_texture(around, ~wide[window], hole)[hole]
        image[window][hole] = filled.clip(around.min(), around.max()) / gain
        progress(label / count)
