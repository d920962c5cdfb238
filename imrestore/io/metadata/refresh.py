"""Making a page's EXIF, XMP and Photoshop resources true of its present pixels."""

import base64
import re
import struct
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from imrestore.core.arrays import Array
from imrestore.core.convert import to_bits, to_mode
from imrestore.core.picture import Picture
from imrestore.io.formats.jpeg import segments as jpeg_segments
from imrestore.io.metadata import exif, photoshop
from imrestore.io.metadata.history import noted
from imrestore.io.metadata.resizing import resampled
from imrestore.io.metadata.resolution import as_fraction

_COMPRESSION, _STRIP_STARTS, _STRIP_LENGTHS, _JPEG_START, _JPEG_LENGTH = 259, 273, 279, 513, 514
_BLOCK_BYTES = 65_000  # What a JPEG segment holds of EXIF, less room for a few more tags.
_THUMBNAIL_SIDE = 160  # What the camera standard prescribes, for when the old size is unknown.
# A thumbnail takes the first of these at which it fits.
_THUMBNAIL_QUALITIES = (80, 60, 35, 10)
# Pixels averaged along a side of one in a thumbnail: time against aliasing.
_OVERSAMPLING = 4
# Along y and x: the picture's resolution, and the sensor's.
_RESOLUTIONS = ((exif.Y_RESOLUTION, 41487), (exif.X_RESOLUTION, 41486))
_XMP_SIZES = (rb"tiff:ImageLength|exif:PixelYDimension", rb"tiff:ImageWidth|exif:PixelXDimension")
_XMP_ZOOMED = (
    rb"(?:tiff:|exif:FocalPlane)YResolution|GPano:\w{1,20}(?:Height|Top)Pixels",
    rb"(?:tiff:|exif:FocalPlane)XResolution|GPano:\w{1,20}(?:Width|Left)Pixels",
)
_XMP_THUMBNAIL = rb"""(?<!/)((?:xmp|xap)GImg:image(?:=["']|>))([^<"']*)"""


def refreshed(page: Picture, likeness: Array | None = None) -> Picture:
    """Return the page with sizes and scales that follow its pixels, new thumbnails, and history.

    For a header, `likeness` is a reduced copy of the pixels.
    """
    shown = page if likeness is None else replace(page, pixels=likeness)
    if page.exif:
        block = _with_thumbnail(_exif(page.exif, page), shown)
        page = replace(page, exif=block)
    if page.xmp:
        page = replace(page, xmp=_xmp(page.xmp, page, shown))
    if page.history:
        page = replace(page, xmp=noted(page), history=())
    if resources := page.storage.photoshop:
        resources = photoshop.refreshed(resources, page.zoom(), lambda old: thumbnail(shown, old))
        page = page.with_storage(photoshop=resources)
    return page


def thumbnail(page: Picture, old: bytes, room: int = 2**31) -> tuple[bytes, int, int]:
    """Return a JPEG of the page as large as the JPEG `old`, with its height and width."""
    import imagecodecs

    side = _THUMBNAIL_SIDE
    with suppress(ValueError):
        side = max(jpeg_segments.parse(old).frame.size) or side
    samples = _reduced(page, side)
    for quality in _THUMBNAIL_QUALITIES:
        if len(data := bytes(imagecodecs.jpeg8_encode(samples, quality, optimize=True))) <= room:
            break
    return data, samples.shape[0], samples.shape[1]


def _reduced(page: Picture, side: int) -> Array:
    shape = page.pixels.shape[:2]
    scale = min(side / max(shape), 1)
    step = max(1, int(1 / scale / _OVERSAMPLING))
    small = replace(page, pixels=page.pixels[::step, ::step], alpha=None, infrared=None)
    if small.mode == "bands":
        small = replace(small, pixels=small.pixels[..., :1], mode="grey")
    size = tuple(max(1, round(length * scale)) for length in shape)
    return np.array(resampled(to_bits(to_mode(small, "rgb"), 8).pixels, size), order="C")


def _exif(block: bytes, page: Picture) -> bytes:
    height, width = page.pixels.shape[:2]
    changes = {exif.WIDTH: [width], exif.HEIGHT: [height], 256: [width], 257: [height]}
    tags = exif.flat(exif.parse(block))
    for zoom, codes in zip(page.zoom(), _RESOLUTIONS, strict=True):
        for code in codes if zoom != 1 else ():
            if len(ratio := exif.numbers(tags, code)) == 2 and all(ratio):
                changes[code] = list(as_fraction(zoom * ratio[0] / ratio[1]))
    return exif.patched(block, changes)


def _with_thumbnail(block: bytes, page: Picture) -> bytes:
    """Return the block with its thumbnail, if it has one, wiped and replaced."""
    reader, result = exif.Reader(block), bytearray(block)
    link = reader.entries(reader.first).stop
    old = reader.directory(reader.number("I", link)) if reader.first else {}
    starts = exif.numbers(old, _JPEG_START) or exif.numbers(old, _STRIP_STARTS)
    lengths = exif.numbers(old, _JPEG_LENGTH) or exif.numbers(old, _STRIP_LENGTHS)
    if not (starts and lengths and link + 4 <= starts[0] < len(block)):
        return block
    start, stop = starts[0], min(starts[0] + sum(lengths), len(block))
    is_last = stop >= len(block) - 1
    result[start:stop] = b"" if is_last else bytes(stop - start)
    room = _BLOCK_BYTES - len(result)
    jpeg = thumbnail(page, block[start:stop], max(room, stop - start))[0]
    if is_last or len(jpeg) > stop - start:
        start = len(result)
    result[start : start + len(jpeg)] = jpeg
    result += bytes(len(result) % 2)
    new = {
        code: old[code]
        for code in (exif.X_RESOLUTION, exif.Y_RESOLUTION, exif.RESOLUTION_UNIT)
        if code in old
    }
    new[_COMPRESSION] = exif.Tag.of(exif.SHORT, 6)
    new[_JPEG_START] = exif.Tag.of(exif.LONG, start)
    new[_JPEG_LENGTH] = exif.Tag.of(exif.LONG, len(jpeg))
    struct.pack_into(f"{reader.order}I", result, link, len(result))
    return bytes(result + exif.serialise(new, len(result), "I", reader.order))


def _xmp(packet: bytes, page: Picture, shown: Picture) -> bytes:
    zooms = page.zoom()
    if zooms != (1, 1) or page.storage.orientation > 4:
        for axis, zoom in enumerate(zooms):
            length = page.pixels.shape[axis]
            packet = _with_numbers(packet, _XMP_SIZES[axis], lambda _, n=length: n)  # type: ignore[misc]
            packet = _with_numbers(packet, _XMP_ZOOMED[axis], zoom.__mul__)

    def remade(found: re.Match[bytes]) -> bytes:
        old = b""
        with suppress(ValueError):
            old = base64.b64decode(found[2].replace(b"&#xA;", b""))
        return found[1] + base64.b64encode(thumbnail(shown, old)[0])

    return re.sub(_XMP_THUMBNAIL, remade, packet, count=4)


def _with_numbers(packet: bytes, names: bytes, change: Callable[[int], float]) -> bytes:
    """Change the whole number, or the numerator, of each property that `names` matches."""
    pattern = rb"""((?:%s)(?:=["']|>))(\d{1,12})""" % names
    return re.sub(pattern, lambda found: b"%s%d" % (found[1], round(change(int(found[2])))), packet)
