"""Two images brought to one scale and one set of channels, a tile at a time.

Every metric reads through a `Pair`, so none depends on how a picture was stored, or on whether it
is in memory at all.
"""

import math
from collections.abc import Callable, Hashable, Sequence
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, TypeVar

import numpy as np

from imrestore.core.arrays import Bools, Floats, Window
from imrestore.core.errors import InputError
from imrestore.core.pages import REGION, cut, windows
from imrestore.core.picture import Picture
from imrestore.core.threads import thread_map
from imrestore.metrics.boxes import Box, block_areas, block_sums

# Larger magnitudes are "no data" markers, and their squares would overflow.
_LARGEST_VALUE = 1e70
_HEAP_BYTES = 2**24  # More than a tile ever needs, and less than glibc's cap of 32 MiB.

# A picture is dim if no more than this share of its pixels pass this share of the range.
_LIT_SHARE, _DIM = 0.01, 1 / 4
_MARGIN = 16  # How far past its tile a function that is mapped may read.

Result = TypeVar("Result")


@dataclass(frozen=True, kw_only=True, eq=False)
class OnDisk(Picture):
    """The header of a page that is too large to hold; `region` reads its samples."""

    region: Callable[[Window], Picture]

    @cached_property
    def is_opaque(self) -> bool:
        """Whether its alpha, if any, hides nothing."""
        parts = map(self.region, windows(self.pixels.shape))
        return self.alpha is None or all(map(_is_opaque, parts))


def frame_of(page: Picture) -> Box:
    """Return the box of the whole page."""
    return Box(0, 0, page.pixels.shape[1], page.pixels.shape[0])


@dataclass(eq=False)
class Pair:
    """A reference and a test image. Their `frame` is what they have in common, from the top left.

    Grey is repeated to match colour. If either image has transparency, colour is multiplied by
    alpha, and alpha becomes the last channel. A pixel that is nodata in both is ignored.

    Parameters
    ----------
    given_range : float, optional
        If given, stored values are compared as they are, and this is the distance from black to
        white. Otherwise both images are scaled to the wider of their own ranges.
    ignore, ignore_mask
        Rectangles, and true pixels, in which the test image is taken to equal the reference.
    """

    reference: Picture
    test: Picture
    given_range: float | None = None
    ignore: Sequence[Box] = ()
    ignore_mask: Bools | None = None

    def __post_init__(self) -> None:
        sides, given = (self.reference, self.test), self.given_range
        if given is not None and not 1e-30 <= given <= 1e30:
            raise InputError(f"a data range of {given:g} is impossible; give one above 0")
        self._results: dict[object, Any] = {}
        self._held: tuple[Box, list[Picture]] | None = None
        self.is_on_disk = any(isinstance(side, OnDisk) for side in sides)
        self.frame = frame_of(self.reference).within(frame_of(self.test))
        self.has_one_height = len(self.reference.pixels) == len(self.test.pixels)
        self.data_range = float(given or max(map(_span, sides)))
        self.has_alpha = not all(map(_is_opaque, sides))
        counts = [side.pixels.shape[2] for side in sides]
        # Alpha has the same weight beside grey as beside three equal channels.
        self.colours = 2 if counts[0] == 2 else max(*counts, 3 * self.has_alpha)
        self.channels = self.colours + self.has_alpha
        is_narrow = all(side.pixels.itemsize <= 2 and not side.is_float for side in sides)
        self.dtype = np.float32 if is_narrow and not given else np.float64
        # Once glibc has seen a block this large freed, it reuses the memory of one tile for the
        # next. Until then it hands it back to the system, and page faults add a fifth to the time.
        np.empty(_HEAP_BYTES, np.uint8)

    def once(self, function: Callable[..., Result], *arguments: Hashable) -> Result:
        """Return `function` of this pair. Metrics that need the same pass share it this way."""
        if (key := (function, arguments)) not in self._results:
            self._results[key] = function(self, *arguments)
        result: Result = self._results[key]
        return result

    def map(
        self,
        function: Callable[["Pair", Box], Result],
        multiple: int = 16,
        box: Box | None = None,
        factor: int = 1,
    ) -> list[Result]:
        """Return `function` of the pair and each tile of `box`, cut on a grid of `multiple`.

        `box` lies in the frame reduced by `factor`. From disk, one region is held at a time.
        """
        box = box or self.frame.reduced(factor)
        if self._held or not (self.is_on_disk and box.area):
            return thread_map(partial(function, self), box.tiles(multiple) if box.area else [])
        from imrestore.core.tiling import tiles

        results = []
        for region in tiles(box.shape, max(REGION // factor, multiple), 0, multiple):
            (top, bottom), (left, right) = ((span.start, span.stop) for span in region.core)
            core = Box(box.x + left, box.y + top, right - left, bottom - top)
            window, near = core.grown(_MARGIN).enlarged(factor).within(self.frame), copy(self)
            near._held = window, self.parts(window)
            results += near.map(function, multiple, core)
        return results

    def parts(self, box: Box) -> list[Picture]:
        """Return `box` of both images, as they are stored."""
        if self._held:
            return [cut(side, box.relative_to(self._held[0]).slices) for side in self._held[1]]
        window = box.within(self.frame).slices
        old = _part(self.reference, window)
        return [old, old if self.reference is self.test else _part(self.test, window)]

    def exceeds_range(self) -> bool:
        """Whether float values lie so far outside the assumed range that it must be wrong."""

        def exceeds(side: Picture) -> bool:
            (low, high), slack = side.value_range, 2 * _span(side)
            outside = (side.pixels > high + slack) | (side.pixels < low - slack)
            return side.is_float and bool((outside & ~_voids(side)).any())

        if self.given_range or not (self.reference.is_float or self.test.is_float):
            return False
        return any(self.map(lambda pair, tile: any(map(exceeds, pair.parts(tile)))))

    def is_dim(self) -> bool:
        """Whether deep samples, but for stars and hot pixels, fill little of the assumed range."""

        def lit(pair: Pair, tile: Box) -> int:
            old, new = pair.read(tile)[:, : self.colours]
            # Signed data often starts at 0, which is the middle of their range.
            level = np.abs(np.maximum(old, new) + min(self.test.value_range[0], 0))
            return int(np.count_nonzero(level.max(axis=0) > _DIM * self.data_range))

        if self.given_range or min(self.reference.bits, self.test.bits) <= 8:
            return False
        return sum(self.map(lit)) < _LIT_SHARE * self.frame.area

    def is_unchanged(self, box: Box) -> bool:
        """Whether `box` is stored alike in both images, which is quicker to see than to read."""
        if self.reference is self.test:
            return True
        old, new = self.parts(box)
        # As text, NaN equals NaN.
        if len({(s.pixels.shape, s.value_range, repr(s.nodata)) for s in (old, new)}) > 1:
            return False
        planes = [(old.pixels, new.pixels)]
        if old.pixels.strides[1] != old.pixels[0, 0].nbytes:  # numpy is slow along a short axis.
            planes = list(zip(old.pixels.T, new.pixels.T, strict=True))
        if self.has_alpha:
            planes.append((np.asarray(old.alpha), np.asarray(new.alpha)))
        return all(np.array_equal(*both) for both in planes)

    def ignored(self, box: Box) -> Bools | None:
        """Return which pixels of `box` are ignored, or None if none is."""
        flags = np.zeros(box.shape, bool)
        if self.reference.nodata is not None and self.test.nodata is not None:
            flags |= np.all([_voids(side).all(axis=2) for side in self.parts(box)], axis=0)
        if self.ignore_mask is not None:
            flags |= self.ignore_mask[box.slices]
        for rectangle in self.ignore:
            flags[rectangle.relative_to(box).slices] = True
        return flags if flags.any() else None

    def read(self, box: Box, factor: int = 1) -> Floats:
        """Return (2, channels, height, width): both images, with white at `data_range`.

        They are first averaged over squares of side `factor`, and are mirrored at their borders.
        """
        present = box.within(self.frame.reduced(factor))
        both: Floats = np.empty((2, self.channels, *box.shape), self.dtype)
        rows, columns = present.relative_to(box).slices
        inside = both[..., rows, columns]
        if factor == 1:
            self._load(inside, present)
        else:

            def reduce(pair: Pair, tile: Box) -> None:
                means = block_sums(pair.read(tile), factor) / block_areas(tile, factor)
                inside[..., *tile.reduced(factor).relative_to(present).slices] = means

            self.map(reduce, factor, present.enlarged(factor).within(self.frame))
        _mirror(both[..., rows, :], columns)
        _mirror(both.swapaxes(2, 3), rows)
        return both

    def grey(self, box: Box) -> Floats:
        """Return (2, height, width): the mean of each image's channels, in levels of 255."""
        return np.asarray(self.read(box).mean(axis=1) * (255 / self.data_range))

    def _load(self, both: Floats, box: Box) -> None:
        with np.errstate(invalid="ignore", over="ignore"):
            old, new = self.parts(box)
            self._fill(both[0], old)
            if self.reference is self.test:
                both[1] = both[0]
            else:
                self._fill(both[1], new)
        if any(side.is_float or side.nodata is not None for side in (self.reference, self.test)):
            self._replace_missing(both)
        if (ignored := self.ignored(box)) is not None:
            np.copyto(both[1], both[0], where=ignored)

    def _fill(self, planes: Floats, side: Picture) -> None:
        colour, alpha = planes[: self.colours], planes[-1]
        colour[...] = side.pixels.transpose(2, 0, 1)
        if not self.given_range:
            self._rescale(colour, side)
        if side.nodata is not None:
            np.copyto(colour, np.nan, where=_voids(side).transpose(2, 0, 1))
        if self.has_alpha and side.alpha is None:
            alpha[...] = self.data_range
        elif self.has_alpha:
            alpha[...] = side.alpha
            self._rescale(alpha, side)
            colour *= alpha / self.data_range
            colour[:, alpha == 0] = 0

    def _rescale(self, values: Floats, side: Picture) -> None:
        if side.value_range[0]:
            values -= side.value_range[0]
        if _span(side) == self.data_range:
            return
        values *= self.data_range / _span(side)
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


def _mirror(values: Floats, filled: slice) -> None:
    """Fill the rest of the last axis by reflection, in place."""
    if (length := filled.stop - filled.start) < values.shape[-1]:
        outside = np.r_[: filled.start, filled.stop : values.shape[-1]]
        turn = (outside - filled.start) % (2 * length)
        values[..., outside] = values[..., filled.start + np.minimum(turn, 2 * length - 1 - turn)]


def _span(side: Picture) -> float:
    return side.value_range[1] - side.value_range[0]


def _part(side: Picture, window: Window) -> Picture:
    if isinstance(side, OnDisk):
        return replace(side.region(window), value_range=side.value_range, nodata=side.nodata)
    return cut(side, window)


def _is_opaque(side: Picture) -> bool:
    if isinstance(side, OnDisk):
        return side.is_opaque
    return side.alpha is None or bool(side.alpha.min() >= side.value_range[1])


def _voids(side: Picture) -> Bools:
    """Return which samples hold nodata. In RGB, only whole pixels can."""
    if side.nodata is None:
        return np.zeros(side.pixels.shape, bool)
    with np.errstate(over="ignore"):
        found = np.isnan(side.pixels) if math.isnan(side.nodata) else side.pixels == side.nodata
    return np.asarray(found & found.all(axis=2, keepdims=True) if found.shape[2] == 3 else found)
