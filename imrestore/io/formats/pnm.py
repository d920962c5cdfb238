"""The Netpbm formats, with their own white level: Pillow rescales it and cuts 16-bit colour."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from imrestore.core.arrays import Array
from imrestore.core.picture import Picture
from imrestore.io.files.limits import Limits
from imrestore.io.formats.containers import trailer, trailer_of
from imrestore.io.formats.table import BY_SUFFIX, Options, detect

_MAGIC = re.compile(rb"\s*P([1-7])")
_NUMBER = re.compile(rb"(?:\s|#[^\r\n]*+)++(\d+)")
_COMMENT = re.compile(rb"#[^\r\n]*")
_TUPLE_TYPES = ("GRAYSCALE", "GRAYSCALE_ALPHA", "RGB", "RGB_ALPHA")


def decode(data: bytes, limits: Limits) -> list[Picture]:
    pages: list[Picture] = []
    position = pixels = 0
    while magic := _MAGIC.match(data, position):
        kind = int(magic[1])
        (width, height, channels, white), start = _header(data, magic.end(), kind)
        if not 0 < white < 65536:
            raise ValueError(f"white cannot be {white}")
        pixels += width * height
        limits.check_image(pixels, channels * (1 + (white > 255)), len(pages) + 1)
        read = _text_raster if kind <= 3 else _raster
        samples, position = read(data, start, kind, (height, width, channels), white)
        if samples.min() < 0 or samples.max() > white:
            raise ValueError(f"a sample is outside 0 to {white}")
        samples = samples.astype(np.uint16 if white > 255 else np.uint8, copy=False)
        is_ink = kind == 7 and b"TUPLTYPE CMYK" in data[magic.end() : start]
        samples = 1 - samples if kind in (1, 4) else samples
        page = Picture.from_samples(samples, "cmyk" if is_ink else None, (0, white))
        comments = _COMMENT.findall(data, magic.end(), position if kind <= 3 else start)
        pages.append(replace(page, comments=tuple(c[1:].removeprefix(b" ") for c in comments)))
    name = getattr(detect(data), "name", "PNM")
    pages[0] = pages[0].with_annexes(*trailer(name, data[position:], padding=False))
    return pages


def _header(data: bytes, position: int, kind: int) -> tuple[list[int], int]:
    """Return width, height, channels and white, and where the samples start."""
    if kind == 7:
        end = data.find(b"\nENDHDR\n", position) + 1
        fields = dict(re.findall(rb"^(\w+)[ \t]+(\d+)", data[position : max(end, 0)], re.MULTILINE))
        return [int(fields[key]) for key in (b"WIDTH", b"HEIGHT", b"DEPTH", b"MAXVAL")], end + 7
    numbers = []
    for _ in range(2 if kind in (1, 4) else 3):
        if not (found := _NUMBER.match(data, position)):
            raise ValueError("its header is incomplete")
        numbers.append(int(found[1]))
        position = found.end()
    width, height, white = [*numbers, 1][:3]
    return [width, height, 3 if kind in (3, 6) else 1, white], position + 1


def _raster(
    data: bytes, start: int, kind: int, shape: tuple[int, int, int], white: int
) -> tuple[Array, int]:
    height, width, channels = shape
    dtype = np.dtype(">u2" if white > 255 else "u1")
    row = -(-width // 8) if kind == 4 else width * channels
    end = start + height * row * dtype.itemsize
    if end > len(data):
        raise ValueError("it ends too soon")
    rows = np.frombuffer(data, dtype, height * row, start).reshape(height, row)
    return (np.unpackbits(rows, axis=1, count=width) if kind == 4 else rows).reshape(shape), end


def _text_raster(
    data: bytes, start: int, kind: int, shape: tuple[int, int, int], white: int
) -> tuple[Array, int]:
    text = _COMMENT.sub(b"", data[start - 1 :])
    if kind == 1:
        values: Array = np.frombuffer(b"".join(text.split()), np.uint8) - ord("0")
    else:
        values = np.array(text.split(), np.int64)
    if values.size != np.prod(shape):
        raise ValueError(f"it holds {values.size} samples, not {np.prod(shape)}")
    return values.reshape(shape), len(data)


def encode(pages: Sequence[Picture], options: Options) -> bytes:
    """Return the binary form of each page, one after another."""
    parts = []
    for page in pages:
        samples, white = page.samples(), int(page.value_range[1])
        height, width, channels = samples.shape
        body = samples.astype(">u2" if white > 255 else "u1", copy=False)
        if options.suffix == ".pam":
            header = (
                f"P7\nWIDTH {width}\nHEIGHT {height}\nDEPTH {channels}\nMAXVAL {white}\n"
                f"TUPLTYPE {_TUPLE_TYPES[channels - 1]}\nENDHDR\n"
            )
        elif channels == white == 1 and options.suffix != ".pgm":
            header, body = f"P4\n{width} {height}\n", np.packbits(1 - body[..., 0], axis=1)
        else:
            header = f"P{5 if channels == 1 else 6}\n{width} {height}\n{white}\n"
        lines = (line for comment in page.comments for line in comment.splitlines())
        parts += [header[:3].encode(), *(b"# %s\n" % line for line in lines), header[3:].encode()]
        parts.append(body.tobytes())
    return b"".join([*parts, trailer_of(pages[0], BY_SUFFIX[options.suffix].name)])
