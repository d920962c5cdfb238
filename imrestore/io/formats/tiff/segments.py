"""Cutting a TIFF page into strips or tiles, and compressing them as its source's were."""

import os
from io import BytesIO
from itertools import accumulate, product
from typing import BinaryIO

import imagecodecs
import numpy as np
from tifffile import COMPRESSION, PHOTOMETRIC, TIFF

from imrestore.core.arrays import Array, Window
from imrestore.core.threads import thread_map
from imrestore.io.formats.jpeg.codec import coded_at
from imrestore.io.formats.palette import pack_rows
from imrestore.io.formats.tiff import tags as codes
from imrestore.io.formats.tiff.tags import number
from imrestore.io.metadata import exif
from imrestore.io.metadata.exif import LONG, RATIONAL, SHORT, Directory, Tag

# A reader's memory against how well a strip compresses.
_STRIP_BYTES = 1 << 18
_JPEG_ROWS = 16  # Strips must be whole rows of JPEG's largest blocks.
_LARGEST_TILE = 4096
# Compressed strips wait until their whole width has come. If more than this would, tiles are used.
WAITING_BYTES, _TILE = 2**27, 512
# Uncompressed strips are written in blocks of this size: memory against the number of calls.
_BARE_BLOCK = 256, 2048
_FAX = (2, 3, 4)
_GROUP_4 = 4
_DIFFERENCES, _FLOAT_DIFFERENCES = 2, 3
_CONTIGUOUS, _SEPARATE = 1, 2
_YCBCR_RANGE = (0, 1, 255, 1, 128, 1, 255, 1, 128, 1, 255, 1)
# The compressions that are kept, and their coders' options. Deflate's higher levels take several
# times as long for a few per cent.
_COMPRESSIONS: dict[int, dict[str, int]] = {
    **{c: {} for c in (COMPRESSION.NONE, COMPRESSION.LZW, COMPRESSION.ZSTD, COMPRESSION.LZMA)},
    **{c: {"level": 1} for c in (COMPRESSION.ADOBE_DEFLATE, COMPRESSION.DEFLATE)},
    COMPRESSION.PACKBITS: {"axis": -1},
}


def coding(layout: Directory, old: Directory, is_jpeg: bool, waiting_rows: int) -> Directory:
    """Return `layout` with the tags that say how the page is cut up and compressed.

    They follow `old`, the source's. Failing that it is ZIP with no predictor, which all read.
    `waiting_rows` come in parts, and not with their whole width at once.
    """
    width, bits, count = (number(layout, c) for c in (codes.WIDTH, codes.BITS, codes.SAMPLES))
    compression = number(old, codes.COMPRESSION, COMPRESSION.NONE if old else 0)
    predictor = number(old, codes.PREDICTOR)
    suits = _FLOAT_DIFFERENCES if number(layout, codes.SAMPLE_FORMAT) == 3 else _DIFFERENCES
    is_followed = compression in _COMPRESSIONS and compression != COMPRESSION.NONE
    is_separate = number(old, codes.PLANAR) == _SEPARATE and count > 1 and not is_jpeg
    numbers = {codes.PLANAR: _SEPARATE if is_separate else _CONTIGUOUS}
    if is_followed and predictor == suits and bits in (8, 16, 32, 64):
        numbers[codes.PREDICTOR] = predictor
    tags = dict(layout)
    if is_jpeg:
        compression = COMPRESSION.JPEG
        if count == 3:
            numbers[codes.PHOTOMETRIC] = PHOTOMETRIC.YCBCR
            is_halved = number(old, codes.PHOTOMETRIC) == PHOTOMETRIC.YCBCR
            factor = 2 if is_halved and number(old, codes.SUBSAMPLING, 2) > 1 else 1
            tags[codes.SUBSAMPLING] = Tag.of(SHORT, factor, factor)
            tags[532] = Tag.of(RATIONAL, *_YCBCR_RANGE)
    elif compression in _FAX and bits == count == 1:
        compression = _GROUP_4
    elif compression not in _COMPRESSIONS:
        compression = COMPRESSION.ADOBE_DEFLATE
    tags |= {c: Tag.of(SHORT, n) for c, n in {**numbers, codes.COMPRESSION: compression}.items()}
    tile = {code: number(old, code) for code in (codes.TILE_WIDTH, codes.TILE_HEIGHT)}
    if all(0 < side <= _LARGEST_TILE and side % 16 == 0 for side in tile.values()):
        return tags | {code: Tag.of(LONG, side) for code, side in tile.items()}
    if compression != COMPRESSION.NONE and waiting_rows * width * bits * count > 8 * WAITING_BYTES:
        return tags | dict.fromkeys(tile, Tag.of(LONG, _TILE))
    rows = -(-8 * _STRIP_BYTES // (width * bits * count * _JPEG_ROWS)) * _JPEG_ROWS
    return tags | {codes.STRIP_ROWS: Tag.of(LONG, min(rows, number(layout, codes.HEIGHT)))}


class Segments:
    """The strips or tiles that `tags` describe, each written once all its samples have come.

    Uncompressed ones have their `lengths` at once, and go to `starts` if that is set beforehand.
    """

    def __init__(self, file: BinaryIO, tags: Directory, order: str, quality: int = 0) -> None:
        self._file, self._tags, self._order, self._quality = file, tags, order, quality
        self._size = height, width = number(tags, codes.HEIGHT), number(tags, codes.WIDTH)
        self._is_tiled = codes.TILE_WIDTH in tags
        rows = number(tags, codes.TILE_HEIGHT) or number(tags, codes.STRIP_ROWS) or height
        self._shape = rows, number(tags, codes.TILE_WIDTH) or width
        self._compression = number(tags, codes.COMPRESSION, COMPRESSION.NONE)
        count = number(tags, codes.SAMPLES, 1)
        self._planes = count if number(tags, codes.PLANAR) == _SEPARATE else 1
        self._bits = number(tags, codes.BITS, 1) * count // self._planes
        self._row_bytes = -(-self._shape[1] * self._bits // 8)
        self._is_bare = self._compression == COMPRESSION.NONE and not self._is_tiled
        self._waiting: dict[tuple[int, ...], tuple[Array, int]] = {}  # With the pixels it lacks.
        self.starts: list[int] = []
        self.lengths = [
            self._row_bytes * (rows if self._is_tiled else min(rows, height - top))
            for _, top in product(range(self._planes), range(0, height, rows))
            for _ in range(0, width, self._shape[1])
        ]

    def add(self, samples: Array, window: Window) -> None:
        """Take the (height, width, samples) of a window that overlaps no earlier one."""
        if not self.starts:
            self.starts = list(accumulate(self.lengths, initial=self._file.seek(0, os.SEEK_END)))
            end = self.starts.pop()
            if self._compression == COMPRESSION.NONE:  # In one run, as ImageJ needs them.
                self._file.seek(end - 1)
                self._file.write(b"\0")
        sides = _BARE_BLOCK if self._is_bare else self._shape
        spans = (range(w.start // s * s, w.stop, s) for w, s in zip(window, sides, strict=True))
        blocks = {at: self._filled(at, sides, samples, window) for at in product(*spans)}
        parts = {
            (plane, *at): block[..., plane : plane + 1] if self._planes > 1 else block
            for plane in range(self._planes)
            for at, block in blocks.items()
            if block is not None
        }
        for place, data in zip(parts, thread_map(self._coded, parts.values()), strict=True):
            self._write(data, len(parts[place]), *place)

    def _filled(
        self, corner: tuple[int, ...], sides: tuple[int, int], samples: Array, window: Window
    ) -> Array | None:
        """Put the samples in the block at `corner`, and return that if it is now complete."""
        shape, source, target = [], [], []
        for at, side, length, part in zip(corner, sides, self._size, window, strict=True):
            start, stop = max(at, part.start), min(at + side, part.stop)
            shape.append(min(side, length - at))
            source.append(slice(start - part.start, stop - part.start))
            target.append(slice(start - at, stop - at))
        new = samples[tuple(source)]
        if new.shape[:2] == tuple(shape):
            return new
        block, lacking = self._waiting.pop(corner, None) or (
            np.empty((*shape, new.shape[2]), new.dtype),
            shape[0] * shape[1],
        )
        block[tuple(target)] = new
        if lacking := lacking - new[..., 0].size:
            self._waiting[corner] = block, lacking
        return None if lacking else block

    def _coded(self, part: Array) -> bytes:
        tags, (rows, columns) = self._tags, self._shape
        if self._is_tiled and part.shape[:2] != self._shape:
            part = np.pad(
                part, ((0, rows - len(part)), (0, columns - part.shape[1]), (0, 0)), "edge"
            )
        if self._compression == COMPRESSION.JPEG:
            return coded_at(
                part, self._quality, "420" if number(tags, codes.SUBSAMPLING) == 2 else "444"
            )
        if self._compression == _GROUP_4:
            return _fax(part[..., 0])
        bits, predictor = number(tags, codes.BITS, 1), number(tags, codes.PREDICTOR)
        packed = _rows(part, bits, predictor, self._order)
        return bytes(
            TIFF.COMPRESSORS[self._compression](packed, **_COMPRESSIONS[self._compression])
        )

    def _write(self, data: bytes, rows: int, plane: int, top: int, left: int) -> None:
        height, width = self._shape
        down, across = -(-self._size[0] // height), -(-self._size[1] // width)
        size = len(data) // rows if self._is_bare else len(data)
        for row, start in enumerate(range(0, len(data), size), top):
            at = (plane * down + row // height) * across + left // width
            if self._compression != COMPRESSION.NONE:
                self.starts[at], self.lengths[at] = self._file.seek(0, os.SEEK_END), size
            inside = row % height * self._row_bytes + left % width * self._bits // 8
            self._file.seek(self.starts[at] + inside)
            self._file.write(data[start : start + size])


def _rows(part: Array, bits: int, predictor: int, order: str) -> Array:
    """Return the bytes of each row."""
    if bits != 8 * part.itemsize:
        return pack_rows(part.reshape(len(part), -1), bits)
    part = np.array(part, order="C")
    if predictor == _FLOAT_DIFFERENCES:
        part = imagecodecs.floatpred_encode(part, axis=-2)
    else:
        if predictor == _DIFFERENCES:
            part[:, 1:] -= part[:, :-1]
        part = part.astype(part.dtype.newbyteorder(order), copy=False)  # type: ignore[arg-type]
    return part.reshape(len(part), -1).view(np.uint8)


def _fax(bits: Array) -> bytes:
    """Return Group 4 data, which of the libraries at hand only Pillow's libtiff makes."""
    from PIL import Image

    file = BytesIO()
    Image.fromarray(bits.astype(bool)).save(file, "TIFF", compression="group4", strip_size=2**30)
    tags = exif.parse(file.getvalue())
    start, size = (number(tags, code) for code in (codes.STRIP_STARTS, codes.STRIP_LENGTHS))
    return file.getvalue()[start : start + size]
