"""What the containers around pixels share: boxes, chunks, frames, and bytes after the end."""

import struct
from collections.abc import Iterator
from typing import Any

import numpy as np

from imrestore.core.picture import Annex, Picture
from imrestore.io.files.limits import Limits

Box = tuple[bytes, bytes]
TRAILER = b"trailer"
# Their signature is of the old bytes.
CREDENTIALS = Annex("the C2PA content credentials, no longer valid")


def split_boxes(data: bytes) -> tuple[list[Box], bytes]:
    """Return the type and body of each ISO base media box, and the bytes after the last."""
    found, position = [], 0
    while position + 8 <= len(data):
        (size, name), start = struct.unpack_from(">I4s", data, position), position + 8
        if size == 1:
            size, start = int.from_bytes(data[start : start + 8]), start + 8
        end = position + size if size else len(data)
        if not start <= end <= len(data) or not name.replace(b" ", b"").isalnum():
            break
        found.append((name, data[start:end]))
        position = end
    return found, data[position:]


def box(name: bytes, *parts: bytes) -> bytes:
    return b"".join([(8 + sum(map(len, parts))).to_bytes(4), name, *parts])


def riff_chunks(data: bytes, position: int, order: str = "<") -> Iterator[tuple[bytes, int, int]]:
    """Yield the name, start and stated size of each chunk from `position` on."""
    while position + 8 <= len(data):
        name, size = struct.unpack_from(f"{order}4sI", data, position)
        yield name, position + 8, size
        position += 8 + size + size % 2


def kept(page: Picture, format: str, kind: bytes) -> list[Box]:
    """Return the name and body of the page's annexes whose key is `kind` and then their name."""
    return [(e.key[len(kind) :], e.body) for e in page.annexes(format) if e.key.startswith(kind)]


def trailer(format: str, data: bytes, padding: bool = True) -> list[Annex]:
    """Return the annex for bytes after an image, such as a video; `padding` is kept unnamed."""
    if not data.strip(b"\0\xff\r\n \x1a"):
        return [Annex("", format, TRAILER, data)] if data and padding else []
    name = "the appended video" if b"ftyp" in data else f"the trailer of {len(data):,} bytes"
    return [Annex(name, format, TRAILER, data)]


def trailer_of(page: Picture, format: str) -> bytes:
    """Return the trailer of the page's file, if that had this format."""
    return b"".join(body for _, body in kept(page, format, TRAILER))


def read_frames(image: Any, count: int, mode: str, limits: Limits) -> list[Picture]:
    """Return each frame of a Pillow image as it is shown, with its timing if there are several."""
    pages = []
    for number in range(count):
        image.seek(number)
        limits.check_image(count * image.width * image.height, len(mode), count)
        page = Picture.from_samples(np.asarray(image.convert(mode)))
        if count > 1:
            duration, loops = image.info.get("duration", 0), image.info.get("loop", 1)
            page = page.with_storage(duration=duration, loops=loops)
        pages.append(page)
    return pages
