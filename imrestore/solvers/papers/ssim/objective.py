"""The objective and its weights, settled from the whole image so that all tiles share them."""

import math

import numpy as np

from imrestore.core.arrays import Floats, Shape, Window
from imrestore.core.tiling import reduced, tiles
from imrestore.estimation.noise.observed import noise_behind
from imrestore.operators.base import Composition, Identity, Mask, Operator, without_mask
from imrestore.operators.blur import Blur
from imrestore.operators.downsample import Downsample
from imrestore.priors.regularisers import BLOCK
from imrestore.solvers.interface import Problem
from imrestore.solvers.papers.ssim.fidelity import Dissimilarity, Fidelity, SquaredError
from imrestore.solvers.papers.ssim.parameters import (
    RegularisedParameters,
    RegulariserName,
    SsimParameters,
)

PROBE = 48  # the side of the noise that measures the gain: larger is steadier, and slower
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


class Footprint:
    """The image pixels on which an observed pixel depends, so that a tile can be cut out.

    There are `factor` image pixels to an observed one along each axis, which looks `reach` of them
    far. `crop` works if the operator is `local`: made of blurs, masks and exact reductions.
    """

    def __init__(self, operator: Operator) -> None:
        self.operator = operator
        self._steps = _flatten(operator)
        self.factor, self.reach, self.local = 1, 0, True
        for step in self._steps:
            if isinstance(step, Blur | Downsample):
                self.reach += step.reach * self.factor
            if isinstance(step, Downsample):
                self.factor *= step.factor
                self.local &= not any(side % step.factor for side in step.input_shape[:2])
            self.local &= isinstance(step, Blur | Downsample | Mask | Identity)

    def crop(self, window: Window) -> tuple[Operator, Window]:
        """Return the operator on a window aligned to `factor`, and the window that it observes."""

        def size(window: Window) -> Shape:
            return tuple(span.stop - span.start for span in window)

        if size(window) == self.operator.input_shape[:2]:
            return self.operator, (slice(None), slice(None))
        steps: list[Operator] = []
        for step in self._steps:
            shape = (*size(window), *step.input_shape[2:])
            if isinstance(step, Blur):
                steps.append(Blur(shape, step.kernel))
            elif isinstance(step, Downsample):
                steps.append(Downsample(shape, step.factor, step.reduction))
                window = reduced(window, step.factor)
            else:
                steps.append(
                    Mask(shape, step.known[window]) if isinstance(step, Mask) else Identity(shape)
                )
        return steps[0] if len(steps) == 1 else Composition(steps), window

    def gain(self) -> float:
        """Return the share of the deviation of white noise in the image that is observed."""
        operator = self.operator
        if self.local:
            side = (PROBE + 2 * math.ceil(self.reach / self.factor)) * self.factor
            rows, columns = (slice(0, min(side, length)) for length in operator.input_shape[:2])
            operator, _ = self.crop((rows, columns))
        signs = np.random.default_rng(0).choice(np.array([-1, 1], np.float32), operator.input_shape)
        seen = operator.forward(signs)
        return float(np.sqrt(np.square(seen).sum() / np.count_nonzero(seen))) if seen.any() else 1.0


def _flatten(operator: Operator) -> list[Operator]:
    if isinstance(operator, Composition):
        return [inner for step in operator.steps for inner in _flatten(step)]
    return [operator]


class Objective:
    """The problem with pixels from 0 to 1, and the values that the parameters leave open.

    `offset`, each channel's mean, is taken out before the solve. `curvature` is the fidelity's
    typical second derivative, 2 for squared error. `weight` is the regulariser's against the
    fidelity as it is, and ADMM's `penalty` is a multiple of the curvature.
    """

    def __init__(self, problem: Problem, parameters: RegularisedParameters) -> None:
        self.footprint = Footprint(problem.operator)
        self._observed = observed = problem.observed
        self._ssim = ssim = parameters if isinstance(parameters, SsimParameters) else None
        known = without_mask(problem.operator)[1]
        self.tile = parameters.tile if self.footprint.local else max(problem.operator.input_shape)
        self.align = math.lcm(BLOCK, self.footprint.factor * (ssim.block if ssim else 1))

        count = observed[..., 0].size if known is None else np.maximum(known.sum(axis=(0, 1)), 1)
        self.offset = (observed.sum(axis=(0, 1), dtype=np.float64) / count).astype(np.float32)
        if ssim and ssim.centring == "none":
            self.offset[:] = 0
        self.stability = ssim.stability * problem.level / FULL_SCALE if ssim else 0.0
        self.curvature = self._typical_curvature() if ssim else 2.0

        self.estimates: dict[str, float] = {}
        weight, sigma, name = parameters.weight, parameters.sigma, parameters.regulariser
        if weight is None:
            if sigma is None:
                noise = noise_behind(
                    problem.operator, observed, is_estimated=problem.operator_estimated
                )
                sigma = self.estimates["sigma"] = noise / problem.level
            # With the share of white noise that the operator lets through.
            (factor, power, gain_power), gain = _RULES[name], self.footprint.gain()
            weight = float(
                2 * factor * max(sigma * problem.level, LEAST_SIGMA) ** power * gain**gain_power
            )
            if name != "tikhonov":
                weight *= (math.cbrt(observed.shape[2]) if name == "tv" else 1) / FULL_SCALE
            if parameters.bound is None:
                self.estimates["weight"] = weight
        self.weight = weight * self.curvature / 2
        quick = math.sqrt(weight / 2) if name == "tikhonov" else weight / 2 * FULL_SCALE / SHRINKAGE
        self.penalty = parameters.penalty or max(quick, LEAST_PENALTY)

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
