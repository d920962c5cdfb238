"""Denoising by the network, which judges the noise of each place for itself."""

from typing import Annotated

import numpy as np
import scipy  # Its parts load on first use, and most photographs need none.
from msgspec import Meta

from imrestore.core.arrays import Floats
from imrestore.core.imageops import box_mean, halve, resize
from imrestore.core.progress import Progress
from imrestore.estimation.noise.model import NoiseModel, assess_noise
from imrestore.networks.denoiser import NETWORK_RANGE, Levels, Network, denoise
from imrestore.solvers.default.noise_bias import match_mean, match_median
from imrestore.solvers.default.patches import tuning
from imrestore.solvers.interface import Parameters, Problem, Solution, Solver

Strength = Annotated[
    float, Meta(ge=0, le=4, description="Under 1 keeps some of the grain; over 1 smooths more")
]
Views = Annotated[
    int, Meta(ge=1, le=8, description="Mirrored copies whose results are averaged (self-ensemble)")
]

# From this standard deviation a camera's noise has blotches wider than the network's reach, and
# a bias. Mending them under it costs a third more time and gains nothing.
STRONG_NOISE = 7.0
# Pixels at half size. The coarse pass decides what is wider; narrower would soften edges.
CROSSOVER = 1.0
OCTAVES = 2  # Each one more reaches wider blotches, and takes more of the scene for them.
# The least noise that a strength above 1 multiplies, or a sound picture would not be smoothed.
LEAST_LEVEL = 2.0


class LearnedParameters(Parameters, frozen=True, kw_only=True):
    sigma: tuning.Sigma = None
    strength: Strength = 1.0
    views: Views = 1


def solve(problem: Problem, parameters: LearnedParameters) -> Solution:
    """Remove noise and compression artefacts."""
    model = assess_noise(problem.observed, problem.bounded)
    sigma = None if parameters.sigma is None else parameters.sigma * problem.level
    image = remove_noise(
        problem.observed, model, sigma, parameters.strength, parameters.views, problem.progress
    )
    found = estimates(model, problem.level) if sigma is None else {}
    return Solution(image=image, iterations=1, stopped="direct", estimates=found)


def estimates(model: NoiseModel, level: float) -> dict[str, float | str]:
    """Return what the report says of the noise."""
    return {"sigma": model.sigma / level, "noise": model.kind}


def remove_noise(
    observed: Floats,
    model: NoiseModel,
    sigma: float | None,
    strength: float,
    views: int,
    progress: Progress,
) -> Floats:
    """Return the image without its noise, which is white if `sigma` is given."""
    if sigma == 0 or strength == 0 or not np.ptp(tuning.sample(observed), axis=(0, 1)).any():
        return observed
    exposure = model.exposure
    noisy = exposure.apply(observed)
    if noisy.min() < NETWORK_RANGE[0] or noisy.max() > NETWORK_RANGE[1]:
        noisy = noisy.clip(*NETWORK_RANGE)
    told: float | Levels | None = None
    if sigma is not None:
        told = sigma * exposure.gain * max(strength, 1)
    elif strength > 1:
        told = _levels_by_tone(model, strength)
    is_camera = model.kind == "correlated" and noisy.shape[2] == 3 and sigma is None
    network: Network = "camera_denoiser" if is_camera else "denoiser"
    image = denoise(noisy, told, grid=model.grid, views=views, network=network, progress=progress)
    if model.kind == "jpeg" and model.grid and told is None and image.shape[2] in (1, 3):
        model.grid.project(image, noisy)
    if model.kind == "correlated" and model.sigma * exposure.gain > STRONG_NOISE:
        _remove_blotches(image, noisy, network)
        # Grey frames with such noise come from instruments, which apply no tone curve.
        if image.shape[2] == 3:
            match_median(image, noisy)
    # As a change to the observed values, so that those beyond the network's range stay.
    image -= noisy
    image *= min(strength, 1) / exposure.gain
    image += observed
    if model.counts:
        match_mean(image, observed, model.counts)
    return image


def _levels_by_tone(model: NoiseModel, strength: float) -> Levels:
    curves = np.maximum(model.levels, LEAST_LEVEL).T * strength

    def levels(tile: Floats) -> Floats:
        tone = box_mean(tile[::2, ::2].mean(axis=2), 5)
        return np.stack([np.interp(tone, model.tones, curve) for curve in curves], axis=2)

    return levels


def _remove_blotches(
    image: Floats, noisy: Floats, network: Network, octaves: int = OCTAVES
) -> None:
    """Take the low frequencies, in place, from a pass at half size, where blotches are grain."""
    if not octaves or min(image.shape[:2]) < 2:
        return
    small = halve(noisy)
    change = denoise(small, network=network)
    _remove_blotches(change, small, network, octaves - 1)
    del small
    change -= halve(image)
    for channel in range(image.shape[2]):
        smooth = scipy.ndimage.gaussian_filter(change[..., channel], CROSSOVER)
        image[..., channel] += resize(smooth, image.shape[:2])


SOLVER = Solver(
    summary="A small network for the noise of cameras and microscopes, and for JPEG artefacts",
    parameters=LearnedParameters,
    solve=solve,
    presets={"best": {"views": 8}},
)
