"""TIFF and BigTIFF, a page or a region at a time.

An uncompressed file whose layout stays is copied, and only its samples are replaced. That keeps
whatever an instrument put in it, understood or not. Any other is written anew.
"""

import os
import struct
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import partial
from itertools import chain
from typing import BinaryIO

from imrestore.core.pages import Pages, cut, whole
from imrestore.core.picture import Picture
from imrestore.core.source import Source
from imrestore.io.files.limits import NO_LIMITS, Limits
from imrestore.io.formats.coerce import fit_metadata
from imrestore.io.formats.containers import trailer_of
from imrestore.io.formats.jpeg.blocks import changed_pixels, is_filtered
from imrestore.io.formats.jpeg.codec import coded_at
from imrestore.io.formats.lossy import QUALITIES, quality_for_size
from imrestore.io.formats.table import TIFF, Options
from imrestore.io.formats.tiff import refresh as tiff_refresh
from imrestore.io.formats.tiff import samples as tiff_samples
from imrestore.io.formats.tiff import tags as tiff_tags
from imrestore.io.formats.tiff.segments import Segments
from imrestore.io.formats.tiff.stack import Stack
from imrestore.io.formats.tiff.writer import CLASSIC_BYTES, Pieces, Writer, in_pieces, layout
from imrestore.io.metadata import exif
from imrestore.io.metadata.history import noted
from imrestore.io.metadata.losses import Warn
from imrestore.io.metadata.orientation import upright
from imrestore.io.metadata.refresh import refreshed

_METADATA = ("icc", "exif", "xmp", "iptc", "resolution", "nodata")
_LAYOUT = (
    *(tiff_tags.WIDTH, tiff_tags.HEIGHT, tiff_tags.BITS, tiff_tags.PHOTOMETRIC),
    *(tiff_tags.SAMPLES, tiff_tags.SAMPLE_FORMAT),
)


def read(source: Source, limits: Limits, regions: bool = False) -> Pages:
    """Return the full images; thumbnails, pyramid levels and masks are their subimages.

    Where `regions` are wanted and to be had, the limits apply only to a page that is loaded whole.
    """
    stack = Stack(source, limits)
    regions &= stack.has_regions
    if not regions:
        limits.check("pixels", stack.pixels)
        limits.check("array_bytes", stack.bytes)
    stack.survey()
    return Pages(stack.headers, stack.load, stack.load if regions else None)


def extent(source: Source, limits: Limits) -> tuple[int, int, int, bool]:
    """Return the pixels, the bytes of each, the pages, and whether those have regions."""
    stack = Stack(source, limits)
    return stack.pixels, -(-stack.bytes // stack.pixels), len(stack.headers), stack.has_regions


def write(file: BinaryIO, pages: Sequence[Picture], options: Options) -> None:
    """Write a TIFF file that is laid out and compressed as its source was."""
    take = partial(_pieces, Pages.of(pages))
    first = take(0)
    every = chain([first], map(take, range(1, len(pages))))
    storage, stack = first[0].storage, None
    if storage.format == "TIFF" and storage.source:
        stack = Stack(storage.source, NO_LIMITS)
    if stack and _can_be_copied(stack, len(pages)) and _in_place(file, stack, 0, first[0]):
        if _patch(file, stack, every):
            _patch_metadata(file, stack, first[0], options.warn)
            return
        # A later page changed its kind, which no command does: start again.
        file.seek(0)
        file.truncate()
        every = chain(map(take, range(len(pages))))
    writer = Writer(file, first[0], options.warn)
    for page, pieces in every:
        quality = _jpeg_quality(page, isinstance(pieces, list), stack, options) if stack else 0
        writer.add(page, pieces, quality)
    writer.finish()


def _pieces(pages: Pages, index: int) -> Pieces:
    if pages.has_regions:
        return in_pieces(pages.headers[index], partial(pages.region, index))
    page = pages[index]
    return page, [(whole(page.pixels.shape), page)]


def _can_be_copied(stack: Stack, count: int) -> bool:
    return count == len(stack.headers) and all(
        page.storage.palette is None
        and not page.storage.subimages
        and all(annex.format for annex in page.storage.annexes)
        and not tiff_refresh.has_statistics(tiff_tags.stored(page))
        and exif.numbers(exif.parse(page.exif), exif.ORIENTATION) in ([], [1])
        and stack.plain_segments(index)
        for index, page in enumerate(stack.headers)
    )


def _in_place(file: BinaryIO, stack: Stack, index: int, page: Picture) -> Segments | None:
    """Return the page's segments in a copy of the source, if to replace them is enough."""
    old = fit_metadata(stack.headers[index], TIFF, lambda _: None)
    if page.storage.source is not stack.source or page.zoom() != (1, 1):
        return None
    if any(repr(getattr(page, name)) != repr(getattr(old, name)) for name in _METADATA):
        return None
    fresh = refreshed(replace(page, history=()))
    if (fresh.xmp, fresh.storage.photoshop) != (old.xmp, old.storage.photoshop):
        return None
    new, tags = layout(page, cut(page, whole((1, 1))))[1], tiff_tags.stored(old)
    if any({*exif.numbers(new, c)} - {1} != {*exif.numbers(tags, c)} - {1} for c in _LAYOUT):
        return None
    segments = Segments(file, tags, exif.Reader(stack.source).order)
    places, needed = stack.plain_segments(index), segments.lengths
    if len(needed) != len(places) or any(a > b[1] for a, b in zip(needed, places, strict=True)):
        return None
    segments.starts = [start for start, _ in places]
    return segments


def _patch(file: BinaryIO, stack: Stack, pages: Iterable[Pieces]) -> bool:
    stack.source.copy_to(file, 0, len(stack.source))
    for index, (page, pieces) in enumerate(pages):
        if not (segments := _in_place(file, stack, index, page)):
            return False
        for window, piece in pieces:
            segments.add(tiff_samples.stored(piece)[0], window)
    return True


def _patch_metadata(file: BinaryIO, stack: Stack, first: Picture, warn: Warn) -> None:
    """Correct a copy's OME-XML where it lies, and append its history."""
    reader = exif.Reader(stack.source)
    for code, tag in reader.tags(reader.first):
        if code == exif.DESCRIPTION and b"<OME" in tag.body:
            file.seek(tag.position)
            file.write(tiff_refresh.pointing_here(tag.body, warn))
    start = file.seek(0, os.SEEK_END)
    start += -start % reader.word_size
    # An instrument's reader may count on where the first directory is, or on what ends the file.
    is_fixed = any(annex.key == tiff_tags.POSITIONED for annex in first.annexes("TIFF"))
    is_full = reader.word == "I" and start > CLASSIC_BYTES
    if (xmp := noted(first)) and xmp != first.xmp and not (is_fixed or is_full):
        file.seek(start)
        file.write(exif.moved(reader, {tiff_tags.XMP: exif.Tag(exif.BYTE, len(xmp), xmp)}, start))
        file.write(trailer_of(first, "TIFF"))
        file.seek(reader.word_size)
        file.write(struct.pack(reader.order + reader.word, start))


def _jpeg_quality(page: Picture, is_whole: bool, stack: Stack, options: Options) -> int:
    """Return the quality for a page that was JPEG, or 0 to write it without loss."""
    is_plain = page.bits == 8 and page.mode in ("grey", "rgb") and page.value_range[0] == 0
    if not (page.storage.lossy_bytes and is_plain and page.alpha is page.infrared is None):
        return 0
    if options.quality is None and not (is_whole and _is_filtered(page, stack)):
        options.warn(
            "the TIFF was JPEG-compressed, and is now lossless so that no other pixel changes; "
            "`quality` keeps it JPEG"
        )
        return 0
    quality = options.quality or quality_for_size(
        page, partial(coded_at, subsampling="420"), QUALITIES
    )
    options.warn("the TIFF is JPEG-compressed, as the input was; .png keeps every pixel exactly")
    return quality


def _is_filtered(page: Picture, stack: Stack) -> bool:
    """Whether so much has changed that no pixel of the source is worth keeping exactly."""
    if page.zoom() != (1, 1) or page.storage.source is not stack.source:
        return True
    old = upright(stack.load(page.storage.index)).pixels
    return old.shape != page.pixels.shape or is_filtered(old, changed_pixels(old, page.pixels))
