"""Block compressed sensing (Gan, 2007): one matrix measures every square block of the image."""

import math
from collections.abc import Callable
from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np

from imrestore.core.arrays import Array, Floats, Shape
from imrestore.core.errors import InputError
from imrestore.operators.base import Operator
from imrestore.sensing.matrix import ExplicitMatrix


class _Region(NamedTuple):
    """Blocks that hold equally much of the image: its inside, two of its edges, or a corner."""

    pixels: tuple[slice, slice]
    blocks: tuple[slice, slice]
    matrix: ExplicitMatrix


class Blocks(Operator):
    """A (measurements, side * side) matrix times the pixels of each block, taken row by row.

    Zeros fill the last blocks below and to the right of the image. The output holds the
    measurements of one block after another, the blocks too taken row by row.

    Attributes
    ----------
    side : int
        Of a block.
    grid : (rows, columns)
        The number of blocks.
    """

    kind = "blocks"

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
        """The largest singular value."""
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
