"""Undo any linear operator by turns: fit the observation, then shrink the patch groups.

The rounds descend on ``|A x - y|^2 / sigma^2`` plus the log-determinants of the groups'
covariances. The noise that the shrinkage assumes falls from round to round, so coarse structure
settles first, and momentum carries the parts that the observation barely shows.
"""

from dataclasses import dataclass

import numpy as np

from imrestore.core.arrays import Floats
from imrestore.core.imageops import soften
from imrestore.core.progress import Progress, part_of
from imrestore.core.tiling import DEFAULT_TILE, Window, solve_in_tiles
from imrestore.operators.base import Operator
from imrestore.priors.patches import colour
from imrestore.priors.patches.gaussian import shrink
from imrestore.priors.patches.groups import Groups, Search, find_groups

PATCH = 6  # Larger patches find fewer good matches; smaller ones see less structure.
ROUNDS_PER_SEARCH = 3  # Fewer follow the sharpening picture more closely, and take longer.
START_ROUNDS = 30  # More give a smoother start, which the first rounds would reach anyway.
# The network's share in each round, and the noise that it is told, as a share of the groups'.
# More of either smooths texture away. Chosen on four photographs under shake and Gaussian blur.
NETWORK_SHARE, NETWORK_STRENGTH = 0.25, 0.65


@dataclass(frozen=True)
class Descent:
    """The rounds of `invert`.

    Attributes
    ----------
    strength : pair of float
        The noise deviation that the shrinkage assumes in the first round and in the last.
    damping : float
        The fit has the weight ``damping / strength^2``; it is exact when this is zero.
    stretch : float
        Lengthens the fit's step.
    network : bool
        Whether the denoising network is a second prior, whose result is averaged in.
    """

    search: Search
    rounds: int
    strength: tuple[float, float]
    damping: float
    momentum: float = 0.8
    stretch: float = 1.0
    excess: float = 1.3
    network: bool = False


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
    operator: Operator, observed: Floats, start: Floats, descent: Descent, progress: Progress
) -> Floats:
    """Return the restored image. With no damping, it explains the observation exactly."""
    estimate = previous = start
    shrinker = _Shrinker(descent)
    for index, strength in enumerate(np.geomspace(*descent.strength, descent.rounds).tolist()):
        fitted = operator.fit(estimate, observed, descent.damping / strength**2)
        ahead = fitted + (descent.stretch - 1) * (fitted - estimate)
        if index:
            ahead += descent.momentum * (fitted - previous)
        previous = fitted
        estimate = shrinker.apply(ahead, strength, index, part_of(progress, index, descent.rounds))
    return estimate if descent.damping else operator.fit(estimate, observed)


class _Shrinker:
    """Shrinks an image tile by tile, and keeps each tile's groups for a few rounds."""

    def __init__(self, descent: Descent) -> None:
        self.descent = descent
        self.groups: dict[tuple[int, int], Groups] = {}

    def apply(self, image: Floats, strength: float, index: int, progress: Progress) -> Floats:
        turn, since_search = divmod(index, ROUNDS_PER_SEARCH)
        search = self.descent.search

        def shrink_tile(window: Window, progress: Progress) -> Floats:
            planes = colour.split(image[window])
            corner = window[0].start, window[1].start
            if not since_search:
                self.groups[corner] = find_groups(planes, search, turn=turn)
            groups, excess = self.groups[corner], self.descent.excess
            shrunk = [shrink(groups, plane, strength**2, excess=excess) for plane in planes]
            progress(1)
            return colour.merge(shrunk)

        margin = search.window // 2 + search.patch
        shrunk = solve_in_tiles(
            shrink_tile, image.shape, size=DEFAULT_TILE, margin=margin, progress=progress
        )
        if self.descent.network:
            from imrestore.networks.denoiser import denoise_view

            learned = denoise_view(image, NETWORK_STRENGTH * strength, index)
            shrunk += NETWORK_SHARE * (learned - shrunk)
        return shrunk
