"""WebP, lossless unless its source was lossy or a quality is asked for."""

import struct
from collections.abc import Iterator, Sequence
from dataclasses import replace
from io import BytesIO
from typing import Any

import numpy as np
from PIL.WebPImagePlugin import WebPImageFile

from imrestore.core.arrays import Array
from imrestore.core.convert import to_bits
from imrestore.core.picture import Annex, Picture, durations
from imrestore.io.files.limits import Limits
from imrestore.io.formats.containers import (
    CREDENTIALS,
    kept,
    read_frames,
    riff_chunks,
    trailer,
    trailer_of,
)
from imrestore.io.formats.lossy import chosen_quality
from imrestore.io.formats.table import WEBP, Options
from imrestore.io.metadata import exif
from imrestore.io.metadata.refresh import refreshed

# Without loss, libwebp reads "quality" as effort; more than this gains little for its time.
_LOSSLESS_EFFORT = {"quality": 25, "method": 2}
_KNOWN = (b"VP8 ", b"VP8L", b"VP8X", b"ALPH", b"ANIM", b"ANMF", b"ICCP", b"EXIF", b"XMP ")
_HAS_ALPHA = 0x10
_CHUNK = b"chunk"
_SPARE_ZEROS = 16  # More than a coder pads with.


def decode(data: bytes, limits: Limits) -> list[Picture]:
    """Return the image, or each frame of an animation as it is shown."""
    end = 8 + int.from_bytes(data[4:8], "little")
    if len(data) < end - 1:  # The last byte may be mere padding.
        raise ValueError("it ends too soon")
    if data[12:16] == b"VP8X":  # Opening the file already allocates its canvas.
        width, height = (1 + int.from_bytes(data[at : at + 3], "little") for at in (24, 27))
        limits.check_image(width * height, 4)
    chunks = list(_chunks(data[12:end]))
    image = WebPImageFile(BytesIO(_joined(chunks)))
    limits.check_image(image.n_frames * image.width * image.height, len(image.mode), image.n_frames)
    if _has_spare_zeros(chunks):
        raise ValueError("part of it is zeros")
    # Taken from the chunks: libwebp overlooks those that the header's flags do not announce.
    named = dict(chunks)
    inner = [each for name, body in chunks if name == b"ANMF" for each in _chunks(body[16:])]
    lossy = [len(body) for name, body in (*chunks, *inner) if name == b"VP8 "]
    annexes = (*_annexes(chunks), *trailer("WebP", data[end:]))
    lossy_bytes = max(lossy, default=0) / (image.width * image.height)
    return [
        replace(
            exif.read_into(page, named.get(b"EXIF", b"")),
            icc=named.get(b"ICCP"),
            xmp=named.get(b"XMP "),
        ).with_storage(annexes=annexes, lossy_bytes=lossy_bytes)
        for page in read_frames(image, image.n_frames, image.mode, limits)
    ]


def _has_spare_zeros(chunks: Sequence[tuple[bytes, bytes]]) -> bool:
    """Whether zeros stand where data was lost. Those that code a flat area are all needed."""
    name, body = [each for each in chunks if each[0] in (b"VP8 ", b"VP8L", b"ANMF")][-1]
    if name == b"ANMF":
        return chunks[-1][0] == bytes(4) or _has_spare_zeros(list(_chunks(body[16:])))
    if not body.endswith(bytes(2 * _SPARE_ZEROS)):
        return False
    try:
        WebPImageFile(BytesIO(_joined([(name, body[:-_SPARE_ZEROS])]))).load()
    except OSError:
        return False
    return True


def _chunks(data: bytes) -> Iterator[tuple[bytes, bytes]]:
    for name, start, size in riff_chunks(data, 0):
        if start + size > len(data):
            raise ValueError("it ends too soon")
        yield name, data[start : start + size]


def _joined(chunks: Sequence[tuple[bytes, bytes]]) -> bytes:
    parts = [name + struct.pack("<I", len(b)) + b + bytes(len(b) % 2) for name, b in chunks]
    return b"".join([b"RIFF", struct.pack("<I", 4 + sum(map(len, parts))), b"WEBP", *parts])


def _annexes(chunks: Sequence[tuple[bytes, bytes]]) -> Iterator[Annex]:
    for name, body in chunks:
        if name == b"C2PA":
            yield CREDENTIALS
        elif name not in _KNOWN:
            yield Annex(f"the {repr(name)[2:-1]} chunk", "WebP", _CHUNK + name, body)


def encode(pages: Sequence[Picture], options: Options) -> bytes:
    """Return a WebP file; several pages become an animation."""
    pages = [to_bits(page, 8) for page in pages]
    first = refreshed(pages[0])
    block = exif.with_resolution(first)
    settings: dict[str, Any] = {"icc_profile": first.icc, "exif": block, "xmp": first.xmp or b""}
    quality = chosen_quality(first, WEBP, options, lambda part, q: _coded(part[None], quality=q))
    if quality is None:
        settings |= {"lossless": True, "exact": True, **_LOSSLESS_EFFORT}
    else:
        settings["quality"] = quality
    if len(pages) > 1:
        settings |= {"duration": durations(pages), "loop": first.storage.loops or 0}
    data = _coded(np.stack([page.samples() for page in pages]), **settings)
    return _with_chunks(data, first) + trailer_of(first, "WebP")


def _coded(frames: Array, **settings: Any) -> bytes:
    import imageio.v3

    data: bytes = imageio.v3.imwrite(
        "<bytes>", frames, plugin="pillow", extension=".webp", is_batch=True, **settings
    )
    return data


def _with_chunks(data: bytes, page: Picture) -> bytes:
    """Append the source's other chunks, which only the extended format may have."""
    if not (others := kept(page, "WebP", _CHUNK)):
        return data
    chunks = list(_chunks(data[12:]))
    if chunks[0][0] != b"VP8X":
        sides = ((side - 1).to_bytes(3, "little") for side in page.pixels.shape[1::-1])
        flags = _HAS_ALPHA * (page.alpha is not None)
        chunks.insert(0, (b"VP8X", bytes([flags, 0, 0, 0]) + b"".join(sides)))
    return _joined(chunks + others)
