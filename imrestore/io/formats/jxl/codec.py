"""JPEG XL, lossless unless its source was lossy or a quality is asked for.

A file that is a JPEG packed without loss is read as that JPEG, and packed again.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import imagecodecs
import numpy as np

from imrestore.core.arrays import Array
from imrestore.core.convert import to_bits
from imrestore.core.errors import InputError
from imrestore.core.pages import with_pixels
from imrestore.core.picture import Annex, Picture
from imrestore.core.threads import thread_count
from imrestore.io.files.limits import DEFAULT_LIMITS, Limits
from imrestore.io.formats.coerce import is_packed_jpeg
from imrestore.io.formats.containers import (
    CREDENTIALS,
    Box,
    box,
    kept,
    split_boxes,
    trailer,
    trailer_of,
)
from imrestore.io.formats.jpeg import codec as jpeg
from imrestore.io.formats.jxl import header as jxl_header
from imrestore.io.formats.jxl.header import SRGB
from imrestore.io.formats.lossy import chosen_quality
from imrestore.io.formats.table import JXL, Options
from imrestore.io.metadata import exif
from imrestore.io.metadata.losses import Loss, Warn
from imrestore.io.metadata.orientation import upright
from imrestore.io.metadata.profiles import from_light, named_space, to_light
from imrestore.io.metadata.refresh import refreshed

# Of 1 to 9. Past these, coding takes several times as long for a few per cent.
_LOSSLESS_EFFORT, _LOSSY_EFFORT = 3, 5
_BARE = b"\xff\x0a"
_OPENING = box(b"JXL ", b"\r\n\x87\n") + box(b"ftyp", b"jxl \0\0\0\0jxl ")
_KNOWN = (b"JXL ", b"ftyp", b"jxll", b"jxlc", b"jxlp", b"jxli", b"jbrd")
_BOX = b"box "
_LINEAR = (1, 8)


def decode(data: bytes, limits: Limits) -> list[Picture]:
    """Return the image, or each frame of an animation as it is shown."""
    found, rest = _boxes(data)
    codestream = _codestream(found)
    header = jxl_header.parse(codestream)
    pixels = header.size[0] * header.size[1]
    limits.check_image(pixels, (3 + len(header.further_channels)) * -(-header.bits // 8))
    if b"jbrd" in dict(found):
        with suppress(imagecodecs.JpegxlError):  # Once its EXIF is edited, only the pixels remain.
            (page,) = jpeg.decode(bytes(imagecodecs.jpegxl_decode_jpeg(data, numthreads=1)), limits)
            tagged = _with_metadata(page, found, limits).with_annexes(*trailer(JXL.name, rest))
            return [replace(tagged, resolution=page.resolution or tagged.resolution)]
    if len(header.further_channels) > header.has_alpha:
        raise InputError("JPEG XL with CMYK or further channels is not read; export it as TIFF")
    is_converted = header.is_lossy and header.has_profile
    if is_converted:
        samples = _as_srgb(codestream, header)
    else:
        samples = imagecodecs.jpegxl_decode(data, numthreads=thread_count())
    channels = (1 if header.is_grey else 3) + header.has_alpha
    sides = samples.shape[-2:] if channels == 1 else samples.shape[-3:-1]
    frames = samples.reshape(-1, *sides, channels)
    limits.check_image(len(frames) * pixels, channels * samples.itemsize, len(frames))
    value_range = None if samples.dtype.kind == "f" else (0, 2**header.bits - 1)
    pages = [Picture.from_samples(frame, None, value_range) for frame in frames]
    first = _with_metadata(pages[0], found, limits).with_annexes(*trailer(JXL.name, rest))
    if is_converted:
        first = first.with_annexes(Annex("the ICC colour profile, as the colours became sRGB"))
    elif header.colour is None:
        first = first.with_annexes(
            Annex("the ICC colour profile, which cannot be read from JPEG XL")
        )
    elif header.colour != SRGB:
        first = first.with_storage(png_chunks=((b"cICP", bytes([*header.colour, 0, 1])),))
    if len(frames) > 1:
        first = first.with_annexes(Annex("the animation's timing"))
    if header.is_lossy:
        first = first.with_storage(lossy_bytes=len(codestream) / pixels / len(frames))
    # libjxl has turned the pixels, by the header and not by EXIF.
    return [upright(with_pixels(first, page), 1) for page in pages]


def _as_srgb(codestream: bytes, header: jxl_header.Header) -> Array:
    """Decode a lossy file that has an ICC profile, which libjxl gives as linear light."""
    codestream = jxl_header.deepened(codestream)
    samples: Array = imagecodecs.jpegxl_decode(codestream, numthreads=thread_count())
    is_float = samples.dtype.kind == "f"
    light = samples / np.float32(1 if is_float else 2 ** jxl_header.parse(codestream).bits - 1)
    values = from_light(light)
    if header.has_alpha:
        values[..., -1] = light[..., -1]
    if is_float:
        return np.asarray(values)
    return np.asarray(np.rint(values * (2**header.bits - 1)), "u1" if header.bits <= 8 else "u2")


def _boxes(data: bytes) -> tuple[list[Box], bytes]:
    return ([(b"jxlc", data)], b"") if data.startswith(_BARE) else split_boxes(data)


def _codestream(found: Sequence[Box]) -> bytes:
    return b"".join(
        b[4:] if name == b"jxlp" else b for name, b in found if name in (b"jxlc", b"jxlp")
    )


def _unpacked(name: bytes, body: bytes, limits: Limits) -> Box:
    """Return a box, uncompressed if it is EXIF or XMP."""
    if name != b"brob" or body[:4] not in (b"Exif", b"xml "):
        return name, body
    room = min(limits.metadata_bytes, 1 << 26)
    return body[:4], bytes(imagecodecs.brotli_decode(body[4:], out=room))


def _with_metadata(page: Picture, found: Sequence[Box], limits: Limits) -> Picture:
    unread = {b"Exif", b"xml "}  # Of these, only the first has a field.
    for name, body in (_unpacked(*each, limits) for each in found):
        kind = body[:4] if name == b"brob" else name
        if name == b"Exif" and name in unread:
            page = exif.read_into(page, body[4 + int.from_bytes(body[:4]) :])
        elif name in unread:
            page = replace(page, xmp=body)
        elif kind == b"jumb":
            page = page.with_annexes(CREDENTIALS)
        elif name not in _KNOWN:
            words = "the HDR gain map" if kind == b"jhgm" else f"the {repr(kind)[2:-1]} box"
            page = page.with_annexes(Annex(words, JXL.name, _BOX + name, body))
        unread.discard(name)
    return page


def encode(pages: Sequence[Picture], options: Options) -> bytes:
    page = pages[0]
    after = b"".join(box(*each) for each in kept(page, JXL.name, _BOX)) + trailer_of(page, JXL.name)
    if is_packed_jpeg(page):
        packed = imagecodecs.jpegxl_encode_jpeg(jpeg.encode(pages, options), usecontainer=True)
        boxes = (_unpacked(*each, DEFAULT_LIMITS) for each in split_boxes(bytes(packed))[0])
        return b"".join([*(box(*each) for each in boxes), after])
    is_whole = page.value_range[1] == 2**page.bits - 1
    page = refreshed(to_bits(page, page.bits if is_whole else 8 if page.bits <= 8 else 16))
    quality = chosen_quality(page, JXL, options, lambda part, q: _coded(part, page.bits, q, SRGB))
    quality = None if quality == 100 else quality
    colour = _colour(page, quality is None, options.warn)
    found = _boxes(_coded(page.samples(), page.bits, quality, colour))[0]
    codestream = jxl_header.with_colour(_codestream(found), colour)
    parts = [box(name, body) for name, body in found if name == b"jxll"]
    block = exif.with_resolution(page)
    parts += [box(b"Exif", bytes(4), block)] if block else []
    parts += [box(b"xml ", page.xmp)] if page.xmp else []
    if not (parts or after):
        return codestream
    return b"".join([_OPENING, *parts, box(b"jxlc", codestream), after])


def _colour(page: Picture, is_lossless: bool, warn: Warn) -> tuple[int, int]:
    """Return the colour space to state; lossy coding knows only what imagecodecs assumes."""
    stated = dict(page.storage.png_chunks).get(b"cICP", b"")
    colour = (stated[0], stated[1]) if len(stated) == 4 else SRGB
    named = named_space(page.icc) if page.icc else None
    colour = named or colour
    can_state = colour[0] in jxl_header.PRIMARIES and colour[1] in jxl_header.TRANSFERS
    can_state &= is_lossless or colour == SRGB or (colour == _LINEAR and page.bits > 8)
    if can_state and named:
        warn("the JPEG XL names its colour space in place of the ICC colour profile")
    elif page.icc or not can_state:
        words = "ICC colour profile" if page.icc else "colour space"
        warn(Loss(f"the JPEG XL lacks the {words}, so colours may shift; .avif or .png keeps it"))
    return colour if can_state else SRGB


def _coded(samples: Array, bits: int, quality: int | None, colour: tuple[int, int]) -> bytes:
    if quality is not None and bits > 8 and colour == SRGB:
        # imagecodecs takes all that is deeper than 8 bits to be linear light.
        ramp = np.linspace(0, 1, 2**bits)
        colours = 1 if samples.shape[2] <= 2 else 3
        tables = [to_light(ramp)] * colours + [ramp] * (samples.shape[2] - colours)
        planes = (
            np.rint(65535 * t).astype(np.uint16)[samples[..., n]] for n, t in enumerate(tables)
        )
        samples, bits = np.dstack(list(planes)), 16
    return bytes(
        imagecodecs.jpegxl_encode(
            np.array(samples, order="C"),
            quality,
            lossless=quality is None,
            bitspersample=bits,
            effort=_LOSSLESS_EFFORT if quality is None else _LOSSY_EFFORT,
            numthreads=thread_count(),
        )
    )
