"""The denoising network, as plain functions of images in 0-255."""

from collections.abc import Callable
from typing import Literal

import numpy as np

from imrestore.core.arrays import Floats
from imrestore.core.imageops import box_mean, halve, resize, soften
from imrestore.core.progress import Progress, ignore_progress
from imrestore.core.tiling import map_tiles
from imrestore.networks.runner import as_rgb, infer, infer_all, self_ensemble

# The network's coarsest level has one value for a square this wide, as a JPEG has one block.
STRIDE = 8
# Wider margins hide the tiles' seams better under strong noise, and cost their area.
MARGIN = 24
# What it has seen in training, with unclipped noise.
NETWORK_RANGE = -100.0, 355.0
KEPT_DETAIL = 0.8  # by `denoise_at_half`; more leaves sharper edges, and more grain along them
_MEAN = np.full(3, 1 / 3, np.float32)

Levels = Callable[[Floats], Floats]
Network = Literal["denoiser", "camera_denoiser", "deblocker"]
PLANES = 8  # of the hints, whose coding the training shares
CONTEXT, CODED_CONTEXT = 9, 11  # the channels of a frame's context, and of a compressed one's
_AS_RGB = [0, 0, 0, 1, 1, 1, 2, 2, 2, 3, 4, 5]  # from those of a grey frame and its context
# Noise under this standard deviation, on a 0-255 scale, is as good as none.
LEVEL_FLOOR = 0.5
# The coefficients of a JPEG block whose steps stand for its whole table.
LOW_FREQUENCIES = (0, 1, 1), (1, 0, 1)


def denoise(
    image: Floats,
    sigma: float | Levels | None = None,
    *,
    origin: tuple[int, int] = (0, 0),
    step: float | None = None,
    views: int = 1,
    network: Network = "denoiser",
    progress: Progress = ignore_progress,
) -> Floats:
    """Remove noise and compression artefacts. With `sigma`, this is a plug-and-play prior.

    Parameters
    ----------
    image : ndarray of float32
        (height, width, channels). Three channels are RGB; others are taken one by one.
    sigma : float or callable, optional
        Standard deviation of the noise, up to about 60. A function takes an RGB tile and returns
        the `levels` of `hint_planes`. Without it the network judges each place for itself.
    origin, step
        The corner of a JPEG's first whole block, and its quantisation step.
    views : int
        The size of the self-ensemble, from 1 to 8; the time grows in step.
    network : str
        ``"camera_denoiser"`` takes about a third of the time, and knows only colour cameras' noise.
        ``"deblocker"`` takes nearly twice the time, and knows only compression.
    """
    top, left = (-start % STRIDE for start in origin)

    def predict(view: Floats) -> Floats:
        hints = hint_planes(view.shape, _levels(view, sigma), step)
        planes = view.transpose(2, 0, 1).copy().transpose(1, 2, 0)  # The network's own layout.
        planes += 255 * infer(network, planes / 255, hints)
        return planes

    def denoise_tile(tile: Floats) -> Floats:
        # The network knows JPEG blocks that start at the corner.
        padding = (top, -top % STRIDE), (left, -left % STRIDE), (0, 0)
        aligned = np.pad(tile, padding, "symmetric")
        clean = as_rgb(lambda rgb: self_ensemble(predict, rgb, views), aligned)
        return clean[top : top + tile.shape[0], left : left + tile.shape[1]]

    return map_tiles(denoise_tile, image, margin=MARGIN, align=STRIDE, progress=progress)


def denoise_at_half(image: Floats, network: Network, progress: Progress) -> Floats:
    """Denoise an RGB image at half its size, in a third of the time, and put fine detail back.

    That is kept, in brightness only, as far as the network kept the next coarser detail there.
    On simulated camera noise this gains 2.9 dB where `denoise` gains 4.1.
    """

    def energy(plane: Floats) -> Floats:
        return box_mean(np.square(plane - soften(plane[..., None])[..., 0]), 3)

    def denoise_tile(tile: Floats) -> Floats:
        size, small = tile.shape[:2], np.stack([halve(tile[..., index]) for index in range(3)])
        scaled = (small / 255).transpose(1, 2, 0)  # Plane by plane, as the network takes them.
        change = infer(network, scaled, hint_planes(scaled.shape, None, None))
        clean = small + 255 * change.transpose(2, 0, 1)
        before, after = small.mean(axis=0), clean.mean(axis=0)
        kept = np.minimum(KEPT_DETAIL * np.square(energy(after) / (energy(before) + 1e-3)), 1)
        detail = resize(kept, size) * (tile @ _MEAN - resize(before, size))
        result = np.empty(tile.shape, np.float32)
        for index, plane in enumerate(clean):
            np.add(resize(plane, size), detail, out=result[..., index])
        return result

    return map_tiles(denoise_tile, image, margin=MARGIN, align=2 * STRIDE, progress=progress)


def denoise_frame(
    fused: Floats,
    context: Floats,
    views: int = 1,
    progress: Progress = ignore_progress,
    network: Literal["video_denoiser", "codec_denoiser"] = "video_denoiser",
) -> Floats:
    """Remove the noise of a grey or RGB frame, given its context from `priors.temporal`."""
    channels = fused.shape[2]

    def predict(view: Floats) -> Floats:
        rgb = view[..., _AS_RGB] if channels == 1 else view
        change = infer(network, rgb[..., :3] / 255, rgb[..., 3:] / 255)
        return 255 * (change.mean(axis=2, keepdims=True) if channels == 1 else change)

    return fused + map_tiles(
        lambda tile: self_ensemble(predict, tile, views),
        np.concatenate([fused, context], axis=2),
        margin=MARGIN,
        align=STRIDE,
        channels=channels,
        progress=progress,
    )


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
    return tile + 255 * change, np.maximum(np.exp(2 * (codes + 1)) - LEVEL_FLOOR, 0)


def encode_levels(levels: Floats) -> Floats:
    """Return standard deviations on the network's scale, about -1 to 1."""
    return np.asarray(np.log(levels + LEVEL_FLOOR) / 2 - 1)


def hint_planes(shape: tuple[int, ...], levels: Floats | None, step: float | None) -> Floats:
    """Return the hints for a picture of `shape`, at half its size. Zeros mean "not known".

    Parameters
    ----------
    levels : ndarray, optional
        Standard deviation of the noise in brightness and in colour differences, before any
        compression: a pair, or a map of pairs at half size.
    step : float, optional
        Quantisation step of a JPEG whose blocks start at the picture's corner.
    """
    height, width = shape[0] // 2, shape[1] // 2
    # Plane by plane in memory, as the network takes them.
    planes = np.zeros((PLANES, height, width), np.float32).transpose(1, 2, 0)
    if levels is not None:
        planes[..., 0] = 1
        planes[..., 1:3] = encode_levels(levels)
    if step is not None:
        planes[..., 3] = np.log(1 + step) / 2
        place_in_block = np.array([[1, 1], [1, -1], [-1, -1], [-1, 1]]) / 2
        planes[..., 4:6] = place_in_block[np.arange(height) % 4, None]
        planes[..., 6:8] = place_in_block[np.arange(width) % 4]
    return planes
