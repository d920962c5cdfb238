"""Fitting pages to what a format can hold, with a warning for each loss."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from imrestore.core.channels import as_stored, with_channels
from imrestore.core.convert import Range, rescale, to_bits, to_mode
from imrestore.core.errors import InputError
from imrestore.core.pages import Pages, header
from imrestore.core.picture import Picture
from imrestore.io.formats import palette
from imrestore.io.formats.table import FITS, NPY, TIFF, WEBP, Format
from imrestore.io.metadata.fitting import fit_metadata
from imrestore.io.metadata.losses import Loss, Warn


def check_fits(pages: Sequence[Picture], format: Format) -> None:
    """Raise `InputError` for what no conversion can mend: too many pages, bands or pixels."""
    pages = pages.headers if isinstance(pages, Pages) else pages
    cause = None
    layouts = {(p.pixels.shape, p.pixels.dtype, p.value_range, p.alpha is None) for p in pages}
    if len(pages) > 1 and format.pages == "one":
        cause = f"{len(pages)} pages"
    elif len(layouts) > 1 and format.pages != "any":
        cause = "pages that differ in size or type"
    for page in pages:
        height, width, channels = page.pixels.shape
        mode = page.storage.channels[0] if page.storage.channels else page.mode
        if mode == "bands" and "bands" not in format.modes:
            cause = f"{channels} bands"
        elif max(height, width) > format.longest_side:
            cause = f"{width}x{height} pixels (at most {format.longest_side:,} a side)"
    if cause:
        raise InputError(f"{format.name} cannot hold {cause}; use .tif")


def fit(pages: Sequence[Picture], format: Format, warn: Warn) -> Sequence[Picture]:
    """Return pages that `format` can hold as they are, and `warn` of each loss on the way.

    For a format that streams, a page is taken and fitted only when the writer asks for it.
    """
    count = len(pages)
    seen: list[Picture] = []  # The first page's header, and the latest's.
    if not format.streams:
        pages = [as_stored(page) for page in pages]
    float_range = _float_range(pages) if format.bits else (0, 1)

    def lose(loss: str) -> None:
        warn(Loss(f"{format.name} {loss}"))

    def fitted(index: int, page: Picture | None = None) -> Picture:
        page = as_stored(page or pages[index])
        seen[1:] = [header(page)]
        check_fits(seen, format)
        if index == 0 and count > 1:
            _warn_of_timing(page, count, format, warn)
        if format.pages == "animation" and _has_own_metadata(page, seen[0]):
            lose("holds only the first page's metadata: the others' was dropped; .tif keeps it")
        page = _fit_infrared(page, format, lose)
        page = _fit_alpha(page, format, lose)
        page = _fit_mode(page, format, lose)
        page = _fit_depth(page, format, float_range, lose)
        if format.palette_only:
            page = _fit_colours(page, lose)
        return fit_metadata(page, format, warn)

    if format.regions and isinstance(pages, Pages) and pages.has_regions:
        # Such a format holds any samples, so only the headers need fitting.
        stored = pages.map(as_stored, pointwise=True)
        return Pages([*map(fitted, range(count), pages.headers)], fitted, stored.region)
    if format.streams:
        return Pages(pages.headers if isinstance(pages, Pages) else pages, fitted)
    check_fits(pages, format)
    result = [fitted(index) for index in range(count)]
    if format is WEBP and any(
        np.array_equal(one.samples(), other.samples()) for one, other in pairwise(result)
    ):
        lose("joins equal frames into one, so there are fewer; .tif keeps them apart")
    return result


def _warn_of_timing(first: Picture, count: int, format: Format, warn: Warn) -> None:
    name, is_timed = format.name, first.storage.duration is not None
    if format.pages == "animation" and not is_timed:
        warn(f"{name} has no pages: the {count} became frames of an animation; .tif keeps them")
    elif format.pages != "animation" and is_timed:
        warn(Loss(f"{name} cannot hold an animation: its timing was dropped; .png keeps it"))


def _has_own_metadata(page: Picture, first: Picture) -> bool:
    names = ("icc", "exif", "xmp", "iptc", "comments")
    return any(getattr(page, name) not in (None, (), getattr(first, name)) for name in names)


def _fit_infrared(page: Picture, format: Format, warn: Warn) -> Picture:
    if page.infrared is None or format is TIFF:
        return page
    if format in (NPY, FITS) and page.alpha is None:
        return with_channels(page, "bands").with_storage(channels=None)
    warn("cannot hold the infrared channel: it was dropped; .tif keeps it")
    return replace(page, infrared=None)


def _fit_alpha(page: Picture, format: Format, warn: Warn) -> Picture:
    if page.is_float and format is not TIFF:
        pixels = 1 - page.pixels if page.storage.min_is_white else page.pixels
        if page.storage.premultiplied and page.alpha is not None:
            pixels = pixels / np.where(page.alpha > 0, page.alpha, 1)[..., None]
        page = replace(page, pixels=pixels)
    if page.alpha is None or format.alpha:
        return page
    warn("cannot hold alpha: the transparency was dropped; .png or .tif keeps it")
    return replace(page, alpha=None)


def _fit_mode(page: Picture, format: Format, warn: Warn) -> Picture:
    if page.mode in format.modes:
        return page
    fitted = to_mode(page, "rgb" if "rgb" in format.modes else "grey")
    if page.mode == "cmyk":
        warn(f"cannot hold CMYK: it was converted to {fitted.mode.upper()}; .tif keeps it")
    elif page.mode == "rgb":
        warn("cannot hold colour: it was converted to grey; .png keeps it")
    elif page.icc and not fitted.icc:
        warn("cannot hold a grey ICC colour profile: it was dropped; .png or .tif keeps it")
    return fitted


def _fit_depth(page: Picture, format: Format, float_range: Range, warn: Warn) -> Picture:
    low, high = page.value_range
    if format.bits is None:
        is_partial = not page.is_float and (page.bits % 8 or high + 1 - low != 2**page.bits)
        if format is not TIFF and high > 1 and is_partial:
            warn(f"does not record the {page.bits}-bit depth: white is {high}; .tif keeps it")
        return page
    bits = min(page.bits, format.bits)
    if page.is_float:
        warn(
            f"cannot hold floating point: {float_range[0]:g} to {float_range[1]:g} was rounded to "
            f"{bits}-bit depth; .tif or .npy keeps it"
        )
        if np.isnan(page.pixels).any():
            warn("cannot hold NaN: those samples became black; .tif or .npy keeps them")
        if ((page.pixels < float_range[0]) | (page.pixels > float_range[1])).any():
            warn("cannot hold values past black or white: they were clipped; .tif keeps them")
        pixels = rescale(page.pixels, float_range, np.float64, (0, 1))
        return to_bits(replace(page, pixels=pixels), bits)
    if low < 0:
        warn(f"cannot hold signed values: {low} became 0; .tif or .npy keeps them")
    if page.bits > bits:
        warn(f"cannot hold {page.bits}-bit depth: it was cut to {bits}-bit; .tif keeps it")
    is_plain = low == 0 and page.bits == bits and page.pixels.itemsize <= 2
    return page if is_plain else to_bits(page, bits)


def _float_range(pages: Sequence[Picture]) -> Range:
    """Return the black and white of float pages: the usual scale that fits, else their extremes."""
    low, high = np.inf, -np.inf
    for page in pages:
        if page.is_float:
            nodata = np.nan if page.nodata is None else page.nodata
            finite = np.isfinite(page.pixels) & (page.pixels != nodata)
            low = min(low, float(page.pixels.min(initial=np.inf, where=finite)))
            high = max(high, float(page.pixels.max(initial=-np.inf, where=finite)))
    # Filters overshoot by well under half the scale; data under an eighth of it has its own units.
    for white in (1, 255, 65535):
        if -white / 2 <= low and high <= 1.5 * white and (white == 1 or high > white / 8):
            return 0, white
    return min(low, 0), max(high, 0)


def _fit_colours(page: Picture, warn: Warn) -> Picture:
    """Leave 256 colours, of which one may be clear."""
    page = to_bits(page, 8)
    visible = np.ones(page.pixels.shape[:2], bool) if page.alpha is None else page.alpha >= 128
    if page.alpha is not None and (page.alpha != 255 * visible).any():
        warn("cannot hold partial alpha: each pixel became clear or opaque; .png keeps it")
    colours = np.broadcast_to(page.pixels, (*visible.shape, 3))[visible]
    fewer = palette.reduced(colours, page.storage.palette, palette.ENTRIES - (not visible.all()))
    if fewer is not colours:
        warn("cannot hold more than 256 colours: the nearest were used; .png keeps them")
    pixels = np.zeros_like(page.pixels)
    pixels[visible] = fewer[:, : pixels.shape[2]]
    alpha = None if page.alpha is None else visible * np.uint8(255)
    return replace(page, pixels=pixels, alpha=alpha)
