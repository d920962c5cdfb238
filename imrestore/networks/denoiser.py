"""The denoising network, as plain functions of images in 0-255."""

from collections.abc import Callable
from typing import Literal

import numpy as np

from imrestore.core.arrays import Floats
from imrestore.estimation.noise.jpeg_grid import BLOCK, JpegGrid
from imrestore.networks.hints import decode_levels, hint_planes
from imrestore.networks.runner import (
    Window,
    as_rgb,
    in_view,
    infer,
    infer_all,
    map_tiles,
    self_ensemble,
)

# The network's coarsest level has one value for a square this wide.
STRIDE = 8
# Wider margins hide the tiles' seams better under strong noise, and cost their area.
MARGIN = 24
# What it has seen in training, with unclipped noise.
NETWORK_RANGE = -100.0, 355.0

Levels = Callable[[Floats], Floats]
Network = Literal["denoiser", "camera_denoiser"]


def denoise(
    image: Floats,
    sigma: float | Levels | None = None,
    *,
    grid: JpegGrid | None = None,
    views: int = 1,
    network: Network = "denoiser",
    progress: Callable[[float], None] | None = None,
) -> Floats:
    """Remove noise and compression artefacts. With `sigma`, this is a plug-and-play prior.

    Parameters
    ----------
    image : ndarray of float32
        (height, width, channels). Three channels are RGB; others are taken one by one.
    sigma : float or callable, optional
        Standard deviation of the noise, up to about 60. A function takes an RGB tile and returns
        the `levels` of `hint_planes`. Without it the network judges each place for itself.
    grid : JpegGrid, optional
    views : int
        The size of the self-ensemble, from 1 to 8; the time grows in step.
    network : str
        ``"camera_denoiser"`` takes little over half the time, and knows only colour cameras' noise.
    """
    top, left = (-start % BLOCK for start in grid.origin) if grid else (0, 0)

    def predict(view: Floats) -> Floats:
        hints = hint_planes(view.shape, _levels(view, sigma), grid.step if grid else None)
        planes = view.transpose(2, 0, 1).copy().transpose(1, 2, 0)  # The network's own layout.
        planes += 255 * infer(network, planes / 255, hints)
        return planes

    def denoise_tile(tile: Floats, window: Window) -> Floats:
        # The network knows JPEG blocks that start at the corner.
        padding = (top, -top % BLOCK), (left, -left % BLOCK), (0, 0)
        aligned = np.pad(tile, padding, "symmetric")
        clean = as_rgb(lambda rgb: self_ensemble(predict, rgb, views), aligned)
        return clean[top : top + tile.shape[0], left : left + tile.shape[1]]

    return map_tiles(denoise_tile, image, margin=MARGIN, align=STRIDE, progress=progress)


def denoise_view(image: Floats, sigma: float, turn: int) -> Floats:
    """Remove white noise in one of 8 views. A solver's rounds take turns, as a free ensemble."""
    return in_view(lambda view: denoise(view, sigma), image, turn)


def _levels(rgb: Floats, sigma: float | Levels | None) -> Floats | None:
    if sigma is None:
        return None
    if callable(sigma):
        return sigma(rgb)
    # A grey picture's noise is the same in all channels, and so adds up in the brightness.
    is_grey = np.array_equal(rgb[..., :2], rgb[..., 1:])
    return sigma * np.array([3**0.5, 0] if is_grey else [1, 1], np.float32)


def probe(tile: Floats, step: float | None) -> tuple[Floats, Floats]:
    """Return a grey or RGB tile denoised blind, and the levels of noise that the network sees.

    The tile's sides are multiples of `STRIDE`, and the map of levels is that much smaller.
    """
    rgb = np.broadcast_to(tile, (*tile.shape[:2], 3))
    change, codes = infer_all("denoiser", rgb / 255, hint_planes(tile.shape, None, step))
    if tile.shape[2] == 1:
        change = change.mean(axis=2, keepdims=True)
    return tile + 255 * change, decode_levels(codes)
