"""TIFF and BigTIFF, a page at a time.

An uncompressed file whose layout stays is copied, and only its samples are replaced. That keeps
whatever an instrument put in it, understood or not. Any other is written anew.
"""

from collections.abc import Iterable, Sequence
from itertools import chain
from typing import BinaryIO

import imagecodecs
import numpy as np

from imrestore.core.pages import Pages
from imrestore.core.picture import Picture
from imrestore.core.source import Source
from imrestore.io.files.limits import NO_LIMITS, Limits
from imrestore.io.formats.lossy import QUALITIES, quality_for_size
from imrestore.io.formats.table import TIFF, Options
from imrestore.io.formats.tiff import refresh as tiff_refresh
from imrestore.io.formats.tiff import samples as tiff_samples
from imrestore.io.formats.tiff import segments as tiff_segments
from imrestore.io.formats.tiff import tags as tiff_tags
from imrestore.io.formats.tiff.stack import Stack
from imrestore.io.formats.tiff.writer import Writer
from imrestore.io.metadata import exif
from imrestore.io.metadata.fitting import fit_metadata
from imrestore.io.metadata.refresh import refreshed

_METADATA = ("icc", "exif", "xmp", "iptc", "resolution", "nodata")
_LAYOUT = (
    *(tiff_tags.WIDTH, tiff_tags.HEIGHT, tiff_tags.BITS, tiff_tags.PHOTOMETRIC),
    *(tiff_tags.SAMPLES, tiff_tags.SAMPLE_FORMAT),
)


def read(source: Source, limits: Limits) -> Pages:
    """Return the full images; thumbnails, pyramid levels and masks are their subimages."""
    stack = Stack(source, limits)
    return Pages(stack.headers, stack.load)


def write(file: BinaryIO, pages: Sequence[Picture], options: Options) -> None:
    """Write a TIFF file that is laid out and compressed as its source was."""
    rest = iter(pages)
    first = next(rest)
    every = chain([first], rest)
    stack = None
    if first.storage.format == "TIFF" and first.storage.source:
        stack = Stack(first.storage.source, NO_LIMITS)
    if stack and _can_be_copied(stack, len(pages)) and _patches(stack, 0, first):
        if _patch(file, stack, every):
            return
        # A later page changed its kind, which no command does: start again.
        file.seek(0)
        file.truncate()
        every = chain(pages)
    writer = Writer(file, first, options.warn)
    for page in every:
        writer.add(page, _jpeg_quality(page, stack, options) if stack else 0)
    writer.finish()


def _can_be_copied(stack: Stack, count: int) -> bool:
    return count == len(stack.headers) and all(
        page.storage.palette is None
        and not page.storage.subimages
        and all(extra.format for extra in page.storage.extras)
        and not tiff_refresh.has_statistics(tiff_tags.stored(page))
        and exif.numbers(exif.parse(page.exif), exif.ORIENTATION) in ([], [1])
        and stack.plain_segments(index)
        for index, page in enumerate(stack.headers)
    )


def _patches(stack: Stack, index: int, page: Picture) -> list[tuple[int, bytes]]:
    """Return where to write what in a copy of the source, or nothing if that is not enough."""
    old = fit_metadata(stack.headers[index], TIFF, lambda _: None)
    if page.storage.source is not stack.source or page.zoom() != (1, 1):
        return []
    if any(repr(getattr(page, name)) != repr(getattr(old, name)) for name in _METADATA):
        return []
    fresh = refreshed(page)
    if (fresh.xmp, fresh.storage.photoshop) != (old.xmp, old.storage.photoshop):
        return []
    (samples, layout), tags = tiff_samples.stored(page), tiff_tags.stored(old)
    if any({*exif.numbers(layout, c)} - {1} != {*exif.numbers(tags, c)} - {1} for c in _LAYOUT):
        return []
    tags = {c: t for c, t in tags.items() if c not in (tiff_tags.COMPRESSION, tiff_tags.PREDICTOR)}
    parts = tiff_segments.segments(samples, tags, exif.Reader(stack.source).order)
    places = stack.plain_segments(index)
    if len(parts) != len(places) or any(len(a) > b[1] for a, b in zip(parts, places, strict=True)):
        return []
    return [(start, part) for part, (start, _) in zip(parts, places, strict=True)]


def _patch(file: BinaryIO, stack: Stack, pages: Iterable[Picture]) -> bool:
    stack.source.copy_to(file, 0, len(stack.source))
    for index, page in enumerate(pages):
        if not (patches := _patches(stack, index, page)):
            return False
        for start, part in patches:
            file.seek(start)
            file.write(part)
    return True


def _jpeg_quality(page: Picture, stack: Stack, options: Options) -> int:
    """Return the quality for a page that was JPEG, or 0 to write it without loss."""
    is_plain = page.bits == 8 and page.mode in ("grey", "rgb") and page.value_range[0] == 0
    if not (page.storage.lossy_bytes and is_plain and page.alpha is page.infrared is None):
        return 0
    if options.quality is None and page.zoom() == (1, 1) and page.storage.source is stack.source:
        from imrestore.io.formats.jpeg.blocks import changed_pixels, is_filtered
        from imrestore.io.metadata.orientation import upright

        old = upright(stack.load(page.storage.index)).pixels
        if old.shape == page.pixels.shape and not is_filtered(
            old, changed_pixels(old, page.pixels)
        ):
            options.warn(
                "the TIFF was JPEG-compressed, and is now lossless so that no other pixel changes; "
                "`quality` keeps it JPEG"
            )
            return 0
    quality = options.quality or quality_for_size(
        page,
        lambda part, level: bytes(imagecodecs.jpeg8_encode(np.array(part, order="C"), level)),
        QUALITIES,
    )
    options.warn("the TIFF is JPEG-compressed, as the input was; .png keeps every pixel exactly")
    return quality
