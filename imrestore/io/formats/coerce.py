"""Fitting pages to what a format can hold, with a warning for each loss."""

import math
import struct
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
from imrestore.io.formats.table import FITS, FORMATS, JPEG, JXL, NPY, PNG, TIFF, WEBP, Format
from imrestore.io.metadata import exif, photoshop
from imrestore.io.metadata.exif import Tag
from imrestore.io.metadata.history import noted
from imrestore.io.metadata.losses import Loss, Warn

# By field: what a warning calls it, and the formats that keep it.
_FIELDS = {
    "icc": ("the ICC colour profile", ".png or .tif"),
    "exif": ("the EXIF data", ".png or .tif"),
    "xmp": ("the XMP data", ".png or .tif"),
    "iptc": ("the IPTC caption and keywords", ".jpg, .png or .tif"),
    "resolution": ("the resolution", ".png or .tif"),
}
_SRGB_GAMMAS = range(45_000, 46_000)
# Of white, red, green and blue, in 100,000ths; and how far writers' rounding puts them off.
_SRGB_CHROMATICITIES, _ROUNDING = (31270, 32900, 64000, 33000, 30000, 60000, 15000, 6000), 100
_JPEG_XMP_BYTES = 65_000  # A segment, less room for numbers and thumbnails to change.
_SRGB_CICP = (b"", b"\1\x0d")


def check_fits(pages: Sequence[Picture], format: Format) -> None:
    """Raise `InputError` for what no conversion can mend: too many pages, bands or pixels."""
    pages = pages.headers if isinstance(pages, Pages) else pages
    if format.is_video and pages and pages[0].storage.is_interlaced:
        raise InputError(
            "is interlaced; first make it whole frames: "
            "ffmpeg -i IN -map 0 -c copy -vf bwdif -c:v ffv1 OUT.mkv"
        )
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
    has_floats = any(page.is_float for page in Pages.of(pages).headers)
    float_range = _float_range(pages) if format.bits and has_floats else (0, 1)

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
        if index and format is not FITS:
            page = replace(page, history=())
        page = _fit_samples(page, format, float_range, lose)
        if format.palette_only:
            page = _fit_colours(page, lose)
        return fit_metadata(page, format, warn)

    if format.regions and isinstance(pages, Pages) and pages.has_regions:
        # Such a format holds any samples, so only the headers need fitting.
        stored = pages.map(as_stored)
        return Pages([*map(fitted, range(count), pages.headers)], fitted, stored.region)
    if format.is_video:  # Its writer goes by the headers.
        check_fits(pages, format)
        return Pages(
            Pages.of(pages)
            .map(lambda p: _fit_samples(as_stored(p), format, float_range, lose))
            .headers,
            fitted,
        )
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
    if format.is_video and not is_timed:
        warn(f"the {count} pictures have no times, so the video shows 25 each second")
    elif format.pages == "animation" and not is_timed:
        warn(f"{name} has no pages: the {count} became frames of an animation; .tif keeps them")
    elif format.pages != "animation" and is_timed:
        warn(Loss(f"{name} cannot hold an animation: its timing was dropped; .png keeps it"))


def _has_own_metadata(page: Picture, first: Picture) -> bool:
    names = ("icc", "exif", "xmp", "iptc", "comments")
    return any(getattr(page, name) not in (None, (), getattr(first, name)) for name in names)


def _fit_samples(page: Picture, format: Format, float_range: Range, warn: Warn) -> Picture:
    page = _fit_alpha(_fit_infrared(page, format, warn), format, warn)
    return _fit_depth(_fit_mode(page, format, warn), format, float_range, warn)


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
        if is_partial and format is not TIFF and not (format is NPY and high == 1):  # Booleans.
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


def fit_metadata(page: Picture, format: Format, warn: Warn) -> Picture:
    """Return the page with only the metadata that `format` has a place for."""
    outer = format
    if format is JXL and is_packed_jpeg(page):
        format = JPEG
    if format is JPEG and len(noted(page) or b"") > _JPEG_XMP_BYTES:
        page = replace(page, history=())

    def lose(words: str, keepers: str) -> None:
        warn(Loss(f"{format.name} cannot hold {words}: it was dropped; {keepers} keeps it"))

    for name, (words, keepers) in _FIELDS.items():
        if getattr(page, name) and name not in format.metadata:
            lose(words, keepers)
            page = replace(page, **{name: None})  # type: ignore[arg-type]
    if page.comments and "comments" not in format.metadata:
        block = _with_comments(page) if "exif" in format.metadata else None
        if block is None:
            lose("the comment or text", ".jpg or .png")
        page = replace(page, comments=(), exif=block or page.exif)
    is_evident = math.isnan(page.nodata or 0)
    if page.nodata is not None and "nodata" not in format.metadata and not is_evident:
        lose(f"the nodata value, {page.nodata:g}", ".tif")
    if "photoshop" not in format.metadata and photoshop.has_more(page.storage.photoshop):
        lose("Photoshop's block of paths and settings", ".jpg or .tif")
    if format is not PNG and not page.icc and _has_own_colour_space(page, format):
        lose("the stated gamma or colour space", ".png")
    _name_annexes(page, outer, (format.name, outer.name), warn)
    return page


def is_packed_jpeg(page: Picture) -> bool:
    """Whether the page is from a JPEG XL file that holds a JPEG, and all that JPEG did."""
    return page.storage.format == JXL.name and page.storage.source is not None


def unicode(text: bytes) -> str:
    """Return text of no stated encoding."""
    try:
        return text.decode()
    except UnicodeDecodeError:
        return text.decode("latin-1")


def _with_comments(page: Picture) -> bytes | None:
    """Return the page's EXIF with its comments in a tag that was free, if one was."""
    text, directory = b"\n".join(page.comments), exif.parse(page.exif)
    if exif.text(directory, exif.DESCRIPTION).strip() in (b"", text.strip()):
        return exif.with_tags(page.exif, {exif.DESCRIPTION: Tag.text(text)})
    if exif.text(directory, exif.WINDOWS_COMMENT):
        return None
    body = f"{unicode(text)}\0".encode("utf-16-le")
    return exif.with_tags(page.exif, {exif.WINDOWS_COMMENT: Tag(exif.BYTE, len(body), body)})


def _has_own_colour_space(page: Picture, format: Format) -> bool:
    chunks = dict(page.storage.png_chunks)
    if b"cICP" in chunks:
        return "cicp" not in format.metadata and chunks[b"cICP"][:2] not in _SRGB_CICP
    if b"sRGB" in chunks:
        return False
    if len(body := chunks.get(b"cHRM", b"")) == 32:
        stated = struct.unpack(">8I", body)
        if any(stated) and not np.allclose(stated, _SRGB_CHROMATICITIES, 0, _ROUNDING):
            return True
    return (int.from_bytes(chunks.get(b"gAMA", b"")) or _SRGB_GAMMAS[0]) not in _SRGB_GAMMAS


def _name_annexes(page: Picture, format: Format, held: tuple[str, ...], warn: Warn) -> None:
    homes: dict[str | None, dict[str, None]] = {}
    for annex in page.storage.annexes:
        if annex.name and annex.format not in held:
            homes.setdefault(annex.format, {})[annex.name] = None
    for home, names in homes.items():
        words, them = ", ".join(names), "it" if len(names) == 1 else "them"
        if home is None:
            warn(Loss(f"the output lacks {words}"))
        else:
            suffix = next(other.suffixes[0] for other in FORMATS if other.name == home)
            warn(Loss(f"{format.name} cannot hold {words}: dropped; {suffix} keeps {them}"))
