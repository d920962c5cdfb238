"""BMP. Pillow reads it; its writer has no alpha, profile or 4-bit palette, so that is here."""

import struct
from collections.abc import Sequence
from dataclasses import replace
from io import BytesIO

import numpy as np
from PIL.BmpImagePlugin import BmpImageFile

from imrestore.core.arrays import Array
from imrestore.core.convert import to_bits
from imrestore.core.picture import Annex, Picture
from imrestore.io.files.limits import Limits
from imrestore.io.formats import palette
from imrestore.io.formats.containers import trailer, trailer_of
from imrestore.io.formats.palette import pack_rows
from imrestore.io.formats.table import Options
from imrestore.io.metadata.resolution import from_per_metre, to_per_metre

_FILE_HEADER, _CORE_HEADER, _PLAIN_HEADER, _FULL_HEADER = 14, 12, 40, 124
_RUN_LENGTHS, _BIT_FIELDS = (1, 2), 3
_EMBEDDED_PROFILE, _LINKED_PROFILE, _SRGB = b"DEBM", b"KNIL", b"BGRs"
_RGBA_MASKS = (0xFF0000, 0xFF00, 0xFF, 0xFF000000)


def decode(data: bytes, limits: Limits) -> list[Picture]:
    header = data[_FILE_HEADER : _FILE_HEADER + data[_FILE_HEADER]]
    is_core = len(header) == _CORE_HEADER
    bits, offset = header[10 if is_core else 14], int.from_bytes(data[10:14], "little")
    entries, readable = _without_palette(data, header, bits, offset) if bits <= 8 else (None, data)
    image = BmpImageFile(BytesIO(readable))
    limits.check_image(image.width * image.height, len(image.getbands()))
    icc = None
    is_packed = not is_core and header[16] in _RUN_LENGTHS
    end = offset + (image.width * bits + 31) // 32 * 4 * image.height
    if is_packed:
        end = offset + (int.from_bytes(header[20:24], "little") or len(data))
    if len(header) == _FULL_HEADER and header[56:60] == _EMBEDDED_PROFILE:
        start, size = struct.unpack_from("<II", header, 112)
        icc = data[_FILE_HEADER + start :][:size]
        if len(icc) < size:
            raise ValueError("it ends too soon")
        end = max(end, _FILE_HEADER + start + size)
    samples = np.asarray(image)
    if entries is None:
        page = Picture.from_samples(samples)
    elif np.array_equal(entries, _ramp(bits)) and bits in (1, 8):
        page = Picture.from_samples(samples, None, (0, 2**bits - 1))
    else:
        # An index past the palette is shown as black.
        colours = np.pad(entries, ((0, palette.ENTRIES - len(entries)), (0, 0)))[samples]
        page = palette.from_colours(colours, entries, bits, icc)
    page = page.with_annexes(*trailer("BMP", data[end:], padding=False))
    if (
        header[56:60] in (_LINKED_PROFILE, bytes(4))
        and any(header[60:108] + header[116:120])
        and not icc
    ):
        page = page.with_annexes(Annex("the calibration or linked profile"))
    resolution = None if is_core else from_per_metre(*struct.unpack_from("<ii", header, 24))
    return [replace(page, icc=icc, resolution=resolution)]


def _without_palette(data: bytes, header: bytes, bits: int, offset: int) -> tuple[Array, bytes]:
    """Return the palette, and the file with a full one of no meaning in its place.

    Pillow takes a palette of greys for the depth of the pixels, and misreads a short one.
    """
    size, start = 3 if len(header) == _CORE_HEADER else 4, _FILE_HEADER + len(header)
    count = min(int.from_bytes(header[32:36], "little") or 2**bits, 2**bits)
    if offset <= start:  # Some writers leave the palette out of the offset.
        offset = start + size * count
    count = min(count, (offset - start) // size)
    entries = np.frombuffer(data, np.uint8, size * count, start).reshape(-1, size)[:, 2::-1]
    table = b"\1\2\3\0"[:size] * 2**bits
    header = header[:32] + bytes(4) + header[36:] if size == 4 else header
    opening = data[:10] + struct.pack("<I", start + len(table))
    return entries, b"".join([opening, header, table, data[offset:]])


def _ramp(bits: int) -> Array:
    return palette.as_rgb(np.linspace(0, 255, 2**bits).astype(np.uint8)[:, None])


def encode(pages: Sequence[Picture], options: Options) -> bytes:
    """Return an uncompressed BMP file, with the oldest header that can hold the page."""
    page = pages[0]
    height, width = page.pixels.shape[:2]
    is_bilevel = page.bits == 1 and page.mode == "grey" and page.alpha is None
    page = page if is_bilevel else to_bits(page, 8)
    found = palette.reindexed(page) if page.alpha is None else None
    if found is None and page.mode == "grey" and page.alpha is None:
        found = page.pixels[..., 0], _ramp(page.bits), page.bits
    if found:
        indices, entries, bits = found
        bits = 4 if bits == 2 else bits
        rows, table = pack_rows(indices, bits), np.pad(entries[:, ::-1], ((0, 0), (0, 1))).tobytes()
    else:
        colour = np.broadcast_to(page.pixels, (height, width, 3))[..., ::-1]
        samples = colour if page.alpha is None else np.dstack([colour, page.alpha])
        rows, table, bits = samples.reshape(height, -1), b"", 8 * samples.shape[2]
    body = np.pad(rows[::-1], ((0, 0), (0, -rows.shape[1] % 4))).tobytes()
    icc = page.icc or b""
    size = _FULL_HEADER if icc or bits == 32 else _PLAIN_HEADER
    coding = _BIT_FIELDS if bits == 32 else 0
    header = struct.pack("<IiiHHII", size, width, height, 1, bits, coding, len(body))
    header += struct.pack("<iiI4x", *to_per_metre(page.resolution or (0, 0)), len(table) // 4)
    if size == _FULL_HEADER:
        header += struct.pack("<4I4s48x", *_RGBA_MASKS, _EMBEDDED_PROFILE if icc else _SRGB)
        perceptual, profile_start = 4, size + len(table) + len(body) if icc else 0
        header += struct.pack("<III4x", perceptual, profile_start, len(icc))
    start = _FILE_HEADER + size + len(table)
    opening = struct.pack("<2sI4xI", b"BM", start + len(body) + len(icc), start)
    return b"".join([opening, header, table, body, icc, trailer_of(page, "BMP")])
