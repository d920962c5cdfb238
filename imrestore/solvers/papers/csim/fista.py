"""FISTA (Beck and Teboulle, 2009), the squared-error baseline of the CSIM patch solvers.

For each patch y with mask M and dictionary D, it minimises over the coefficients s

    |M D s - y|^2 / 2 + weight |s|_1

with the weight falling from one iteration to the next.
"""

import math

import numpy as np

from imrestore.core.arrays import Floats
from imrestore.priors.shrinkage import soft
from imrestore.solvers.papers.csim.recovery import RecoveryParameters, falling_weights, patch_solver
from imrestore.solvers.papers.ssim.iteration import Iterates, root_mean_square


def fista(patches: Floats, mask: Floats, atoms: Floats, parameters: RecoveryParameters) -> Iterates:
    """Yield the coefficients of each row of `patches`."""
    lipschitz = float(np.linalg.eigvalsh(atoms @ atoms.T)[-1])
    coefficients = ahead = np.zeros((len(patches), atoms.shape[1]), patches.dtype)
    momentum = 1.0
    for weights, still_to_fall in falling_weights(patches, atoms, parameters):
        descent = (patches - mask * (ahead @ atoms.T)) @ atoms
        previous = coefficients
        coefficients = soft(ahead + descent / lipschitz, weights / lipschitz)
        yield (coefficients, still_to_fall or lipschitz * root_mean_square(coefficients - ahead))
        next_momentum = (1 + math.sqrt(1 + 4 * momentum**2)) / 2
        ahead = coefficients + (momentum - 1) / next_momentum * (coefficients - previous)
        momentum = next_momentum


SOLVER = patch_solver("Sparse patches with squared error, by FISTA", RecoveryParameters, fista)
