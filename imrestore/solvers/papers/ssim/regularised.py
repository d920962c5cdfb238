"""Denoise, deblur and upscale with a convex regulariser h (Otero et al.).

With pixels from 0 to 1, these solvers find

    penalised:    argmin  fidelity(A x, y) + weight h(x)
    constrained:  argmin  fidelity(A x, y)  subject to  h(x) <= bound * pixels

The fidelity is ``|A x - y|^2``, or the sum over blocks of one minus their SSIM. That sum is scaled
to the curvature of squared error in a typical block, so that a weight means the same with either.

The mean that the paper subtracts is added back. Section 6.2 tunes weights until the total
variations agree, which the constrained form does directly. The algorithm `auto` is IV for SSIM
through a blur or a reduction, and otherwise III.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import TypeVar

import numpy as np

from imrestore.core.arrays import Floats, Window
from imrestore.core.errors import InputError
from imrestore.core.progress import Progress, part_of
from imrestore.core.tiling import solve_in_tiles
from imrestore.operators.base import Identity, Operator
from imrestore.priors.regularisers import BlockSparsity, Regulariser, Tikhonov, TotalVariation
from imrestore.solvers.interface import Preset, Problem, Solution, Solver
from imrestore.solvers.papers.ssim.algorithms import admm, bisection, newton, split_admm
from imrestore.solvers.papers.ssim.fidelity import Fidelity, SquaredError
from imrestore.solvers.papers.ssim.iteration import Convergence, Iterates, run
from imrestore.solvers.papers.ssim.objective import FULL_SCALE, Objective
from imrestore.solvers.papers.ssim.parameters import (
    RegularisedParameters,
    RegulariserName,
    SquaredErrorParameters,
    SsimParameters,
    SsimTikhonovParameters,
)

P = TypeVar("P", bound=RegularisedParameters)

MARGIN = 24  # around a tile: wider hides its seam better, and repeats more work
REGULARISERS: Mapping[RegulariserName, type[Regulariser]] = {
    "tv": TotalVariation,
    "tikhonov": Tikhonov,
    "l1": BlockSparsity,
}
PRESETS: Mapping[Preset, Mapping[str, object]] = {
    "fast": {"iterations": 25, "tolerance": 0.15},
    "best": {"iterations": 400, "tolerance": 0.005},
}


def solve(problem: Problem, parameters: RegularisedParameters) -> Solution:
    """Solve either form. Without a bound, a constraint takes the penalised solution's value."""
    if problem.observed.ndim != 3:
        raise InputError("this solver needs an observed image; use cs-recover for measurements")
    objective = Objective(problem, parameters)
    bound, progress = parameters.bound, problem.progress
    if parameters.form == "constrained" and bound is None:
        image = _solve(objective, parameters, None, part_of(progress, 0, 2)).image
        value = REGULARISERS[parameters.regulariser]().value(image / FULL_SCALE)
        bound = objective.estimates["bound"] = value / image[..., 0].size
        progress = part_of(progress, 1, 2)
    return replace(_solve(objective, parameters, bound, progress), estimates=objective.estimates)


def _solve(
    objective: Objective, parameters: RegularisedParameters, bound: float | None, progress: Progress
) -> Solution:
    shape, convergence = objective.footprint.operator.input_shape, Convergence(FULL_SCALE)

    def solve_tile(window: Window, progress: Progress) -> Floats:
        steps = _algorithm(objective, parameters, bound, *objective.part(window))
        solved = run(steps, parameters.iterations, parameters.tolerance / FULL_SCALE, progress)
        return np.asarray(convergence.add(solved) * FULL_SCALE + objective.offset)

    # A constraint ties all pixels together, so it cannot be cut into tiles.
    size = objective.tile if bound is None else max(shape)
    margin = MARGIN + 4 * objective.footprint.reach
    image = solve_in_tiles(
        solve_tile, shape, progress, margin=margin, size=size, align=objective.align
    )
    return convergence.solution(image)


def _algorithm(
    objective: Objective,
    parameters: RegularisedParameters,
    bound: float | None,
    operator: Operator,
    fidelity: Fidelity,
) -> Iterates:
    start = _enlarged(fidelity.observed, operator)
    regulariser = REGULARISERS[parameters.regulariser]()

    def regularise(image: Floats, penalty: float) -> Floats:
        if bound is None:
            return regulariser.prox(image, objective.weight / penalty)
        return regulariser.project(image, bound * image[..., 0].size)

    if parameters.algorithm == "newton":
        quadratic = Tikhonov().gradient
        return newton(
            fidelity, operator, lambda x: objective.weight * quadratic(x), 0 * start, start
        )
    if parameters.algorithm == "bisection" and bound is not None:

        def least_squares(target: Floats, start: Floats) -> Floats:
            steps = admm(SquaredError(target), operator, regularise, start, 2 * objective.penalty)
            return run(steps, parameters.iterations, parameters.tolerance / FULL_SCALE).image

        return bisection(fidelity.observed, operator, least_squares, start, objective.stability)
    penalty = objective.penalty * objective.curvature
    closed_form = isinstance(operator, Identity) or isinstance(fidelity, SquaredError)
    if parameters.algorithm == "admm" or (closed_form and parameters.algorithm != "split-admm"):
        return admm(fidelity, operator, regularise, start, penalty)
    return split_admm(fidelity, operator, regularise, start, penalty, objective.curvature)


def _enlarged(observed: Floats, operator: Operator) -> Floats:
    """Return the observation at the image's size, by repeating pixels."""
    rows, columns = (
        np.arange(wanted) * given // wanted
        for wanted, given in zip(operator.input_shape[:2], observed.shape, strict=False)
    )
    return np.ascontiguousarray(observed[rows][:, columns])


def _solver(summary: str, parameters: type[P]) -> Solver[P]:
    return Solver(summary=summary, parameters=parameters, solve=solve, presets=PRESETS)


DENOISE_TV = DEBLUR_TV = UPSCALE_TV = _solver(
    "Total variation with squared error: sharp edges, flattened texture", SquaredErrorParameters
)
DENOISE_SSIM_TV = DEBLUR_SSIM_TV = UPSCALE_SSIM_TV = _solver(
    "Total variation with block SSIM as the fidelity", SsimParameters
)
DEBLUR_SSIM_TIKHONOV = _solver(
    "A quadratic smoothness penalty with block SSIM as the fidelity", SsimTikhonovParameters
)
