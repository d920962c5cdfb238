"""Algorithm 2 of Javaheri, Zayyani and Marvasti: inpainting in a transform of the whole image.

By ADMM it minimises ``CSIM(image, observed) + penalty * sum(|coefficients|)``, with CSIM taken over
the known pixels and the image equal to the inverse transform, while the penalty falls towards zero.

Departures from the paper:
- Lines 2 and 3 would pull the holes far from the image, so `fit_known` minimises equation 10
  exactly. Equations 13 and 14 are corrected as in `patch`.
- The moving average has no stated size, and is [1 2 1] / 4 along each axis.
- The penalties are stated. A share of the largest coefficient, the mean, grows with the image.
- It starts from a smooth fill less its mean, so wide holes converge and flat images stay flat.
- Borders are mirrored. Curvelets are the uniform discrete ones, a maintained tight frame, and are
  shrunk by magnitude. Wavelets are an addition.
"""

from collections.abc import Callable
from functools import partial
from typing import Annotated

import numpy as np
from msgspec import Meta
from scipy import fft

from imrestore.core.arrays import Array, Bools, Floats, Shape, Window
from imrestore.core.errors import InputError
from imrestore.core.imageops import double, halve_known, soften
from imrestore.core.progress import Progress
from imrestore.core.tiling import DEFAULT_TILE, TileSize, solve_in_tiles
from imrestore.operators.base import Mask, Operator
from imrestore.operators.curvelet import Curvelet
from imrestore.operators.dct import Dct
from imrestore.operators.wavelet import Wavelet
from imrestore.priors.shrinkage import exponential, soft
from imrestore.solvers.interface import Parameters, Preset, Problem, Solution, Solver
from imrestore.solvers.papers.csim.overlapping import each_channel

CSIM_SCALE = 2.5  # the paper's K0, over one less than the number of pixels
# ADMM's penalty: higher holds the image to its sparse copy, lower to the data.
COUPLING_PER_KNOWN_SHARE = 6.0
MAJORISER = 1.2  # at least 1, the norm of a tight frame; more is safer and slower
# The coarsest wavelets and curvelets lie this far apart.
PERIOD = 16
TILE_MARGIN = 96  # wider hides the seam in coarse atoms better, and repeats more work
MIRRORED_BORDER = 8  # half a period; more costs a larger transform


class TransformParameters(Parameters, frozen=True, kw_only=True):
    iterations: Annotated[int, Meta(ge=1, le=100_000, description="Continuation steps")] = 40
    first_penalty: Annotated[
        float, Meta(ge=1e-6, le=1e9, description="First weight of the l1 norm")
    ] = 200.0
    last_penalty: Annotated[
        float, Meta(ge=1e-6, le=1e9, description="Final weight of the l1 norm")
    ] = 1.0
    variance_weight: Annotated[
        float, Meta(ge=1, le=1000, description="CSIM's weight of variance against mean error")
    ] = 1.1


class TiledParameters(TransformParameters, frozen=True, kw_only=True):
    tile: TileSize = DEFAULT_TILE


def fit_known(
    target: Floats, observed: Floats, known: Bools, coupling: float, variance_weight: float
) -> Floats:
    """Minimise ``CSIM(image, observed) + coupling |image - target|^2 / 2``.

    CSIM weighs the mean of the known pixels' errors, and their deviations from it, separately.
    """
    error = (observed - target) * known
    count = max(int(np.count_nonzero(known)), 1)
    mean = float(error.sum(dtype=np.float64)) / count
    deviation_weight = CSIM_SCALE * variance_weight
    mean_weight = deviation_weight + CSIM_SCALE * count / known.size * (
        (known.size - 1) / known.size - variance_weight
    )
    deviation_gain, mean_gain = (
        2 * w / (2 * w + coupling) for w in (deviation_weight, mean_weight)
    )
    return target + deviation_gain * error + np.float32((mean_gain - deviation_gain) * mean) * known


def inpaint_plane(
    observed: Floats,
    known: Bools,
    transform: Operator,
    coupling: float,
    parameters: TransformParameters,
    progress: Progress,
) -> Floats:
    """Return the image, for one (height, width, 1) channel whose holes hold a first guess."""
    image = sparse_image = observed
    multiplier = np.zeros_like(observed)
    penalties = exponential(
        parameters.first_penalty, parameters.last_penalty, parameters.iterations
    )
    for done, penalty in enumerate(penalties, start=1):
        target = sparse_image - multiplier
        image = fit_known(target, observed, known, coupling, parameters.variance_weight)
        # A box filter, whose response goes negative, would make the iteration diverge.
        residual = soften(image - target)
        threshold = penalty / (MAJORISER * coupling)
        sparse_image = _shrunk(sparse_image + residual / MAJORISER, transform, threshold)
        multiplier += image - sparse_image
        progress(done / parameters.iterations)
    return image


def _shrunk(image: Floats, transform: Operator, threshold: float) -> Floats:
    coefficients = transform.forward(image)
    if isinstance(transform, Curvelet):
        return transform.adjoint(soft(coefficients.view(np.complex64), threshold).view(np.float32))
    return transform.adjoint(soft(coefficients, threshold))


def _first_guess(plane: Floats, known: Bools) -> Floats:
    """Fill the holes smoothly from ever coarser means, so that wide ones start near the answer."""
    if known.all() or known.size == 1:
        return plane
    coarse = _first_guess(*halve_known(plane, known))
    return np.where(known, plane, soften(double(coarse, *plane.shape[:2])))


def _inpaint(
    transform_of: Callable[[Shape], Operator], problem: Problem, parameters: TransformParameters
) -> Solution:
    if not isinstance(problem.operator, Mask):
        raise InputError("this solver only fills holes; give it a mask and no other operator")
    masks = np.broadcast_to(problem.operator.known, problem.observed.shape)
    # Each cosine spans the image, so tiles would give another result.
    tile = parameters.tile if isinstance(parameters, TiledParameters) else max(masks.shape)

    def fill(channel: int, progress: Progress) -> Floats:
        known, plane = masks[..., channel, None], problem.observed[..., channel, None]
        mean = np.float32(plane.sum(where=known, dtype=np.float64) / max(known.sum(), 1))
        coupling = COUPLING_PER_KNOWN_SHARE * max(float(known.mean()), 1e-3)
        guess = _first_guess(plane - mean, known)

        def solve(window: Window, progress: Progress) -> Floats:
            part, seen = guess[window], known[window]
            if seen.all() or part.min() == part.max():
                return part
            height, width = part.shape[:2]
            part, seen = _mirrored(part), _mirrored(seen)
            transform = transform_of(part.shape)
            image = inpaint_plane(part, seen, transform, coupling, parameters, progress)
            return image[MIRRORED_BORDER:, MIRRORED_BORDER:][:height, :width]

        filled = solve_in_tiles(
            solve, plane.shape, progress, margin=TILE_MARGIN, size=tile, align=PERIOD
        )
        return np.where(known, plane, filled + mean)[..., 0]

    image = each_channel(problem.observed, fill, problem.progress)
    return Solution(image=image, iterations=parameters.iterations, stopped="schedule finished")


def _mirrored(plane: Array) -> Array:
    """Keep opposite borders apart in a periodic transform, and give it a fast size."""
    spare = [
        PERIOD * fft.next_fast_len(-(-side // PERIOD) + 1, real=True) - side - MIRRORED_BORDER
        for side in plane.shape[:2]
    ]
    return np.pad(plane, [*((MIRRORED_BORDER, after) for after in spare), (0, 0)], "symmetric")


_PRESETS: dict[Preset, dict[str, object]] = {
    "fast": {"iterations": 20, "first_penalty": 100.0},
    "best": {"iterations": 100},
}
DCT = Solver(
    summary="CSIM fidelity and a sparse DCT of the whole image",
    parameters=TransformParameters,
    solve=partial(_inpaint, Dct),
    presets=_PRESETS,
)
CURVELET = Solver(
    summary="CSIM fidelity and sparse curvelets",
    parameters=TiledParameters,
    solve=partial(_inpaint, Curvelet),
    presets=_PRESETS,
)
WAVELET = Solver(
    summary="CSIM fidelity and sparse wavelets",
    parameters=TiledParameters,
    solve=partial(_inpaint, partial(Wavelet, name="coif2")),
    presets=_PRESETS,
)
