"""The detector network's log odds that filling a pixel would improve the picture."""

from collections.abc import Callable

import numpy as np

from imrestore.core.arrays import Floats
from imrestore.core.contrast import find_stretch
from imrestore.core.tiling import map_tiles
from imrestore.networks.runner import infer, self_ensemble

ALIGN = 16  # the network halves the picture four times
# The network sees 170 pixels each way, but little hangs on the outer ones. More is only slower.
MARGIN = 64
# A scan darker than this at its brightest is brightened to it. Higher finds fainter marks in
# underexposed slides, and takes their picture's highlights for white dust.
DIMMEST_WHITE = 128.0


def exposure_gain(image: Floats) -> float:
    """Return the factor, at least 1, that brings a dim scan into the range of training."""
    step = int((image.shape[0] * image.shape[1] / 250_000) ** 0.5) + 1
    return find_stretch(np.array([0, image[::step, ::step].max()]), DIMMEST_WHITE, most=8).gain


def log_odds(
    image: Floats, gain: float, views: int = 1, progress: Callable[[float], None] | None = None
) -> Floats:
    """Return each pixel's log odds of being a mark. The image may have any number of channels."""

    def classify(view: Floats) -> Floats:
        blocks = infer("detector", view)
        height, width = blocks.shape[:2]
        return blocks.reshape(height, width, 2, 2).swapaxes(1, 2).reshape(2 * height, 2 * width, 1)

    def classify_tile(tile: Floats) -> Floats:
        if tile.shape[2] != 3:
            tile = np.repeat(tile.mean(axis=2, keepdims=True), 3, axis=2)
        return self_ensemble(classify, np.clip(tile * np.float32(gain / 255), 0, 1), views)

    return map_tiles(
        classify_tile, image, margin=MARGIN, align=ALIGN, channels=1, progress=progress
    )[..., 0]
