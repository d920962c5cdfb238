"""How far a prediction is from the observation: by squared error, or by SSIM block by block.

Each fidelity f has its `value`, its `derivatives` (the gradient, and the product with the Hessian)
and its `prox`, the x that minimises ``f(x) + penalty |x - anchor|^2 / 2``.
"""

from dataclasses import dataclass

import numpy as np

from imrestore.core.arrays import Floats, Shape
from imrestore.operators.base import Linear, inner
from imrestore.solvers.papers.ssim.iteration import minimise_between

TINY = 1e-30
LEAST_STABILITY = 1e-6  # T of two flat blocks would be 0 / 0


@dataclass
class SquaredError:
    """``|x - observed|^2``."""

    observed: Floats

    def value(self, predicted: Floats) -> float:
        return inner(predicted - self.observed, predicted - self.observed)

    def derivatives(self, predicted: Floats) -> tuple[Floats, Linear]:
        return 2 * (predicted - self.observed), lambda direction: 2 * direction

    def prox(self, anchor: Floats, penalty: float) -> Floats:
        return (2 * self.observed + penalty * anchor) / (2 + penalty)


class Blocks:
    """A grid of square blocks in each channel. Those on the bottom and right may be smaller."""

    def __init__(self, shape: Shape, size: int) -> None:
        self._starts = [np.arange(0, side, size) for side in shape[:2]]
        self._sides = [np.diff(self._starts[axis], append=shape[axis]) for axis in (0, 1)]
        self.areas = np.outer(*self._sides)[..., None].astype(np.float64)

    def sums(self, image: Floats) -> Floats:
        """Return one double-precision sum for each block and channel."""
        rows = np.stack([strip.sum(axis=0) for strip in np.split(image, self._starts[0][1:])])
        return np.add.reduceat(rows, self._starts[1], axis=1, dtype=np.float64)

    def spread(self, values: Floats, like: Floats) -> Floats:
        """Return an image like `like` in which each block holds its value."""
        return values.astype(like.dtype).repeat(self._sides[1], 1).repeat(self._sides[0], 0)

    def means(self, image: Floats) -> Floats:
        """Return an image in which each block holds its mean."""
        return self.spread(self.sums(image) / self.areas, image)


class Dissimilarity:
    """The sum over blocks of ``T(x, y) = |x - y|^2 / (|x|^2 + |y|^2 + C)``, y being `observed`.

    For blocks without means T is 1 - SSIM. C is `stability` squared, times the block's area.
    With `centre_blocks`, T is taken without the blocks' means, and the error in the means adds its
    own square over ``2 |y|^2 + C``, which the denominator is at x = y.
    `curvatures` holds each block's second derivative there.
    """

    def __init__(
        self, observed: Floats, *, block: int, stability: float, centre_blocks: bool = False
    ) -> None:
        self.observed = observed
        self._blocks = Blocks(observed.shape, block)
        self._centre_blocks = centre_blocks
        self._target, self._target_means = self._split(observed)
        self._target_energy = self._blocks.sums(self._target**2)
        self._constant = max(stability, LEAST_STABILITY) ** 2 * self._blocks.areas
        self.curvatures = 2 / (2 * self._target_energy + self._constant)
        self._mean_curvature = self._blocks.spread(self.curvatures, observed)

    def value(self, predicted: Floats) -> float:
        centred, means = self._split(predicted)
        dissimilarity, _ = self._terms(centred)
        drift = means - self._target_means
        return float(dissimilarity.sum()) + inner(self._mean_curvature * drift, drift) / 2

    def derivatives(self, predicted: Floats) -> tuple[Floats, Linear]:
        centred, means = self._split(predicted)
        sums, spread = self._blocks.sums, self._blocks.spread
        dissimilarity, denominator = self._terms(centred)
        similarity, scale = spread(1 - dissimilarity, centred), spread(2 / denominator, centred)
        gradient = scale * (similarity * centred - self._target)

        def hessian(direction: Floats) -> Floats:
            change, drift = self._split(direction)
            turn = centred * spread(sums(gradient * change), change)
            turn += gradient * spread(sums(centred * change), change)
            return scale * (similarity * change - turn) + self._mean_curvature * drift

        return gradient + self._mean_curvature * (means - self._target_means), hessian

    def prox(self, anchor: Floats, penalty: float) -> Floats:
        """Solve every block at once, for its global minimum.

        Among blocks x of one length, the denominator r is fixed and the best x is parallel to
        ``y / r + pull * anchor``. That leaves a search for the length.
        """
        centred, means = self._split(anchor)
        pull, target_energy, constant = penalty / 2, self._target_energy, self._constant
        energy = self._blocks.sums(centred**2)
        overlap = self._blocks.sums(centred * self._target)

        def direction(length: Floats) -> tuple[Floats, Floats]:
            share = 1 / (length**2 + target_energy + constant)
            square = share * (share * target_energy + 2 * pull * overlap) + pull**2 * energy
            return share, np.sqrt(np.maximum(square, TINY))

        # The valley at y is as narrow as y is short, so longer lengths are searched by ratio.
        scale = np.sqrt(target_energy + constant)

        def cost(position: Floats) -> Floats:
            length = scale * np.sinh(position)
            share, norm = direction(length)
            return np.asarray(length * (pull * length - 2 * norm) - constant * share)

        # The minimum costs no more than the anchor or the observation does.
        gap = np.maximum(energy - 2 * overlap + target_energy, 0)
        reach = np.sqrt(gap / np.maximum(pull * (energy + target_energy + constant), 1))
        ends = np.maximum(energy**0.5 - reach, 0), energy**0.5 + reach
        length = scale * np.sinh(minimise_between(cost, *(np.arcsinh(end / scale) for end in ends)))
        share, norm = direction(length)
        solved = self._blocks.spread(length * share / norm, anchor) * self._target
        solved += self._blocks.spread(length * pull / norm, anchor) * centred
        if self._centre_blocks:
            curvature = self._mean_curvature
            solved += (curvature * self._target_means + penalty * means) / (curvature + penalty)
        return solved

    def _split(self, image: Floats) -> tuple[Floats, Floats]:
        """Return what T sees of the image, and the means that it does not."""
        if not self._centre_blocks:
            return image, np.zeros(1, image.dtype)
        means = self._blocks.means(image)
        return image - means, means

    def _terms(self, centred: Floats) -> tuple[Floats, Floats]:
        denominator = self._blocks.sums(centred**2) + self._target_energy + self._constant
        return self._blocks.sums((centred - self._target) ** 2) / denominator, denominator


Fidelity = SquaredError | Dissimilarity
