"""Algorithm 2 of Sadrizadeh et al. for images, with thresholds that follow from the noise found.

It seeks the fewest DCT coefficients and impulses that add up to the image. Between the two
thresholdings the signal is clipped to the image's range and smoothed a little.

Departures from the paper:
- By its rule the noise threshold would barely fall, and the signal's would start at the image's
  mean. They come from a table, and start low, as the first guess is the median filters' result.
- Only extremes outside clipped areas are salt or pepper, all of them, and the threshold of random
  values rises with local roughness. Clean detail is otherwise taken for noise.
"""

from functools import partial
from typing import Annotated, NamedTuple

import numpy as np
from msgspec import Meta
from scipy import ndimage

from imrestore.core.arrays import Floats
from imrestore.core.progress import Progress
from imrestore.priors.shrinkage import exponential
from imrestore.solvers.interface import Parameters, Problem, Solution, Solver
from imrestore.solvers.papers.idt.noise_estimate import Noise, NoiseEstimate, denoise_channels
from imrestore.solvers.papers.idt.separation import Separation, separate_in_turn

_Level = Annotated[float, Meta(ge=1e-6, le=1e9)] | None
_TEXTURE_EVERY = 4  # iterations between measures of roughness, which changes slowly


class IdtParameters(Parameters, frozen=True, kw_only=True):
    """The thresholds and the smoothing that are absent are chosen from the noise's density."""

    noise: Noise = "auto"
    iterations: Annotated[int, Meta(ge=1, le=100_000, description="Thresholding iterations")] = 20
    signal_first: Annotated[_Level, Meta(description="First threshold of DCT coefficients")] = None
    signal_last: Annotated[_Level, Meta(description="Last threshold of DCT coefficients")] = None
    noise_first: Annotated[_Level, Meta(description="First threshold of random impulses")] = None
    noise_last: Annotated[_Level, Meta(description="Last threshold of random impulses")] = None
    smoothing: Annotated[
        Annotated[float, Meta(ge=0, le=10)] | None,
        Meta(description="Standard deviation of the Gaussian filter, in pixels"),
    ] = None
    caution: Annotated[
        float, Meta(ge=0, le=100, description="How much texture raises the impulses' threshold")
    ] = 1.0


class Thresholds(NamedTuple):
    """The noise threshold is ``noise + texture * (local roughness, averaged over reach)``.

    Salt and pepper need only the first three: every candidate sample is taken for noise.
    """

    signal_first: float
    signal_last: float
    smoothing: float
    noise_first: float = 1.0
    noise_last: float = 1.0
    texture_first: float = 1.0
    texture_last: float = 1.0
    reach: float = 1.0


# By density, and interpolated between. Fitted to the best PSNR on five photographs: low thresholds
# take detail for impulses, and high ones leave impulses in.
SALT_PEPPER = {
    0.1: Thresholds(200, 3, 0.4),
    0.4: Thresholds(150, 2, 0.43),
    0.8: Thresholds(80, 2, 0.58),
}
RANDOM = {
    0.0: Thresholds(30, 10, 0.62, 40, 35, 8.0, 3.0, 1.3),
    0.03: Thresholds(30, 10, 0.62, 22, 16, 7.0, 2.0, 1.3),
    0.1: Thresholds(40, 11, 0.62, 18, 12, 5.7, 1.2, 1.3),
    0.29: Thresholds(20, 15, 0.69, 23, 5, 3.1, 2.0, 1.9),
    0.47: Thresholds(85, 8, 0.62, 89, 7, 1.3, 0.9, 2.8),
}


def _thresholds(found: NoiseEstimate, parameters: IdtParameters) -> Thresholds:
    table, density = RANDOM, found.random_share
    if found.kind == "salt-pepper":
        table, density = SALT_PEPPER, found.extreme_share
    columns = zip(Thresholds._fields, zip(*table.values(), strict=True), strict=True)
    chosen = {name: float(np.interp(density, list(table), column)) for name, column in columns}
    given = {name: getattr(parameters, name, None) for name in chosen}
    return Thresholds(
        **chosen | {name: value for name, value in given.items() if value is not None}
    )


def _roughness(plane: Floats, reach: float) -> Floats:
    detail = np.abs(plane - ndimage.uniform_filter(plane, 3, axes=(0, 1)))
    roughness: Floats = ndimage.gaussian_filter(detail, reach, axes=(0, 1), truncate=2.5)
    return roughness


def _separate(
    parameters: IdtParameters, plane: Floats, found: NoiseEstimate, progress: Progress
) -> Separation:
    schedule, count = _thresholds(found, parameters), parameters.iterations
    extremes = found.extremes[..., None]
    only_extremes = np.where(extremes, np.float32(0), np.float32(np.inf))
    low, high = plane.min(), plane.max()
    levels = exponential(schedule.noise_first, schedule.noise_last, count)
    textures = exponential(schedule.texture_first, schedule.texture_last, count)
    roughness = plane

    def noise_threshold(iteration: int, cleaned: Floats) -> Floats:
        nonlocal roughness
        progress(iteration / count)
        if found.kind == "salt-pepper":
            return only_extremes
        if iteration % _TEXTURE_EVERY == 0:
            roughness = parameters.caution * _roughness(cleaned, schedule.reach)
        return np.minimum(levels[iteration] + textures[iteration] * roughness, only_extremes)

    def clip_and_smooth(signal: Floats) -> Floats:
        clipped = signal.clip(low, high)
        smooth: Floats = ndimage.gaussian_filter(
            clipped, schedule.smoothing, axes=(0, 1), truncate=3
        )
        return smooth

    signal_thresholds = exponential(schedule.signal_first, schedule.signal_last, count)
    return separate_in_turn(
        plane, found.guess[..., None], signal_thresholds, noise_threshold, clip_and_smooth
    )


def solve(problem: Problem, parameters: IdtParameters) -> Solution:
    return denoise_channels(problem, parameters.noise, partial(_separate, parameters))


SOLVER = Solver(
    summary="Iterative double thresholding of the DCT and the impulses",
    parameters=IdtParameters,
    solve=solve,
    # More iterations than the default wear edges down, so "best" is "balanced".
    presets={"fast": {"iterations": 10}},
)
