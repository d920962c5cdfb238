"""Coding a PNG's samples: by libpng and libdeflate, or in the light install by Pillow and zlib."""

import logging
import struct
import zlib
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from imrestore.core.arrays import Array
from imrestore.core.install import if_installed
from imrestore.io.formats.png import chunks as png_chunks
from imrestore.io.formats.png.chunks import Chunk

imagecodecs = if_installed("imagecodecs")

GREY, RGB, INDEXED, GREY_ALPHA, RGB_ALPHA = 0, 2, 3, 4, 6
_SAMPLES = {GREY: 1, RGB: 3, INDEXED: 1, GREY_ALPHA: 2, RGB_ALPHA: 4}
# Adam7's passes: the first row and its step, the first column and its step.
_PASSES = (
    *((0, 8, 0, 8), (0, 8, 4, 8), (4, 8, 0, 4), (0, 4, 2, 4)),
    *((2, 4, 0, 2), (0, 2, 1, 2), (1, 2, 0, 1)),
)
_LEVEL = 1  # Higher levels take several times as long for a few per cent, on photographs.
_MOST_INFLATED = 2**25  # Bytes. To inflate ahead saves a third of the time, and holds them thrice.

# libpng warns of things in valid files, such as interlacing; with no handler that is printed.
logging.getLogger("imagecodecs").addHandler(logging.NullHandler())


def decode(chunks: Sequence[Chunk], file: bytes = b"") -> Array:
    """Return the samples in 8 or 16 bits, with the palette looked up and transparency as alpha.

    `file` may be the chunks as they are already joined.
    """
    if not imagecodecs:
        return _by_pillow(dict(chunks), inflated(chunks))
    if _inflated_size(chunks[0][1]) <= _MOST_INFLATED:
        with suppress(ValueError):  # Then libpng says what is wrong, or forgives it.
            stored = b"IDAT", imagecodecs.deflate_encode(inflated(chunks), 0)
            colours = (chunk for chunk in chunks if chunk[0] in (b"PLTE", b"tRNS"))
            file = png_chunks.join([chunks[0], *colours, stored])
    return np.asarray(imagecodecs.png_decode(file or png_chunks.join(chunks)))


def inflated(chunks: Sequence[Chunk]) -> Array:
    """Return the filtered rows, end to end. Raise `ValueError` unless all are there."""
    size = _inflated_size(chunks[0][1])
    stream = b"".join(body for name, body in chunks if name == b"IDAT")
    try:
        if imagecodecs:
            rows = imagecodecs.deflate_decode(stream, out=np.empty(size, np.uint8))
        else:  # With a byte to spare, zlib goes on to its checksum.
            rows = np.frombuffer(zlib.decompressobj().decompress(stream, size + 1), np.uint8)[:size]
    except (RuntimeError, zlib.error) as error:
        raise ValueError(error) from None
    if len(rows) < size:
        raise ValueError("it ends too soon")
    return np.asarray(rows)


def encode(rows: Array) -> list[bytes | memoryview]:
    """Return the bodies of the IDAT chunks for samples, or for rows of packed ones."""
    if imagecodecs:
        coded = imagecodecs.png_encode(rows, _LEVEL, filter=imagecodecs.PNG.FILTER.FAST)
        return [body for name, body in png_chunks.split(bytes(coded)).chunks if name == b"IDAT"]
    plain = rows.astype(rows.dtype.newbyteorder(">")).reshape(len(rows), -1).view(np.uint8)
    from_above = np.diff(plain, axis=0, prepend=np.uint8(0))
    return [zlib.compress(np.insert(from_above, 0, 2, axis=1).tobytes(), _LEVEL)]


def palette_of(named: dict[bytes, bytes | memoryview]) -> Array:
    """Return the (entries, 4) colours, with their alpha."""
    colours = np.frombuffer(named[b"PLTE"], np.uint8).reshape(-1, 3)
    alpha = bytes(named.get(b"tRNS", b""))
    opacity = np.frombuffer(alpha.ljust(len(colours), b"\xff")[: len(colours)], np.uint8)
    return np.column_stack([colours, opacity])


def _inflated_size(header: bytes | memoryview) -> int:
    width, height, bits, colour, is_interlaced = struct.unpack(">IIBBxxB", header)
    passes = _PASSES if is_interlaced else [(0, 1, 0, 1)]
    sizes = [(len(range(y, height, dy)), len(range(x, width, dx))) for y, dy, x, dx in passes]
    return sum(rows * (1 + -(-n * _SAMPLES[colour] * bits // 8)) for rows, n in sizes if n)


def _by_pillow(named: dict[bytes, bytes | memoryview], rows: Array) -> Array:
    from PIL import Image

    width, height, bits, colour, is_interlaced = struct.unpack(">IIBBxxB", named[b"IHDR"])
    count, stream = _SAMPLES[colour], zlib.compress(rows.data, 0)

    def unfiltered(layout: str) -> Array:
        mode = layout.partition(";")[0]
        image = Image.frombytes(mode, (width, height), stream, "zip", layout, is_interlaced)
        return np.atleast_3d(np.asarray(image))

    if bits < 8:
        samples = unfiltered(f"P;{bits}")
    elif (size := count * bits // 8) <= 4:
        samples = unfiltered(("L", "LA", "RGB", "RGBA")[size - 1]).view(f">u{bits // 8}")
    else:  # Pillow keeps one byte of each sample: the high one, or if misled, the low one.
        samples = np.stack([unfiltered(f"{'RGBA'[:count]};16{end}") for end in "BL"], axis=-1)
        samples = samples.view(">u2")[..., 0]
    samples = samples.astype(samples.dtype.newbyteorder("="), copy=False)
    clear = named.get(b"tRNS", b"")
    if colour == INDEXED:
        return palette_of(named)[:, : 3 + bool(clear)].take(samples[..., 0], axis=0)
    if colour in (GREY, RGB) and len(clear) == 2 * count:
        is_shown = (samples != np.frombuffer(clear, ">u2")).any(axis=2)
        samples = np.dstack([samples, is_shown * samples.dtype.type(2**bits - 1)])
    return samples * np.uint8(255 // (2**bits - 1)) if bits < 8 else samples
