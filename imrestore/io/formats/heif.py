"""The items of a HEIF file, which is what AVIF and HEIC both are: images, EXIF and XMP."""

import struct
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from io import BytesIO

from imrestore.core.picture import Extra, Picture
from imrestore.io.formats import boxes, trailers
from imrestore.io.formats.boxes import Box, box
from imrestore.io.metadata import exif

_XMP_TYPE = b"application/rdf+xml"
_ALPHA = (b"auxiliary:alpha", b"hevc:2015:auxid:1")
_PLAIN_BOXES = (b"ftyp", b"meta", b"mdat", b"moov", b"free", b"skip")
# Properties that stay true: HDR's light levels, the pixels' shape, descriptions and dates.
_KEPT_PROPERTIES = (b"clli", b"mdcv", b"cclv", b"amve", b"pasp", b"udes", b"altt", b"crtt")
_PROPERTY, _BOX = b"property ", b"box "
_UNSPECIFIED, _BT709, _SRGB_TRANSFER = 2, 1, 13
# Viewers show video's curves, in a still picture, as they do sRGB's.
_LIKE_SRGB = (1, _UNSPECIFIED, 6, _SRGB_TRANSFER)


@dataclass
class Item:
    """An image or a block of metadata. `info` is its type, then its name and content type."""

    info: bytes
    data: bytes = b""
    properties: list[tuple[Box, bool]] = field(default_factory=list)  # And whether essential.
    references: list[tuple[bytes, list[int]]] = field(default_factory=list)

    def find(self, name: bytes, prefix: bytes = b"") -> bytes | None:
        """Return what follows `prefix` in the first such property."""
        bodies = (body for (kind, body), _ in self.properties if kind == name)
        return next((body[len(prefix) :] for body in bodies if body.startswith(prefix)), None)

    def refers(self, kind: bytes) -> list[int]:
        """Return the items that this one refers to in a way."""
        return [number for name, numbers in self.references if name == kind for number in numbers]


@dataclass
class File:
    """A HEIF file taken apart."""

    boxes: list[Box]
    trailer: bytes
    items: dict[int, Item]
    primary: int

    def coded(self) -> list[Item]:
        """Return the primary image, and the tiles that it is made of."""
        main = self.items[self.primary]
        return [main, *(self.items[number] for number in main.refers(b"dimg"))]

    def size(self) -> tuple[int, int]:
        """Return the primary image's height and width, as coded."""
        width, height = struct.unpack(">4xII", self.items[self.primary].find(b"ispe") or b"")
        return height, width


class _Fields:
    def __init__(self, body: bytes) -> None:
        self._stream = BytesIO(body)
        self.version, self.flags = self.take(1), self.take(3)

    def take(self, size: int) -> int:
        if len(part := self._stream.read(size)) < size:
            raise ValueError("it ends too soon")
        return int.from_bytes(part)


def parse(data: bytes) -> File:
    """Take a file apart."""
    top, trailer = boxes.split(data)
    if b"meta" not in dict(top):
        raise ValueError("it ends too soon")
    meta = dict(boxes.split(dict(top)[b"meta"][4:])[0])
    items = {}
    for _, entry in boxes.split(meta[b"iinf"][8 if meta[b"iinf"][0] else 6 :])[0]:
        end = 8 if entry[0] > 2 else 6
        items[int.from_bytes(entry[4:end])] = Item(entry[end + 2 :])
    for number, content in _contents(meta, data):
        items[number].data = content
    size = 4 if meta.get(b"iref", b"\0")[0] else 2
    for kind, body in boxes.split(meta.get(b"iref", b"")[4:])[0]:
        targets = [int.from_bytes(body[at : at + size]) for at in range(size + 2, len(body), size)]
        items[int.from_bytes(body[:size])].references.append((kind, targets))
    inner = boxes.split(meta[b"iprp"])[0]
    properties = boxes.split(dict(inner)[b"ipco"])[0]
    for fields in (_Fields(body) for name, body in inner if name == b"ipma"):
        size = 1 + fields.flags % 2
        for _ in range(fields.take(4)):
            item = items[fields.take(4 if fields.version else 2)]
            for _ in range(fields.take(1)):
                is_essential, index = divmod(fields.take(size), 1 << 8 * size - 1)
                item.properties += [(properties[index - 1], bool(is_essential))] if index else []
    return File(top, trailer, items, int.from_bytes(meta[b"pitm"][4:]))


def _contents(meta: dict[bytes, bytes], data: bytes) -> Iterator[tuple[int, bytes]]:
    fields = _Fields(meta[b"iloc"])
    (offset_size, length_size), (base_size, index_size) = (divmod(fields.take(1), 16) for _ in "ab")
    size = 4 if fields.version > 1 else 2
    room = 2 * len(data)  # Items may share bytes, but not without end.
    for _ in range(fields.take(size)):
        number = fields.take(size)
        place = meta.get(b"idat", b"") if fields.version and fields.take(2) % 16 else data
        fields.take(2)
        base, parts = fields.take(base_size), []
        for _ in range(fields.take(2)):
            fields.take(index_size if fields.version else 0)
            start, length = base + fields.take(offset_size), fields.take(length_size)
            parts.append(place[start : start + length] if length else place[start:])
            room -= len(parts[-1]) + 1
            if len(parts[-1]) < length or room < 0:
                raise ValueError("it ends too soon")
        yield number, b"".join(parts)


def with_metadata(page: Picture, file: File) -> Picture:
    """Return the page with its file's metadata. The orientation in that is not the one to use."""
    main = file.items[file.primary]
    described = [item for item in file.items.values() if file.primary in item.refers(b"cdsc")]
    blocks = (
        item.data[4 + int.from_bytes(item.data[:4]) :]
        for item in described
        if item.info[:4] == b"Exif"
    )
    block = exif.from_block(next(blocks, b""))
    icc = _colour(file, b"prof") or _colour(file, b"rICC")
    primaries, transfer = struct.unpack_from(">HH", _colour(file, b"nclx") or b"\0\2\0\2")
    is_srgb = primaries in (_BT709, _UNSPECIFIED) and transfer in _LIKE_SRGB
    if not (icc or is_srgb) and max(primaries, transfer) < 256:
        primaries = _BT709 if primaries == _UNSPECIFIED else primaries
        transfer = _SRGB_TRANSFER if transfer == _UNSPECIFIED else transfer
        page = page.with_storage(png_chunks=((b"cICP", bytes([primaries, transfer, 0, 1])),))
    kept = (each for each, _ in main.properties if each[0] in _KEPT_PROPERTIES)
    extras = [Extra("", "AVIF", _PROPERTY + name, body) for name, body in kept]
    coded_bytes = sum(len(item.data) for item in file.coded())
    return replace(
        page.with_extras(*extras, *_other_items(file), *_other_boxes(file)).with_storage(
            lossy_bytes=coded_bytes / page.pixels[..., 0].size
        ),
        icc=icc,
        exif=block,
        xmp=next((item.data for item in described if _XMP_TYPE in item.info), None),
        resolution=exif.resolution(exif.parse(block)),
    )


def _colour(file: File, kind: bytes) -> bytes | None:
    return next(filter(None, (item.find(b"colr", kind) for item in file.coded())), None)


def _other_items(file: File) -> Iterator[Extra]:
    tiles = {number for item in file.items.values() for number in item.refers(b"dimg")}
    for number, item in file.items.items():
        role = (item.find(b"auxC") or b"").lower()
        if item.info[:4] == b"tmap" or b"gainmap" in role:
            yield Extra("the HDR gain map")
        elif number == file.primary or number in tiles or any(name in role for name in _ALPHA):
            continue
        elif item.refers(b"thmb"):
            yield Extra("the thumbnail")
        elif item.find(b"ispe"):
            yield Extra("the depth map or matte" if role else "the further image")
        elif item.info[:4] != b"Exif" and _XMP_TYPE not in item.info:
            yield Extra("a maker's own block of metadata")


def _other_boxes(file: File) -> Iterator[Extra]:
    for name, body in file.boxes:
        if name == b"uuid" and b"c2pa" in body[:200]:
            yield Extra("the C2PA content credentials, no longer valid")
        elif name not in _PLAIN_BOXES:
            words = "the appended video" if name == b"mpvd" else f"the {name.decode()} box"
            yield Extra(words, "AVIF", _BOX + name, body)
    yield from trailers.extras("AVIF", file.trailer)


def written(file: File, page: Picture) -> bytes:
    """Return a file of a few items, as an encoder made it, with the page's metadata added."""
    main, items = file.items[file.primary], dict(file.items)
    if page.icc:
        main.properties.append(((b"colr", b"prof" + page.icc), False))
    extras = page.extras("AVIF")
    main.properties += [((e.key[-4:], e.body), False) for e in extras if e.key[:-4] == _PROPERTY]
    block = exif.with_resolution(page.exif, page.resolution) if page.resolution else page.exif
    describes = [(b"cdsc", [file.primary])]
    if block:
        items[max(items) + 1] = Item(b"ExifExif\0", bytes(4) + block, [], describes)
    if page.xmp:
        items[max(items) + 1] = Item(b"mimeXMP\0" + _XMP_TYPE + b"\0", page.xmp, [], describes)
    head = box(*file.boxes[0])
    start = len(head) + len(_meta(items, file.primary, 0)) + 8
    parts = [
        head,
        _meta(items, file.primary, start),
        box(b"mdat", *(i.data for i in items.values())),
    ]
    parts += [box(extra.key[-4:], extra.body) for extra in extras if extra.key[:-4] == _BOX]
    return b"".join([*parts, trailers.of(page, "AVIF")])


def _meta(items: dict[int, Item], primary: int, start: int) -> bytes:
    places, infos, references, associations = [], [], [], []
    properties: dict[Box, int] = {}
    for number, item in items.items():
        places.append(struct.pack(">HHHII", number, 0, 1, start, len(item.data)))
        start += len(item.data)
        infos.append(box(b"infe", struct.pack(">B3xHH", 2, number, 0), item.info))
        for kind, targets in item.references:
            references.append(
                box(kind, struct.pack(f">{2 + len(targets)}H", number, len(targets), *targets))
            )
        indices = [
            properties.setdefault(each, len(properties) + 1) | 0x80 * is_essential
            for each, is_essential in item.properties
        ]
        associations += [number.to_bytes(2) + bytes([len(indices), *indices])] if indices else []
    full, count = bytes(4), len(items).to_bytes(2)
    return box(
        b"meta",
        full,
        box(b"hdlr", bytes(8), b"pict", bytes(13)),
        box(b"pitm", full, primary.to_bytes(2)),
        box(b"iloc", full, b"\x44\0", count, *places),
        box(b"iinf", full, count, *infos),
        box(b"iref", full, *references) if references else b"",
        box(
            b"iprp",
            box(b"ipco", *(box(*each) for each in properties)),
            box(b"ipma", full, len(associations).to_bytes(4), *associations),
        ),
    )
