"""A user's own network as the solver of ``denoise`` and ``upscale``, or as a prior."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from imrestore.core.arrays import Floats
from imrestore.core.errors import InputError
from imrestore.estimation.noise.sigma import estimate_sigma
from imrestore.networks.model import Model
from imrestore.networks.upscaler import reduced_to
from imrestore.operators.downsample import Resize
from imrestore.solvers.default.denoise import Strength, Views
from imrestore.solvers.default.patches.tuning import Sigma
from imrestore.solvers.interface import Denoiser, Parameters, Problem, Solution, Solver


class UpscaleParameters(Parameters, frozen=True, kw_only=True):
    views: Views = 1


class DenoiseParameters(UpscaleParameters, frozen=True, kw_only=True):
    sigma: Sigma = None
    strength: Strength = 1.0


def denoising(model: Model) -> Solver[Any]:
    """Return the solver of ``denoise`` that runs `model`."""
    _check_keeps_size(model)
    return _solver(DenoiseParameters, partial(_denoise, model))


def upscaling(model: Model) -> Solver[Any]:
    """Return the solver of ``upscale`` that runs `model`."""
    if model.scale == 1:
        raise model.refusal("does not enlarge", "give it to denoise, or give a network that does")
    return _solver(UpscaleParameters, partial(_upscale, model))


def with_prior(solver: Solver[Any], prior: Denoiser) -> Solver[Any]:
    """Return a plug-and-play `solver` with another denoiser for its prior."""
    if isinstance(prior, Model):
        _check_keeps_size(prior)
    return replace(solver, solve=partial(_solve_with, solver, prior))


def _solver(parameters: type[Parameters], solve: Callable[..., Solution]) -> Solver[Any]:
    return Solver(
        summary="Your network", parameters=parameters, solve=solve, presets={"best": {"views": 8}}
    )


def _check_keeps_size(model: Model) -> None:
    if model.scale > 1:
        raise model.refusal(
            f"enlarges {model.scale} times", "give it to upscale, or give a denoiser"
        )


def _denoise(model: Model, problem: Problem, parameters: DenoiseParameters) -> Solution:
    observed, strength, measured = problem.observed, parameters.strength, dict(problem.measured)
    sigma, estimates = (parameters.sigma or 0.0) * problem.level, {}
    if model.level and parameters.sigma is None:
        sigma = measured["sigma"] = measured.get("sigma") or estimate_sigma(observed)
        estimates = {"sigma": sigma / problem.level}
    image = model(observed, sigma * max(strength, 1), parameters.views, problem.progress)
    if strength < 1:
        image = observed + strength * (image - observed)
    is_deaf = not model.level and (parameters.sigma is not None or strength > 1)
    warning = "the model takes no noise level, so `sigma` and a `strength` over 1 do nothing"
    return Solution(
        image=image, estimates=estimates, measured=measured, warnings=[warning] * is_deaf
    )


def _upscale(model: Model, problem: Problem, parameters: UpscaleParameters) -> Solution:
    """Enlarge by the model's factor until that is enough, and reduce to the wanted size."""
    if not isinstance(problem.operator, Resize):
        raise InputError("a model undoes a lone reduction only; take the other operators out")
    image, size = problem.observed, problem.operator.input_shape
    while image.shape[0] < size[0] or image.shape[1] < size[1]:
        image = model(image, 0.0, parameters.views, problem.progress)
    return Solution(image=reduced_to(image, size))


def _solve_with(
    solver: Solver[Any], prior: Denoiser, problem: Problem, parameters: Any
) -> Solution:
    return solver.solve(replace(problem, prior=partial(_checked, prior)), parameters)


def _checked(prior: Denoiser, image: Floats, sigma: float) -> Floats:
    """Call `prior` on a copy, as it may work in place."""
    result = np.array(prior(image.astype(np.float32), sigma), np.float32)
    if result.shape not in (image.shape, image.shape[:2] if image.shape[2] == 1 else None):
        raise InputError(f"the prior turned the shape {image.shape} into {result.shape}; keep it")
    if not np.isfinite(result).all():
        raise InputError(f"the prior gave values that are not finite at sigma {sigma:.3g}; mend it")
    return result.reshape(image.shape)
