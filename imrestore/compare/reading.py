"""Reading the two files of a comparison, and no more of them than is needed."""

import struct
import sys
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import imagecodecs
import numpy as np

from imrestore.compare import pdf
from imrestore.compare.matching import STANDARD_INPUT, Match, Request
from imrestore.core.arrays import Array
from imrestore.core.errors import InputError
from imrestore.core.picture import Picture
from imrestore.core.source import Source
from imrestore.core.threads import thread_map
from imrestore.io.files.folders import is_file
from imrestore.io.files.limits import Limits
from imrestore.io.files.reading import read_bytes
from imrestore.io.formats.png import chunks as png_chunks
from imrestore.io.formats.table import PNG, detect
from imrestore.io.images import open_image, peek
from imrestore.metrics.pair import OnDisk

# Larger files are opened by name, one after the other, so that their bytes are not held.
_MOST_HELD_BYTES = 2**25
# In bytes. Memory against time: a page that stays on disk is decoded again for each pass.
_MOST_HELD_SAMPLES = 2**27
_NOTABLE_BYTES = 2**29  # More than any camera's photograph takes.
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


def read_sides(
    match: Match, request: Request, need_pixels: bool, need_whole: bool
) -> tuple[list[Picture], list[Picture], bytes | Path]:
    """Return the pages of the reference and of the test file, if they exist, and the latter.

    Files of equal bytes share their pages, which are blank unless `need_pixels`. Those of a large
    TIFF stay on disk, unless `need_whole`.
    """

    def reference() -> list[Picture]:
        try:
            return _pages(old, match.reference, request, need_whole) if match.has_reference else []
        except InputError:
            # A damaged reference matters only if it is to be compared and kept.
            if request.update or not match.has_test:
                return []
            raise

    def test() -> list[Picture]:
        return _pages(new, match.test, request, need_whole) if match.has_test else []

    old, new = (
        _contents(match.reference, match.has_reference),
        _contents(match.test, match.has_test),
    )
    if isinstance(new, bytes) and new and new == old:
        pages = (not need_pixels and _blank_if_undamaged(new, request.limits)) or test()
        return pages, pages, new
    each: Any = map if isinstance(old, Path) else thread_map
    tests, references = each(lambda read: read(), (test, reference))
    return references, tests, new


def _contents(path: Path, exists: bool) -> bytes | Path:
    """Return the bytes of a file, or its path if it is large or cannot be read."""
    if path == STANDARD_INPUT:
        return sys.stdin.buffer.read()
    with suppress(InputError, OSError):
        if exists and path.stat().st_size <= _MOST_HELD_BYTES:
            return read_bytes(path)
    return path


def _pages(data: bytes | Path, path: Path, request: Request, need_whole: bool) -> list[Picture]:
    def announce(size: int, why: str) -> None:
        if size > _NOTABLE_BYTES:
            request.warn(f"{path}: needs {size / 2**30:.1f} GiB of memory, as {why}")

    if isinstance(data, Path) and not is_file(data):
        data = read_bytes(data)  # This says what is wrong.
    if Source(data)[: len(pdf.SIGNATURE)] == pdf.SIGNATURE:
        return pdf.draw_pages(data, str(path), request.limits)
    if isinstance(data, Path) and not (extent := peek(data, request.limits)).has_regions:
        size = extent.pixels * extent.bytes_per_pixel
        announce(size, "it cannot be read by regions; a tiled TIFF can")
    pages = open_image(data, str(path), request.limits)
    if not pages.has_regions:
        return list(pages)
    size = sum(page.pixels.nbytes for page in pages.headers)
    if size > _MOST_HELD_SAMPLES and not need_whole:
        numbered = enumerate(pages.headers)
        return [OnDisk(**vars(page), region=partial(pages.region, n)) for n, page in numbered]
    announce(size, "visible-changes follows rows that moved; the other metrics go by regions")
    return list(open_image(data, str(path), request.limits, regions=False))


def _blank_if_undamaged(data: bytes, limits: Limits) -> list[Picture] | None:
    """Return a blank page like that of a plain, opaque PNG, if the whole file is undamaged.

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
    return [Picture.from_samples(np.broadcast_to(np.uint8(0), (height, width, min(count, 3))))]


def _is_plain(name: bytes, body: bytes | memoryview) -> bool:
    # Text may hold EXIF, and with it an orientation.
    return name in _PLAIN_CHUNKS or (name == b"tEXt" and bytes(body[:11]) != b"Raw profile")


def _is_opaque(rows: Array) -> bool:
    """Whether the filtered rows of an RGBA image have an alpha of 255 throughout."""
    expected, alpha = _OPAQUE[rows[:, 0]], rows[:, 4::4]
    expected[0, :2] = expected[0, 2:]
    return bool((alpha[:, 0] == expected[:, 1]).all() and (alpha[:, 1:] == expected[:, :1]).all())
