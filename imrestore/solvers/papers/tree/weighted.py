"""Minimise ``misfit + penalty * sum(weights * |wavelet coefficients|)``, with a weight a level."""

from typing import Annotated

import numpy as np
from msgspec import Meta

from imrestore.solvers.interface import Problem, Solution, Solver
from imrestore.solvers.papers.tree.recovery import (
    APPROXIMATION_WEIGHT,
    Iterations,
    LassoParameters,
    Recovery,
)


class WeightedParameters(LassoParameters, frozen=True, kw_only=True):
    iterations: Iterations = 80
    weights: Annotated[
        tuple[Annotated[float, Meta(ge=0, le=1000)], ...],
        Meta(min_length=1, description="Of each level, finest first; the last serves the rest"),
    ] = (1.0, 0.7, 0.4, 0.2)


def solve(problem: Problem, parameters: LassoParameters) -> Solution:
    """With no `weights` among the parameters they are all 1, which is the plain LASSO."""
    recovery = Recovery(problem, parameters)
    weights = np.broadcast_to(np.float32(1), recovery.coefficients.shape)
    if isinstance(parameters, WeightedParameters):
        *levels, approximation = recovery.wavelet.corners
        weights = np.empty_like(recovery.coefficients)
        for level, (height, width) in enumerate(levels):
            weights[:height, :width] = parameters.weights[min(level, len(parameters.weights) - 1)]
        weights[: approximation[0], : approximation[1]] = APPROXIMATION_WEIGHT
    recovery.solve(weights, parameters.iterations, parameters.first_penalty)
    return recovery.solution()


SOLVER = Solver(
    summary="Wavelet LASSO that penalises coarse levels less",
    parameters=WeightedParameters,
    solve=solve,
    presets={"fast": {"iterations": 35}, "best": {"iterations": 250}},
)


FPC = Solver(
    summary="Wavelet LASSO by the quasi-Armijo fixed-point method",
    parameters=LassoParameters,
    solve=solve,
    presets={"fast": {"iterations": 60}, "best": {"iterations": 400}},
)
