"""Gaussian denoising: Wiener shrinkage of patch groups, taking the noise out in stages.

Each round filters what is left of the noise with the last round's result as the pilot, and puts
a falling share of the residue back, so that detail lost early can return (after Herbreteau and
Kervrann's iterated linear combinations of patches).
"""

import math
from dataclasses import replace

import numpy as np
from scipy import ndimage

from imrestore.core import colour
from imrestore.core.arrays import Floats, Window
from imrestore.core.progress import Progress
from imrestore.core.tiling import DEFAULT_TILE, TileSize, solve_in_tiles
from imrestore.estimation.noise.sigma import plane_sigmas
from imrestore.priors.patches.gaussian import shrink
from imrestore.priors.patches.groups import Search, find_groups
from imrestore.solvers.default.patches import tuning
from imrestore.solvers.interface import Parameters, Problem, Solution, Solver

NEGLIGIBLE_SIGMA = 1e-3  # Under this, float32's rounding would outweigh the noise.
NEGLIGIBLE_SHARE = 0.05  # Of the brightness's noise, in any plane: less leaves groups singular.
FIRST_RIDGE = 0.16  # Of the variance, in the first pilot. More is smoother, with fewer false edges.
FIRST_RESIDUE = 0.75  # The share put back after the first round: more detail, and more noise.
RESIDUE_WINDOW = 15  # Over which what was removed is measured. Wider is steadier, and less local.
VARIANCE_FACTOR = 1.2  # Times the noise that is left. More cleans flat areas, and costs texture.


class DenoiseParameters(Parameters, frozen=True, kw_only=True):
    sigma: tuning.Sigma = None
    rounds: tuning.Rounds = 5
    group_size: tuning.GroupSize = 48
    window: tuning.SearchWindow = 40
    stride: tuning.Stride = 4
    tile: TileSize = DEFAULT_TILE


def solve(problem: Problem, parameters: DenoiseParameters) -> Solution:
    """Remove Gaussian noise, and the bias that clipping it leaves."""
    observed = problem.observed
    if parameters.sigma is None:
        sigmas = problem.measured.get("sigmas") or plane_sigmas(observed)
        estimates = {"sigma": sigmas[0] / problem.level}
    else:
        sigmas, estimates = [parameters.sigma * problem.level] * observed.shape[2], {}
    unchanged = Solution(
        image=observed, iterations=0, estimates=estimates, measured={"sigmas": sigmas}
    )
    if sigmas[0] < NEGLIGIBLE_SIGMA:
        return unchanged
    sigmas = [max(sigma, NEGLIGIBLE_SHARE * sigmas[0]) for sigma in sigmas]
    per_channel = math.sqrt(np.mean(np.square(sigmas)))

    def denoise_tile(window: Window, progress: Progress) -> Floats:
        image = _denoise(observed[window], sigmas, parameters, progress)
        return _unclip(image, per_channel) if problem.bounded else image

    image = solve_in_tiles(
        denoise_tile,
        observed.shape,
        problem.progress,
        margin=parameters.window,
        size=parameters.tile,
    )
    return replace(
        unchanged,
        image=image,
        iterations=parameters.rounds,
        stopped="schedule finished",
        noise=((0.0,), (max(sigmas),)),
    )


def _denoise(
    image: Floats, sigmas: list[float], parameters: DenoiseParameters, progress: Progress
) -> Floats:
    noisy = colour.split(image)
    patch = 6 if sigmas[0] < 15 else 7 if sigmas[0] < 40 else 8
    groups = find_groups(noisy[:1], Search(patch + 2, 16, parameters.window, parameters.stride))
    # With this excess, a direction that holds only noise is scaled to zero.
    excess = 1 + 1 / FIRST_RIDGE
    pilots = [
        shrink(groups, plane, FIRST_RIDGE * sigma**2, excess=excess)
        for plane, sigma in zip(noisy, sigmas, strict=True)
    ]
    partial = list(noisy)
    search = Search(patch, parameters.group_size, parameters.window, parameters.stride)
    for index in range(parameters.rounds):
        if index % 2 == 0:
            groups = find_groups(partial if index else pilots, search, turn=index)
        residue = FIRST_RESIDUE * (1 - (index + 1) / parameters.rounds)
        for plane, (original, sigma) in enumerate(zip(noisy, sigmas, strict=True)):
            removed = ndimage.uniform_filter(
                (original - partial[plane])[..., 0] ** 2, RESIDUE_WINDOW
            )
            left = np.maximum(1 - np.sqrt(np.abs(removed)) / sigma, residue + 0.01)
            pilots[plane] = pilot = shrink(
                groups,
                partial[plane],
                VARIANCE_FACTOR * (left * sigma) ** 2,
                pilot=pilots[plane],
                mix_patches=index % 2 == 1,
            )
            partial[plane] = pilot + (residue / left)[..., None] * (partial[plane] - pilot)
        progress((index + 1) / parameters.rounds)
    return colour.merge(pilots)


def _unclip(image: Floats, sigma: float) -> Floats:
    """Invert the mean of a level plus noise that was clipped to 0 and 255."""

    def mean_above_zero(level: float) -> float:
        z = level / sigma
        return sigma * (
            z * math.erfc(-z / math.sqrt(2)) / 2 + math.exp(-z * z / 2) / math.sqrt(math.tau)
        )

    levels = np.linspace(0, 255, 511)
    means = [mean_above_zero(level) - mean_above_zero(level - 255) for level in levels]
    return np.interp(image, means, levels).astype(np.float32)


SOLVER = Solver(
    summary="Wiener-filters groups of similar patches, in stages",
    parameters=DenoiseParameters,
    solve=solve,
    presets={
        "fast": {"rounds": 2, "group_size": 32, "window": 24, "stride": 5},
        "best": {"rounds": 6, "stride": 3},
    },
)
