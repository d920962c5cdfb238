"""Denoise a frame with its neighbours: fuse them, and give the network what is left."""

import numpy as np

from imrestore.core.arrays import Floats
from imrestore.core.contrast import Stretch
from imrestore.estimation.noise.model import NoiseModel
from imrestore.networks.denoiser import (
    NETWORK_RANGE,
    Network,
    denoise,
    denoise_at_half,
    denoise_frame,
)
from imrestore.solvers.default.noise_bias import match_mean
from imrestore.solvers.interface import Problem

# A frame's result alone counts as the number of frames in its mean to this power: wholly where none
# matched. Nearer to zero, it is safer, and gains less.
ALONE = -0.7
LEAST_SIGMA = 2.0  # that a strength above 1 multiplies


def with_neighbours(
    problem: Problem,
    model: NoiseModel,
    sigma: float | None,
    strength: float,
    views: int,
    halved: bool,
) -> tuple[Floats, Floats] | None:
    """Return the result and, for each pixel, what one without them should count beside it."""
    observed = problem.observed
    if not problem.neighbours or observed.shape[2] not in (1, 3):
        return None
    from imrestore.priors.temporal import counts_of, fuse

    variance = np.full(observed.shape[:2], sigma**2) if sigma else model.variance(observed)
    fused, context, count = fuse(observed, problem.neighbours(), variance * max(strength, 1) ** 2)
    if count <= 1:
        return None
    if halved and observed.shape[2] == 3 and model.exposure == Stretch() and model.kind != "jpeg":
        network: Network = "camera_denoiser" if model.kind == "correlated" else "denoiser"
        image = denoise_at_half(fused, network, problem.progress)
    else:
        image = denoised(problem, model, fused, context, strength, views)
    return image, counts_of(context)[..., None] ** ALONE


def with_coded_neighbours(problem: Problem, cleaned: Floats, views: int) -> tuple[Floats, str]:
    """Return a frame that was `cleaned` alone, in RGB, with what the others add; and the method."""
    from imrestore.priors.temporal import coded_context

    assert problem.neighbours
    image, method = cleaned.copy(), "learned"
    if (context := coded_context(problem.observed, cleaned, problem.neighbours())) is not None:
        image = denoise_frame(cleaned, context, views, problem.progress, "codec_denoiser")
        method += ", with neighbours"
    return image if problem.observed.shape[2] == 3 else image.mean(axis=2, keepdims=True), method


def denoised(
    problem: Problem, model: NoiseModel, fused: Floats, context: Floats, strength: float, views: int
) -> Floats:
    """Return the denoised frame, given what `priors.temporal.fuse` made of it."""
    exposure = model.exposure
    if exposure.gain != 1:
        context[..., :-1] *= exposure.gain
    noisy = exposure.apply(fused).clip(*NETWORK_RANGE)
    image = denoise_frame(noisy, context, views, problem.progress)
    if strength > 1:
        image = denoise(image, (strength - 1) * max(model.sigma * exposure.gain, LEAST_SIGMA) / 2)
    image = np.asarray(fused + (image - noisy) / exposure.gain)
    if model.counts:
        match_mean(image, problem.observed, model.counts)
    return image
