"""Writing a new TIFF file: the pixels as they come, and the directories after them.

tifffile's writer is not used. It cannot write EXIF directories, nor give each page its own tags
while it keeps the pixels in one run, as ImageJ needs.
"""

import struct
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import accumulate
from typing import BinaryIO

from imrestore.core.picture import Picture
from imrestore.io.formats import trailers
from imrestore.io.formats.tiff import refresh as tiff_refresh
from imrestore.io.formats.tiff import samples as tiff_samples
from imrestore.io.formats.tiff import segments as tiff_segments
from imrestore.io.formats.tiff import stack as tiff_stack
from imrestore.io.formats.tiff import tags as codes
from imrestore.io.metadata import exif
from imrestore.io.metadata.exif import LONG, LONG8, Directory, Tag
from imrestore.io.metadata.losses import Loss, Warn
from imrestore.io.metadata.orientation import turned_back
from imrestore.io.metadata.refresh import refreshed
from imrestore.io.metadata.resizing import resampled

# Past this the file is a BigTIFF; the rest of the 4 GiB is room for the directories.
CLASSIC_BYTES = 2**32 - 2**28
_HEADER_BYTES = 16
_MASK = 0b100
# Maker notes that begin so count their offsets from their own start, and can be moved.
_MOVABLE_NOTES = (b"Nikon\0\2", b"FUJIFILM", b"OLYMPUS\0", b"OM SYSTEM", b"Apple iOS", b"PENTAX ")


@dataclass
class _Written:
    """A page whose pixels are in the file."""

    tags: Directory
    starts: list[int]
    lengths: list[int]
    nested: list["_Written"] = field(default_factory=list)


class Writer:
    """Takes pages one at a time, and then is told to `finish`."""

    def __init__(self, file: BinaryIO, first: Picture, warn: Warn) -> None:
        self._file, self._warn = file, warn
        source = first.storage.source if first.storage.format == "TIFF" else None
        # The source's byte order, because ImageJ's and others' private tags are in it.
        self._header = source[:4] if source else b"II*\0"
        self._order = ">" if self._header.startswith(b"MM") else "<"
        self._trailer = trailers.of(first, "TIFF")
        self._chain: list[_Written] = []
        file.write(bytes(_HEADER_BYTES))

    def add(self, page: Picture, quality: int = 0) -> None:
        """Write a page and its subimages; with a `quality`, as JPEG."""
        self._name_losses(page)
        if page.storage.subimages or codes.stored(page).keys() & codes.GEOTIFF:
            page = turned_back(page)  # These know nothing of the orientation.
        page = refreshed(page)
        keys = {extra.key for each in page.storage.subimages for extra in each.storage.extras}
        main = self._write(
            replace(page, infrared=None) if tiff_stack.INFRARED in keys else page, quality
        )
        self._chain.append(main)
        for subimage, is_nested in _subimages(page):
            is_lossy = subimage.storage.lossy_bytes and subimage.pixels.shape[2] in (1, 3)
            written = self._write(subimage, quality if is_lossy else 0)
            (main.nested if is_nested else self._chain).append(written)

    def finish(self) -> None:
        """Write the directories, and the header that leads to them."""
        is_big = self._file.tell() > CLASSIC_BYTES or b"+" in self._header
        first = self._write_chain(self._chain, "Q" if is_big else "I")[0]
        self._file.write(self._trailer)
        self._file.seek(0)
        fields = ("HHHQ", 43, 8, 0, first) if is_big else ("HI", 42, first)
        self._file.write(self._header[:2] + struct.pack(self._order + fields[0], *fields[1:]))

    def _name_losses(self, page: Picture) -> None:
        if names := [extra.name for extra in page.extras("TIFF") if extra.key == codes.POSITIONED]:
            self._warn(Loss(f"the output lacks {', '.join(names)}, which cannot be moved"))
        if exif.has_thumbnail(page.exif):
            self._warn(Loss("TIFF cannot hold the EXIF thumbnail: it was dropped; .png keeps it"))
        note = exif.text(exif.flat(exif.parse(page.exif)), exif.MAKER_NOTE)
        if note and not note.startswith(_MOVABLE_NOTES):
            self._warn("the camera's maker note is kept but has moved, which some readers mind")

    def _write(self, page: Picture, quality: int) -> _Written:
        samples, layout = tiff_samples.stored(page)
        layout = tiff_segments.coding(layout, codes.stored(page), is_jpeg=quality > 0)
        tags = tiff_refresh.refreshed(codes.directory(page, self._order), page, samples, self._warn)
        parts = tiff_segments.segments(samples, layout, self._order, quality)
        lengths = [len(part) for part in parts]
        starts = list(accumulate(lengths[:-1], initial=self._file.tell()))
        self._file.writelines(parts)
        return _Written(tags | layout, starts, lengths)

    def _write_chain(self, pages: list[_Written], word: str) -> list[int]:
        """Write directories that each link to the next, and return where they start."""
        kind, size = LONG if word == "I" else LONG8, struct.calcsize(word)
        nested = [self._write_chain(page.nested, word) if page.nested else [] for page in pages]
        self._file.write(bytes(-self._file.tell() % size))
        starts: list[int] = []
        for page, inner in zip(pages, nested, strict=True):
            is_tiled = codes.TILE_WIDTH in page.tags
            tags = dict(page.tags)
            tags[codes.TILE_STARTS if is_tiled else codes.STRIP_STARTS] = Tag.of(kind, *page.starts)
            tags[codes.TILE_LENGTHS if is_tiled else codes.STRIP_LENGTHS] = Tag.of(
                kind, *page.lengths
            )
            if inner:
                tags[codes.SUBIMAGES] = Tag.of(kind, *inner)
            starts.append(self._file.tell())
            block = bytearray(exif.serialise(tags, starts[-1], word, self._order))
            if page is not pages[-1]:
                link = (2 if word == "I" else 8) + len(tags) * (4 + 2 * size)
                struct.pack_into(self._order + word, block, link, starts[-1] + len(block))
            self._file.write(block)
        return starts


def _subimages(page: Picture) -> Iterator[tuple[Picture, bool]]:
    """Yield each subimage as it must now be, and whether it is nested."""
    for subimage in page.storage.subimages:
        keys = {extra.key for extra in subimage.storage.extras}
        was = subimage.pixels.shape[:2]
        size = tuple(
            max(1, round(side * zoom)) for side, zoom in zip(was, page.zoom(), strict=True)
        )
        if tiff_stack.LEVEL in keys:
            subimage = _level(page, subimage, size).with_storage(size=was)
        elif tiff_stack.INFRARED in keys:
            if page.infrared is None:
                continue
            subimage = replace(subimage, pixels=page.infrared[..., None]).with_storage(size=was)
        elif any(kind & _MASK for kind in exif.numbers(codes.stored(subimage), codes.SUBFILE)):
            pixels = resampled(subimage.pixels, size, nearest=True)
            subimage = replace(subimage, pixels=pixels, alpha=None, infrared=None)
        yield subimage, tiff_stack.NESTED in keys


def _level(page: Picture, level: Picture, size: tuple[int, ...]) -> Picture:
    """Return the level's metadata with a reduced copy of the page."""
    # A mean of labels, or with nodata, is no value that the picture has.
    nearest = page.storage.palette is not None or page.nodata is not None
    storage = page.storage
    samples = resampled(page.samples(), size, nearest=nearest)
    small = Picture.from_samples(samples, page.mode, page.value_range)
    infrared = None
    if level.infrared is not None and page.infrared is not None:
        infrared = resampled(page.infrared, size)
    is_same_kind = (level.mode, level.pixels.dtype) == (page.mode, page.pixels.dtype)
    return replace(
        level,
        pixels=small.pixels,
        alpha=small.alpha,
        infrared=infrared,
        mode=page.mode,
        value_range=page.value_range,
    ).with_storage(
        palette=storage.palette,
        index_bits=storage.index_bits,
        min_is_white=storage.min_is_white,
        premultiplied=storage.premultiplied,
        lossy_bytes=level.storage.lossy_bytes if is_same_kind else None,
    )
