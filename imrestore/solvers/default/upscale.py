"""Super-resolution by the network, after removing what enlarging would magnify."""

from dataclasses import replace

import msgspec

from imrestore.core.contrast import find_stretch
from imrestore.core.errors import InputError
from imrestore.core.progress import ignore_progress, part_of
from imrestore.core.tiling import sample
from imrestore.networks.denoiser import NETWORK_RANGE
from imrestore.networks.upscaler import upscale
from imrestore.operators.base import Identity, Operator
from imrestore.operators.downsample import Resize
from imrestore.solvers.check import ROUNDING
from imrestore.solvers.default import denoise
from imrestore.solvers.interface import Parameters, Problem, Solution, Solver

NETWORK_SHARE = 0.65  # in the mean with the patch prior; chosen on scikit-image's photographs


class LearnedParameters(Parameters, frozen=True, kw_only=True):
    views: denoise.Views = 1


class AutoParameters(LearnedParameters, frozen=True, kw_only=True):
    strength: denoise.Strength = 1.0
    patches: denoise.Patches = "none"


def solve(problem: Problem, parameters: AutoParameters) -> Solution:
    """Remove noise and JPEG blocks, and then enlarge."""
    if not _is_learned(problem.operator):
        return replace(_by_patches(problem, parameters.patches), estimates={"method": "nonlocal"})
    progress, blends = problem.progress, parameters.patches != "none"
    small = replace(
        problem, operator=Identity(problem.observed.shape), progress=part_of(progress, 0, 4)
    )
    clean = denoise.solve(small, denoise.AutoParameters(**msgspec.structs.asdict(parameters)))
    problem = replace(
        problem,
        observed=clean.image,
        measured=clean.measured,
        progress=part_of(progress, 1 / 3, 4 / 3),
    )
    large = solve_learned(
        replace(problem, progress=ignore_progress) if blends else problem, parameters
    )
    if blends:
        large.image[...] += (1 - NETWORK_SHARE) * (
            _by_patches(problem, parameters.patches).image - large.image
        )
    method = "learned and nonlocal" if blends else "learned"
    return replace(
        large, estimates={**clean.estimates, "method": method}, noise=clean.noise or ROUNDING
    )


def solve_learned(problem: Problem, parameters: LearnedParameters) -> Solution:
    """Enlarge by the network's whole factors, and reduce that to the wanted size."""
    if not _is_learned(problem.operator):
        raise InputError("the solver learned undoes a lone bicubic reduction only; use nonlocal")
    stretch = problem.measured.get("contrast") or find_stretch(sample(problem.observed))
    small, size = stretch.apply(problem.observed), problem.operator.input_shape
    tame = small.clip(*NETWORK_RANGE)
    image = upscale(tame, size, parameters.views, problem.progress)
    if (tame != small).any():  # The network would spread an outlier over all that it reaches.
        image += Resize(small.shape, size, "bilinear").forward(small - tame)
    return Solution(image=stretch.undo(image), measured={**problem.measured, "contrast": stretch})


def _is_learned(operator: Operator) -> bool:
    return isinstance(operator, Resize) and operator.reduction == "bicubic"


def _by_patches(problem: Problem, effort: denoise.Patches) -> Solution:
    from imrestore.solvers.default.patches.upscale import SOLVER  # It loads the compiled kernels.

    values = {} if effort == "none" else SOLVER.presets.get(effort, {})
    return SOLVER.solve(problem, msgspec.convert(values, SOLVER.parameters))


AUTO = Solver(
    summary="Removes noise and JPEG blocks, then enlarges with the network",
    parameters=AutoParameters,
    solve=solve,
    presets={"best": {"views": 8, "patches": "balanced"}},
)
LEARNED = Solver(
    summary="A small network for any factor, with no ringing in drawings",
    parameters=LearnedParameters,
    solve=solve_learned,
    presets={"best": {"views": 8}},
)
