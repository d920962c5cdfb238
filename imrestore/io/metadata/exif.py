"""Reading, patching and building the tag directories that EXIF and TIFF share.

Patches are made in place: a maker note holds offsets that moving it would break.
"""

import struct
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from imrestore.core.picture import Picture
from imrestore.core.source import Source
from imrestore.io.metadata.resolution import (
    CENTIMETRES_PER_INCH,
    Resolution,
    as_fraction,
    plausible,
)

ORIENTATION, X_RESOLUTION, Y_RESOLUTION, RESOLUTION_UNIT = 274, 282, 283, 296
EXIF_DIRECTORY, GPS_DIRECTORY, INTEROPERABILITY_DIRECTORY = 34665, 34853, 40965
WIDTH, HEIGHT = 40962, 40963
DESCRIPTION, MAKER_NOTE, WINDOWS_COMMENT = 270, 37500, 40092
BYTE, ASCII, SHORT, LONG, RATIONAL, UNDEFINED, DOUBLE, LONG8 = 1, 2, 3, 4, 5, 7, 12, 16
# Added to the code of a tag that a directory has twice, as Micro-Manager's has its description.
REPEATED = 1 << 16
_THUMBNAIL_STARTS = (273, 513)
_CHILDREN = {
    None: (EXIF_DIRECTORY, GPS_DIRECTORY),
    EXIF_DIRECTORY: (INTEROPERABILITY_DIRECTORY,),
}
# By tag type: the numbers that one value is made of, and how many.
_TYPES = {
    **dict.fromkeys((1, 2, 6, 7), ("u1", 1)),
    **dict.fromkeys((3, 8), ("u2", 1)),
    **dict.fromkeys((4, 9, 11, 13), ("u4", 1)),
    **dict.fromkeys((5, 10), ("u4", 2)),
    **dict.fromkeys((12, 16, 17, 18), ("u8", 1)),
}


class Tag(NamedTuple):
    """One entry. `body` is little-endian whatever the file is; `position` is where it lay."""

    type: int
    length: int
    body: bytes
    position: int = 0

    @classmethod
    def of(cls, kind: int, *values: float) -> "Tag":
        """Return the tag of a type that holds these numbers; a rational takes two."""
        unit, parts = _TYPES[kind]
        body = np.array(values, "<f8" if kind == DOUBLE else f"<{unit}").tobytes()
        return cls(kind, len(values) // parts, body)

    @classmethod
    def text(cls, text: bytes) -> "Tag":
        return cls(ASCII, len(text) + 1, text + b"\0")

    def in_order(self, order: str) -> bytes:
        """Return the body in a byte order."""
        unit = _TYPES[self.type][0]
        return np.frombuffer(self.body, f"<{unit}").astype(order + unit).tobytes()

    def numbers(self) -> list[int]:
        """Return the unsigned integers in the body; a rational gives two."""
        return list(np.frombuffer(self.body, f"<{_TYPES[self.type][0]}").tolist())


Directory = dict[int, "Tag | Directory"]


class Reader:
    """The directories in a TIFF file or an EXIF block.

    Damaged entries are passed over; the codes of those that point past the end go in `missing`.
    `extent` is the end of the last thing that has been read.
    """

    def __init__(self, data: bytes | Source) -> None:
        self.data = data
        self.order = ">" if data[:2] == b"MM" else "<"
        is_big = b"+" in data[2:4]
        self.word, self.counter = ("Q", "Q") if is_big else ("I", "H")
        self.word_size = struct.calcsize(self.word)
        self.entry_size = 4 + 2 * self.word_size
        self.missing: set[int] = set()
        self.extent = 0

    def number(self, kind: str, position: int) -> int:
        """Return the number at `position`, or 0 past the end."""
        end = position + struct.calcsize(kind)
        if end > len(self.data):
            return 0
        return int(struct.unpack(self.order + kind, self.data[position:end])[0])

    @property
    def first(self) -> int:
        """The position of the first directory."""
        return self.number(self.word, self.word_size)

    def entries(self, start: int) -> range:
        """Return the position of each entry; the link to the next directory is at its `stop`."""
        first = start + struct.calcsize(self.counter)
        count = self.number(self.counter, start) if start else 0
        return range(first, min(first + count * self.entry_size, len(self.data)), self.entry_size)

    def tags(self, start: int) -> Iterator[tuple[int, Tag]]:
        """Yield the code and tag of each entry of the directory at `start`."""
        room = len(self.data)  # Valid entries do not overlap, so they fit in the data.
        entries = self.entries(start)
        self.extent = max(self.extent, entries.stop + self.word_size)
        for entry in entries:
            code, kind = self.number("H", entry), self.number("H", entry + 2)
            if kind not in _TYPES:
                continue
            unit, parts = _TYPES[kind]
            length = self.number(self.word, entry + 4)
            size = length * parts * np.dtype(unit).itemsize
            position = entry + 4 + self.word_size
            if size > self.word_size:
                position = self.number(self.word, position)
            if size > min(room, len(self.data) - position):
                self.missing.add(code)
            elif size:
                room -= size
                self.extent = max(self.extent, position + size)
                values = np.frombuffer(self.data[position : position + size], self.order + unit)
                yield code, Tag(kind, length, values.astype(f"<{unit}").tobytes(), position)

    def directory(self, start: int, parent: int | None = None) -> Directory:
        """Return the directory at `start`, with those that it points to inside it."""
        tags: dict[int, Tag] = {}
        for code, tag in self.tags(start):
            tags.setdefault(code + REPEATED * (code in tags), tag)
        found: Directory = dict(tags)
        for code in tags.keys() & _CHILDREN.get(parent, ()):
            found[code] = self.directory(tags[code].numbers()[0], parent=code)
        return found


def parse(exif: bytes | None) -> Directory:
    """Return the main directory of an EXIF block."""
    reader = Reader(exif or b"")
    return reader.directory(reader.first)


def from_block(block: bytes) -> bytes | None:
    """Return a file's EXIF block from its TIFF header on, or None if it has none."""
    block = block.removeprefix(b"Exif\0\0")
    return block if block[:4] in (b"II*\0", b"MM\0*") else None


def build(directory: Directory) -> bytes:
    """Return an EXIF block that holds `directory`."""
    return b"II*\0\x08\0\0\0" + serialise(directory, 8)


def serialise(
    directory: Directory, start: int, word: str = "I", order: str = "<", kept: Sequence[bytes] = ()
) -> bytes:
    """Return a directory to be placed at `start`, its link at zero; BigTIFF's `word` is "Q".

    `kept` are further entries, as they are to be written.
    """
    size, count = struct.calcsize(word), len(directory) + len(kept)
    head = struct.pack(order + ("H" if word == "I" else "Q"), count)
    entries, values = list(kept), bytearray()
    start += len(head) + count * (4 + 2 * size) + size
    for code, tag in sorted(directory.items()):
        place = struct.pack(order + word, start + len(values))
        if isinstance(tag, dict):
            kind, length = LONG if word == "I" else 18, 1
            values += serialise(tag, start + len(values), word, order)
        elif len(tag.body) <= size:
            kind, length, place = tag.type, tag.length, tag.in_order(order).ljust(size, b"\0")
        else:
            kind, length = tag.type, tag.length
            values += tag.in_order(order) + bytes(len(tag.body) % 2)
        entries.append(struct.pack(f"{order}HH{word}", code % REPEATED, kind, length) + place)
    entries.sort(key=lambda entry: struct.unpack_from(f"{order}H", entry))
    return b"".join([head, *entries, bytes(size), values])


def with_tags(exif: bytes | None, tags: Directory) -> bytes:
    """Return the block with these tags in its main directory, which moves to the end."""
    if not exif or len(exif) < 8:
        return build(tags)
    reader, start = Reader(exif), len(exif) + len(exif) % 2
    pointer = struct.pack(f"{reader.order}I", start)
    return exif[:4] + pointer + exif[8:].ljust(start - 8, b"\0") + moved(reader, tags, start)


def moved(reader: Reader, tags: Directory, start: int) -> bytes:
    """Return the first directory for another place, with these tags; other values stay put."""
    entries, size = reader.entries(reader.first), reader.entry_size
    kept = [reader.data[at : at + size] for at in entries if reader.number("H", at) not in tags]
    kept = [entry for entry in kept if len(entry) == size][: 0xFFFF - len(tags)]
    result = bytearray(serialise(tags, start, reader.word, reader.order, kept))
    link = reader.number(reader.word, entries.stop) if reader.first else 0
    place = struct.calcsize(reader.counter) + size * (len(kept) + len(tags))
    struct.pack_into(reader.order + reader.word, result, place, link)
    return bytes(result)


def has_thumbnail(exif: bytes | None) -> bool:
    """Whether the main directory is followed by that of a thumbnail."""
    reader = Reader(exif or b"")
    second = reader.first and reader.number("I", reader.entries(reader.first).stop)
    return any(code in _THUMBNAIL_STARTS for code, _ in reader.tags(second))


def text(directory: Directory, code: int) -> bytes:
    """Return the text of a tag, empty if it is absent."""
    tag = directory.get(code)
    return tag.body.rstrip(b"\0") if isinstance(tag, Tag) else b""


def numbers(directory: Directory, code: int) -> list[int]:
    """Return the integers of a tag, or none if it is absent."""
    tag = directory.get(code)
    return tag.numbers() if isinstance(tag, Tag) else []


def resolution(directory: Directory) -> Resolution | None:
    """Return the pixels per inch that a directory states."""
    unit = (numbers(directory, RESOLUTION_UNIT) or [2])[0]
    scale = {2: 1.0, 3: CENTIMETRES_PER_INCH}.get(unit, 0.0)
    with suppress(ValueError, ZeroDivisionError):
        (x, per_x), (y, per_y) = (numbers(directory, c) for c in (X_RESOLUTION, Y_RESOLUTION))
        return plausible(scale * x / per_x, scale * y / per_y)
    return None


def read_into(page: Picture, block: bytes) -> Picture:
    """Return the page with a file's EXIF block, and the resolution that it states."""
    found = from_block(block)
    return replace(page, exif=found, resolution=resolution(parse(found)))


def with_resolution(page: Picture) -> bytes:
    """Return the page's EXIF block, or nothing, for a format that states the resolution there."""
    if not page.resolution:
        return page.exif or b""
    exif, (x, y) = page.exif, map(as_fraction, page.resolution)
    changes = {X_RESOLUTION: list(x), Y_RESOLUTION: list(y), RESOLUTION_UNIT: [2]}
    directory = parse(exif)
    if exif and all(len(numbers(directory, c)) == len(v) for c, v in changes.items()):
        return patched(exif, changes)
    kinds = {X_RESOLUTION: RATIONAL, Y_RESOLUTION: RATIONAL, RESOLUTION_UNIT: SHORT}
    return with_tags(exif, {code: Tag.of(kinds[code], *changes[code]) for code in kinds})


def flat(directory: Directory) -> Directory:
    """Return the tags of the main directory together with those of its EXIF directory."""
    inner = directory.get(EXIF_DIRECTORY)
    return {**(inner if isinstance(inner, dict) else {}), **directory}


def patched(exif: bytes, changes: Mapping[int, list[int]]) -> bytes:
    """Return the block with new numbers in those tags that it has and that can hold them."""
    reader, result = Reader(exif), bytearray(exif)
    tags = flat(reader.directory(reader.first))
    for code, values in changes.items():
        tag = tags.get(code)
        if isinstance(tag, Tag) and len(values) == len(tag.numbers()):
            with suppress(OverflowError):
                body = np.array(values, reader.order + _TYPES[tag.type][0]).tobytes()
                result[tag.position : tag.position + len(body)] = body
    return bytes(result)
