"""Deconvolution, with a PSF that was given or estimated."""

from typing import Annotated

import numpy as np
from msgspec import Meta

from imrestore.core.arrays import Floats
from imrestore.core.progress import Progress
from imrestore.core.tiling import DEFAULT_TILE, TileSize, Window, solve_in_tiles
from imrestore.estimation.noise.observed import noise_behind
from imrestore.estimation.noise.sigma import estimate_sigma
from imrestore.estimation.noise.stopband import CLIPPED, LEAST_CLIPPED
from imrestore.operators.base import Operator
from imrestore.operators.blur import Blur, OpenBlur
from imrestore.priors.patches.groups import Search
from imrestore.solvers.default.patches import tuning
from imrestore.solvers.default.patches.inverse import PATCH, Descent, invert, smooth_start
from imrestore.solvers.default.ringing import remove_ringing
from imrestore.solvers.interface import Parameters, Problem, Solution, Solver

LEAST_SIGMA = 0.4  # 8-bit rounding leaves nearly this much, and no kernel is known more exactly
# The noise that the shrinkage assumes in the first round, and in the last for each root of sigma.
# A higher start settles ringing; a higher end leaves less texture, and less noise.
FIRST_STRENGTH, LAST_STRENGTH = 40.0, 3.0
# Of the fit, for a kernel that lets no noise through and for a chain. More is softer, and safer.
LEAST_DAMPING, USUAL_DAMPING = 0.16, 0.55
# A shorter PSF leaves no ghosts, and removing them would cost faint texture: up to 1 dB.
GHOSTING_REACH = 10


class DeblurParameters(Parameters, frozen=True, kw_only=True):
    sigma: tuning.Sigma = None
    rounds: tuning.Rounds = 16
    group_size: tuning.GroupSize = 40
    window: tuning.SearchWindow = 32
    stride: tuning.Stride = 5
    network: Annotated[bool, Meta(description="Use the network as a second prior")] = False
    tile: TileSize = DEFAULT_TILE


def solve(problem: Problem, parameters: DeblurParameters) -> Solution:
    """Find the image with the most alike patch groups that blurs to the observed one."""
    operator, observed = problem.operator, problem.observed
    if parameters.sigma is None:
        sigma = noise_behind(operator, observed, is_estimated=problem.operator_estimated)
        estimates = {"sigma": sigma / problem.level}
    else:
        sigma, estimates = parameters.sigma * problem.level, {}
    gain = tuning.contrast_gain(tuning.sample(observed))
    noise = max(sigma * gain, LEAST_SIGMA)
    strength = (
        max(FIRST_STRENGTH, 2 * noise) / gain,
        max(LAST_STRENGTH * noise**0.5, 0.7 * noise) / gain,
    )
    search = Search(PATCH, parameters.group_size, parameters.window, parameters.stride)
    variance = (noise / gain) ** 2
    damping = _damping(operator, variance / strength[1] ** 2) * variance
    descent = Descent(
        search, parameters.rounds, strength, damping, momentum=0.7, network=parameters.network
    )
    if isinstance(operator, Blur):
        image = _deblur_in_tiles(problem, operator, descent, parameters.tile)
    else:
        start = smooth_start(operator, observed, descent.damping / strength[0] ** 2)
        image = invert(operator, observed, start, descent, problem.progress)
    return Solution(
        image=image, iterations=parameters.rounds, stopped="schedule finished", estimates=estimates
    )


def _damping(operator: Operator, noise_ratio: float) -> float:
    """Damp the fit as far as it lets noise through, or the shrinkage takes that for detail.

    A Gaussian kernel cuts off steeply and lets little through; a streak lets through much.
    """
    if not isinstance(operator, Blur):
        return USUAL_DAMPING
    side = max(256, *operator.kernel.shape)
    power = np.abs(np.fft.rfft2(operator.kernel, (side, side))) ** 2
    weight = 0.3 * noise_ratio
    return LEAST_DAMPING + 3.2 * float(np.mean(weight * power / (power + weight) ** 2))


def _deblur_in_tiles(problem: Problem, blur: Blur, descent: Descent, size: int) -> Floats:
    def deblur_tile(window: Window, progress: Progress) -> Floats:
        blurred = problem.observed[window]
        clipped = blurred >= CLIPPED
        is_clipped = problem.bounded and np.count_nonzero(clipped) > LEAST_CLIPPED
        operator = OpenBlur(blurred.shape, blur.kernel, clipped if is_clipped else None)
        start = operator.extend(blurred)
        image = invert(operator, blurred, start, descent, progress)[operator.frame]
        if problem.operator_estimated and blur.reach >= GHOSTING_REACH:
            remove_ringing(image, blurred, blur.reach, estimate_sigma(blurred))
        return image

    margin = descent.search.window + 4 * blur.reach
    shape = problem.observed.shape
    return solve_in_tiles(deblur_tile, shape, size=size, margin=margin, progress=problem.progress)


SOLVER = Solver(
    summary="Plug-and-play deconvolution with a nonlocal patch prior",
    parameters=DeblurParameters,
    solve=solve,
    presets={
        "fast": {"rounds": 8, "group_size": 24, "window": 24, "stride": 6},
        "best": {"window": 48, "stride": 3, "network": True},
    },
)
