"""Cutting a TIFF page into strips or tiles, and compressing them as its source's were."""

from collections.abc import Callable
from io import BytesIO
from typing import Any

import imagecodecs
import numpy as np
from tifffile import COMPRESSION, PHOTOMETRIC

from imrestore.core.arrays import Array
from imrestore.core.threads import thread_map
from imrestore.io.formats.packing import pack_rows
from imrestore.io.formats.tiff import tags as codes
from imrestore.io.metadata import exif
from imrestore.io.metadata.exif import LONG, RATIONAL, SHORT, Directory, Tag

# A reader's memory against how well a strip compresses.
_STRIP_BYTES = 1 << 18
_JPEG_ROWS = 16  # Strips must be whole rows of JPEG's largest blocks.
_LARGEST_TILE = 4096
_FAX = (2, 3, 4)
_GROUP_4 = 4
_NO_PREDICTOR, _DIFFERENCES, _FLOAT_DIFFERENCES = 1, 2, 3
_CONTIGUOUS, _SEPARATE = 1, 2
_YCBCR_RANGE = (0, 1, 255, 1, 128, 1, 255, 1, 128, 1, 255, 1)


def _deflate(rows: Any) -> Any:
    # Higher levels take several times as long for a few per cent.
    return imagecodecs.deflate_encode(rows.reshape(-1), 1)


_COMPRESSORS: dict[int, Callable[[Any], Any]] = {
    COMPRESSION.NONE: np.ndarray.tobytes,
    COMPRESSION.LZW: lambda rows: imagecodecs.lzw_encode(rows.tobytes()),
    COMPRESSION.ADOBE_DEFLATE: _deflate,
    COMPRESSION.DEFLATE: _deflate,
    COMPRESSION.PACKBITS: lambda rows: imagecodecs.packbits_encode(rows, axis=-1),
    COMPRESSION.ZSTD: lambda rows: imagecodecs.zstd_encode(rows.tobytes()),
    COMPRESSION.LZMA: lambda rows: imagecodecs.lzma_encode(rows.tobytes()),
}


def _number(tags: Directory, code: int, default: int = 0) -> int:
    return (exif.numbers(tags, code) or [default])[0]


def coding(layout: Directory, old: Directory, is_jpeg: bool = False) -> Directory:
    """Return `layout` with the tags that say how the page is cut up and compressed.

    They follow `old`, the source's. Failing that it is ZIP with no predictor, which all read.
    """
    width, bits, count = (_number(layout, c) for c in (codes.WIDTH, codes.BITS, codes.SAMPLES))
    compression = _number(old, codes.COMPRESSION, COMPRESSION.NONE if old else 0)
    predictor = _number(old, codes.PREDICTOR)
    suits = _FLOAT_DIFFERENCES if _number(layout, codes.SAMPLE_FORMAT) == 3 else _DIFFERENCES
    is_followed = compression in _COMPRESSORS and compression != COMPRESSION.NONE
    is_separate = _number(old, codes.PLANAR) == _SEPARATE and count > 1 and not is_jpeg
    numbers = {codes.PLANAR: _SEPARATE if is_separate else _CONTIGUOUS}
    if is_followed and predictor == suits and bits in (8, 16, 32, 64):
        numbers[codes.PREDICTOR] = predictor
    tags = dict(layout)
    if is_jpeg:
        compression = COMPRESSION.JPEG
        if count == 3:
            numbers[codes.PHOTOMETRIC] = PHOTOMETRIC.YCBCR
            is_halved = _number(old, codes.PHOTOMETRIC) == PHOTOMETRIC.YCBCR
            factor = 2 if is_halved and _number(old, codes.SUBSAMPLING, 2) > 1 else 1
            tags[codes.SUBSAMPLING] = Tag.of(SHORT, factor, factor)
            tags[532] = Tag.of(RATIONAL, *_YCBCR_RANGE)
    elif compression in _FAX and bits == count == 1:
        compression = _GROUP_4
    elif compression not in _COMPRESSORS:
        compression = COMPRESSION.ADOBE_DEFLATE
    tags |= {c: Tag.of(SHORT, n) for c, n in {**numbers, codes.COMPRESSION: compression}.items()}
    tile = {code: _number(old, code) for code in (codes.TILE_WIDTH, codes.TILE_HEIGHT)}
    if all(0 < side <= _LARGEST_TILE and side % 16 == 0 for side in tile.values()):
        return tags | {code: Tag.of(LONG, side) for code, side in tile.items()}
    rows = -(-8 * _STRIP_BYTES // (width * bits * count * _JPEG_ROWS)) * _JPEG_ROWS
    return tags | {codes.STRIP_ROWS: Tag.of(LONG, min(rows, _number(layout, codes.HEIGHT)))}


def segments(samples: Array, tags: Directory, order: str, quality: int = 0) -> list[bytes]:
    """Return the strips or tiles of (height, width, samples), coded as `tags` say."""
    height, width, count = samples.shape
    rows = _number(tags, codes.TILE_HEIGHT) or _number(tags, codes.STRIP_ROWS) or height
    columns = _number(tags, codes.TILE_WIDTH) or width
    compression = _number(tags, codes.COMPRESSION, COMPRESSION.NONE)
    is_separate = _number(tags, codes.PLANAR) == _SEPARATE
    planes = [samples[..., n : n + 1] for n in range(count)] if is_separate else [samples]
    parts = [
        plane[top : top + rows, left : left + columns]
        for plane in planes
        for top in range(0, height, rows)
        for left in range(0, width, columns)
    ]

    def coded(part: Array) -> bytes:
        if codes.TILE_WIDTH in tags and part.shape[:2] != (rows, columns):
            part = np.pad(
                part, ((0, rows - len(part)), (0, columns - part.shape[1]), (0, 0)), "edge"
            )
        if compression == COMPRESSION.JPEG:
            return _jpeg(part, quality, "420" if _number(tags, codes.SUBSAMPLING) == 2 else "444")
        if compression == _GROUP_4:
            return _fax(part[..., 0])
        packed = _rows(part, _number(tags, codes.BITS, 1), _number(tags, codes.PREDICTOR), order)
        return bytes(_COMPRESSORS[compression](packed))

    return thread_map(coded, parts)


def _rows(part: Array, bits: int, predictor: int, order: str) -> Array:
    """Return the bytes of each row."""
    if bits != 8 * part.itemsize:
        return np.array(pack_rows(part.reshape(len(part), -1), bits), order="C")
    part = np.array(part, order="C")
    if predictor == _FLOAT_DIFFERENCES:
        part = imagecodecs.floatpred_encode(part, axis=-2)
    else:
        if predictor == _DIFFERENCES:
            part[:, 1:] -= part[:, :-1]
        part = part.astype(part.dtype.newbyteorder(order), copy=False)  # type: ignore[arg-type]
    return part.reshape(len(part), -1).view(np.uint8)


def _jpeg(part: Array, quality: int, subsampling: str) -> bytes:
    is_grey = part.shape[2] == 1
    part = np.array(part[..., 0] if is_grey else part, order="C")
    subsampling = "444" if is_grey else subsampling
    return bytes(imagecodecs.jpeg8_encode(part, quality, subsampling=subsampling, optimize=True))


def _fax(bits: Array) -> bytes:
    """Return Group 4 data, which of the libraries at hand only Pillow's libtiff makes."""
    from PIL import Image

    file = BytesIO()
    Image.fromarray(bits.astype(bool)).save(file, "TIFF", compression="group4", strip_size=2**30)
    tags = exif.parse(file.getvalue())
    return file.getvalue()[_number(tags, codes.STRIP_STARTS) :][
        : _number(tags, codes.STRIP_LENGTHS)
    ]
