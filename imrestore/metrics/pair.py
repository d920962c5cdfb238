"""Two images brought to one scale and one set of channels, a tile at a time.

Every metric reads through a `Pair`, so none depends on how a picture was stored, and none needs
memory in proportion to the image.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np

from imrestore.core.arrays import Array, Bools, Floats
from imrestore.core.errors import InputError
from imrestore.metrics.boxes import Box, block_areas, block_sums

# Larger magnitudes are "no data" markers, and their squares would overflow.
_LARGEST_VALUE = 1e70
_HEAP_BYTES = 2**24  # More than a tile ever needs, and less than glibc's cap of 32 MiB.

Result = TypeVar("Result")


class Operand(NamedTuple):
    """One image: (height, width, channels) pixels, its black and white, and any alpha."""

    pixels: Array
    value_range: tuple[float, float]
    alpha: Array | None = None
    nodata: float | None = None

    @property
    def span(self) -> float:
        """The distance from black to white."""
        return self.value_range[1] - self.value_range[0]

    @property
    def is_float(self) -> bool:
        """Whether the samples are floating point."""
        return self.pixels.dtype.kind == "f"

    @property
    def is_opaque(self) -> bool:
        """Whether its alpha, if any, hides nothing."""
        return self.alpha is None or bool(self.alpha.min() >= self.value_range[1])

    def part(self, rows: slice | Array, columns: slice = slice(None)) -> "Operand":
        """Return the image of these rows and columns."""
        alpha = None if self.alpha is None else self.alpha[rows, columns]
        return self._replace(pixels=self.pixels[rows, columns], alpha=alpha)

    def voids(self, box: Box) -> Bools:
        """Return which samples of `box` hold nodata. In RGB, only whole pixels can."""
        pixels = self.pixels[box.slices]
        if self.nodata is None:
            return np.zeros(pixels.shape, bool)
        with np.errstate(over="ignore"):
            found: Bools = np.isnan(pixels) if math.isnan(self.nodata) else pixels == self.nodata
        return found & found.all(axis=2, keepdims=True) if pixels.shape[2] == 3 else found


class Pair:
    """A reference and a test image. Their `frame` is what they have in common, from the top left.

    Grey is repeated to match colour. If either image has transparency, colour is multiplied by
    alpha, and alpha becomes the last channel. A pixel that is nodata in both is ignored.

    Parameters
    ----------
    data_range : float, optional
        If given, stored values are compared as they are, and this is the distance from black to
        white. Otherwise both images are scaled to the wider of their own ranges.
    ignore, ignore_mask
        Rectangles, and true pixels, in which the test image is taken to equal the reference.
    """

    def __init__(
        self,
        reference: Operand,
        test: Operand,
        *,
        data_range: float | None = None,
        ignore: Sequence[Box] = (),
        ignore_mask: Bools | None = None,
    ) -> None:
        if data_range is not None and not 1e-30 <= data_range <= 1e30:
            raise InputError(f"a data range of {data_range:g} is impossible; give one above 0")
        width = min(reference.pixels.shape[1], test.pixels.shape[1])
        self.operands = [side.part(slice(None), slice(width)) for side in (reference, test)]
        self._is_one_image = reference is test
        self.given_range = data_range
        self._results: dict[object, Any] = {}
        self._rescaled = data_range is None
        self._ignore, self._ignore_mask = ignore, ignore_mask
        self.frame = Box(0, 0, width, min(len(reference.pixels), len(test.pixels)))
        self.has_one_height = len(reference.pixels) == len(test.pixels)
        self.ignores = bool(ignore) or ignore_mask is not None
        self.data_range = float(data_range or max(reference.span, test.span))
        self.has_alpha = not (reference.is_opaque and test.is_opaque)
        # Alpha has the same weight beside grey as beside three equal channels.
        self.colours = max(reference.pixels.shape[2], test.pixels.shape[2], 3 * self.has_alpha)
        if reference.pixels.shape[2] == 2:
            self.colours = 2
        self.channels = self.colours + self.has_alpha
        exact_in_single = self._rescaled and all(
            side.pixels.itemsize <= 2 and not side.is_float for side in self.operands
        )
        self._dtype = np.float32 if exact_in_single else np.float64
        # Once glibc has seen a block this large freed, it reuses the memory of one tile for the
        # next. Until then it hands it back to the system, and page faults add a fifth to the time.
        np.empty(_HEAP_BYTES, np.uint8)

    def once(self, function: Callable[["Pair"], Result]) -> Result:
        """Return `function` of this pair. Metrics that need the same pass share it this way."""
        if function not in self._results:
            self._results[function] = function(self)
        result: Result = self._results[function]
        return result

    def with_reference(self, reference: Operand, ignore: Sequence[Box]) -> "Pair":
        """Return the pair of another reference and this test image, with more to `ignore`."""
        return Pair(
            reference,
            self.operands[1],
            data_range=self.given_range,
            ignore=[*self._ignore, *ignore],
            ignore_mask=self._ignore_mask,
        )

    def exceeds_range(self) -> bool:
        """Whether float values lie so far outside the assumed range that it must be wrong."""
        for side in self.operands if self._rescaled else ():
            for tile in self.frame.tiles() if side.is_float else ():
                (low, high), values = side.value_range, side.pixels[tile.slices]
                outside = (values > high + 2 * side.span) | (values < low - 2 * side.span)
                if (outside & ~side.voids(tile)).any():
                    return True
        return False

    def is_unchanged(self, box: Box) -> bool:
        """Whether `box` is stored alike in both images, which is quicker to see than to read."""
        if self._is_one_image:
            return True
        reference, test = (side.part(*box.within(self.frame).slices) for side in self.operands)
        if reference.pixels.shape != test.pixels.shape or reference.value_range != test.value_range:
            return False
        if repr(reference.nodata) != repr(test.nodata):  # NaN equals NaN here.
            return False
        if self.operands[0].pixels.strides[1] == reference.pixels[0, 0].nbytes:
            planes = [(reference.pixels, test.pixels)]
        else:  # numpy is slow along a short axis.
            planes = list(
                zip(*(np.moveaxis(s.pixels, 2, 0) for s in (reference, test)), strict=True)
            )
        if self.has_alpha:
            planes.append((np.asarray(reference.alpha), np.asarray(test.alpha)))
        return all(np.array_equal(old, new) for old, new in planes)

    def ignored(self, box: Box) -> Bools | None:
        """Return which pixels of `box` are ignored, or None if none is."""
        reference, test = self.operands
        has_nodata = reference.nodata is not None and test.nodata is not None
        if not self.ignores and not has_nodata:
            return None
        flags = np.zeros((box.height, box.width), bool)
        if has_nodata:
            flags |= reference.voids(box).all(axis=2) & test.voids(box).all(axis=2)
        if self._ignore_mask is not None:
            flags |= self._ignore_mask[box.slices]
        for rectangle in self._ignore:
            flags[rectangle.relative_to(box).slices] = True
        return flags if flags.any() else None

    def read(self, box: Box, factor: int = 1) -> Floats:
        """Return (2, channels, height, width): both images, with white at `data_range`.

        They are first averaged over squares of side `factor`, and are mirrored at their borders.
        """
        both: Floats = np.empty((2, self.channels, box.height, box.width), self._dtype)
        present = box.within(self.frame.reduced(factor))
        rows, columns = present.relative_to(box).slices
        inside = both[..., rows, columns]
        if factor == 1:
            self._load(inside, present)
        else:
            for tile in present.enlarged(factor).within(self.frame).tiles(factor):
                means = block_sums(self.read(tile), factor) / block_areas(tile, factor)
                inside[..., *tile.reduced(factor).relative_to(present).slices] = means
        _mirror(both[..., rows, :], columns)
        _mirror(both.swapaxes(2, 3), rows)
        return both

    def _load(self, both: Floats, box: Box) -> None:
        with np.errstate(invalid="ignore", over="ignore"):
            for planes, side in zip(both, self.operands, strict=True):
                self._fill(planes, side, box)
        if any(side.is_float or side.nodata is not None for side in self.operands):
            self._replace_missing(both)
        ignored = self.ignored(box)
        if ignored is not None:
            np.copyto(both[1], both[0], where=ignored)

    def _fill(self, planes: Floats, side: Operand, box: Box) -> None:
        colour = planes[: self.colours]
        colour[...] = side.pixels[box.slices].transpose(2, 0, 1)
        if self._rescaled:
            self._rescale(colour, side)
        if side.nodata is not None:
            np.copyto(colour, np.nan, where=side.voids(box).transpose(2, 0, 1))
        if not self.has_alpha:
            return
        alpha = planes[-1]
        if side.alpha is None:
            alpha[...] = self.data_range
        else:
            alpha[...] = side.alpha[box.slices]
            self._rescale(alpha, side)
            colour *= alpha / self.data_range
            colour[:, alpha == 0] = 0

    def _rescale(self, values: Floats, side: Operand) -> None:
        if side.value_range[0]:
            values -= side.value_range[0]
        if side.span == self.data_range:
            return
        values *= self.data_range / side.span
        if side.is_float:
            # A float holds level / 255 only to its own precision: that much is no difference.
            nearest = np.rint(values)
            rounding = np.finfo(side.pixels.dtype).eps * np.abs(nearest)
            np.copyto(values, nearest, where=np.abs(values - nearest) <= rounding)

    def _replace_missing(self, both: Floats) -> None:
        """Make NaN and infinity black where the images agree, and black against white elsewhere."""
        missing = ~(np.abs(both) < np.float64(_LARGEST_VALUE)).all(axis=0)
        if missing.any():
            reference, test = both[:, missing]
            agree = (reference == test) | (np.isnan(reference) & np.isnan(test))
            both[0][missing] = 0
            both[1][missing] = np.where(agree, 0, self.data_range)


def _mirror(values: Floats, present: slice) -> None:
    """Fill the last axis on both sides of `present` with reflections of it."""
    length = present.stop - present.start
    if length < values.shape[-1]:
        outside = np.r_[: present.start, present.stop : values.shape[-1]]
        phase = (outside - present.start) % (2 * length)
        values[..., outside] = values[
            ..., present.start + np.minimum(phase, 2 * length - 1 - phase)
        ]
