"""Convex regularisers, as penalties or constraints: total variation, Tikhonov and block-DCT l1.

Each is a function h of an image, zero on constant ones. Its `value` is h, its `prox` the x that
minimises ``|x - image|^2 / 2 + weight h(x)``, and `project` the nearest x with ``h(x) <= bound``.
"""

from collections.abc import Callable

import numpy as np
import scipy  # Its parts load on first use, and `approximate` needs none.

from imrestore.core.arrays import Floats
from imrestore.operators.dictionaries import cosines, laplacian_eigenvalues
from imrestore.priors.shrinkage import soft

DUAL_STEP = 1 / 8  # one over the squared norm of `differences`
NEWTON_STEPS = 50  # a safeguard: the projection converges in about ten
BLOCK = 8  # as in JPEG, and in Otero et al.


def threshold_for_sum(magnitudes: Floats, total: float) -> float:
    """Return the least soft threshold that brings the sum of `magnitudes` down to `total`.

    This is Michelot's iteration: each estimate is too low, and rules out what lies below it.
    """
    above = magnitudes.ravel()
    while True:
        threshold = (float(above.sum(dtype=np.float64)) - total) / above.size
        kept = above[above > threshold]
        if threshold <= 0 or kept.size in (0, above.size):
            return max(threshold, 0.0)
        above = kept


def differences(image: Floats) -> Floats:
    """Return the forward differences down and across, (2, height, width, channels)."""
    field = np.zeros((2, *image.shape), image.dtype)
    np.subtract(image[1:], image[:-1], out=field[0, :-1])
    np.subtract(image[:, 1:], image[:, :-1], out=field[1, :, :-1])
    return field


def divergence(field: Floats) -> Floats:
    """Return minus the adjoint of `differences`, for a field that is zero where they are."""
    image: Floats = field[0] + field[1]
    image[1:] -= field[0, :-1]
    image[:, 1:] -= field[1, :, :-1]
    return image


class TotalVariation:
    """The sum over pixels of the length of the gradient, taken over all channels.

    `prox` and `project` take `steps` accelerated steps on the dual problem (Beck and Teboulle,
    2009), from where the last call ended. A few suffice inside a solver whose iterates settle, so
    use one instance for one solve.
    """

    def __init__(self, steps: int = 4) -> None:
        self.steps = steps
        self._dual: Floats | None = None

    def value(self, image: Floats) -> float:
        return float(_lengths(differences(image)).sum(dtype=np.float64))

    def prox(self, image: Floats, weight: float) -> Floats:
        return self._solve_dual(image, lambda _: weight)

    def project(self, image: Floats, bound: float) -> Floats:
        return self._solve_dual(
            image, lambda lengths: threshold_for_sum(lengths, DUAL_STEP * bound)
        )

    def _solve_dual(self, image: Floats, radius_for: Callable[[Floats], float]) -> Floats:
        dual = np.zeros((2, *image.shape), image.dtype) if self._dual is None else self._dual
        ahead = dual
        for step in range(self.steps):
            field = differences(DUAL_STEP * (image + divergence(ahead)))
            field += ahead
            lengths = _lengths(field)
            radius = radius_for(lengths)
            field *= radius / np.maximum(lengths, max(radius, 1e-30))
            ahead = field + (step + 1) / (step + 4) * (field - dual)
            dual = field
        self._dual = dual
        return image + divergence(dual)


def _lengths(field: Floats) -> Floats:
    squares = np.square(field[0]) + np.square(field[1])
    total = sum((squares[..., index] for index in range(1, field.shape[-1])), squares[..., 0])
    return np.asarray(np.sqrt(total)[..., None])


class Tikhonov:
    """The sum of the squared differences between neighbours, which the DCT diagonalises."""

    def value(self, image: Floats) -> float:
        return float(np.square(differences(image)).sum(dtype=np.float64))

    def gradient(self, image: Floats) -> Floats:
        """Return the gradient of `value`, which is linear in `image`."""
        return -2 * divergence(differences(image))

    def prox(self, image: Floats, weight: float) -> Floats:
        damping = (1 + 2 * weight * laplacian_eigenvalues(image.shape)).astype(image.dtype)
        return np.asarray(
            scipy.fft.idctn(scipy.fft.dctn(image, axes=(0, 1)) / damping, axes=(0, 1))
        )

    def project(self, image: Floats, bound: float) -> Floats:
        eigenvalues = laplacian_eigenvalues(image.shape)
        energies = eigenvalues * scipy.fft.dctn(image, axes=(0, 1), norm="ortho") ** 2
        if bound == 0:
            return np.full_like(image, image.mean(axis=(0, 1)))
        # The projection is the prox at some weight. In that weight, one over the root of the
        # value is concave and nearly linear, so Newton's method climbs to it from zero.
        weight = 0.0
        for _ in range(NEWTON_STEPS):
            damping = 1 + 2 * weight * eigenvalues
            remaining = energies / damping**2
            value = float(remaining.sum())
            if value <= bound * (1 + 1e-9):
                break
            slope = 2 * float((remaining * eigenvalues / damping).sum())
            weight += value * ((value / bound) ** 0.5 - 1) / slope
        return self.prox(image, weight)


def change_details(image: Floats, change: Callable[[Floats], Floats]) -> Floats:
    """Return the image with `change` applied to the DCT coefficients of all its blocks.

    `change` takes (rows, columns, channels, 63): a block's mean is not among them, and stays.
    """
    coefficients = _transform(image, inverse=False)
    height, width, channels = image.shape
    whole = np.pad(coefficients, [(0, -height % BLOCK), (0, -width % BLOCK), (0, 0)])
    grid = whole.reshape(-1, BLOCK, whole.shape[1] // BLOCK, BLOCK, channels)
    blocks = grid.transpose(0, 2, 4, 1, 3).reshape(len(grid), -1, channels, BLOCK**2)
    blocks[..., 1:] = change(blocks[..., 1:])
    grid = blocks.reshape(*blocks.shape[:3], BLOCK, BLOCK).transpose(0, 3, 1, 4, 2)
    return _transform(grid.reshape(whole.shape)[:height, :width], inverse=True)


class BlockSparsity:
    """The l1 norm of the blocks' DCT coefficients, their means left out."""

    def value(self, image: Floats) -> float:
        magnitudes = np.abs(_transform(image, inverse=False))
        magnitudes[::BLOCK, ::BLOCK] = 0
        return float(magnitudes.sum(dtype=np.float64))

    def prox(self, image: Floats, weight: float) -> Floats:
        return change_details(image, lambda details: soft(details, weight))

    def project(self, image: Floats, bound: float) -> Floats:
        return change_details(
            image, lambda details: soft(details, threshold_for_sum(np.abs(details), bound))
        )


def _transform(image: Floats, *, inverse: bool) -> Floats:
    """Apply the orthonormal block DCT in place of the pixels. Edge blocks get a shorter one."""
    for _ in range(2):
        lines = image.reshape(len(image), -1)
        parts = []
        for part in np.split(lines, [len(lines) // BLOCK * BLOCK]):
            if size := min(len(part), BLOCK):
                atoms = cosines(size, size).astype(image.dtype)
                stacks = part.reshape(-1, size, part.shape[1])
                parts.append(((atoms if inverse else atoms.T) @ stacks).reshape(part.shape))
        image = np.concatenate(parts).reshape(image.shape).swapaxes(0, 1)
    return image


Regulariser = TotalVariation | Tikhonov | BlockSparsity
