"""Deconvolution, with a PSF that was given or estimated."""

import math
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy import ndimage

from imrestore.core.arrays import Floats, Window
from imrestore.core.contrast import find_stretch
from imrestore.core.imageops import pyramid_fill, soften
from imrestore.core.progress import Progress
from imrestore.core.tiling import DEFAULT_TILE, TileSize, sample, solve_in_tiles, spread_crops
from imrestore.estimation.blur.likelihood import principal_axes
from imrestore.estimation.blur.overlays import find_overlays
from imrestore.estimation.impulses.screening import shows_sky
from imrestore.estimation.noise.observed import CLIPPED, LEAST_CLIPPED, WHITE_RATIO, noise_behind
from imrestore.estimation.noise.sigma import estimate_sigma
from imrestore.operators.base import Operator, without_mask
from imrestore.operators.blur import Blur, OpenBlur
from imrestore.priors.patches.groups import Search
from imrestore.solvers.default.patches import tuning
from imrestore.solvers.default.patches.denoisers import patch_prior
from imrestore.solvers.default.patches.inverse import Descent, invert, smooth_start
from imrestore.solvers.interface import Denoiser, Parameters, Problem, Solution, Solver

LEAST_SIGMA = 0.4  # 8-bit rounding leaves nearly this much, and no kernel is known more exactly
# The noise that the prior assumes in the first round, for each pixel of the PSF's RMS radius and
# within these bounds: higher settles a long streak's ghosts, and leaves fewer rounds for detail.
FIRST_STRENGTH, FIRST_BOUNDS = 10.5, (20.0, 50.0)
# `rounds` are for a start this high; others take in proportion, within these shares.
USUAL_FIRST, ROUNDS_BOUNDS = 33.0, (0.7, 1.2)
LAST_STRENGTH = 3.0  # for each root of sigma; higher leaves less texture, and less noise
# Larger patches find fewer good matches; smaller ones see less structure. These and the defaults
# were chosen on six photographs of scikit-image and GB82, under four blurs.
PATCH, EXCESS, MOMENTUM = 5, 1.3, 0.73
COLOUR_EVERY = 2  # It saves a fifth of the time, for 0.03 dB.
# Of the fit, for a kernel that lets no noise through and for a chain. More is softer, and safer.
LEAST_DAMPING, USUAL_DAMPING = 0.16, 0.55
# A shorter PSF leaves no ghosts, and removing them would cost faint texture: up to 1 dB.
GHOSTING_REACH = 10
# In levels. A larger sigma than this over the white noise only covers for a kernel that is wrong,
# and edges too sharp for it in this share of the picture then refute it: all would be ringing.
MOST_UNSEEN_NOISE, REFUTING_SHARE = 8.0, 0.12
# From this sigma, noise that is not white would be drawn out into filaments in flat areas.
MOTTLE = 6.0
# Pixels over which flat areas are smoothed. Narrower leaves more of their noise.
GRAIN = 1.5
# What counts as flat, in levels, beyond the noise. Higher removes ghosts nearer to edges, and
# faint texture with them.
FLAT = 0.4


class DeblurParameters(Parameters, frozen=True, kw_only=True):
    sigma: tuning.Sigma = None
    rounds: tuning.Rounds = 14
    group_size: tuning.GroupSize = 24
    window: tuning.SearchWindow = 24
    stride: tuning.Stride = 5
    network: tuning.Network = False
    tile: TileSize = DEFAULT_TILE


def solve(problem: Problem, parameters: DeblurParameters) -> Solution:
    """Find the image with the most alike patch groups that blurs to the observed one."""
    observed, measured = problem.observed, dict(problem.measured)
    blur = without_mask(problem.operator)[0]
    if "contrast" not in measured:
        measured |= _measure(problem, parameters.sigma is None)
    sigma = measured["sigma"] if parameters.sigma is None else parameters.sigma * problem.level
    estimates = {"sigma": sigma / problem.level} if parameters.sigma is None else {}
    most = MOST_UNSEEN_NOISE + 2 * measured["white"] if parameters.sigma is None else np.inf
    if measured["refuted"]:
        warning = "it is sharper than this blur allows, so it is unchanged; `sigma` forces it"
        return Solution(image=observed, estimates=estimates, warnings=[warning], measured=measured)
    gain = measured["contrast"].gain
    noise = max(sigma * gain, LEAST_SIGMA)
    first = float(np.clip(FIRST_STRENGTH * _radius(blur), *FIRST_BOUNDS))
    strength = (
        max(first, 2 * noise) / gain,
        max(LAST_STRENGTH * noise**0.5, 0.7 * noise) / gain,
    )
    variance, assumed = (noise / gain) ** 2, min(noise / gain, most)
    damping = _damping(blur, variance / strength[1] ** 2) * variance
    share = np.clip(first / USUAL_FIRST, *ROUNDS_BOUNDS)
    descent = Descent(round(share * parameters.rounds), strength, damping, MOMENTUM)
    descent = descent.for_network() if problem.prior else descent
    if not isinstance(blur, Blur):
        start = smooth_start(problem.operator, observed, descent.damping / strength[0] ** 2)
        prior = _prior(replace(problem, measured=measured), parameters)
        image = invert(problem.operator, observed, prior, start, descent, problem.progress)
    else:
        tile = partial(
            _deblur_tile, replace(problem, measured=measured), parameters, descent, assumed
        )
        margin = parameters.window + 4 * blur.reach
        image = solve_in_tiles(
            tile, observed.shape, problem.progress, margin=margin, size=parameters.tile
        )
    return Solution(
        image=image,
        iterations=descent.rounds,
        stopped="schedule finished",
        estimates=estimates,
        measured=measured,
        noise=((0.0,), (assumed,)),
    )


def _prior(
    problem: Problem, parameters: DeblurParameters, floor: Floats | float = -math.inf
) -> Denoiser:
    search = Search(PATCH, parameters.group_size, parameters.window, parameters.stride)
    # A wrong PSF or a JPEG leaves ghosts, which larger and slower patches see through.
    if problem.measured["sigma"] > WHITE_RATIO * problem.measured["white"]:
        search = replace(search, patch=PATCH + 1, size=search.size + 8)
    channels = problem.observed.shape[2]
    prior = problem.prior or patch_prior(search, EXCESS, channels, parameters.network, COLOUR_EVERY)
    return lambda image, sigma: np.maximum(prior(image, sigma), floor)


def _measure(problem: Problem, with_sigma: bool) -> dict[str, Any]:
    observed, (blur, known) = problem.observed, without_mask(problem.operator)
    seen = sample(np.broadcast_to(True if known is None else known, observed.shape))
    white = sigma = estimate_sigma(observed, known)
    if with_sigma:
        sigma = noise_behind(
            problem.operator, observed, is_estimated=problem.operator_estimated, white=white
        )
    sharp = [0.0]
    if isinstance(blur, Blur) and known is None and sigma > MOST_UNSEEN_NOISE + 2 * white:
        crops, noise = spread_crops(observed, 192, 192), max(min(sigma / 5, 4), white)
        sharp = [float(find_overlays(x, x >= CLIPPED, blur.kernel, noise).mean()) for x in crops]
    sky = known is None and shows_sky(observed)
    return {
        "sigma": sigma,
        "white": white,
        "contrast": find_stretch(sample(observed)[seen]),
        "sky": sky,
        "refuted": np.mean(sharp) > REFUTING_SHARE,
    }


def _radius(operator: Operator) -> float:
    if not isinstance(operator, Blur):
        return math.inf
    return float(np.sqrt(principal_axes(np.abs(operator.kernel))[0].sum()))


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


def _deblur_tile(
    problem: Problem,
    parameters: DeblurParameters,
    descent: Descent,
    sigma: float,
    window: Window,
    progress: Progress,
) -> Floats:
    """Leave unknown the holes, the clipped highlights, and what was never blurred."""
    blur, known = without_mask(problem.operator)
    assert isinstance(blur, Blur)
    filled = blurred = problem.observed[window]
    unseen = blurred >= CLIPPED
    unseen &= problem.bounded and np.count_nonzero(unseen) > LEAST_CLIPPED
    if known is not None and not (seen := known[window]).all():
        if not seen.any():
            return blurred
        filled, blurred = pyramid_fill(blurred, seen), np.where(seen, blurred, -np.inf)
        unseen |= ~seen
    start = filled
    if (sharp := find_overlays(filled, unseen, blur.kernel, sigma)).all():
        return filled
    if sharp.any():
        start, blurred = pyramid_fill(filled, ~sharp), np.where(sharp, -np.inf, blurred)
    operator = OpenBlur(blurred.shape, blur.kernel, unseen | sharp)
    # No light is negative, which stops a bright point from ringing.
    floor: Floats | float = 0.0 if problem.bounded else -math.inf
    if problem.measured["sky"]:  # Sources add light, so nothing is darker than the sky about it.
        side = 4 * blur.reach + 1
        floor = operator.extend(ndimage.minimum_filter(soften(filled), (side, side, 1)))
    prior, start = _prior(problem, parameters, floor), operator.extend(start)
    image = invert(operator, blurred, prior, start, descent, progress)[operator.frame]
    white, behind = problem.measured["white"], problem.measured["sigma"]
    if behind > max(MOTTLE, 2 * white):
        remove_ringing(image, filled, max(blur.reach, 16), behind, 2 * GRAIN)
    elif problem.operator_estimated and blur.reach >= GHOSTING_REACH:
        remove_ringing(image, filled, blur.reach, white)
    if sharp.any():
        image += np.minimum(2 * ndimage.uniform_filter(sharp * np.float32(1), (3, 3, 1)), 1) * (
            filled - image
        )
    return image


SOLVER = Solver(
    summary="Plug-and-play deconvolution with a nonlocal patch prior",
    parameters=DeblurParameters,
    solve=solve,
    presets={
        "fast": {"rounds": 9, "group_size": 16, "window": 16},
        "best": {"rounds": 20, "stride": 3, "network": True},
    },
)


def remove_ringing(
    image: Floats, blurred: Floats, reach: int, sigma: float, grain: float = GRAIN
) -> None:
    """Give `image`, in place, the tones of `blurred` where that is flat.

    Where the blurred picture is smooth over the PSF's whole reach, the sharp one almost surely is
    too, and what shows there are a wrong PSF's ghosts (Shan, Jia and Agarwala, 2008).
    """
    tones = ndimage.gaussian_filter(blurred, (grain, grain, 0))
    side = reach | 1
    detail = np.square(tones - ndimage.uniform_filter(tones, (side, side, 1))).mean(axis=2)
    allowed = FLAT**2 + sigma**2 / (4 * np.pi * grain**2)
    flatness = np.exp(-np.square(ndimage.uniform_filter(detail, side) / (2 * allowed)))
    image += flatness[..., None] * (tones - image)
