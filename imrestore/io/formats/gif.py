"""GIF, still or animated."""

import re
from collections.abc import Sequence
from dataclasses import replace
from io import BytesIO
from typing import Any

import numpy as np
from PIL import Image
from PIL.GifImagePlugin import GifImageFile, getdata, getheader

from imrestore.core.picture import Annex, Picture, durations
from imrestore.io.files.limits import Limits
from imrestore.io.formats import palette
from imrestore.io.formats.containers import read_frames, trailer, trailer_of
from imrestore.io.formats.table import Options

_CLEAR_AFTERWARDS = 2
_BLOCK = re.compile(rb"[,!;]")
_COMMENT, _APPLICATION = b"!\xfe", b"!\xff"
_TIMING = (b"!\xf9", b"!\xff\x0bNETSCAPE2.0", b"!\xff\x0bANIMEXTS1.0")
_APPLICATIONS = {
    b"XMP Data": "the GIF's XMP data",
    b"ICCRGBG1": "the GIF's ICC colour profile",
    b"ImageMag": "",  # It repeats the default gamma.
}


def decode(data: bytes, limits: Limits) -> list[Picture]:
    """Return each frame as it is shown; grey if all are, and with alpha only if it is used."""
    count, bare, comments, annexes = _split(data)
    width, height = (int.from_bytes(data[at : at + 2], "little") for at in (6, 8))
    limits.check_image(count * width * height, 4, count)
    image = GifImageFile(BytesIO(bare))
    # The file counts the repeats after the first showing, and has no count to show it once.
    repeats = image.info.get("loop")
    loops = 1 if repeats is None else repeats and repeats + 1
    table = np.array(image.getpalette() or [], np.uint8).reshape(-1, 3)
    pages = read_frames(image, count, "RGBA", limits)
    is_grey = all((page.pixels == page.pixels[..., :1]).all() for page in pages)
    is_opaque = all(page.alpha is None or page.alpha.all() for page in pages)
    used = ([0] if is_grey else [0, 1, 2]) + ([] if is_opaque else [3])
    entries = np.column_stack([table, np.full(len(table), 255, np.uint8)])[:, used]
    result = []
    for page in pages:
        samples = np.take(page.samples(), used, axis=2)
        storage = replace(page.storage, palette=palette.covering(samples, entries), loops=loops)
        result.append(replace(Picture.from_samples(samples), storage=storage))
    result[0] = replace(result[0], comments=comments).with_annexes(*annexes)
    return result


def _split(data: bytes) -> tuple[int, bytes, tuple[bytes, ...], list[Annex]]:
    """Return the count of frames, a file of only what they need, the comments and the annexes.

    Pillow would take a file that is cut within a frame's heading for a whole one.
    """

    def table_bytes(flags: int) -> int:
        return 6 << (flags & 7) if flags & 0x80 else 0

    comments, annexes, frames, is_pending = [], [], 0, False
    try:
        position = 13 + table_bytes(data[10])
        bare = [data[:position]]
        # Searching passes over stray bytes, as viewers do; nor do they miss the end marker.
        while (found := _BLOCK.search(data, position)) and found[0] != b";":
            start, is_image = found.start(), found[0] == b","
            position = start + (11 + table_bytes(data[start + 9]) if is_image else 2)
            parts = []
            while size := data[position]:
                if not is_image:
                    parts.append(data[position + 1 : position + 1 + size])
                position += 1 + size
            position += 1
            block = data[start:position]
            if is_image or block.startswith(_TIMING):
                bare.append(block)
                frames, is_pending = frames + is_image, not is_image
            elif block.startswith(_COMMENT):
                comments.append(b"".join(parts))
            elif block.startswith(_APPLICATION):
                name = _APPLICATIONS.get(block[3:11], "an application's extension")
                annexes.append(Annex(name, "GIF", _APPLICATION, block))
            else:
                annexes.append(Annex("the plain text or unknown extension"))
    except IndexError:
        raise ValueError("it ends too soon") from None
    if is_pending and not found:
        raise ValueError("it ends too soon")
    annexes += trailer("GIF", data[found.end() :] if found else b"")
    return frames, b"".join([*bare, b";"]), tuple(comments), annexes


def _comment(text: bytes) -> bytes:
    parts = (text[start : start + 255] for start in range(0, len(text), 255))
    return _COMMENT + b"".join(bytes([len(part)]) + part for part in parts) + b"\0"


def encode(pages: Sequence[Picture], options: Options) -> bytes:
    """Return a GIF file of whole frames, each with a palette of its own.

    Pillow's own writer joins equal frames and reorders palettes, so only its coder is used.
    """
    parts: list[bytes] = []
    for page, duration in zip(pages, durations(pages), strict=True):
        samples = page.samples()
        entries = palette.covering(samples, palette.source_palette(page))
        assert entries is not None
        indices = palette.indices_in(entries, samples)
        frame = Image.fromarray(indices)
        frame.putpalette(palette.as_rgb(entries)[:, :3].tobytes())
        settings: dict[str, Any] = {"duration": duration} if len(pages) > 1 else {}
        if page.alpha is not None and not page.alpha.all():
            settings["transparency"] = int(indices.flat[page.alpha.argmin()])
        if page.alpha is not None:
            settings["disposal"] = _CLEAR_AFTERWARDS
        if not parts:
            loops = page.storage.loops or 0
            if len(pages) > 1 and loops != 1:
                settings["loop"] = min(max(loops - 1, 0), 65535)
            frame.info["version"] = b"89a"
            parts += getheader(frame, info={**settings, "optimize": False})[0]
            parts += [annex.body for annex in page.annexes("GIF") if annex.key == _APPLICATION]
            parts += map(_comment, page.comments)
        parts += getdata(frame, include_color_table=len(pages) > 1, **settings)
    return b"".join([*parts, b";", trailer_of(pages[0], "GIF")])
