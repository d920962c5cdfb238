"""The items of a HEIF file, which is what AVIF and HEIC both are: images, EXIF and XMP."""

import struct
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from io import BytesIO

import numpy as np

from imrestore.core.picture import Annex, Picture
from imrestore.io.files.limits import Limits
from imrestore.io.formats.containers import (
    CREDENTIALS,
    Box,
    box,
    kept,
    split_boxes,
    trailer,
    trailer_of,
)
from imrestore.io.metadata import exif
from imrestore.io.metadata.orientation import upright

_XMP_TYPE = b"application/rdf+xml"
_ALPHA = (b"auxiliary:alpha", b"hevc:2015:auxid:1")
_PLAIN_BOXES = (b"ftyp", b"meta", b"mdat", b"moov", b"free", b"skip")
# Properties that stay true: HDR's light levels, the pixels' shape, descriptions and dates.
_KEPT_PROPERTIES = (b"clli", b"mdcv", b"cclv", b"amve", b"pasp", b"udes", b"altt", b"crtt")
_ZEROS = bytes(16)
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
class Heif:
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


def parse(data: bytes) -> Heif:
    top, rest = split_boxes(data)
    if b"meta" not in dict(top):
        if b"moov" in dict(top) and not rest:
            raise NotImplementedError("a sequence with no still image")
        raise ValueError("it ends too soon")
    meta = dict(split_boxes(dict(top)[b"meta"][4:])[0])
    items = {}
    for _, entry in split_boxes(meta[b"iinf"][8 if meta[b"iinf"][0] else 6 :])[0]:
        end = 8 if entry[0] > 2 else 6
        items[int.from_bytes(entry[4:end])] = Item(entry[end + 2 :])
    for number, content in _contents(meta, data):
        items[number].data = content
    # HEVC escapes every run of zeros, and AV1 ends on a set bit. Both decode zeros in silence.
    ends = [item.data for item in items.values() if item.info[:4] == b"av01"]
    ends += [body for name, body in top if name == b"mdat" and b"moov" in dict(top)]
    inside = (item.data for item in items.values() if item.info[:4] == b"hvc1")
    if any(each.endswith(_ZEROS) for each in ends) or any(_ZEROS in each for each in inside):
        raise ValueError("part of it is zeros")
    size = 4 if meta.get(b"iref", b"\0")[0] else 2
    for kind, body in split_boxes(meta.get(b"iref", b"")[4:])[0]:
        targets = [int.from_bytes(body[at : at + size]) for at in range(size + 2, len(body), size)]
        items[int.from_bytes(body[:size])].references.append((kind, targets))
    inner = split_boxes(meta[b"iprp"])[0]
    properties = split_boxes(dict(inner)[b"ipco"])[0]
    for fields in (_Fields(body) for name, body in inner if name == b"ipma"):
        size = 1 + fields.flags % 2
        for _ in range(fields.take(4)):
            item = items[fields.take(4 if fields.version else 2)]
            for _ in range(fields.take(1)):
                is_essential, index = divmod(fields.take(size), 1 << 8 * size - 1)
                item.properties += [(properties[index - 1], bool(is_essential))] if index else []
    return Heif(top, rest, items, int.from_bytes(meta[b"pitm"][4:]))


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


def with_metadata(page: Picture, file: Heif) -> Picture:
    """Return the page with its file's metadata. The orientation in that is not the one to use."""
    main = file.items[file.primary]
    described = [item for item in file.items.values() if file.primary in item.refers(b"cdsc")]
    blocks = (
        item.data[4 + int.from_bytes(item.data[:4]) :]
        for item in described
        if item.info[:4] == b"Exif"
    )
    page = exif.read_into(page, next(blocks, b""))
    icc = _colour(file, b"prof") or _colour(file, b"rICC")
    primaries, transfer = struct.unpack_from(">HH", _colour(file, b"nclx") or b"\0\2\0\2")
    is_srgb = primaries in (_BT709, _UNSPECIFIED) and transfer in _LIKE_SRGB
    if not (icc or is_srgb) and max(primaries, transfer) < 256:
        primaries = _BT709 if primaries == _UNSPECIFIED else primaries
        transfer = _SRGB_TRANSFER if transfer == _UNSPECIFIED else transfer
        page = page.with_storage(png_chunks=((b"cICP", bytes([primaries, transfer, 0, 1])),))
    true = (each for each, _ in main.properties if each[0] in _KEPT_PROPERTIES)
    annexes = [Annex("", "AVIF", _PROPERTY + name, body) for name, body in true]
    coded_bytes = sum(len(item.data) for item in file.coded())
    return replace(
        page.with_annexes(*annexes, *_other_items(file), *_other_boxes(file)).with_storage(
            lossy_bytes=coded_bytes / page.pixels[..., 0].size
        ),
        icc=icc,
        xmp=next((item.data for item in described if _XMP_TYPE in item.info), None),
    )


def _colour(file: Heif, kind: bytes) -> bytes | None:
    return next(filter(None, (item.find(b"colr", kind) for item in file.coded())), None)


def _other_items(file: Heif) -> Iterator[Annex]:
    tiles = {number for item in file.items.values() for number in item.refers(b"dimg")}
    for number, item in file.items.items():
        role = (item.find(b"auxC") or b"").lower()
        if item.info[:4] == b"tmap" or b"gainmap" in role:
            yield Annex("the HDR gain map")
        elif number == file.primary or number in tiles or any(name in role for name in _ALPHA):
            continue
        elif item.refers(b"thmb"):
            yield Annex("the thumbnail")
        elif item.find(b"ispe"):
            yield Annex("the depth map or matte" if role else "the further image")
        elif item.info[:4] != b"Exif" and _XMP_TYPE not in item.info:
            yield Annex("a maker's own block of metadata")


def _other_boxes(file: Heif) -> Iterator[Annex]:
    for name, body in file.boxes:
        if name == b"uuid" and b"c2pa" in body[:200]:
            yield CREDENTIALS
        elif name not in _PLAIN_BOXES:
            words = "the appended video" if name == b"mpvd" else f"the {name.decode()} box"
            yield Annex(words, "AVIF", _BOX + name, body)
    yield from trailer("AVIF", file.trailer)


def written(file: Heif, page: Picture) -> bytes:
    """Return a file of a few items, as an encoder made it, with the page's metadata added."""
    main, items = file.items[file.primary], dict(file.items)
    if page.icc:
        main.properties.append(((b"colr", b"prof" + page.icc), False))
    main.properties += [(each, False) for each in kept(page, "AVIF", _PROPERTY)]
    describes = [(b"cdsc", [file.primary])]
    if block := exif.with_resolution(page):
        items[max(items) + 1] = Item(b"ExifExif\0", bytes(4) + block, [], describes)
    if page.xmp:
        items[max(items) + 1] = Item(b"mimeXMP\0" + _XMP_TYPE + b"\0", page.xmp, [], describes)
    head = box(*file.boxes[0])
    start = len(head) + len(_meta(items, file.primary, 0)) + 8
    meta, body = _meta(items, file.primary, start), box(b"mdat", *(i.data for i in items.values()))
    others = (box(*each) for each in kept(page, "AVIF", _BOX))
    return b"".join([head, meta, body, *others, trailer_of(page, "AVIF")])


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


def decode(data: bytes, limits: Limits) -> list[Picture]:
    """Return the primary image of a HEIC file, which libheif decodes and turns upright."""
    import pi_heif

    file = parse(data)
    height, width = file.size()
    limits.check_image(height * width, 8)
    for item in file.items.values():
        # pi-heif crashes on a name that is not text.
        role = (item.find(b"auxC") or b"")[4:].partition(b"\0")[0]
        if not (item.info[:4] + item.info[4:].partition(b"\0")[2] + role).isascii():
            raise ValueError("the type of one of its parts is unreadable")
    opened = pi_heif.open_heif(data, convert_hdr_to_8bit=False, hdr_to_16bit=False)
    image = opened[opened.primary_index]
    samples = np.array(image)  # A view would outlive the memory that libheif owns.
    bits = 8 if samples.itemsize == 1 else image.info["bit_depth"]
    page = Picture.from_samples(samples, None, (0, 2**bits - 1))
    return [upright(with_metadata(page, file), 1)]
