"""Algorithm 2 of Liang, Lin and Lu: a weighted LASSO with a tree-structured sparsity pattern.

It minimises ``misfit + penalty * sum(weights * |wavelet coefficients|)``. The weights are small on
trees, grown from coarse to fine through the coefficients that prove large, and 1 elsewhere.

The roots weigh 0.2, as in line 6, though equation 10 says 0.1. The paper has no values for `roots`,
`prune` or the wavelet; they were chosen on the camera and astronaut pictures.
"""

from typing import Annotated

import numpy as np
from msgspec import Meta

from imrestore.core.arrays import Bools, Shape
from imrestore.solvers.interface import Problem, Solution, Solver
from imrestore.solvers.papers.tree.recovery import APPROXIMATION_WEIGHT, LassoParameters, Recovery

# Weights on a tree, against 1 elsewhere. Lower shrinks true edges less, and false ones too.
ROOT_WEIGHT = 0.2
WEIGHT_PER_LEVEL = 0.1
# Each later solve starts near its answer, and so from this share of the first penalty.
WARM_START = 0.4


class TreeParameters(LassoParameters, frozen=True, kw_only=True):
    roots: Annotated[
        float, Meta(gt=0, le=1, description="Share of the coarsest details that start a tree")
    ] = 1.0
    prune: Annotated[
        float, Meta(ge=0, le=1e6, description="A coefficient smaller than this leaves its tree")
    ] = 20.0


def solve(problem: Problem, parameters: TreeParameters) -> Solution:
    recovery = Recovery(problem, parameters)
    approximation, *corners = reversed(recovery.wavelet.corners)
    each = parameters.iterations // (len(corners) + 1)
    first_penalty = parameters.first_penalty

    weights = np.ones_like(recovery.coefficients)
    weights[_corner(approximation)] = APPROXIMATION_WEIGHT
    if corners:
        recovery.solve(weights, each, first_penalty)
        first_penalty *= WARM_START
        tree = _roots(recovery, approximation, corners[0], parameters.roots)
        weights[_corner(corners[0])][tree] = ROOT_WEIGHT

    for depth, corner in enumerate(corners[1:], start=2):
        tree = _children(tree, corner)
        level_weights = weights[_corner(corner)]
        level_weights[tree] = WEIGHT_PER_LEVEL * depth
        recovery.solve(weights, each, first_penalty)
        small = np.abs(recovery.coefficients[_corner(corner)]) < parameters.prune
        level_weights[tree & small] = 1
        tree &= ~small

    recovery.solve(weights, parameters.iterations - each * len(corners), first_penalty)
    return recovery.solution()


def _corner(shape: Shape) -> tuple[slice, slice]:
    return slice(shape[0]), slice(shape[1])


def _roots(recovery: Recovery, approximation: Shape, corner: Shape, share: float) -> Bools:
    """Mark the coarsest details that best explain what the approximation alone leaves."""
    truncated = np.zeros_like(recovery.coefficients)
    truncated[_corner(approximation)] = recovery.coefficients[_corner(approximation)]
    correlation = np.abs(recovery.gradient(truncated)[_corner(corner)])
    details = np.ones(correlation.shape, bool)
    details[_corner(approximation)] = False
    roots: Bools = details & (correlation >= np.quantile(correlation[details], 1 - share))
    return roots


def _children(parents: Bools, corner: Shape) -> Bools:
    """Mark the coefficients, one level finer, at the places and orientations of `parents`."""
    height, width = parents.shape[:2]
    children = parents.repeat(corner[0] // height, axis=0).repeat(corner[1] // width, axis=1)
    children[:height, :width] = False
    return children


SOLVER = Solver(
    summary="Wavelet LASSO with weights from a tree of the large coefficients",
    parameters=TreeParameters,
    solve=solve,
    presets={"fast": {"iterations": 50}, "best": {"iterations": 400}},
)
