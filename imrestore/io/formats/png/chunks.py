"""The chunks of a PNG file, and what they hold besides its pixels."""

import re
import struct
import zlib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

from imrestore.core.install import if_installed
from imrestore.core.picture import Annex, Picture
from imrestore.io.files.limits import Limits
from imrestore.io.formats.coerce import unicode
from imrestore.io.formats.containers import CREDENTIALS, trailer
from imrestore.io.metadata import exif, photoshop
from imrestore.io.metadata.losses import Loss, Warn
from imrestore.io.metadata.resolution import from_per_metre, to_per_metre

Chunk = tuple[bytes, bytes | memoryview]
_crc32 = getattr(if_installed("imagecodecs"), "deflate_crc32", zlib.crc32)  # Many times quicker.
_SIGNATURE = b"\x89PNG\r\n\x1a\n"
# Ancillary by name, but the pixels depend on them.
PIXEL_CHUNKS = (b"IHDR", b"PLTE", b"IDAT", b"IEND", b"tRNS", b"acTL", b"fcTL", b"fdAT")
_XMP, _COMMENT, _RAW = b"XML:com.adobe.xmp", b"Comment", b"Raw profile type "
_TEXT = (b"tEXt", b"zTXt", b"iTXt")
_COLOUR = (b"gAMA", b"cHRM", b"sRGB", b"cICP", b"mDCV", b"cLLI", b"mDCv", b"cLLi")
# Marked unsafe to copy once the pixels change, but known to stay true.
_STILL_TRUE = (b"tIME", b"sPLT", b"sCAL", b"pCAL", b"sTER")
# In terms of the file's colour type and depth, which their annexes' keys record.
_TYPED = (b"bKGD", b"sBIT")
_NAMES = {
    b"tIME": "the time of the last change",
    b"bKGD": "the background colour",
    b"pHYs": "the pixels' aspect ratio",
    b"sCAL": "the physical scale",
    b"caBX": CREDENTIALS.name,
    b"sBIT": "",
    b"iDOT": "",  # Apple's index of the compressed data.
}
_HAS_COLOUR, _INDEXED = 2, 3


class Png(NamedTuple):
    """A PNG file taken apart. `damaged` names the chunks that were passed over, as viewers do."""

    chunks: list[Chunk]
    damaged: list[bytes]
    trailer: bytes


def split(data: bytes) -> Png:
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
        if _crc32(view[position + 4 : end]) == int.from_bytes(view[end:][:4]):
            chunks.append((name, view[position + 8 : end]))
        elif name.isalpha() and name[:1].islower() and name not in PIXEL_CHUNKS:
            damaged.append(name)
        else:
            raise ValueError(f"the checksum of its {repr(name)[2:-1]} chunk is wrong")
        position = end + 4
    names = [name for name, _ in chunks]
    if names[:1] == [b"CgBI"]:
        raise NotImplementedError("Apple's variant for apps")
    if names[:1] != [b"IHDR"] or names.count(b"IHDR") > 1 or b"IDAT" not in names:
        raise ValueError("its header or its pixels are missing")
    return Png(chunks, damaged, data[position:])


def join(chunks: Sequence[Chunk], rest: bytes = b"") -> bytes:
    parts: list[bytes | memoryview] = [_SIGNATURE]
    for name, body in (*chunks, (b"IEND", b"")):
        check = _crc32(body, zlib.crc32(name)) if body else zlib.crc32(name)
        parts += [len(body).to_bytes(4), name, body, check.to_bytes(4)]
    return b"".join([*parts, rest])


def read_profile(named: Mapping[bytes, bytes | memoryview], limits: Limits) -> bytes | None:
    """Return the ICC profile, if there is an undamaged one."""
    with suppress(KeyError, zlib.error):
        return _inflate(bytes(named[b"iCCP"]).partition(b"\0")[2][1:], limits)
    return None


def with_metadata(page: Picture, file: Png, limits: Limits) -> Picture:
    """Return the page with the EXIF, XMP, text, resolution and other chunks of its file."""
    copied, comments, unpacked = [], [], 0
    annexes = [Annex(f"the damaged {name.decode()} chunk") for name in file.damaged]
    for name, view in file.chunks:
        if name in PIXEL_CHUNKS or (name == b"iCCP" and page.icc):
            continue
        body = bytes(view)
        words = _NAMES.get(name, f"the {repr(name)[2:-1]} chunk")
        if name == b"eXIf":
            page = replace(page, exif=exif.from_block(body))
        elif name == b"pHYs" and body[8:] == b"\1":
            page = replace(page, resolution=from_per_metre(*struct.unpack(">IIx", body)))
        elif name in _TEXT:
            keyword, text = _text(name, body, limits)
            limits.check("metadata_bytes", unpacked := unpacked + len(text))
            if (taken := _with_block(page, keyword, text)) is not page:
                page = taken
                continue
            copied.append((name, body))
            if keyword.startswith(_RAW) or not text:
                annexes.append(Annex(f"the text chunk {keyword.decode('latin-1')!r}", "PNG"))
            else:
                comments.append(text if keyword == _COMMENT else keyword + b": " + text)
        elif name in _TYPED:
            annexes.append(Annex(words, "PNG", *_typed(name, body, file)))
        elif name in (*_COLOUR, *_STILL_TRUE) or (name.isalpha() and name[3:].islower()):
            copied.append((name, body))
            is_square = name == b"pHYs" and body[:4] == body[4:8]
            annexes.append(Annex("" if name in _COLOUR or is_square else words, "PNG"))
        else:
            annexes.append(Annex(words))
    annexes += trailer("PNG", file.trailer)
    page = replace(page, comments=tuple(comments))
    return page.with_storage(png_chunks=tuple(copied)).with_annexes(*annexes)


def _typed(name: bytes, body: bytes, file: Png) -> tuple[bytes, bytes]:
    """Return the key and the body of a typed chunk; for a palette, as they would be for RGB."""
    bits, colour = file.chunks[0][1][8:10]
    if colour == _INDEXED and name == b"bKGD" and body:
        entry = dict(file.chunks).get(b"PLTE", b"")[3 * body[0] :][:3]
        body = b"".join(value.to_bytes(2) for value in entry)
    return name + (b"\x08\2" if colour == _INDEXED else bytes([bits, colour])), body


def _with_block(page: Picture, keyword: bytes, text: bytes) -> Picture:
    """Return the page with the XMP, EXIF or IPTC that a text chunk holds, if it does."""
    kind, block = keyword.removeprefix(_RAW).lower(), b""
    if keyword == _XMP:
        kind, block = b"xmp", text
    elif keyword.startswith(_RAW):
        # As ImageMagick, GIMP and ExifTool write it: a name, a length, then hexadecimal digits.
        with suppress(ValueError, IndexError):
            block = bytes.fromhex(re.split(rb"\n *\d+[ \n]", text, maxsplit=1)[1].decode())
    if block and kind == b"xmp" and not page.xmp:
        return replace(page, xmp=block)
    if kind in (b"exif", b"app1") and exif.from_block(block):
        return replace(page, exif=page.exif or exif.from_block(block))
    if kind == b"iptc" and not page.iptc and not photoshop.has_more(block):
        datasets = block if block.startswith(b"\x1c") else photoshop.iptc(block)
        return replace(page, iptc=datasets) if datasets else page
    return page


def of_metadata(
    page: Picture, layout: bytes, palette: bytes, warn: Warn
) -> tuple[list[Chunk], list[Chunk]]:
    """Return the chunks of metadata that go before the palette, and those that go after it.

    `layout` is the depth and the colour type that the file will have.
    """
    found: list[Chunk] = list(_fields(page))
    replaced = (b"sRGB" if page.icc else None, b"pHYs" if page.resolution else None)
    for name, body in page.storage.png_chunks:
        if name not in replaced:
            found.append((name, _zoomed_scale(body, page) if name == b"sCAL" else body))
    if not any(name in _TEXT for name, _ in page.storage.png_chunks):
        found += [_comment(text) for text in page.comments]
    is_indexed = layout[1] == _INDEXED
    for annex in page.annexes("PNG"):
        name, body = annex.key[:4], annex.body
        if name not in _TYPED:
            continue
        fits = annex.key[4:] == (b"\x08\2" if is_indexed else layout)
        if is_indexed and name == b"bKGD":
            entries = [palette[start : start + 3] for start in range(0, len(palette), 3)]
            fits = body[1::2] in entries
            body = bytes([entries.index(body[1::2])]) if fits else body
        elif name == b"bKGD" and annex.key[4] == layout[0]:  # With alpha now, or grey.
            fits, body = True, (3 * body)[: 6 if layout[1] & _HAS_COLOUR else 2]
        if fits:
            found.append((name, body))
        elif annex.name:
            warn(Loss(f"{annex.name} was dropped: the file's colour type changed"))
    return [c for c in found if c[0] != b"bKGD"], [c for c in found if c[0] == b"bKGD"]


def _fields(page: Picture) -> Iterator[Chunk]:
    if page.icc:
        yield b"iCCP", b"ICC profile\0\0" + zlib.compress(page.icc)
    if page.resolution:
        yield b"pHYs", struct.pack(">IIB", *to_per_metre(page.resolution), 1)
    if page.exif:
        yield b"eXIf", page.exif
    if page.xmp:
        yield b"iTXt", _XMP + bytes(5) + page.xmp
    if page.iptc:
        block = photoshop.with_iptc(None, page.iptc)
        digits = block.hex("\n", -36).encode()
        yield b"tEXt", _RAW + b"iptc\0\niptc\n%8d\n%s\n" % (len(block), digits)


def _comment(text: bytes) -> Chunk:
    text = text.replace(b"\0", b"")
    if text.isascii():
        return b"tEXt", _COMMENT + b"\0" + text
    return b"iTXt", _COMMENT + bytes(5) + unicode(text).encode()


def _zoomed_scale(body: bytes, page: Picture) -> bytes:
    with suppress(ValueError):
        sides = zip(body[1:].split(b"\0"), page.zoom()[::-1], strict=True)
        return body[:1] + b"\0".join(s if z == 1 else b"%.12g" % (float(s) / z) for s, z in sides)
    return body


def _text(name: bytes, body: bytes, limits: Limits) -> tuple[bytes, bytes]:
    """Return a chunk's keyword and text; none of the text if it is damaged."""
    keyword, _, text = body.partition(b"\0")
    try:
        if name == b"zTXt":
            text = _inflate(text[1:], limits)
        elif name == b"iTXt":
            is_packed, text = text[0], text[2:].split(b"\0", 2)[2]
            text = _inflate(text, limits) if is_packed else text
    except (IndexError, zlib.error):
        text = b""
    return keyword, text


def _inflate(packed: bytes, limits: Limits) -> bytes:
    unpacked = zlib.decompressobj().decompress(packed, limits.metadata_bytes + 1)
    limits.check("metadata_bytes", len(unpacked))
    return unpacked
