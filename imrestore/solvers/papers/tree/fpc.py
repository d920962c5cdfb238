"""The plain LASSO, ``misfit + penalty * sum(|wavelet coefficients|)``, by continuation."""

import numpy as np

from imrestore.solvers.interface import Problem, Solution, Solver
from imrestore.solvers.papers.tree.recovery import LassoParameters, Recovery


def solve(problem: Problem, parameters: LassoParameters) -> Solution:
    recovery = Recovery(problem, parameters)
    weights = np.broadcast_to(np.float32(1), recovery.coefficients.shape)
    recovery.solve(weights, parameters.iterations, parameters.first_penalty)
    return recovery.solution()


SOLVER = Solver(
    summary="Wavelet LASSO by the quasi-Armijo fixed-point method",
    parameters=LassoParameters,
    solve=solve,
    presets={"fast": {"iterations": 60}, "best": {"iterations": 400}},
)
