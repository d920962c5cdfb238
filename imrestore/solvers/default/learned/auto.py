"""Measure the noise, and choose between the network and the patch prior, or combine them.

The patch prior is the better on white noise, knows no other kind, and takes several times as long.
On photon counts the two make different errors, so their mean is better than either.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Annotated, Literal

import msgspec
import numpy as np
from msgspec import Meta

from imrestore.core.arrays import Floats
from imrestore.core.progress import part_of
from imrestore.estimation.noise.anscombe import Anscombe
from imrestore.estimation.noise.model import assess_noise
from imrestore.estimation.noise.sigma import estimate_sigma
from imrestore.operators.base import Identity
from imrestore.solvers.default.learned.denoise import Strength, Views, estimates, remove_noise
from imrestore.solvers.default.noise_bias import match_mean
from imrestore.solvers.default.patches import tuning
from imrestore.solvers.interface import Parameters, Preset, Problem, Solution, Solver

Patches = Annotated[
    Preset | Literal["none"], Meta(description="The patch prior's effort, where it applies")
]

# The network's share in the mean, for photon counts and in an enlargement. Chosen on
# scikit-image's photographs. For white noise any share loses.
PHOTON_SHARE, UPSCALE_SHARE = 0.25, 0.65
# The standard deviation to which photon noise is stabilised: one that the patch sizes suit.
STABILISED_SIGMA = 20.0
# Low counts stay quieter. Assuming all of it blurs light into the dark; less leaves grain.
COUNTED_SHARE = 0.9


class DenoiseParameters(Parameters, frozen=True, kw_only=True):
    sigma: tuning.Sigma = None
    strength: Strength = 1.0
    views: Views = 1
    patches: Patches = "balanced"


class UpscaleParameters(Parameters, frozen=True, kw_only=True):
    strength: Strength = 1.0
    views: Views = 1
    patches: Patches = "none"


def denoise(problem: Problem, parameters: DenoiseParameters) -> Solution:
    """Remove the noise that is found; a given `sigma` says that it is white and that strong."""
    observed, strength = problem.observed, parameters.strength
    model = assess_noise(observed, problem.bounded)
    sigma = None if parameters.sigma is None else parameters.sigma * problem.level
    found = estimates(model, problem.level) if sigma is None else {}
    is_sound = model.kind == "none" and strength <= 1 if sigma is None else sigma == 0
    if is_sound or strength == 0:
        return _solution(observed, found, "none")
    more, effort = max(strength, 1), parameters.patches
    if effort != "none" and (sigma is not None or model.kind == "white"):
        white = _white(problem, sigma, more, effort)
        image, found, method = white.image, {**found, **white.estimates}, "nonlocal"
    elif effort != "none" and model.counts:
        image, method = _stabilised(problem, model.counts, more, effort), "learned and nonlocal"
        learned = remove_noise(observed, model, None, more, parameters.views, lambda _: None)
        image += PHOTON_SHARE * (learned - image)
    else:
        image = remove_noise(observed, model, sigma, strength, parameters.views, problem.progress)
        return _solution(image, found, "learned")
    if strength < 1:
        image = image + (1 - strength) * (observed - image)
    return _solution(image, found, method)


def _white(problem: Problem, sigma: float | None, strength: float, effort: Preset) -> Solution:
    from imrestore.solvers.default.patches import denoise as patches

    if sigma is None and strength > 1:
        sigma = estimate_sigma(problem.observed)
    levels = None if sigma is None else sigma * strength / problem.level
    values = {**patches.SOLVER.presets.get(effort, {}), "sigma": levels}
    return patches.solve(problem, msgspec.convert(values, patches.DenoiseParameters))


def _stabilised(problem: Problem, counts: Anscombe, strength: float, effort: Preset) -> Floats:
    even = counts.apply(problem.observed) * np.float32(STABILISED_SIGMA)
    white = replace(problem, observed=even, level=1.0, bounded=False)
    image = counts.undo(
        _white(white, COUNTED_SHARE * STABILISED_SIGMA, strength, effort).image / STABILISED_SIGMA
    )
    match_mean(image, problem.observed, counts)
    return image


def enlarge(problem: Problem, parameters: UpscaleParameters) -> Solution:
    """Remove noise and JPEG blocks, which enlarging would magnify, and then enlarge."""
    from imrestore.solvers.default.learned import upscale

    if not upscale.is_learned(problem.operator):
        return _solution(_enlarged_by_patches(problem, parameters.patches), {}, "nonlocal")
    small = replace(
        problem, operator=Identity(problem.observed.shape), progress=part_of(problem.progress, 0, 4)
    )
    cleaning = msgspec.structs.asdict(parameters)
    clean = denoise(small, DenoiseParameters(**cleaning))
    problem = replace(
        problem, observed=clean.image, progress=part_of(problem.progress, 1 / 3, 4 / 3)
    )
    by_network = upscale.UpscaleParameters(views=parameters.views)
    if parameters.patches == "none":
        return _solution(upscale.solve(problem, by_network).image, clean.estimates, "learned")
    image = upscale.solve(replace(problem, progress=lambda _: None), by_network).image
    image += (1 - UPSCALE_SHARE) * (_enlarged_by_patches(problem, parameters.patches) - image)
    return _solution(image, clean.estimates, "learned and nonlocal")


def _enlarged_by_patches(problem: Problem, effort: Patches) -> Floats:
    from imrestore.solvers.default.patches import upscale as patches

    values = {} if effort == "none" else patches.SOLVER.presets.get(effort, {})
    return patches.solve(problem, msgspec.convert(values, patches.UpscaleParameters)).image


def _solution(image: Floats, found: Mapping[str, float | str], method: str) -> Solution:
    return Solution(
        image=image, iterations=1, stopped="direct", estimates={**found, "method": method}
    )


DENOISE = Solver(
    summary="Measures the noise, then uses the network, the patch prior or both",
    parameters=DenoiseParameters,
    solve=denoise,
    presets={"fast": {"patches": "fast"}, "best": {"views": 8, "patches": "best"}},
)
UPSCALE = Solver(
    summary="Removes noise and JPEG blocks, then enlarges with the network",
    parameters=UpscaleParameters,
    solve=enlarge,
    presets={"best": {"views": 8, "patches": "balanced"}},
)
