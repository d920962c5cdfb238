"""Keep a few DCT coefficients of each 8x8 block, at the least cost in squared error or SSIM.

Section 6.1 runs Algorithm III with each block's weight tuned; this is the closed form of the point
that it reaches. The block's mean is kept, and is not counted among the coefficients.
"""

from functools import partial
from typing import Annotated

import numpy as np
from msgspec import Meta

from imrestore.core.arrays import Floats
from imrestore.core.errors import InputError
from imrestore.core.tiling import solve_in_tiles
from imrestore.operators.base import Identity
from imrestore.priors.regularisers import BLOCK, change_details
from imrestore.priors.shrinkage import soft
from imrestore.solvers.interface import Parameters, Problem, Solution, Solver


class SoftThresholdParameters(Parameters, frozen=True, kw_only=True):
    coefficients: Annotated[
        int, Meta(ge=0, le=BLOCK**2, description="AC coefficients kept in each 8x8 block")
    ] = 18


class SsimL1Parameters(SoftThresholdParameters, frozen=True, kw_only=True):
    stability: Annotated[
        float, Meta(ge=0, le=1e4, description="Square root of SSIM's constant C2, on a 0-255 scale")
    ] = 7.65


def soft_threshold(details: Floats, count: int) -> Floats:
    """Minimise ``|x - details|^2 + weight |x|_1``, at the least weight that leaves `count`."""
    if count >= details.shape[-1]:
        return details
    largest_dropped = np.partition(np.abs(details), -count - 1)[..., -count - 1, None]
    return soft(details, largest_dropped)


def ssim_l1(details: Floats, count: int, constant: float) -> Floats:
    """Minimise ``T(x, details) + weight |x|_1``, at the least weight that leaves `count`.

    The optimality condition says that x times its own SSIM is a soft threshold of `details`.
    Putting that into the formula of SSIM gives a quadratic for the SSIM, so there is no iteration.
    """
    shrunk = soft_threshold(details, count)
    total = np.square(details).sum(axis=-1, keepdims=True) + constant
    explained = (shrunk * (2 * details - shrunk)).sum(axis=-1, keepdims=True)
    root = constant + np.sqrt(constant**2 + 4 * total * explained)
    return np.asarray(shrunk * (2 * total / np.where(root > 0, root, 1)))


def solve(problem: Problem, parameters: SoftThresholdParameters) -> Solution:
    if not isinstance(problem.operator, Identity):
        raise InputError("approximate takes the image as it is; remove the operator")
    shrink = partial(soft_threshold, count=parameters.coefficients)
    if isinstance(parameters, SsimL1Parameters):
        constant = (BLOCK * parameters.stability * problem.level) ** 2
        shrink = partial(ssim_l1, count=parameters.coefficients, constant=constant)
    image = solve_in_tiles(
        lambda window, _: change_details(problem.observed[window], shrink),
        problem.observed.shape,
        problem.progress,
        margin=0,
        align=BLOCK,
    )
    return Solution(image=image)


SSIM_L1 = Solver(
    summary="Sparse DCT of each block that keeps contrast: l1 with SSIM as the fidelity",
    parameters=SsimL1Parameters,
    solve=solve,
)
SOFT_THRESHOLD = Solver(
    summary="Sparse DCT of each block by soft thresholding: l1 with squared error",
    parameters=SoftThresholdParameters,
    solve=solve,
)
