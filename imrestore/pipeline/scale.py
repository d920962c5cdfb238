"""Between a file's own values and the working units of solvers, in which images span 0 to 255."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from imrestore.core.arrays import Array, Bools, Floats
from imrestore.core.convert import Range, rescale
from imrestore.core.imageops import continue_slopes, pyramid_fill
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
        """Return `pixels` as float32 in working units."""
        if self.span == WORKING:
            return pixels.astype(np.float32, order="C")
        return rescale(pixels, self.span, np.float32, WORKING)

    def stored(self, image: Floats, dtype: np.dtype[Any]) -> Array:
        """Return a working `image` in the file's units, clipped to what the file can hold."""
        (low, high), (black, white) = self.span, self.nominal
        room = 0 if self.bounded else _HEADROOM * (high - low)
        ends = max(low - room, black), min(high + room, white)
        if dtype.kind != "f":
            first, last = (255 * (end - low) / (high - low) for end in ends)
            return rescale(image, (first, last), dtype, ends)
        pixels = rescale(image, WORKING, dtype, self.span)
        largest = float(np.finfo(dtype).max)
        return np.clip(pixels, *(ends if self.integer else (-largest, largest)), out=pixels)


def _extremes(pixels: Array, counted: Bools | None) -> Range:
    if counted is None:
        return float(pixels.min()), float(pixels.max())
    ends: Any = np.finfo(pixels.dtype) if pixels.dtype.kind == "f" else np.iinfo(pixels.dtype)
    low = pixels.min(where=counted, initial=ends.max)
    return float(low), float(pixels.max(where=counted, initial=ends.min))


class Working(NamedTuple):
    """A page as a solver sees it. `prefilled` marks the samples that it must not see."""

    image: Floats
    scale: Scale
    prefilled: Bools | None
    warnings: list[str]


def working_image(
    page: Picture, integer: bool, holes: Bools | None = None, hide_invisible: bool = False
) -> Working:
    """Convert a page, with zeros in its `holes` and a smooth fill for NaN, infinity and nodata.

    With `hide_invisible`, the colour under full transparency is prefilled too.
    """
    prefilled, warnings = None, []
    if (page.is_float or page.nodata is not None) and (void := _outside(voids(page), holes)).any():
        prefilled = void
        broken = np.count_nonzero(void & ~np.isfinite(page.pixels))
        if broken and not (page.nodata is not None and np.isnan(page.nodata)):
            warnings.append(
                f"{broken:,} samples are NaN or infinite and are not mended; "
                "to fill them, inpaint with `missing` set to nan"
            )
    if hide_invisible and page.alpha is not None:
        clear = (page.alpha <= page.value_range[0])[..., None]
        if _outside(clear, holes).any() and _outside(~clear, holes).any():
            prefilled = _outside(clear if prefilled is None else clear | prefilled, holes)
    trusted = None if holes is None else ~holes
    if prefilled is not None:
        trusted = _outside(~prefilled, holes)
    scale = Scale.of(page, integer, trusted)
    with np.errstate(over="ignore", invalid="ignore"):  # Nodata is often the type's very end.
        image = scale.working(page.pixels)
    if prefilled is not None and trusted is not None:
        known = np.broadcast_to(trusted, image.shape)
        for channel in range(image.shape[2]):
            image[..., channel] = pyramid_fill(image[..., channel], known[..., channel])
    if holes is not None:
        np.copyto(image, 0, where=holes)
    return Working(image, scale, prefilled, warnings)


def blend_in(image: Floats, prefilled: Bools) -> None:
    """Give the prefilled samples, in place, the slopes and the noise of the rest.

    Deconvolution would ring at a fill's kink, and would take its smoothness for a lack of noise.
    """
    from imrestore.estimation.noise.sigma import sigma_where_known

    continue_slopes(image, prefilled)
    unknown, ends = np.broadcast_to(prefilled, image.shape), (image.min(), image.max())
    sigma = sigma_where_known(image, ~prefilled)
    image[unknown] = np.random.default_rng(0).normal(image[unknown], sigma).clip(*ends)


def voids(page: Picture) -> Bools:
    """Return the samples that hold no value: NaN, infinity, and the file's nodata."""
    void: Bools = ~np.isfinite(page.pixels)
    if page.nodata is not None:
        with np.errstate(over="ignore"):
            void |= page.pixels == page.nodata
    return void


def avoid_nodata(pixels: Array, page: Picture, integer: bool) -> None:
    """Move by one step the restored samples that would be read as the page's nodata."""
    if page.nodata is None or not np.isfinite(page.nodata):
        return
    inward = 1 if page.nodata < page.value_range[1] else -1
    with np.errstate(over="ignore"):
        hit = (np.rint(pixels) if integer and pixels.dtype.kind == "f" else pixels) == page.nodata
    if hit.any():
        pixels[hit] = (
            page.nodata + inward if integer else np.nextafter(pixels[hit], inward * np.inf)
        )


def _outside(samples: Bools, holes: Bools | None) -> Bools:
    return samples if holes is None else samples & ~holes
