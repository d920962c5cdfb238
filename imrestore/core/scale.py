"""Between a file's own values and the working units of solvers, in which images span 0 to 255."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from imrestore.core.arrays import Array, Bools, Floats
from imrestore.core.convert import Range, rescale
from imrestore.core.picture import Picture

WORKING: Range = (0, 255)
# Deep integers that fill less than this share of their type are stretched.
_SMALL_SHARE = 0.25
# In spans. No solver overshoots so far, and the ends of a 64-bit type would cost all precision.
_HEADROOM = 16


@dataclass(frozen=True)
class Scale:
    """How one page's values map to working units.

    Attributes
    ----------
    span : (low, high)
        The values that are 0 and 255 in working units.
    nominal : (low, high)
        The file's black and white.
    integer : bool
        Whether the file holds integers, though a chain has floats between its steps.
    bounded : bool
        Whether the values are clipped to `span`.
    """

    span: Range
    nominal: Range
    integer: bool
    bounded: bool

    @classmethod
    def of(cls, page: Picture, integer: bool, counted: Bools | None = None) -> "Scale":
        """Choose the scale from the samples that are `counted`, which must be finite."""
        nominal = page.value_range
        extent = nominal[1] - nominal[0]
        if (integer and extent <= 255) or (counted is not None and not counted.any()):
            return cls(nominal, nominal, integer, integer)
        low, high = _extremes(page.pixels, counted)
        if integer and nominal[0] == 0 and extent < 2**16:
            # As a 12-bit sensor's values in a 16-bit file, which saturate at 4095.
            top = 2 ** max(round(high).bit_length(), 8) - 1
            if top < _SMALL_SHARE * extent:
                return cls((0, top), nominal, integer, high == top)
        elif not integer or high - low < _SMALL_SHARE * extent:
            return cls(
                (low, high if high > low else low + (abs(low) or 1)), nominal, integer, False
            )
        return cls(nominal, nominal, integer, True)

    @property
    def level(self) -> float:
        """Working units per level of 255 of the nominal range."""
        return (self.nominal[1] - self.nominal[0]) / (self.span[1] - self.span[0])

    def working(self, pixels: Array) -> Floats:
        """Return `pixels` as float32 in working units; between a chain's steps, that is no copy."""
        if self.span == WORKING and self.integer and pixels.dtype == np.float32:
            return np.ascontiguousarray(pixels)
        return rescale(pixels, self.span, np.float32, WORKING)

    def stored(self, image: Floats, dtype: np.dtype[Any]) -> Array:
        """Return a working `image` in the file's units, clipped to what the file can hold."""
        (low, high), (black, white) = self.span, self.nominal
        room = 0 if self.bounded else _HEADROOM * (high - low)
        ends = max(low - room, black), min(high + room, white)
        if dtype.kind != "f":
            first, last = (255 * (end - low) / (high - low) for end in ends)
            return rescale(image, (first, last), dtype, ends)
        is_ready = self.integer and self.span == WORKING and image.dtype == dtype
        pixels = (
            image
            if is_ready and image.flags.writeable
            else rescale(image, WORKING, dtype, self.span)
        )
        largest = float(np.finfo(dtype).max)
        return np.clip(pixels, *(ends if self.integer else (-largest, largest)), out=pixels)


def _extremes(pixels: Array, counted: Bools | None) -> Range:
    if counted is None:
        return float(pixels.min()), float(pixels.max())
    ends: Any = np.finfo(pixels.dtype) if pixels.dtype.kind == "f" else np.iinfo(pixels.dtype)
    low = pixels.min(where=counted, initial=ends.max)
    return float(low), float(pixels.max(where=counted, initial=ends.min))
