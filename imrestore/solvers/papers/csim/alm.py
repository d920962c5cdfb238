"""CSIM-ALM: Algorithm 1 of "A Convex Similarity Index for Sparse Recovery" (Javaheri et al.).

For each patch y with mask M and dictionary D, it minimises over the coefficients s

    CSIM(z) + error_weight |z|^2 + weight |s|_1,    z = M x - y,    x = D s

by ADMM on both constraints, with the weight falling from one iteration to the next.

Departures from the paper:
- Equation 30's shrinkage leaves large values alone; the l1 norm needs soft thresholding.
- Line 3 resets the known pixels each iteration, so z stays zero. Here they are reset at the end.
- Lambda is printed as starting above |D|^2, where no step can fail, and rising after every one.
  Here it starts at 1 for each patch, and rises only after a failed step.
"""

from typing import Annotated

import numpy as np
from msgspec import Meta

from imrestore.core.arrays import Array, Bools, Floats
from imrestore.priors.shrinkage import soft
from imrestore.solvers.papers.csim.recovery import RecoveryParameters, falling_weights, patch_solver
from imrestore.solvers.papers.ssim.iteration import Iterates, root_mean_square

ROUNDING = 1.0001  # an orthonormal basis meets the backtracking test with equality


class AlmParameters(RecoveryParameters, frozen=True, kw_only=True):
    ratio: Annotated[
        float, Meta(ge=1e-3, le=1e3, description="k2 / k1: CSIM's weight on variance over mean")
    ] = 4.0
    error_weight: Annotated[
        float, Meta(ge=0, le=1e3, description="gamma: of the squared error beside CSIM")
    ] = 1.0
    synthesis_penalty: Annotated[
        float, Meta(ge=1e-3, le=1e3, description="sigma1, on x = D s, over the known share")
    ] = 0.4
    error_penalty: Annotated[
        float, Meta(ge=1e-3, le=1e3, description="sigma2, on z = M x - y, over the known share")
    ] = 2.0
    backtracking: Annotated[
        float, Meta(ge=1.01, le=10, description="beta: shortens a step that was too long")
    ] = 1.1
    project: Annotated[
        bool, Meta(description="Reset known pixels each iteration, as printed; it disables CSIM")
    ] = False


def csim_alm(patches: Floats, mask: Floats, atoms: Floats, parameters: AlmParameters) -> Iterates:
    """Yield the coefficients of each row of `patches`. CSIM's k2 is one less than its length."""
    length = patches.shape[1]
    known_share = mask.mean(axis=1, keepdims=True)
    synthesis_penalty = parameters.synthesis_penalty * known_share
    error_penalty = parameters.error_penalty * known_share
    # The quadratic in z has one curvature along the constant and another across it.
    variance_curvature = error_penalty + 2 * parameters.error_weight + 2
    mean_curvature = variance_curvature - 2 + 2 * (length - 1) / (length * parameters.ratio)
    signal_curvature = synthesis_penalty + error_penalty * mask

    coefficients = np.zeros((len(patches), atoms.shape[1]), patches.dtype)
    synthesis, error, synthesis_multiplier, error_multiplier = np.zeros_like([patches] * 4)
    majoriser = np.ones_like(known_share)
    for weights, still_to_fall in falling_weights(patches, atoms, parameters):
        signal = synthesis_penalty * synthesis - synthesis_multiplier
        signal += mask * (error_penalty * (error + patches) + error_multiplier)
        signal /= signal_curvature
        if parameters.project:
            signal += mask * (patches - signal)

        descent = (signal - synthesis + synthesis_multiplier / synthesis_penalty) @ atoms
        step, change = _backtrack(
            coefficients, descent, weights / synthesis_penalty, atoms, majoriser, parameters
        )
        coefficients, synthesis = coefficients + step, synthesis + change

        misfit = mask * signal - patches
        pull = error_penalty * misfit - error_multiplier
        mean = pull.mean(axis=1, keepdims=True)
        error = (pull - mean) / variance_curvature + mean / mean_curvature

        gaps = signal - synthesis, error - misfit
        synthesis_multiplier += synthesis_penalty * gaps[0]
        error_multiplier += error_penalty * gaps[1]
        yield (coefficients, still_to_fall or max(map(root_mean_square, (*gaps, change))))


def _backtrack(
    coefficients: Floats,
    descent: Floats,
    thresholds: Floats,
    atoms: Floats,
    majoriser: Floats,
    parameters: AlmParameters,
) -> tuple[Floats, Floats]:
    """Return a thresholded step and its synthesis, raising `majoriser` until it bounds them."""

    def attempt(rows: slice | Array) -> tuple[Floats, Floats, Bools]:
        start, scale = coefficients[rows], majoriser[rows]
        step = soft(start + descent[rows] / scale, thresholds[rows] / scale) - start
        change = step @ atoms.T
        too_long = np.vecdot(change, change) > ROUNDING * scale[:, 0] * np.vecdot(step, step)
        return step, change, too_long

    step, change, too_long = attempt(slice(None))
    rows = np.flatnonzero(too_long)
    while rows.size:
        majoriser[rows] *= parameters.backtracking
        step[rows], change[rows], too_long = attempt(rows)
        rows = rows[too_long]
    return step, change


SOLVER = patch_solver(
    "Sparse patches with CSIM as the fidelity, by ADMM with backtracking", AlmParameters, csim_alm
)
