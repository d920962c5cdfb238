"""The objective and its weights, settled from the whole image so that all tiles share them."""

import math

import numpy as np

from imrestore.core.arrays import Floats
from imrestore.core.tiling import Window, tiles
from imrestore.estimation.noise.observed import noise_behind
from imrestore.operators.base import Operator
from imrestore.priors.regularisers import BLOCK
from imrestore.solvers.interface import Problem
from imrestore.solvers.papers.ssim.fidelity import Dissimilarity, Fidelity, SquaredError
from imrestore.solvers.papers.ssim.footprint import Footprint
from imrestore.solvers.papers.ssim.parameters import (
    RegularisedParameters,
    RegulariserName,
    SsimParameters,
)

FULL_SCALE = 255.0
LEAST_SIGMA = 0.5  # an inverse problem needs some regularising, however clean its data
SHRINKAGE = 10.0  # each iteration's threshold, in levels: ADMM is slower on either side
LEAST_PENALTY = 1e-3  # keeps ADMM moving when the weight is zero
# The weight is factor * sigma ** power * gain ** gain_power, fitted to the best PSNR on photos.
_RULES: dict[RegulariserName, tuple[float, float, float]] = {
    "tv": (0.19, 1.42, 0.9),
    "l1": (0.25, 1.5, 0.8),
    "tikhonov": (0.0025, 1.5, 0.7),
}


class Objective:
    """The problem with pixels from 0 to 1, and the values that the parameters leave open.

    Attributes
    ----------
    offset : ndarray
        The mean of each channel, which is taken out before the solve.
    stability : float
        The root of SSIM's constant, in these units.
    curvature : float
        The fidelity's typical second derivative: 2 for squared error.
    weight : float
        The regulariser's, against the fidelity as it is. The parameter is against one scaled to
        the curvature of squared error.
    penalty : float
        ADMM's, as a multiple of the curvature.
    tile, align : int
        The width of a tile, and the multiple on which it must start.
    """

    def __init__(self, problem: Problem, parameters: RegularisedParameters) -> None:
        self.footprint = Footprint(problem.operator)
        self._observed = observed = problem.observed
        self._ssim = ssim = parameters if isinstance(parameters, SsimParameters) else None
        known = self.footprint.known
        self.tile = parameters.tile if self.footprint.local else max(problem.operator.input_shape)
        self.align = math.lcm(BLOCK, self.footprint.factor * (ssim.block if ssim else 1))

        count = observed[..., 0].size if known is None else np.maximum(known.sum(axis=(0, 1)), 1)
        self.offset = (observed.sum(axis=(0, 1), dtype=np.float64) / count).astype(np.float32)
        if ssim and ssim.centring == "none":
            self.offset[:] = 0
        self.stability = ssim.stability * problem.level / FULL_SCALE if ssim else 0.0
        self.curvature = self._typical_curvature() if ssim else 2.0

        self.estimates: dict[str, float] = {}
        weight, sigma = parameters.weight, parameters.sigma
        if weight is None:
            if sigma is None:
                sigma = self.estimates["sigma"] = (
                    noise_behind(
                        problem.operator, observed, is_estimated=problem.operator_estimated
                    )
                    / problem.level
                )
            weight = 2 * weight_for(
                parameters.regulariser,
                sigma * problem.level,
                self.footprint.gain(),
                observed.shape[2],
            )
            if parameters.bound is None:
                self.estimates["weight"] = weight
        self.weight = weight * self.curvature / 2
        self.penalty = parameters.penalty or penalty_for(parameters.regulariser, weight / 2)

    def part(self, window: Window) -> tuple[Operator, Fidelity]:
        """Return the operator and the fidelity for a window of the image."""
        operator, seen = self.footprint.crop(window)
        flat = np.zeros(operator.input_shape, np.float32) + self.offset
        observed: Floats = (self._observed[seen] - operator.forward(flat)) / FULL_SCALE
        if self._ssim is None:
            return operator, SquaredError(observed)
        return operator, Dissimilarity(
            observed,
            block=self._ssim.block,
            stability=self.stability,
            centre_blocks=self._ssim.centring == "block",
        )

    def _typical_curvature(self) -> float:
        """Return the geometric mean over the blocks: flat ones would swamp any other."""
        logarithms = []
        for tile in tiles(self.footprint.operator.input_shape, self.tile, 0, self.align):
            _, fidelity = self.part(tile.window)
            assert isinstance(fidelity, Dissimilarity)
            logarithms.append(np.log(fidelity.curvatures).ravel())
        return float(np.exp(np.concatenate(logarithms).mean()))


def weight_for(regulariser: RegulariserName, sigma: float, gain: float, channels: int) -> float:
    """Return the weight in ``|A x - y|^2 / 2 + weight h(x)``, for pixels from 0 to 1.

    `sigma` is in levels of 255, and `gain` is the share of white noise that A lets through.
    """
    factor, power, gain_power = _RULES[regulariser]
    weight = float(factor * max(sigma, LEAST_SIGMA) ** power * gain**gain_power)
    if regulariser == "tikhonov":
        return weight
    return weight / 255 * (math.cbrt(channels) if regulariser == "tv" else 1)


def penalty_for(regulariser: RegulariserName, weight: float) -> float:
    """Return an ADMM penalty that converges quickly for that objective."""
    penalty = math.sqrt(weight) if regulariser == "tikhonov" else weight * 255 / SHRINKAGE
    return max(penalty, LEAST_PENALTY)
