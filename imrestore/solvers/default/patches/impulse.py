"""Impulse removal: find the samples that similar patches do not explain, and predict them."""

from dataclasses import astuple, replace
from typing import Annotated, Literal

import numpy as np
from msgspec import Meta
from scipy import ndimage

from imrestore.core.arrays import Bools, Floats
from imrestore.core.imageops import any_channel
from imrestore.core.progress import Progress, part_of
from imrestore.core.tiling import TileSize, Window, solve_in_tiles
from imrestore.estimation.impulses import detection
from imrestore.estimation.impulses.cosmic_rays import remove_cosmic_rays
from imrestore.estimation.impulses.extremes import extreme_prior
from imrestore.estimation.impulses.posterior import Observation, infer
from imrestore.estimation.impulses.rates import (
    FAR,
    NOTABLE_RATE,
    UNKNOWN_RATE,
    Rates,
    extreme_rates,
    random_rate,
)
from imrestore.estimation.impulses.screening import is_8_bit, shows_frame
from imrestore.estimation.impulses.specks import find_specks
from imrestore.estimation.impulses.text import find_print
from imrestore.priors.patches.fill import MOST_JOINT_CHANNELS, Effort, fill_holes
from imrestore.priors.patches.groups import Search
from imrestore.solvers.default.patches import tuning
from imrestore.solvers.interface import Parameters, Problem, Solution, Solver

Noise = Literal["auto", "salt-pepper", "random", "mixed"]
# Wider patches predict through denser noise, and find fewer matches in fine detail.
PATCH = 7
# Assumed where none were counted. Higher mends fainter hot pixels, and takes more glints.
HOT_PIXEL_RATE = 1e-4
# Under dense noise, a lower limit gains a little PSNR and changes more sound samples.
MENDED_PROBABILITY = 0.15
# Outliers are clipped to this, in levels: far enough to stand out, near enough for float32.
WIDEST_SWING = 1024.0
# Of tiles. Wider gives their edges more patches to match, and repeats more work.
MARGIN = 24
# Extremes above this are filled untested. Higher spares more highlights, and takes longer.
SURE_PRIOR = 0.9
# Denser noise leaves no blank paper to compare the dots of print with, and hides stars.
MOST_FOR_SCENES = 0.03


class ImpulseParameters(Parameters, frozen=True, kw_only=True):
    noise: Annotated[Noise, Meta(description="The kind of impulses to look for")] = "auto"
    rounds: tuning.Rounds = 10
    group_size: tuning.GroupSize = 48
    window: tuning.SearchWindow = 32
    stride: tuning.Stride = 5
    tile: TileSize = 640


def solve(problem: Problem, parameters: ImpulseParameters) -> Solution:
    """Mend the impulses, and return every other sample as it is."""
    observed = problem.observed
    low, high = float(observed.min()), float(observed.max())
    if low == high:
        nothing = _describe(Rates(0, 0, 0))
        return Solution(image=observed, iterations=0, stopped="direct", estimates=nothing)
    scene = ndimage.median_filter(tuning.sample(observed), (3, 3, 1))
    middle = float(np.median(scene))
    # Hot pixels may set the range of deep data; in a file of fixed range they cannot.
    coarse = is_8_bit(observed, problem.bounded)
    gain = 1.0 if coarse else tuning.contrast_gain(scene)
    black = max((low - middle) * gain, -WIDEST_SWING)
    span = min(256 * gain, 2 * WIDEST_SWING)
    frame = parameters.noise == "auto" and shows_frame(observed, problem.bounded)
    found: list[tuple[Rates, int]] = []

    def mend_tile(window: Window, progress: Progress) -> Floats:
        tile = observed[window]
        if frame:
            mended, rates = _mend_frame(tile, coarse)
            found.append((rates, tile.size))
            progress(1.0)
            return mended
        mended = tile.copy()
        starts = range(0, tile.shape[2], MOST_JOINT_CHANNELS)
        for index, start in enumerate(starts):
            part = tile[..., start : start + MOST_JOINT_CHANNELS]
            scaled = np.clip((part - middle) * gain, -WIDEST_SWING, WIDEST_SWING)
            data = _examine(scaled, part == low, part == high, span, parameters.noise)
            estimate, struck, rates = _mend_photograph(
                data, black, parameters, part_of(progress, index, len(starts))
            )
            restored = np.clip(estimate / gain + middle, low, high)
            np.copyto(mended[..., start : start + MOST_JOINT_CHANNELS], restored, where=struck)
            found.append((rates, part.size))
        return mended

    image = solve_in_tiles(
        mend_tile, observed.shape, size=parameters.tile, margin=MARGIN, progress=problem.progress
    )
    rates, sizes = zip(*found, strict=True)
    overall = Rates(*np.average([astuple(each) for each in rates], 0, sizes).tolist())
    return Solution(
        image=image,
        iterations=parameters.rounds,
        stopped="schedule finished",
        estimates=_describe(overall) | ({"noise": "cosmic-rays"} if frame else {}),
    )


def _mend_frame(tile: Floats, reduced: bool) -> tuple[Floats, Rates]:
    results = [remove_cosmic_rays(plane, reduced) for plane in np.dsplit(tile, tile.shape[2])]
    planes, hits = zip(*results, strict=True)
    return np.dstack(planes), Rates(0, 0, float(np.mean(hits)))


def _mend_photograph(
    data: Observation, black: float, parameters: ImpulseParameters, progress: Progress
) -> tuple[Floats, Bools, Rates]:
    """Like `_mend`, but mend a sensor's specks first, and spare print."""
    image, rates = data.observed, data.rates
    if rates.total > MOST_FOR_SCENES:
        return _mend(data, parameters, progress)
    near_print, spared = (mask[..., None] for mask in find_print(image))
    specks = find_specks(image - black)
    if parameters.noise != "auto" or max(astuple(rates)) > NOTABLE_RATE:
        estimate, struck, rates = _mend(data, parameters, progress)
        if specks.starry:
            # The noise of a black sky clips to pepper, and its stars pass for random impulses.
            struck &= specks.holes | (data.lowest | data.highest)
            struck &= np.abs(estimate - image) > FAR
        return estimate, struck & ~spared, rates
    holes = specks.holes & ~near_print
    if holes.any():
        filled = _fill(image, holes, parameters, part_of(progress, 0, 2))
        image = np.where(holes, filled, image)
    if specks.starry:
        return image, holes, Rates(0, 0, float(holes.mean()))
    settled, prior = data.settled | holes | spared, np.where(holes | spared, 0, data.prior)
    data = replace(data, observed=image, settled=settled, prior=prior)
    estimate, struck, rates = _mend(data, parameters, part_of(progress, 1, 2))
    return np.where(struck, estimate, image), struck | holes, rates


def _fill(image: Floats, holes: Bools, parameters: ImpulseParameters, progress: Progress) -> Floats:
    known = ~(holes[..., :1] if (holes == holes[..., :1]).all() else holes)
    size, window, stride = parameters.group_size + 8, parameters.window, parameters.stride
    effort = Effort(parameters.rounds + 2, size, window, stride)
    return fill_holes(image, known, any_channel(holes), effort, float(known.mean()), progress)


def _examine(
    image: Floats, lowest: Bools, highest: Bools, span: float, noise: Noise
) -> Observation:
    """Count the impulses, and judge the extremes if they are common."""
    pepper, salt = (0.0, 0.0) if noise == "random" else extreme_rates(image, lowest, highest)
    prior, settled = extreme_prior(image, lowest, highest, pepper, salt)
    random: float | None = 0.0
    if noise != "salt-pepper":
        random = random_rate(image, prior < 0.5, span)
        if random is None:
            random = UNKNOWN_RATE if noise != "auto" or pepper + salt < 0.1 else 0.0
        random = max(random, HOT_PIXEL_RATE)
    rates = Rates(pepper, salt, random or 0.0)
    return Observation(image, lowest, highest, settled, prior, span, rates, whole_pixels=False)


def _mend(
    data: Observation, parameters: ImpulseParameters, progress: Progress
) -> tuple[Floats, Bools, Rates]:
    """Return the expected image, the samples to take from it, and the rates."""
    image, rates = data.observed, data.rates
    search = Search(PATCH, parameters.group_size, parameters.window, parameters.stride)
    prior = data.prior
    if rates.random > NOTABLE_RATE:
        probability, mean = detection.vote(image, prior, rates, data.span)
        probability = np.where(data.settled, prior, probability)
        data = replace(data, whole_pixels=_strikes_whole_pixels(probability > 0.5))
        start = image + np.clip(2 * probability - 0.3, 0, 1) * (mean - image)
        rounds = max(round(parameters.rounds * (0.7 + rates.total)), 2)
        estimate, probability, rates = infer(
            data, start, probability, search, rounds, None, progress
        )
        return estimate, probability > MENDED_PROBABILITY, rates
    holes = prior > 0.5
    candidates = (detection.rank_outliers(image, ~holes) | (prior > 0)) & ~data.settled
    if not rates.random:
        candidates &= data.lowest | data.highest
    data = replace(data, whole_pixels=_strikes_whole_pixels(holes))
    estimate, probability = image, np.where(candidates, np.maximum(prior, 0.01), prior)
    if holes.any() and not holes.all(axis=(0, 1)).any():
        estimate = _fill(image, holes, parameters, part_of(progress, 0, 1.25))
    candidates &= prior < SURE_PRIOR
    if candidates.any():
        rounds, judging = max(parameters.rounds // 2, 2), part_of(progress, 4, 5)
        estimate, probability, _ = infer(
            data, estimate, probability, search, rounds, candidates, judging
        )
    return estimate, probability > 0.5, rates


def _strikes_whole_pixels(struck: Bools) -> bool:
    """Whether channels are struck together far more often than by chance."""
    if struck.shape[2] == 1 or not struck.any():
        return False
    rate = float(struck.mean())
    together = float((struck[..., 0] & struck[..., -1]).mean()) / rate
    return together - rate > 0.4 * (1 - rate)


def _describe(rates: Rates) -> dict[str, float | str]:
    extremes = rates.pepper + rates.salt
    # Random impulses land on the extremes too.
    kinds = extremes > max(NOTABLE_RATE, rates.random / 30), rates.random > NOTABLE_RATE
    names = {(True, True): "mixed", (True, False): "salt-pepper", (False, True): "random"}
    return {"noise": names.get(kinds, "sparse"), "density": round(rates.total, 4)}


SOLVER = Solver(
    summary="Tests each sample against groups of similar patches, and predicts the impulses",
    parameters=ImpulseParameters,
    solve=solve,
    presets={
        "fast": {"rounds": 5, "group_size": 32, "window": 24, "stride": 6},
        "best": {"rounds": 16, "group_size": 56, "window": 48, "stride": 3},
    },
)
