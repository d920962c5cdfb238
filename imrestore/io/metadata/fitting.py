"""Fitting what a page holds besides its pixels to a format, and naming what does not fit."""

import math
from dataclasses import replace

from imrestore.core.picture import Picture
from imrestore.io.formats.table import FORMATS, JPEG, JXL, PNG, Format
from imrestore.io.metadata import exif, photoshop
from imrestore.io.metadata.exif import Tag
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
_SRGB_CICP = (b"", b"\1\x0d")


def fit_metadata(page: Picture, format: Format, warn: Warn) -> Picture:
    """Return the page with only the metadata that `format` has a place for."""
    if format is JXL and is_packed_jpeg(page):
        format = JPEG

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
    _name_extras(page, format, warn)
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
    return (int.from_bytes(chunks.get(b"gAMA", b"")) or _SRGB_GAMMAS[0]) not in _SRGB_GAMMAS


def _name_extras(page: Picture, format: Format, warn: Warn) -> None:
    homes: dict[str | None, dict[str, None]] = {}
    for extra in page.storage.extras:
        if extra.name and extra.format != format.name:
            homes.setdefault(extra.format, {})[extra.name] = None
    for home, names in homes.items():
        words, them = ", ".join(names), "it" if len(names) == 1 else "them"
        if home is None:
            warn(Loss(f"the output lacks {words}"))
        else:
            suffix = next(other.suffixes[0] for other in FORMATS if other.name == home)
            warn(Loss(f"{format.name} cannot hold {words}: dropped; {suffix} keeps {them}"))
