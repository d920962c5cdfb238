"""Algorithm 1 of "Recovery of Missing Samples Using Sparse Approximation" (Javaheri et al.).

For each patch, with H picking its known samples y and dictionary D, it minimises

    CSIM(H x, y) + weight |s|_1,    x = D s

by ADMM, with the weight falling from one iteration to the next.

Equations 13 and 14 invert K only without their stray inverse, and with the count of known samples
for n. Equation 18's threshold is divided by |D|^2, as its step is.
"""

from typing import Annotated

import numpy as np
from msgspec import Meta

from imrestore.core.arrays import Floats
from imrestore.priors.shrinkage import soft
from imrestore.solvers.papers.csim.recovery import RecoveryParameters, falling_weights, patch_solver
from imrestore.solvers.papers.ssim.iteration import Iterates, root_mean_square


class PatchParameters(RecoveryParameters, frozen=True, kw_only=True):
    ratio: Annotated[
        float, Meta(ge=1e-3, le=1e3, description="rho: CSIM's weight on variance over mean")
    ] = 1.1
    penalty: Annotated[
        float, Meta(ge=1e-3, le=1e3, description="sigma, on x = D s, over the known share")
    ] = 0.4


def csim_patch(
    patches: Floats, mask: Floats, atoms: Floats, parameters: PatchParameters
) -> Iterates:
    """Yield the coefficients of each row of `patches`. CSIM's K0 is one less than its length."""
    length = patches.shape[1]
    count = mask.sum(axis=1, keepdims=True)
    penalty = parameters.penalty * count / length
    # CSIM of the known samples has one curvature along their mean and another across it.
    variance_curvature = 2 * (length - 1) * parameters.ratio / np.maximum(count - 1, 1)
    mean_curvature = 2 * (length - 1) / count
    variance_share = variance_curvature / (variance_curvature + penalty)
    mean_share = mean_curvature / (mean_curvature + penalty)
    majoriser = float(np.linalg.eigvalsh(atoms @ atoms.T)[-1])

    coefficients = np.zeros((len(patches), atoms.shape[1]), patches.dtype)
    synthesis, multiplier = np.zeros_like([patches] * 2)
    for weights, still_to_fall in falling_weights(patches, atoms, parameters):
        anchor = synthesis - multiplier / penalty
        error = patches - mask * anchor
        mean = error.sum(axis=1, keepdims=True) / count
        correction = variance_share * error + mask * ((mean_share - variance_share) * mean)
        signal = anchor + correction

        # The correction is x + multiplier / penalty - D s, the paper's residual.
        coefficients = soft(
            coefficients + correction @ atoms / majoriser, weights / (majoriser * penalty)
        )
        previous, synthesis = synthesis, coefficients @ atoms.T

        gap = signal - synthesis
        multiplier += penalty * gap
        yield (
            coefficients,
            still_to_fall or max(map(root_mean_square, (gap, synthesis - previous))),
        )


SOLVER = patch_solver(
    "Sparse patches with CSIM as the fidelity, by ADMM", PatchParameters, csim_patch
)
