"""Denoise one picture by the network that suits its noise, and mend what that leaves."""

import numpy as np
import scipy  # Its parts load on first use, and most photographs need none.

from imrestore.core.arrays import Floats
from imrestore.core.imageops import box_mean, halve, resize
from imrestore.core.progress import Progress, ignore_progress
from imrestore.core.tiling import NARROWEST_TILE, sample, tiles
from imrestore.estimation.noise.jpeg_grid import BLOCK, DCT, JpegGrid, luma
from imrestore.estimation.noise.model import NoiseModel
from imrestore.networks.denoiser import (
    NETWORK_RANGE,
    Levels,
    Network,
    denoise,
    denoise_at_half,
)
from imrestore.solvers.default.noise_bias import match_light, match_mean, match_tones

# From this standard deviation a camera's noise needs the deeper network, and has blotches wider
# than its reach. Under it, both cost time, and simulated noise in colour loses 0.2 dB by them.
STRONG_NOISE, STRONG_GREY_NOISE = 10.0, 6.4
# Pixels at half size. The coarse pass decides what is wider; narrower would soften edges, but
# for those of an instrument's grey frame, which its optics have softened.
CROSSOVER, GREY_CROSSOVER = 1.0, 0.6
OCTAVES = 2  # Each one more reaches wider blotches, and takes more of the scene for them.
# The least noise that a strength above 1 multiplies, or a clean picture would not be smoothed.
LEAST_LEVEL = 2.0


def by_network(
    observed: Floats,
    model: NoiseModel,
    sigma: float | None,
    strength: float,
    views: int,
    halved: bool,
    progress: Progress = ignore_progress,
) -> Floats:
    """Return the image without its noise, which the network judges for each place if not told."""
    if not np.ptp(sample(observed), axis=(0, 1)).any():
        return observed
    exposure, grid = model.exposure, model.grid
    noisy = exposure.apply(observed)
    if noisy.min() < NETWORK_RANGE[0] or noisy.max() > NETWORK_RANGE[1]:
        noisy = noisy.clip(*NETWORK_RANGE)
    told: float | Levels | None = None
    if sigma is not None:
        told = sigma * exposure.gain * max(strength, 1)
    elif strength > 1:
        told = _levels_by_tone(model, strength)
    is_camera = model.kind == "correlated" and noisy.shape[2] == 3 and sigma is None
    strong = STRONG_NOISE if noisy.shape[2] == 3 else STRONG_GREY_NOISE
    is_strong = model.sigma * exposure.gain > strong
    network: Network = "camera_denoiser" if is_camera and (halved or not is_strong) else "denoiser"
    if model.kind == "jpeg" and told is None and not halved:
        network = "deblocker"
    origin, step = (grid.origin, grid.step) if grid else ((0, 0), None)
    if is_camera and halved and told is None:
        image = denoise_at_half(noisy, network, progress)
    else:
        image = denoise(
            noisy, told, origin=origin, step=step, views=views, network=network, progress=progress
        )
    if model.kind == "jpeg" and grid and told is None and image.shape[2] in (1, 3):
        _project(image, noisy, grid)
    if model.kind == "correlated" and is_strong:
        _remove_blotches(image, noisy)
    # Grey frames with such noise come from instruments, which apply no tone curve.
    if model.kind == "correlated" and image.shape[2] == 3:
        # Where black cuts off the noise's tail, the input's mean is too bright.
        is_dark = np.median(model.tones) < 2 * model.sigma * exposure.gain
        (match_light if is_strong or is_dark else match_tones)(image, noisy)
    if noisy is not observed:  # As a change, so that values beyond the network's range stay.
        image -= noisy
        image /= exposure.gain
        image += observed
    if model.counts:
        match_mean(image, observed, model.counts)
    return image


def _project(image: Floats, observed: Floats, grid: JpegGrid) -> None:
    """Move the brightness of `image`, in place, to where it compresses to `observed`."""
    image, observed = (each[grid.origin[0] :, grid.origin[1] :] for each in (image, observed))
    whole = tuple(side // BLOCK * BLOCK for side in image.shape[:2])
    for tile in tiles(whole, NARROWEST_TILE, 0, BLOCK):
        change = luma(image[tile.core] - observed[tile.core])
        blocks = change.reshape(-1, BLOCK, change.shape[1] // BLOCK, BLOCK).swapaxes(1, 2)
        spectra = DCT @ blocks @ DCT.T
        excess = spectra - np.clip(spectra, -grid.steps / 2, grid.steps / 2)
        image[tile.core] -= (DCT.T @ excess @ DCT).swapaxes(1, 2).reshape(*change.shape, 1)


def _levels_by_tone(model: NoiseModel, strength: float) -> Levels:
    curves = np.maximum(model.levels, LEAST_LEVEL).T * strength

    def levels(tile: Floats) -> Floats:
        tone = box_mean(tile[::2, ::2].mean(axis=2), 5)
        return np.stack([np.interp(tone, model.tones, curve) for curve in curves], axis=2)

    return levels


def _remove_blotches(image: Floats, noisy: Floats, octaves: int = OCTAVES) -> None:
    """Take the low frequencies, in place, from a pass at half size, where blotches are grain."""
    if not octaves or min(image.shape[:2]) < 2:
        return
    small = halve(noisy)
    change = denoise(small)
    _remove_blotches(change, small, octaves - 1)
    del small
    change -= halve(image)
    crossover = CROSSOVER if image.shape[2] == 3 else GREY_CROSSOVER
    for channel in range(image.shape[2]):
        smooth = scipy.ndimage.gaussian_filter(change[..., channel], crossover)
        image[..., channel] += resize(smooth, image.shape[:2])
