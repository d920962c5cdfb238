"""Algorithm 1 of Sadrizadeh et al. for images: one falling threshold for signal and noise.

It seeks the fewest DCT coefficients and impulses that add up to the image, and knows of images
only that salt and pepper are the extreme values.
"""

from collections.abc import Iterator
from typing import Annotated

import numpy as np
from msgspec import Meta

from imrestore.core.arrays import Floats
from imrestore.core.progress import Progress
from imrestore.priors.shrinkage import exponential
from imrestore.solvers.interface import Parameters, Problem, Solution, Solver
from imrestore.solvers.papers.idt.noise_estimate import Noise, NoiseEstimate, denoise_channels
from imrestore.solvers.papers.idt.separation import Separation, Threshold, separate_by_projection


class BasicParameters(Parameters, frozen=True, kw_only=True):
    noise: Noise = "auto"
    rounds: Annotated[int, Meta(ge=1, le=100_000, description="Number of threshold levels")] = 30
    inner_iterations: Annotated[
        int, Meta(ge=1, le=10_000, description="Most iterations at each threshold")
    ] = 4
    first: Annotated[float, Meta(ge=1e-6, le=1e9, description="The first threshold")] = 600.0
    last: Annotated[float, Meta(ge=1e-6, le=1e9, description="The last threshold")] = 12.0
    tolerance: Annotated[
        float, Meta(ge=0, le=255, description="A round ends when the noise moves less than this")
    ] = 0.1


def solve(problem: Problem, parameters: BasicParameters) -> Solution:
    def separate(plane: Floats, found: NoiseEstimate, progress: Progress) -> Separation:
        elsewhere = np.inf if found.kind == "salt-pepper" else 1.0
        noise_scale = np.where(found.extremes[..., None], np.float32(0), np.float32(elsewhere))

        def thresholds() -> Iterator[tuple[Threshold, Threshold]]:
            levels = exponential(parameters.first, parameters.last, parameters.rounds)
            for done, level in enumerate(levels):
                progress(done / len(levels))
                yield level, level * noise_scale

        return separate_by_projection(
            plane - found.guess.mean(),
            thresholds(),
            inner_iterations=parameters.inner_iterations,
            tolerance=parameters.tolerance,
        )

    return denoise_channels(problem, parameters.noise, separate)


SOLVER = Solver(
    summary="Iterative hard thresholding of the DCT and the impulses, with one threshold",
    parameters=BasicParameters,
    solve=solve,
    presets={"fast": {"rounds": 15, "inner_iterations": 3}, "best": {"rounds": 60}},
)
