"""Impulse removal: find the samples that similar patches do not explain, and predict them."""

from dataclasses import replace
from typing import Annotated, Any, Literal

import numpy as np
from msgspec import Meta, structs
from scipy import ndimage

from imrestore.core.arrays import Bools, Floats, Window
from imrestore.core.contrast import Stretch, find_stretch
from imrestore.core.imageops import any_channel, fill_along_lines
from imrestore.core.progress import Progress, part_of
from imrestore.core.tiling import TileSize, sample, solve_in_tiles
from imrestore.estimation.impulses.cosmic_rays import find_cosmic_rays
from imrestore.estimation.impulses.extremes import extreme_prior
from imrestore.estimation.impulses.screening import (
    COUNTABLE_RATE,
    FAR,
    NOTABLE_RATE,
    UNKNOWN_RATE,
    Rates,
    extreme_rates,
    is_8_bit,
    random_rate,
    shows_frame,
)
from imrestore.estimation.impulses.specks import find_specks
from imrestore.estimation.impulses.text import find_print
from imrestore.priors.patches.fill import MOST_JOINT_CHANNELS, Effort, fill_holes
from imrestore.priors.patches.groups import Search
from imrestore.solvers.default.patches import tuning
from imrestore.solvers.default.patches.posterior import (
    Observation,
    infer,
    judge,
    rank_outliers,
    standing_out,
    vote,
)
from imrestore.solvers.interface import Parameters, Problem, Solution, Solver

Noise = Literal["auto", "salt-pepper", "random", "mixed"]
# Wider patches predict through denser noise, and find fewer matches in fine detail.
PATCH = 7
# Assumed where none were counted. Higher mends fainter hot pixels, and takes more glints.
HOT_PIXEL_RATE = 1e-4
# Under dense noise, a lower limit gains a little PSNR and changes more undamaged samples.
MENDED_PROBABILITY = 0.15
# Outliers are clipped to this, in levels: far enough to stand out, near enough for float32.
WIDEST_SWING = 1024.0
# Of tiles. Wider gives their edges more patches to match, and repeats more work.
MARGIN = 24
# Extremes above this are filled untested. Higher spares more highlights, and takes longer.
SURE_PRIOR = 0.9
MOOT = 2.0  # in levels; a doubtful extreme that is so near to its prediction stays untested
# Denser noise leaves no blank paper to compare the dots of print with, and hides stars.
MOST_FOR_SCENES = 0.03
# Over so many pixels, half the rounds and smaller patches are three times as quick. They cost
# under 1 dB in 50, which does not show at that size.
LARGE = 4e6
GLANCE = 150_000  # samples; more count rare impulses more exactly, and take longer


class ImpulseParameters(Parameters, frozen=True, kw_only=True):
    noise: Annotated[Noise, Meta(description="The kind of impulses to look for")] = "auto"
    rounds: tuning.Rounds = 10
    group_size: tuning.GroupSize = 48
    window: tuning.SearchWindow = 32
    stride: tuning.Stride = 5
    tile: TileSize = 640


def solve(problem: Problem, parameters: ImpulseParameters) -> Solution:
    """Mend the impulses, and return every other sample as it is.

    Each tile counts its own rates, unless those of the whole picture have been measured.
    """
    observed, noise, measured = problem.observed, parameters.noise, dict(problem.measured)
    if observed.min() == observed.max():
        return Solution(image=observed, iterations=0, estimates=_describe(Rates(0, 0, 0)))
    measured |= {} if "ends" in measured else _measure(problem, noise)
    (low, high), stretch = measured["ends"], measured["centring"]
    black, span = max(stretch.apply(low), -WIDEST_SWING), min(256 * stretch.gain, 2 * WIDEST_SWING)
    step = 1 if measured["frame"] else MOST_JOINT_CHANNELS
    starts, tallies = range(0, observed.shape[2], step), []
    if is_large := observed.shape[0] * observed.shape[1] > LARGE:
        parameters = structs.replace(parameters, rounds=max(parameters.rounds // 2, 1))

    def mend(part: Floats, progress: Progress) -> Floats:
        if measured["frame"]:
            hits = find_cosmic_rays(part, measured["8-bit"])
            tallies.append((part.size, Rates(0, 0, float(hits.mean())), Rates(0, 0, 0)))
            return fill_along_lines(part, hits)
        scaled = np.clip(stretch.apply(part), -WIDEST_SWING, WIDEST_SWING)
        data = _examine(scaled, part == low, part == high, span, noise, measured.get("rates"))
        data = replace(data, is_hurried=is_large)
        estimate, struck, rates = _mend_photograph(data, black, parameters, progress)
        tallies.append((part.size, rates, data.rates))
        mended = part.copy()
        mended[struck] = stretch.undo(estimate[struck]).clip(low, high)
        return mended

    def mend_tile(window: Window, progress: Progress) -> Floats:
        parts = enumerate(observed[window][..., start : start + step] for start in starts)
        return np.dstack([mend(part, part_of(progress, n, len(starts))) for n, part in parts])

    image = solve_in_tiles(
        mend_tile,
        observed.shape,
        problem.progress,
        margin=MARGIN,
        size=parameters.tile,
        threaded=is_large,
    )
    sizes, found, counted = zip(*sorted(tallies), strict=True)  # Threads finish in any order.
    estimates = _describe(Rates(*np.average(found, 0, sizes).tolist()))
    if measured["frame"]:
        estimates["noise"] = "cosmic-rays"
    else:
        measured.setdefault("rates", Rates(*np.median(counted, axis=0).tolist()))
    return Solution(
        image=image,
        iterations=parameters.rounds,
        stopped="schedule finished",
        estimates=estimates,
        measured=measured,
    )


def _measure(problem: Problem, noise: Noise) -> dict[str, Any]:
    observed = problem.observed
    scene, coarse = (
        ndimage.median_filter(sample(observed), (3, 3, 1)),
        is_8_bit(observed, problem.bounded),
    )
    # Hot pixels may set the range of deep data; in a file of fixed range they cannot.
    gain = 1.0 if coarse else find_stretch(scene).gain
    return {
        "ends": (float(observed.min()), float(observed.max())),
        "centring": Stretch(gain, float(np.median(scene))),
        "8-bit": coarse,
        "frame": noise == "auto" and shows_frame(observed, problem.bounded),
    }


def _mend_photograph(
    data: Observation, black: float, parameters: ImpulseParameters, progress: Progress
) -> tuple[Floats, Bools, Rates]:
    """Like `_mend`, but mend a sensor's specks first, and spare print."""
    image, rates = data.observed, data.rates
    if rates.total > MOST_FOR_SCENES:
        return _mend(data, parameters, progress)
    near_print, spared = (mask[..., None] for mask in find_print(image))
    specks, starry = find_specks(image - black)
    if parameters.noise != "auto" or max(rates) > NOTABLE_RATE:
        estimate, struck, rates = _mend(data, parameters, progress)
        if starry:
            # The noise of a black sky clips to pepper, and its stars pass for random impulses.
            struck &= specks | (data.lowest | data.highest)
            struck &= np.abs(estimate - image) > FAR
        return estimate, struck & ~spared, rates
    holes = specks & ~near_print
    if holes.any():
        filled = _fill(image, holes, parameters, part_of(progress, 0, 2))
        image = np.where(holes, filled, image)
    if starry:
        return image, holes, Rates(0, 0, float(holes.mean()))
    settled, prior = data.settled | holes | spared, np.where(holes | spared, 0, data.prior)
    data = replace(data, observed=image, settled=settled, prior=prior)
    estimate, struck, rates = _mend(data, parameters, part_of(progress, 1, 2))
    return np.where(struck, estimate, image), struck | holes, rates


def _fill(
    image: Floats, holes: Bools, parameters: ImpulseParameters, progress: Progress, share: float = 1
) -> Floats:
    """Predict the holes in that `share` of the usual rounds."""
    known = ~(holes[..., :1] if (holes == holes[..., :1]).all() else holes)
    size, window, stride = parameters.group_size + 8, parameters.window, parameters.stride
    effort = Effort(round(share * (parameters.rounds + 2)), size, window, stride)
    return fill_holes(image, known, any_channel(holes), effort, float(known.mean()), progress)


def _examine(
    image: Floats, lowest: Bools, highest: Bools, span: float, noise: Noise, rates: Rates | None
) -> Observation:
    """Count the impulses unless their `rates` are known, and judge common extremes."""
    if not rates and image.size > 2 * GLANCE:
        # Strips suffice to tell that impulses are rare, as in most large pictures.
        rows = np.arange(len(image)) // 32 % (image.size // GLANCE) == 1
        strips = image[rows], lowest[rows], highest[rows]
        if noise == "random" or max(extreme_rates(*strips)) < COUNTABLE_RATE / 2:
            glance = _examine(*strips, span, noise, None).rates
            rates = glance if max(glance) < COUNTABLE_RATE / 2 else None
    pepper, salt, random = rates or Rates(0, 0, 0)
    if not rates and noise != "random":
        pepper, salt = extreme_rates(image, lowest, highest)
    prior, settled = extreme_prior(image, lowest, highest, pepper, salt)
    if not rates and noise != "salt-pepper":
        if (count := random_rate(image, prior < 0.5, span)) is None:
            count = UNKNOWN_RATE if noise != "auto" or pepper + salt < 0.1 else 0.0
        random = max(count, HOT_PIXEL_RATE)
    return Observation(image, lowest, highest, settled, prior, span, Rates(pepper, salt, random))


def _mend(
    data: Observation, parameters: ImpulseParameters, progress: Progress
) -> tuple[Floats, Bools, Rates]:
    """Return the expected image, the samples to take from it, and the rates."""
    image, rates = data.observed, data.rates
    search = Search(PATCH, parameters.group_size, parameters.window, parameters.stride)
    prior = data.prior
    if rates.random > NOTABLE_RATE:
        probability, mean = vote(image, prior, rates, data.span)
        probability = np.where(data.settled, prior, probability)
        data = replace(data, whole_pixels=_strikes_whole_pixels(probability > 0.5))
        start = image + np.clip(2 * probability - 0.3, 0, 1) * (mean - image)
        rounds = max(round(parameters.rounds * (0.7 + rates.total)), 2)
        estimate, probability, rates = infer(data, start, probability, search, rounds, progress)
        return estimate, probability > MENDED_PROBABILITY, rates
    holes = prior > 0.5
    estimate, outliers = image, rank_outliers(image, ~holes) & ~data.settled
    if holes.any() and not holes.all(axis=(0, 1)).any():
        # Holes that seldom touch have little to learn from each other's rounds.
        share = min(0.5 + 1.7 * float(holes.mean()), 1) if data.is_hurried else 1
        estimate = _fill(image, holes, parameters, progress, share)
    candidates = (standing_out(estimate, outliers) | (prior > 0)) & ~data.settled
    candidates &= prior < SURE_PRIOR
    # Beside a clipped area, it is all one whether an extreme is noise.
    moot = candidates & holes & (np.abs(estimate - image) < MOOT)
    candidates &= ~moot
    if not rates.random:
        candidates &= data.lowest | data.highest
    if not candidates.any():
        return estimate, holes & ~moot, rates
    data = replace(data, whole_pixels=_strikes_whole_pixels(holes))
    estimate, struck = judge(data, estimate, candidates, search, max(parameters.rounds // 2, 2))
    return estimate, struck & ~moot, rates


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
