"""The chunks of a PNG file."""

import zlib
from collections.abc import Sequence
from typing import Any, NamedTuple

import imagecodecs

Chunk = tuple[bytes, bytes | memoryview]
_SIGNATURE = b"\x89PNG\r\n\x1a\n"
# Ancillary by name, but the pixels depend on them.
PIXEL_CHUNKS = (b"IHDR", b"PLTE", b"IDAT", b"IEND", b"tRNS", b"acTL", b"fcTL", b"fdAT")


class File(NamedTuple):
    """A PNG file taken apart. `damaged` names the chunks that were passed over, as viewers do."""

    chunks: list[Chunk]
    damaged: list[bytes]
    trailer: bytes


def split(data: bytes) -> File:
    """Return the name and a view of the body of each chunk, having checked it."""
    view, position = memoryview(data), len(_SIGNATURE)
    chunks: list[Chunk] = []
    damaged = []
    while position < len(data):
        name = bytes(view[position + 4 : position + 8])
        if name == b"IEND" or b"\0\0\0\0IEND".startswith(view[position : position + 8]):
            position += 12
            break
        end = position + 8 + int.from_bytes(view[position : position + 4])
        if end + 4 > len(data):
            raise ValueError("it ends too soon")
        checked: Any = view[position + 4 : end]
        if imagecodecs.deflate_crc32(checked) == int.from_bytes(view[end:][:4]):
            chunks.append((name, view[position + 8 : end]))
        elif name.isalpha() and name[:1].islower() and name not in PIXEL_CHUNKS:
            damaged.append(name)
        else:
            raise ValueError(f"the checksum of its {repr(name)[2:-1]} chunk is wrong")
        position = end + 4
    names = [name for name, _ in chunks]
    if names[:1] != [b"IHDR"] or names.count(b"IHDR") > 1 or b"IDAT" not in names:
        raise ValueError("its header or its pixels are missing")
    return File(chunks, damaged, data[position:])


def join(chunks: Sequence[Chunk], trailer: bytes = b"") -> bytes:
    """Return the file that holds `chunks`."""
    parts: list[bytes | memoryview] = [_SIGNATURE]
    for name, body in (*chunks, (b"IEND", b"")):
        checked: Any = body
        check = imagecodecs.deflate_crc32(checked, zlib.crc32(name)) if body else zlib.crc32(name)
        parts += [len(body).to_bytes(4), name, body, check.to_bytes(4)]
    return b"".join([*parts, trailer])
