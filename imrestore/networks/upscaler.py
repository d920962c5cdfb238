"""Super-resolution by a network, to any size."""

import math
from functools import partial

import numpy as np
from scipy import ndimage

from imrestore.core.arrays import Floats, Shape
from imrestore.core.progress import Progress
from imrestore.core.tiling import map_tiles
from imrestore.networks.runner import as_rgb, infer, self_ensemble
from imrestore.operators.downsample import Resize

FACTORS = 2, 3, 4
# The network reaches 15 pixels, but beyond this its answer moves by under a tenth of a level.
MARGIN = 12


def upscale(image: Floats, size: Shape, views: int = 1, progress: Progress | None = None) -> Floats:
    """Enlarge an undamaged image in 0-255 by whole factors, and reduce that to (height, width)."""
    factors = _factors(max(size[0] / image.shape[0], size[1] / image.shape[1]))
    for index, factor in enumerate(factors):
        image = map_tiles(
            partial(_enlarge_tile, factor=factor, views=views),
            image,
            margin=MARGIN,
            scale=factor,
            # The last pass has nearly all of the pixels.
            progress=progress if index == len(factors) - 1 else None,
        )
    return reduced_to(image, size)


def reduced_to(image: Floats, size: Shape) -> Floats:
    """Return an image that was enlarged too far at (height, width)."""
    if image.shape[:2] == size[:2]:
        return image
    reduction = Resize(image.shape, size)
    # Bicubic rings a little at sharp edges, so it is held within the pixels that it reads.
    nearest = Resize(image.shape, size, "decimate")
    planes = []
    for channel in range(image.shape[2]):
        plane = image[..., channel : channel + 1]
        extremes = ndimage.minimum_filter, ndimage.maximum_filter
        low, high = (nearest.forward(extreme(plane, (5, 5, 1))) for extreme in extremes)
        planes.append(np.clip(reduction.forward(plane), low, high))
    return np.concatenate(planes, axis=2)


def _factors(ratio: float) -> list[int]:
    """Return the passes whose product is the least that reaches `ratio`, smallest first."""
    if ratio <= 1:
        return []
    if ratio <= FACTORS[-1]:
        return [math.ceil(ratio)]
    plans = [sorted([factor, *_factors(ratio / factor)]) for factor in FACTORS]
    return min(plans, key=lambda plan: (math.prod(plan), len(plan)))


def _enlarge_tile(tile: Floats, factor: int, views: int) -> Floats:
    def enlarge(view: Floats) -> Floats:
        height, width = view.shape[:2]
        change = infer("upscaler", view / 255, output=FACTORS.index(factor))
        cells = view[..., None, None] + 255 * change.reshape(height, width, 3, factor, factor)
        return cells.transpose(0, 3, 1, 4, 2).reshape(height * factor, width * factor, 3)

    large = as_rgb(lambda rgb: self_ensemble(enlarge, rgb, views), tile)
    low, high = (bound.repeat(factor, 0).repeat(factor, 1) for bound in _bounds(tile))
    return np.clip(large, low, high)


def _bounds(image: Floats) -> tuple[Floats, Floats]:
    """Return limits that forbid ringing: nothing overshoots an exactly flat ground beside it.

    Drawings and screenshots have such grounds. Photographs seldom do, and need the overshoot.
    """
    near, far, line = (3, 3, 1), (7, 7, 1), (2 * MARGIN - 1, 2 * MARGIN - 1, 1)
    flat = ndimage.minimum_filter(image, near) == ndimage.maximum_filter(image, near)
    bounds = []
    for sign in (-1, 1):
        extreme = ndimage.maximum_filter(sign * image, far)
        grounds = np.where(flat, sign * image, -np.inf)
        # Between letters no ground is flat, but the paper of the margin is.
        is_ground = [ndimage.maximum_filter(grounds, size) == extreme for size in (far, line)]
        bounds.append(np.where(flat, image, sign * np.where(np.any(is_ground, 0), extreme, np.inf)))
    return bounds[0], bounds[1]
