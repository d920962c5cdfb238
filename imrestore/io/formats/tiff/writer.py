"""Writing a new TIFF file: the pixels as they come, and the directories after them.

tifffile's writer is not used. It cannot write EXIF directories, nor give each page its own tags
while it keeps the pixels in one run, as ImageJ needs.
"""

import math
import os
import struct
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import cache, partial
from typing import BinaryIO, NamedTuple

import numpy as np

from imrestore.core import pages as core_pages
from imrestore.core.arrays import Array, Window
from imrestore.core.pages import header, whole, windows, with_pixels, with_planes
from imrestore.core.picture import Picture
from imrestore.io.files.limits import NO_LIMITS
from imrestore.io.formats.containers import trailer_of
from imrestore.io.formats.tiff import refresh as tiff_refresh
from imrestore.io.formats.tiff import samples as tiff_samples
from imrestore.io.formats.tiff import segments as tiff_segments
from imrestore.io.formats.tiff import stack as tiff_stack
from imrestore.io.formats.tiff import tags as codes
from imrestore.io.formats.tiff.segments import Segments
from imrestore.io.metadata import exif
from imrestore.io.metadata.exif import LONG, LONG8, Directory, Tag
from imrestore.io.metadata.losses import Loss, Warn
from imrestore.io.metadata.orientation import stored_window, turned_back
from imrestore.io.metadata.refresh import refreshed
from imrestore.io.metadata.resizing import nearest_places, resampled

# Past this the file is a BigTIFF; the rest of the 4 GiB is room for the directories.
CLASSIC_BYTES = 2**32 - 2**28
_HEADER_BYTES = 16
_MASK = 0b100
_TILES, _STRIPS = (codes.TILE_STARTS, codes.TILE_LENGTHS), (codes.STRIP_STARTS, codes.STRIP_LENGTHS)
# Maker notes that begin so count their offsets from their own start, and can be moved.
_MOVABLE_NOTES = (b"Nikon\0\2", b"FUJIFILM", b"OLYMPUS\0", b"OM SYSTEM", b"Apple iOS", b"PENTAX ")
_GATHERED_REGIONS = 16
_LIKENESS_SIDE = 1024  # Of the copy that thumbnails are made from: memory against aliasing.
# A page, or its header, and its pixels in windows that together cover it once.
Pieces = tuple[Picture, Iterable[tuple[Window, Picture]]]


def in_pieces(page: Picture, region: Callable[[Window], Picture]) -> Pieces:
    """Return the pieces of a page, each pulled from `region` when it is asked for."""
    size = page.pixels.shape[:2]
    pieces = ((window, with_pixels(page, region(window))) for window in windows(size))
    # Whether a palette or JPEG can stay shows only in all the pixels: memory against that.
    is_small = math.prod(size) <= _GATHERED_REGIONS * core_pages.REGION**2
    if not (is_small and (page.storage.palette is not None or page.storage.lossy_bytes)):
        return page, pieces
    page = with_planes(page, lambda plane: np.empty(plane.shape, plane.dtype))
    for window, piece in pieces:
        for name in ("pixels", "alpha", "infrared"):
            if (plane := getattr(page, name)) is not None:
                plane[window] = getattr(piece, name)
    return page, [(whole(size), page)]


def layout(page: Picture, piece: Picture) -> tuple[Array, Directory]:
    """Return the samples to store of a piece, and the tags that say what the page's are."""
    samples, tags = tiff_samples.stored(piece)
    height, width = (Tag.of(LONG, side) for side in page.pixels.shape[:2])
    return samples, tags | {codes.WIDTH: width, codes.HEIGHT: height}


class _Written(NamedTuple):
    """An image whose pixels are in the file."""

    tags: Directory
    segments: Segments
    nested: list["_Written"]


class _Image:
    """An image of the file, which takes its pixels a piece at a time."""

    def __init__(self, file: BinaryIO, order: str, page: Picture, quality: int) -> None:
        self._file, self._order, self._page, self._quality = file, order, page, quality
        self._old = codes.stored(page)
        self._layout: Directory = {}
        self._summaries: list[Array] = []
        self._step = max(1, max(page.pixels.shape[:2]) // _LIKENESS_SIDE)
        self._likeness = np.zeros_like(page.pixels[:: self._step, :: self._step], order="C")

    def add(self, window: Window, piece: Picture) -> None:
        page, step = self._page, self._step
        is_whole = window == whole(page.pixels.shape)
        samples, tags = layout(page, piece if is_whole else piece.with_storage(palette=None))
        if not self._layout:
            is_across = piece.pixels.shape[1] == page.pixels.shape[1]
            # The windows of a page that lies on its side come down its columns.
            is_turned = codes.number(exif.parse(page.exif), exif.ORIENTATION) > 4
            waiting = 0 if is_across else len(page.pixels if is_turned else piece.pixels)
            self._layout = tiff_segments.coding(tags, self._old, self._quality > 0, waiting)
            self._segments = Segments(self._file, self._layout, self._order, self._quality)
            self._lost_palette = page.storage.palette is not None and not is_whole
        self._segments.add(samples, window)
        if tiff_refresh.has_statistics(self._old):
            self._summaries.append(tiff_refresh.summary(samples, page.nodata))
        top, left = (-part.start % step for part in window)
        place = tuple(slice(-(-part.start // step), -(-part.stop // step)) for part in window)
        self._likeness[place] = piece.pixels[top::step, left::step]

    def finish(self, warn: Warn) -> _Written:
        page = refreshed(self._page, self._likeness)
        if self._lost_palette:
            warn(Loss("the palette of a page this large is not kept: its colours are"))
        count = codes.number(self._layout, codes.SAMPLES)
        tags = codes.directory(page, self._order)
        tags = tiff_refresh.refreshed(tags, page, count, self._summaries, warn)
        return _Written(tags | self._layout, self._segments, [])


class Writer:
    """Takes pages one at a time, and then is told to `finish`."""

    def __init__(self, file: BinaryIO, first: Picture, warn: Warn) -> None:
        self._file, self._warn = file, warn
        source = first.storage.source if first.storage.format == "TIFF" else None
        # The source's byte order, because ImageJ's and others' private tags are in it.
        self._header = source[:4] if source else b"II*\0"
        self._order = ">" if self._header.startswith(b"MM") else "<"
        self._trailer = trailer_of(first, "TIFF")
        self._chain: list[_Written] = []
        self._stack = cache(partial(tiff_stack.Stack, limits=NO_LIMITS))
        file.write(bytes(_HEADER_BYTES))

    def add(self, page: Picture, pieces: Iterable[tuple[Window, Picture]], quality: int) -> None:
        """Write a page and its subimages; with a `quality`, as JPEG."""
        self._name_losses(page)
        if page.storage.subimages or codes.stored(page).keys() & codes.GEOTIFF:
            upright, page = page, turned_back(page)  # These know nothing of the orientation.
            pieces = ((stored_window(upright, at), turned_back(each)) for at, each in pieces)
        subimages = list(_subimages(page))
        has_own_page = any(tiff_stack.INFRARED in _keys(each) for each in subimages)
        main = _Image(self._file, self._order, page, quality)
        images = [
            _Image(self._file, self._order, each, quality * _is_lossy(each)) for each in subimages
        ]
        for window, piece in pieces:
            main.add(window, replace(piece, infrared=None) if has_own_page else piece)
            for subimage, image in zip(subimages, images, strict=True):
                part = _scaled(window, page, subimage)
                size = tuple(each.stop - each.start for each in part)
                if not subimage.storage.source and all(size):
                    image.add(part, _following(piece, subimage, size))
        self._chain.append(written := main.finish(self._warn))
        for subimage, image in zip(subimages, images, strict=True):
            for window, piece in self._copied(subimage):
                image.add(window, piece)
            is_nested = tiff_stack.NESTED in _keys(subimage)
            (written.nested if is_nested else self._chain).append(image.finish(self._warn))

    def _copied(self, subimage: Picture) -> Iterable[tuple[Window, Picture]]:
        """Return the pieces of a mask or further image, from its source and at its new size."""
        if not subimage.storage.source:
            return ()
        read = self._stack(subimage.storage.source).subimage(subimage)
        sides = list(map(nearest_places, subimage.storage.size or (), subimage.pixels.shape))

        def region(window: Window) -> Picture:
            rows, columns = sides[0][window[0]], sides[1][window[1]]
            piece = read((slice(rows[0], rows[-1] + 1), slice(columns[0], columns[-1] + 1)))
            places = np.ix_(rows - rows[0], columns - columns[0])
            return with_planes(piece, lambda plane: plane[places])

        return in_pieces(subimage, region)[1]

    def finish(self) -> None:
        """Write the directories, and the header that leads to them."""
        is_big = self._file.seek(0, os.SEEK_END) > CLASSIC_BYTES or b"+" in self._header
        first = self._write_chain(self._chain, "Q" if is_big else "I")[0]
        self._file.write(self._trailer)
        self._file.seek(0)
        fields = ("HHHQ", 43, 8, 0, first) if is_big else ("HI", 42, first)
        self._file.write(self._header[:2] + struct.pack(self._order + fields[0], *fields[1:]))

    def _name_losses(self, page: Picture) -> None:
        if names := [annex.name for annex in page.annexes("TIFF") if annex.key == codes.POSITIONED]:
            self._warn(Loss(f"the output lacks {', '.join(names)}, which cannot be moved"))
        if exif.has_thumbnail(page.exif):
            self._warn(Loss("TIFF cannot hold the EXIF thumbnail: it was dropped; .png keeps it"))
        note = exif.text(exif.flat(exif.parse(page.exif)), exif.MAKER_NOTE)
        if note and not note.startswith(_MOVABLE_NOTES):
            self._warn("the camera's maker note is kept but has moved, which some readers mind")

    def _write_chain(self, pages: list[_Written], word: str) -> list[int]:
        """Write directories that each link to the next, and return where they start."""
        kind, size = LONG if word == "I" else LONG8, struct.calcsize(word)
        nested = [self._write_chain(page.nested, word) if page.nested else [] for page in pages]
        self._file.write(bytes(-self._file.tell() % size))
        starts: list[int] = []
        for page, inner in zip(pages, nested, strict=True):
            tags, segments = dict(page.tags), page.segments
            first, second = _TILES if codes.TILE_WIDTH in tags else _STRIPS
            tags[first] = Tag.of(kind, *segments.starts)
            tags[second] = Tag.of(kind, *segments.lengths)
            if inner:
                tags[codes.SUBIMAGES] = Tag.of(kind, *inner)
            starts.append(self._file.tell())
            block = bytearray(exif.serialise(tags, starts[-1], word, self._order))
            if page is not pages[-1]:
                link = (2 if word == "I" else 8) + len(tags) * (4 + 2 * size)
                struct.pack_into(self._order + word, block, link, starts[-1] + len(block))
            self._file.write(block)
        return starts


def _keys(subimage: Picture) -> set[bytes]:
    return {annex.key for annex in subimage.storage.annexes}


def _is_lossy(subimage: Picture) -> bool:
    return bool(subimage.storage.lossy_bytes) and subimage.pixels.shape[2] in (1, 3)


def _scaled(window: Window, page: Picture, subimage: Picture) -> Window:
    """Return the window of the subimage that shows this one of the page."""
    sides = zip(window, page.pixels.shape, subimage.pixels.shape, strict=False)
    rows, columns = (slice(w.start * new // old, w.stop * new // old) for w, old, new in sides)
    return rows, columns


def _subimages(page: Picture) -> Iterator[Picture]:
    """Yield the header of each subimage as it must now be."""
    for subimage in page.storage.subimages:
        was = subimage.pixels.shape[:2]
        size = tuple(
            max(1, round(side * zoom)) for side, zoom in zip(was, page.zoom(), strict=True)
        )
        subimage = subimage.with_storage(size=was)
        if codes.number(codes.stored(subimage), codes.SUBFILE) & _MASK:
            subimage = header(subimage, size)
        if subimage.storage.source:
            yield subimage
        elif tiff_stack.LEVEL in _keys(subimage) or page.infrared is not None:
            yield _following(header(page), subimage, size)


def _following(page: Picture, subimage: Picture, size: tuple[int, ...]) -> Picture:
    """Return the subimage with the page's infrared channel, or with a reduced copy of the page."""
    if tiff_stack.INFRARED in _keys(subimage) and page.infrared is not None:
        return replace(subimage, pixels=page.infrared[..., None])
    # A mean of labels, or with nodata, is no value that the picture has.
    is_exact = page.storage.palette is not None or page.nodata is not None
    if subimage.infrared is None:
        page = replace(page, infrared=None)
    small = with_planes(page, lambda plane: resampled(plane, size, nearest=is_exact))
    is_same_kind = (subimage.mode, subimage.pixels.dtype) == (page.mode, page.pixels.dtype)
    level = replace(with_pixels(subimage, small), mode=page.mode, value_range=page.value_range)
    return level.with_storage(
        palette=page.storage.palette,
        index_bits=page.storage.index_bits,
        min_is_white=page.storage.min_is_white,
        premultiplied=page.storage.premultiplied,
        lossy_bytes=subimage.storage.lossy_bytes if is_same_kind else None,
    )
