"""Undo any linear operator by turns: fit the observation, then shrink the patch groups.

The rounds descend on ``|A x - y|^2 / sigma^2`` plus the log-determinants of the groups'
covariances. The noise that the shrinkage assumes falls from round to round, so coarse structure
settles first, and momentum carries the parts that the observation barely shows.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from imrestore.core import colour
from imrestore.core.arrays import Floats
from imrestore.core.imageops import soften
from imrestore.core.progress import Progress, part_of
from imrestore.core.tiling import Window, solve_in_tiles
from imrestore.networks.denoiser import denoise
from imrestore.networks.runner import in_view
from imrestore.operators.base import Operator
from imrestore.priors.patches.gaussian import shrink
from imrestore.priors.patches.groups import Groups, Search, find_groups
from imrestore.solvers.interface import Denoiser

PATCH = 6  # Larger patches find fewer good matches; smaller ones see less structure.
ROUNDS_PER_SEARCH = 3  # Fewer follow the sharpening picture more closely, and take longer.
START_ROUNDS = 30  # More give a smoother start, which the first rounds would reach anyway.
# The network's share in each round, and the noise that it is told, as a share of the groups'.
# More of either smooths texture away. Chosen on four photographs under shake and Gaussian blur.
NETWORK_SHARE, NETWORK_STRENGTH = 0.25, 0.65


@dataclass(frozen=True)
class Descent:
    """The rounds of `invert`."""

    search: Search
    rounds: int
    strength: tuple[float, float]  # the noise that the shrinkage assumes, first and last
    damping: float  # the fit has the weight damping / strength^2, and is exact when that is zero
    momentum: float = 0.8
    stretch: float = 1.0  # lengthens the fit's step
    excess: float = 1.3
    network: bool = False  # whether the denoising network's result is averaged in
    prior: Denoiser | None = None  # takes the place of the patch groups


def smooth_start(operator: Operator, observed: Floats, weight: float) -> Floats:
    """Return a smooth image that explains the observation."""
    response = operator.forward(np.ones(operator.input_shape, np.float32))
    axes = tuple(range(observed.ndim - 1))
    energy = np.square(response).sum(axes, dtype=np.float64)
    mean = (response * observed).sum(axes, dtype=np.float64) / np.maximum(energy, 1e-30)
    # Where the operator does not see the mean, rounding alone would set it.
    seen = energy > 1e-9 * operator.norm**2 * np.prod(operator.input_shape[:2])
    start = np.where(seen, mean, 0).astype(np.float32)
    previous = ahead = smooth = np.broadcast_to(start, operator.input_shape)
    for index in range(START_ROUNDS):
        smooth = ahead
        for _ in range(1 + (START_ROUNDS - index) // 8):
            smooth = soften(smooth)
        fitted = operator.fit(smooth, observed, weight)
        ahead, previous = fitted + 0.85 * (fitted - previous), fitted
    return smooth


def invert(
    operator: Operator,
    observed: Floats,
    start: Floats,
    descent: Descent,
    progress: Progress,
    floor: Floats | None = None,
) -> Floats:
    """Return the image, above any `floor`. With no damping it explains the observation exactly."""
    estimate = previous = start
    search, groups = descent.search, dict[tuple[int, int], Groups]()

    def shrink_tile(window: Window, _: Progress) -> Floats:
        planes, corner = colour.split(ahead[window]), (window[0].start, window[1].start)
        if index % ROUNDS_PER_SEARCH == 0:
            groups[corner] = find_groups(planes, search, turn=index // ROUNDS_PER_SEARCH)
        return colour.merge(
            [shrink(groups[corner], plane, strength**2, excess=descent.excess) for plane in planes]
        )

    for index, strength in enumerate(np.geomspace(*descent.strength, descent.rounds).tolist()):
        fitted = operator.fit(estimate, observed, descent.damping / strength**2)
        ahead = fitted + (descent.stretch - 1) * (fitted - estimate)
        if index:
            ahead += descent.momentum * (fitted - previous)
        previous = fitted
        part, margin = part_of(progress, index, descent.rounds), search.window // 2 + search.patch
        if descent.prior:
            estimate = descent.prior(ahead, strength)
        else:
            estimate = solve_in_tiles(shrink_tile, ahead.shape, part, margin=margin)
        if descent.network and not descent.prior:
            # The rounds take the 8 views in turn, as a free ensemble.
            learned = in_view(partial(denoise, sigma=NETWORK_STRENGTH * strength), ahead, index)
            estimate += NETWORK_SHARE * (learned - estimate)
        if floor is not None:
            np.maximum(estimate, floor, out=estimate)
    return estimate if descent.damping else operator.fit(estimate, observed)
