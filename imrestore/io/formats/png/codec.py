"""PNG and animated PNG. The chunks around the samples are handled here."""

import itertools
import struct
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from imrestore.core.arrays import Array
from imrestore.core.convert import to_bits
from imrestore.core.pages import with_pixels
from imrestore.core.picture import Annex, Picture, durations
from imrestore.io.files.limits import Limits
from imrestore.io.formats import palette
from imrestore.io.formats.containers import trailer_of
from imrestore.io.formats.palette import pack_rows
from imrestore.io.formats.png import chunks as png_chunks
from imrestore.io.formats.png import samples as png_samples
from imrestore.io.formats.png.chunks import Chunk
from imrestore.io.formats.png.samples import GREY, GREY_ALPHA, INDEXED, RGB, RGB_ALPHA
from imrestore.io.formats.table import Options
from imrestore.io.metadata.refresh import refreshed

_CHANNELS = {GREY: 1, RGB: 3, INDEXED: 3, GREY_ALPHA: 2, RGB_ALPHA: 4}
_END = b"IEND\xaeB`\x82"


def decode(data: bytes, limits: Limits) -> list[Picture]:
    """Return the image, or each frame of an animation as it is shown."""
    file = png_chunks.split(data)
    chunks = file.chunks
    named = dict(chunks)
    width, height, bits, colour = struct.unpack(">IIBBxxx", named[b"IHDR"])
    if colour not in _CHANNELS or bits not in (1, 2, 4, 8, 16):
        raise ValueError(f"there is no colour type {colour} at {bits} bits")
    controls = [body for name, body in chunks if name == b"fcTL" and b"acTL" in named]
    count = max(1, len(controls))
    limits.check_image(count * width * height, _CHANNELS[colour] * -(-bits // 8), count)
    if controls and len(controls) < int.from_bytes(named[b"acTL"][:4]):
        raise ValueError("it ends too soon")
    joined = data if data.endswith(_END) and not file.damaged else b""
    frames = (
        _animation(chunks, (height, width)) if controls else [png_samples.decode(chunks, joined)]
    )
    icc = png_chunks.read_profile(named, limits)
    pages = [Picture.from_samples(frame) for frame in frames]
    if colour == INDEXED and not controls:
        entries = png_samples.palette_of(named)[:, : frames[0].shape[2]]
        pages = [palette.from_colours(frames[0], entries, bits, icc)]
    elif colour == GREY and bits < 8:
        pages = [to_bits(page, bits) for page in pages]
    first = png_chunks.with_metadata(replace(pages[0], icc=icc), file, limits)
    if not controls:
        return [first]
    if next(name for name, _ in chunks if name in (b"fcTL", b"IDAT")) == b"IDAT":
        first = first.with_annexes(Annex("the still image for viewers that do not animate"))
    loops = struct.unpack(">4xI", named[b"acTL"])[0]
    delays = [struct.unpack_from(">HH", control, 20) for control in controls]
    return [
        with_pixels(first, page).with_storage(
            duration=round(1000 * ticks / (rate or 100)), loops=loops
        )
        for page, (ticks, rate) in zip(pages, delays, strict=True)
    ]


def _animation(chunks: Sequence[Chunk], size: tuple[int, int]) -> list[Array]:
    """Decode each frame as a PNG of its own, and draw it on the canvas."""
    frames: list[tuple[bytes | memoryview, list[Chunk]]] = []
    for name, body in chunks:
        if name == b"fcTL":
            frames.append((body, []))
        elif frames and name in (b"IDAT", b"fdAT"):
            frames[-1][1].append((b"IDAT", body[4 * (name == b"fdAT") :]))
    colours = [chunk for chunk in chunks if chunk[0] in (b"PLTE", b"tRNS")]
    shown, canvas = [], None
    for control, parts in frames:
        width, height, left, top, dispose, blend = struct.unpack(">4xIIII4xBB", control)
        if top + height > size[0] or left + width > size[1]:
            raise ValueError("a frame lies outside the image")
        header = (b"IHDR", bytes(control[4:12]) + chunks[0][1][8:])
        patch = np.atleast_3d(png_samples.decode([header, *colours, *parts]))
        if canvas is None:
            canvas = np.zeros((*size, patch.shape[2]), patch.dtype)
        region = np.s_[top : top + height, left : left + width]
        frame = canvas.copy()
        has_alpha = patch.shape[2] % 2 == 0
        frame[region] = _over(patch, canvas[region]) if blend and has_alpha else patch
        shown.append(frame)
        if dispose != 2:  # 0 leaves the frame, 1 clears its region, 2 goes back to before it.
            canvas[region] = 0 if dispose else frame[region]
    return shown


def _over(top: Array, bottom: Array) -> Array:
    white = np.iinfo(top.dtype).max
    cover = top[..., -1:] / white
    under = bottom[..., -1:] / white * (1 - cover)
    alpha = cover + under
    colour = (top[..., :-1] * cover + bottom[..., :-1] * under) / np.where(alpha > 0, alpha, 1)
    return np.rint(np.dstack([colour, alpha * white]))


def encode(pages: Sequence[Picture], options: Options) -> bytes:
    """Return a PNG file; several pages become an animation."""
    first = refreshed(pages[0])
    height, width = first.pixels.shape[:2]
    layouts = [_layout(page, is_still=len(pages) == 1) for page in pages]
    _, bits, colour, colour_chunks = layouts[0]
    chunks: list[Chunk] = [(b"IHDR", struct.pack(">IIBBxxx", width, height, bits, colour))]
    entries = bytes(dict(colour_chunks).get(b"PLTE", b""))
    before, after = png_chunks.of_metadata(first, bytes([bits, colour]), entries, options.warn)
    chunks += before + colour_chunks + after
    if len(pages) > 1:
        chunks.append((b"acTL", struct.pack(">II", len(pages), first.storage.loops or 0)))
    sequence = itertools.count()
    for number, ((rows, *_), duration) in enumerate(zip(layouts, durations(pages), strict=True)):
        if len(pages) > 1:
            fields = next(sequence), width, height, min(duration, 65535), 1000
            chunks.append((b"fcTL", struct.pack(">III8xHHxx", *fields)))
        for part in png_samples.encode(rows):
            chunks.append(
                (b"fdAT", next(sequence).to_bytes(4) + part) if number else (b"IDAT", part)
            )
    return png_chunks.join(chunks, trailer_of(first, "PNG"))


def _layout(page: Picture, is_still: bool) -> tuple[Array, int, int, list[Chunk]]:
    """Return the samples or packed rows, the depth, the colour type, and their chunks."""
    if is_still and page.bits == 8 and (found := palette.reindexed(page)):
        indices, entries, bits = found
        chunks: list[Chunk] = [(b"PLTE", entries[:, :3].tobytes())]
        if page.alpha is not None:
            chunks.append((b"tRNS", entries[:, 3].tobytes()))
        return pack_rows(indices, bits), bits, INDEXED, chunks
    if page.mode == "grey" and page.value_range[1] in (1, 3, 15):
        grey = page.pixels[..., 0]
        if page.alpha is None:
            return pack_rows(grey, page.bits), page.bits, GREY, []
        # Under 8 bits, the only transparency is one level of grey that stands for clear.
        clear = int(grey.flat[page.alpha.argmin()])
        if is_still and np.array_equal(page.alpha, (grey != clear) * page.value_range[1]):
            return pack_rows(grey, page.bits), page.bits, GREY, [(b"tRNS", clear.to_bytes(2))]
    page = to_bits(page, 8 if page.bits <= 8 else 16)
    samples = np.array(page.samples(), order="C")
    colour = (GREY, GREY_ALPHA, RGB, RGB_ALPHA)[samples.shape[2] - 1]
    return samples, page.bits, colour, []
