"""Sensing by a matrix that is given in full, for the whole image or for each block of it."""

import math
from collections.abc import Callable
from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np

from imrestore.core.arrays import Array, Floats, Shape
from imrestore.core.errors import InputError
from imrestore.operators.base import Operator

# A direction that the matrix shows more faintly than this is lost in float32's rounding.
_FAINTEST = 2e-6


class ExplicitMatrix(Operator):
    """A real (measurements, pixels) matrix times each channel's pixels, taken row by row."""

    def __init__(self, shape: Shape, matrix: Array) -> None:
        pixels = shape[0] * shape[1]
        if matrix.ndim != 2 or matrix.shape[1] != pixels:
            raise InputError(
                f"the matrix has shape {matrix.shape}, but needs a row for each measurement and "
                f"a column for each of {pixels} pixels; check the operator's shape"
            )
        if matrix.dtype.kind not in "biuf":
            raise InputError("the matrix is not real; give real and imaginary parts as rows")
        if not np.isfinite(matrix).all() or not matrix.any():
            raise InputError("the matrix must be finite, and not all zero")
        self.matrix = matrix.astype(np.float64, copy=False)
        self.input_shape, self.output_shape = shape, (len(matrix), shape[2])

    def forward(self, image: Floats) -> Floats:
        observed: Floats = self.matrix @ image.reshape(self.matrix.shape[1], -1)
        return observed.astype(image.dtype)

    def adjoint(self, observed: Floats) -> Floats:
        image: Floats = self.matrix.T @ observed
        return image.astype(observed.dtype).reshape(*self.input_shape[:2], -1)

    def fit(self, estimate: Floats, observed: Floats, weight: float = 0.0) -> Floats:
        left, singular, right = self._decomposition
        shown = right @ estimate.reshape(right.shape[1], -1)
        step = singular * (left.T @ observed - singular * shown) / (singular**2 + weight)
        fitted: Floats = estimate + (right.T @ step).reshape(estimate.shape)
        return fitted.astype(estimate.dtype)

    @cached_property
    def norm(self) -> float:
        return float(self._decomposition[1].max())

    @cached_property
    def _decomposition(self) -> tuple[Floats, Floats, Floats]:
        # LAPACK is quicker on the tall transpose.
        right, singular, left = np.linalg.svd(self.matrix.T, full_matrices=False)
        # Each measurement is rounded at its own size, so a small row is not a faint one.
        rounding = np.sqrt(left**2 @ np.square(self.matrix).sum(axis=1))
        kept = singular > np.maximum(_FAINTEST * rounding, 1e-13 * singular[0])
        return left[kept].T, singular[kept, None], right.T[kept]


class _Region(NamedTuple):
    """Blocks that hold equally much of the image: its inside, two of its edges, or a corner."""

    pixels: tuple[slice, slice]
    blocks: tuple[slice, slice]
    matrix: ExplicitMatrix


class Blocks(Operator):
    """Block compressed sensing (Gan, 2007): one matrix measures every square block of the image.

    The matrix is (measurements, side * side), for the pixels of a block taken row by row.
    Zeros fill the last blocks below and to the right of the image. The output holds the
    measurements of one block after another, the blocks too taken row by row.

    Attributes
    ----------
    side : int
        Of a block.
    grid : (rows, columns)
        The number of blocks.
    """

    def __init__(self, shape: Shape, matrix: Array) -> None:
        self.side = side = block_side(matrix)
        self.grid = -(-shape[0] // side), -(-shape[1] // side)
        squares = matrix.reshape(-1, side, side)
        self._regions = []
        for down, across in product(_spans(shape[0], side), _spans(shape[1], side)):
            part = squares[:, : down[2], : across[2]].reshape(len(matrix), -1)
            if part.any() or not matrix.any():  # A sparse matrix may miss a sliver of a block.
                explicit = ExplicitMatrix((down[2], across[2], 1), part)
                self._regions.append(_Region((down[0], across[0]), (down[1], across[1]), explicit))
        if not self._regions:
            raise InputError("the matrix measures no pixel of the image; check the shape")
        self.input_shape = shape
        self.output_shape = (math.prod(self.grid) * len(matrix), shape[2])

    def forward(self, image: Floats) -> Floats:
        observed = np.zeros((self.output_shape[0], image.shape[2]), image.dtype)
        for region in self._regions:
            part = self._by_block(observed)[region.blocks]
            values = region.matrix.forward(_stacked(image, region))
            part[:] = values.reshape(-1, *part.shape[:2], part.shape[3]).transpose(1, 2, 0, 3)
        return observed

    def adjoint(self, observed: Floats) -> Floats:
        image = np.zeros((*self.input_shape[:2], observed.shape[1]), observed.dtype)
        return self._fill(image, observed, lambda region, values: region.matrix.adjoint(values))

    def fit(self, estimate: Floats, observed: Floats, weight: float = 0.0) -> Floats:
        def fit_blocks(region: _Region, values: Floats) -> Floats:
            return region.matrix.fit(_stacked(estimate, region), values, weight)

        return self._fill(estimate.copy(), observed, fit_blocks)

    @cached_property
    def norm(self) -> float:
        return max(region.matrix.norm for region in self._regions)

    def _by_block(self, observed: Floats) -> Floats:
        return observed.reshape(*self.grid, -1, observed.shape[1])

    def _fill(
        self, image: Floats, observed: Floats, blocks_from: Callable[[_Region, Floats], Floats]
    ) -> Floats:
        """Write into `image` the blocks that each region makes of its measurements."""
        for region in self._regions:
            part = self._by_block(observed)[region.blocks]
            rows, columns, count, channels = part.shape
            stack = blocks_from(region, part.transpose(2, 0, 1, 3).reshape(count, -1))
            tiles = stack.reshape(*stack.shape[:2], rows, columns, channels)
            image[region.pixels] = tiles.transpose(2, 0, 3, 1, 4).reshape(
                image[region.pixels].shape
            )
        return image


def block_side(matrix: Array) -> int:
    """Return the side of the blocks that `matrix` measures."""
    side = math.isqrt(matrix.shape[-1]) if matrix.ndim == 2 else 0
    if not side or side**2 != matrix.shape[1]:
        raise InputError(
            f"the matrix has shape {matrix.shape}, but needs a row for each measurement and a "
            "column for each pixel of a square block"
        )
    return side


def _spans(length: int, side: int) -> list[tuple[slice, slice, int]]:
    """Return the pixels, the blocks and the block's length: for whole blocks, and for the rest."""
    whole, rest = divmod(length, side)
    inside = slice(whole * side), slice(whole), side
    edge = slice(whole * side, None), slice(whole, None), rest
    return [inside] * bool(whole) + [edge] * bool(rest)


def _stacked(image: Floats, region: _Region) -> Floats:
    """Return a region's blocks as the channels of one block."""
    height, width = region.matrix.input_shape[:2]
    part = image[region.pixels]
    tiles = part.reshape(-1, height, part.shape[1] // width, width, part.shape[2])
    return tiles.transpose(1, 3, 0, 2, 4).reshape(height, width, -1)
