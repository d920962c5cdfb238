"""Reading the two files of a comparison, and no more of them than is needed."""

import struct
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import imagecodecs
import numpy as np

from imrestore.compare.matching import STANDARD_INPUT, Match
from imrestore.core.arrays import Array
from imrestore.core.errors import InputError
from imrestore.core.picture import Picture
from imrestore.core.threads import thread_map
from imrestore.io.files.limits import Limits
from imrestore.io.files.reading import read_bytes
from imrestore.io.formats.png import chunks as png_chunks
from imrestore.io.formats.table import PNG, detect
from imrestore.io.images import decode_image

# Larger files are taken one after the other, so that the bytes of the first can be let go.
_MOST_BYTES_TO_SHARE = 2**25
# Chunks that bear neither on a PNG's pixels nor on its size.
_PLAIN_CHUNKS = frozenset(
    [b"IHDR", b"IDAT", b"IEND", b"sRGB", b"gAMA", b"cHRM", b"iCCP", b"pHYs", b"sBIT", b"tIME"]
)
_PNG_CHANNELS = {0: 1, 2: 3, 6: 4}
# What an opaque pixel's alpha becomes under each PNG filter: anywhere, at the left, at the top,
# and in the top left corner.
_OPAQUE = np.array(
    [[255, 255, 255, 255], [0, 255, 0, 255], [0, 0, 255, 255], [0, 128, 128, 255], [0, 0, 0, 255]],
    np.uint8,
)


class Side(NamedTuple):
    """A file as it was read. It has no pages if it is absent or has an `error`."""

    path: Path | None = None
    data: bytes = b""
    pages: Sequence[Picture] = ()
    error: InputError | None = None


def read_sides(match: Match, limits: Limits, keep_data: bool, need_pixels: bool) -> list[Side]:
    """Return the reference and the test file; the latter with its bytes if `keep_data`.

    Files of equal bytes share their pages, which are blank unless `need_pixels`.
    """

    def decoded(side: Side) -> Side:
        if side.path is None or side.error:
            return side
        try:
            pages = decode_image(side.data, str(side.path), limits)
        except InputError as error:
            return Side(error=error)
        return Side(side.path, side.data if keep_data and side.path == match.test else b"", pages)

    reference = _read(match.reference) if match.has_reference else Side()
    test = _read(match.test) if match.has_test else Side()
    if test.data and test.data == reference.data:
        blank = None if need_pixels else _blank_if_sound(test.data, limits)
        return [Side(test.path, pages=[blank]) if blank else decoded(test)] * 2
    if len(reference.data) > _MOST_BYTES_TO_SHARE:
        reference = decoded(reference)
        return [reference, decoded(test)]
    return thread_map(decoded, (reference, test))


def _read(path: Path) -> Side:
    try:
        return Side(path, sys.stdin.buffer.read() if path == STANDARD_INPUT else read_bytes(path))
    except InputError as error:
        return Side(error=error)


def _blank_if_sound(data: bytes, limits: Limits) -> Picture | None:
    """Return a blank page like that of a plain, opaque PNG, if the whole file is sound.

    Inflating the rows proves as much as decoding them, in a fraction of the time. Any other file,
    and any doubt, is left to the decoder.
    """
    if detect(data) is not PNG:
        return None
    try:
        chunks = png_chunks.split(data).chunks
        width, height, bits, colour, methods = struct.unpack(">IIBB3s", chunks[0][1])
        count = _PNG_CHANNELS[colour]
        if bits != 8 or any(methods) or not min(width, height) > 0:
            return None
        if not all(_is_plain(name, body) for name, body in chunks):
            return None
        limits.check_image(width * height, count)
        rows: Any = np.empty(height * (1 + width * count), np.uint8)
        stream = b"".join(body for name, body in chunks if name == b"IDAT")
        if len(imagecodecs.deflate_decode(stream, out=rows)) != rows.size:
            return None
    except (ValueError, LookupError, struct.error, imagecodecs.DeflateError):
        return None
    rows = rows.reshape(height, -1)
    if rows[:, 0].max() >= len(_OPAQUE) or (count == 4 and not _is_opaque(rows)):
        return None
    return Picture.from_samples(np.broadcast_to(np.uint8(0), (height, width, min(count, 3))))


def _is_plain(name: bytes, body: bytes | memoryview) -> bool:
    # Text may hold EXIF, and with it an orientation.
    return name in _PLAIN_CHUNKS or (name == b"tEXt" and bytes(body[:11]) != b"Raw profile")


def _is_opaque(rows: Array) -> bool:
    """Whether the filtered rows of an RGBA image have an alpha of 255 throughout."""
    expected, alpha = _OPAQUE[rows[:, 0]], rows[:, 4::4]
    expected[0, :2] = expected[0, 2:]
    return bool((alpha[:, 0] == expected[:, 1]).all() and (alpha[:, 1:] == expected[:, :1]).all())
