"""Richardson-Lucy deconvolution of a plane or a volume, accelerated (Biggs and Andrews, 1997).

The estimate reaches beyond the data, from where light comes in too. A few samples are held out, and
it stops when it no longer predicts them better: from there on it would fit the noise.
"""

from typing import Annotated

import numpy as np
from msgspec import Meta
from scipy import fft

from imrestore.core.arrays import Bools, Floats
from imrestore.core.errors import InputError
from imrestore.core.progress import Progress, part_of
from imrestore.core.threads import thread_count
from imrestore.operators.base import without_mask
from imrestore.solvers.interface import Parameters, Problem, Solution, Solver

HELD_OUT = 0.04  # More tell sooner when to stop, and are missed by the estimate.
PATIENCE = 6  # iterations without a better prediction
# Of the total variation (Dey and others, 2006). More lets it run longer, and flattens faint things.
SMOOTHNESS = 0.004


class LucyParameters(Parameters, frozen=True, kw_only=True):
    iterations: Annotated[int, Meta(ge=1, le=10_000, description="At most so many")] = 60


def solve(problem: Problem, parameters: LucyParameters) -> Solution:
    """Deconvolve each channel; or, given a measured "volume" PSF, the channels as its planes."""
    observed, psf = problem.observed, problem.measured.get("volume")
    if psf is not None:
        parts, psf = [observed], psf.transpose(1, 2, 0)
    elif (kernel := getattr(without_mask(problem.operator)[0], "kernel", None)) is not None:
        parts, psf = np.split(observed, observed.shape[2], axis=2), kernel[..., None]
    else:
        raise InputError("richardson-lucy undoes one blur and nothing else; use the default solver")
    known = without_mask(problem.operator)[1]
    known = np.broadcast_to(True if known is None else known, observed.shape)
    found = [
        _deconvolve(
            part, seen, psf, parameters.iterations, part_of(problem.progress, n, len(parts))
        )
        for n, (part, seen) in enumerate(zip(parts, np.split(known, len(parts), 2), strict=True))
    ]
    iterations = max(count for _, count in found)
    return Solution(
        image=np.dstack([image for image, _ in found]),
        iterations=iterations,
        stopped="converged" if iterations < parameters.iterations else "iteration limit",
    )


def _deconvolve(
    observed: Floats, known: Bools, psf: Floats, iterations: int, progress: Progress
) -> tuple[Floats, int]:
    shape = [
        fft.next_fast_len(a + b - 1, True) for a, b in zip(observed.shape, psf.shape, strict=True)
    ]
    within, workers = tuple(map(slice, observed.shape)), thread_count()
    kernel = np.zeros(shape, np.float32)
    kernel[tuple(map(slice, psf.shape))] = psf.clip(0) / psf.clip(0).sum()
    transfer = fft.rfftn(np.roll(kernel, [-(side // 2) for side in psf.shape], (0, 1, 2)))

    def convolve(volume: Floats, response: Floats) -> Floats:
        spectrum = fft.rfftn(volume, shape, workers=workers) * response
        return np.asarray(fft.irfftn(spectrum, shape, workers=workers))

    held = (np.random.default_rng(0).random(observed.shape, np.float32) < HELD_OUT) & known
    used = (known & ~held).astype(np.float32)
    # Light on an even background is sparse only once that is taken off.
    noise = float(np.median(np.abs(np.diff(observed[known])))) + 1e-3
    zero = np.float32(np.quantile(observed[known], 0.001) - noise)
    light = np.maximum(observed - zero, 0)
    reach = convolve(used, transfer.conj())
    is_seen = reach > 1e-3
    best = last = ahead = np.full(shape, light[known].mean(), np.float32)
    change, least, count = None, np.inf, 0
    for number in range(1, iterations + 1):
        predicted = np.maximum(convolve(ahead, transfer)[within], 1e-9)
        miss = np.sum(np.square(predicted[held] - light[held]), dtype=np.float64)
        if miss <= least:
            best, least, count = ahead, miss, number
        elif number > count + PATIENCE:
            break
        ratio = convolve(used * light / predicted, transfer.conj()).clip(0)
        image = ahead * np.divide(ratio, reach, out=np.ones_like(ratio), where=is_seen)
        image /= 1 - SMOOTHNESS * _curvature(ahead, noise)
        change, earlier = image - ahead, change
        pace = (
            0.0
            if earlier is None
            else np.vdot(change, earlier) / (np.vdot(earlier, earlier) + 1e-20)
        )
        ahead = np.maximum(image + np.float32(np.clip(pace, 0, 1)) * (image - last), image / 4)
        last = image
        progress(number / iterations)
    return best[within] + zero, count


def _curvature(volume: Floats, least: float) -> Floats:
    """Return the divergence of the normalised gradient; slopes under `least` count less."""
    slopes = [np.roll(volume, -1, axis) - volume for axis in range(3)]
    length = np.sqrt(sum(each * each for each in slopes) + np.float32(least**2))
    normals = (each / length for each in slopes)
    return np.asarray(sum(each - np.roll(each, 1, axis) for axis, each in enumerate(normals)))


SOLVER = Solver(
    summary="For photon counts, and a 3-D PSF; stops where it would fit the noise",
    parameters=LucyParameters,
    solve=solve,
    presets={"fast": {"iterations": 20}, "best": {"iterations": 200}},
)
