"""Reading the two files of a comparison, and no more of them than is needed."""

import struct
import sys
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from imrestore.compare import pdf
from imrestore.compare.criteria import Criteria
from imrestore.compare.matching import STANDARD_INPUT, Match, Request
from imrestore.core.arrays import Array
from imrestore.core.channels import with_channels
from imrestore.core.errors import InputError
from imrestore.core.pages import Pages
from imrestore.core.picture import Picture
from imrestore.core.source import Source
from imrestore.core.threads import thread_map
from imrestore.io.files.folders import is_file
from imrestore.io.files.limits import Limits
from imrestore.io.files.reading import SIGNATURE_BYTES, read_bytes
from imrestore.io.formats.png import chunks as png_chunks
from imrestore.io.formats.png import samples as png_samples
from imrestore.io.formats.table import PNG, detect
from imrestore.io.images import open_image, peek
from imrestore.metrics.differences import differences
from imrestore.metrics.pair import OnDisk, Pair

# Larger files are opened by name, one after the other, so that their bytes are not held.
_MOST_HELD_BYTES = 2**25
# In bytes. Memory against time: a page that stays on disk is decoded again for each pass.
_MOST_HELD_SAMPLES = 2**27
_NOTABLE_BYTES = 2**29  # More than any camera's photograph takes.
_NO_PAGES = Pages.of([])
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
    match: Match, request: Request, criteria: Criteria
) -> tuple[Pages, Pages, bytes | Path]:
    """Return the pages of the reference and of the test file, none if it is absent, and that file.

    Those of a stack are decoded as they are taken, and a large page of a TIFF stays on disk. Files
    of equal bytes share their pages, which may be blank.
    """

    def reference() -> Pages:
        # A damaged reference matters only if it is to be compared and kept.
        is_dispensable = request.update or not match.has_test
        try:
            pages = _pages(old, match.reference, request, criteria)
            return undamaged(pages) if is_dispensable else pages
        except InputError:
            if is_dispensable:
                return _NO_PAGES
            raise

    def test() -> Pages:
        return _pages(new, match.test, request, criteria)

    old = _contents(match.reference) if match.has_reference else None
    new = _contents(match.test) if match.has_test else None
    if isinstance(new, bytes) and new and new == old:
        needs_pixels = criteria.channels != "auto" or match.always_draws
        pages = (not needs_pixels and _blank_if_undamaged(new, request.limits)) or test()
        return pages, pages, new
    each: Any = map if isinstance(old, Path) else thread_map
    tests, references = each(lambda read: read(), (test, reference))
    return references, tests, match.test if new is None else new


def undamaged(pages: Pages) -> Pages:
    """Return the pages after reading all their samples, since only that shows damage."""
    for page in pages:
        if isinstance(page, OnDisk):
            differences(Pair(page, page))
    return pages


def _contents(path: Path) -> bytes | Path:
    """Return the bytes of a file, or its path if it is large or cannot be read."""
    if path == STANDARD_INPUT:
        return sys.stdin.buffer.read()
    with suppress(InputError, OSError):
        if path.stat().st_size <= _MOST_HELD_BYTES:
            return read_bytes(path)
    return path


def _pages(data: bytes | Path | None, path: Path, request: Request, criteria: Criteria) -> Pages:
    def announce(size: int, why: str) -> None:
        if size > _NOTABLE_BYTES:
            request.warn(f"{path}: needs {size / 2**30:.1f} GiB of memory, as {why}")

    def load(index: int) -> Picture:
        known = pages.headers[index]
        if pages.has_regions and known.pixels.nbytes > _MOST_HELD_SAMPLES:
            if not criteria.finds_changes:
                return OnDisk(**vars(known), region=partial(pages.region, index))
            why = "visible-changes follows rows that moved; the other metrics go by regions"
            announce(0 if index else known.pixels.nbytes, why)
        return pages[index]

    if data is None:
        return _NO_PAGES
    if isinstance(data, Path) and not is_file(data):
        data = read_bytes(data)  # This says what is wrong.
    start = Source(data)[:SIGNATURE_BYTES]
    if start.startswith(pdf.SIGNATURE):
        pages = pdf.open_pdf(data, str(path), request.limits)
    else:
        if isinstance(data, Path) and not (extent := peek(data, request.limits)).has_regions:
            shares = extent.pages if (format := detect(start)) and format.streams else 1
            size = extent.pixels * extent.bytes_per_pixel // shares
            announce(size, "it cannot be read by regions; a tiled TIFF can")
        pages = open_image(data, str(path), request.limits)
    if criteria.channels != "auto":
        pages = pages.map(partial(with_channels, channels=criteria.channels))
    return Pages(pages.headers, load) if len(pages) > 1 else Pages.of([load(0)])


def _blank_if_undamaged(data: bytes, limits: Limits) -> Pages | None:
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
        rows = png_samples.inflated(chunks).reshape(height, -1)
    except (ValueError, LookupError, struct.error):
        return None
    if rows[:, 0].max() >= len(_OPAQUE) or (count == 4 and not _is_opaque(rows)):
        return None
    blank = np.broadcast_to(np.uint8(0), (height, width, min(count, 3)))
    return Pages.of([Picture.from_samples(blank)])


def _is_plain(name: bytes, body: bytes | memoryview) -> bool:
    # Text may hold EXIF, and with it an orientation.
    return name in _PLAIN_CHUNKS or (name == b"tEXt" and bytes(body[:11]) != b"Raw profile")


def _is_opaque(rows: Array) -> bool:
    """Whether the filtered rows of an RGBA image have an alpha of 255 throughout."""
    expected, alpha = _OPAQUE[rows[:, 0]], rows[:, 4::4]
    expected[0, :2] = expected[0, 2:]
    return bool((alpha[:, 0] == expected[:, 1]).all() and (alpha[:, 1:] == expected[:, :1]).all())
