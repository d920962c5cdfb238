"""The segments of a JPEG file: those that code the pixels, and those around them."""

import re
import struct
from typing import Literal, NamedTuple

APP0, APP14, COMMENT = 0xE0, 0xEE, 0xFE
START, END = b"\xff\xd8", b"\xff\xd9"
SCAN, TABLES, HUFFMAN = 0xDA, 0xDB, 0xC4
FRAMES = frozenset(range(0xC0, 0xD0)) - {HUFFMAN, 0xC8, 0xCC}
JFIF, ADOBE = b"JFIF\0", b"Adobe"
_PROGRESSIVE, _LOSSLESS, _FIRST_ARITHMETIC = (0xC2, 0xCA), (0xC3, 0xCB), 0xC9
_UNREAD = {0xF7: "JPEG-LS", 0xDE: "hierarchical"}
# Searching, not matching, passes over stray bytes as libjpeg does.
_MARKER = re.compile(rb"\xff[^\x00\x01\xd0-\xd7\xff]")
_STANDARD_MEAN = 57.625  # Of the luminance table in the standard's annex K, at quality 50.

Space = Literal["grey", "ycbcr", "rgb", "cmyk", "ycck"]


class Segment(NamedTuple):
    """A marker's body; for a scan, `coded` is the entropy-coded data after it."""

    marker: int
    body: bytes
    position: int = 0
    coded: bytes = b""

    def written(self) -> bytes:
        """Return the segment as a file holds it."""
        return struct.pack(">BBH", 0xFF, self.marker, len(self.body) + 2) + self.body + self.coded

    @property
    def is_coding(self) -> bool:
        """Whether the pixels depend on it. Adobe's segment names the colour space."""
        if self.marker == APP14:
            return self.body.startswith(ADOBE)
        return not (APP0 <= self.marker <= 0xEF or self.marker == COMMENT)


class Frame(NamedTuple):
    """The frame header. `sampling` is each component's factors, down and across."""

    marker: int
    bits: int
    size: tuple[int, int]
    names: bytes
    sampling: list[tuple[int, int]]

    @property
    def is_progressive(self) -> bool:
        return self.marker in _PROGRESSIVE

    @property
    def is_lossless(self) -> bool:
        return self.marker in _LOSSLESS

    @property
    def is_arithmetic(self) -> bool:
        return self.marker >= _FIRST_ARITHMETIC


class Jpeg(NamedTuple):
    """A JPEG file taken apart. `end` is past its end marker, or None if it has none."""

    frame: Frame
    segments: list[Segment]
    end: int | None

    def find(self, marker: int, prefix: bytes = b"") -> list[bytes]:
        """Return what follows `prefix` in each segment that has the marker and begins so."""
        bodies = (each.body for each in self.segments if each.marker == marker)
        return [body[len(prefix) :] for body in bodies if body.startswith(prefix)]

    def coding(self) -> bytes:
        """Return the segments that code the pixels."""
        return b"".join(each.written() for each in self.segments if each.is_coding)

    def space(self) -> Space:
        """Return the colour space of the components, guessed as libjpeg does."""
        transform = next((body[6:7] for body in self.find(APP14, ADOBE)), None)
        if len(self.frame.names) == 4:
            return "cmyk" if transform in (None, b"\0") else "ycck"
        if len(self.frame.names) == 1:
            return "grey"
        is_rgb = self.frame.names == b"RGB" if transform is None else transform == b"\0"
        return "rgb" if is_rgb and not self.find(APP0, JFIF) else "ycbcr"

    def quality(self) -> int:
        """Return libjpeg's quality whose first table is as coarse, on average, as this file's."""
        table = next(iter(self.find(TABLES)), b"\0\1")
        total = sum(table[1:65]) if table[0] < 16 else 64 * 255
        scale = 100 * total / 64 / _STANDARD_MEAN
        return max(1, min(round(100 - scale / 2 if scale <= 100 else 5000 / scale), 100))

    def has_every_scan(self) -> bool:
        """Whether the scans, taken together, reach the last bit of every coefficient."""
        done: set[tuple[int, int]] = set()
        for body in self.find(SCAN):
            first, last, bits = body[-3:] if self.frame.is_progressive else (0, 63, 0)
            if bits % 16 == 0:
                done.update((name, n) for name in body[1:-3:2] for n in range(first, last + 1))
        return len(done) >= 64 * len(set(self.frame.names))

    def may_code_zeros(self) -> bool:
        """Whether a long run of zero bytes can be part of the picture, as a flat area."""
        if self.frame.is_progressive or self.frame.is_lossless or self.frame.is_arithmetic:
            return self.has_every_scan()
        firsts: list[int] = []  # What zeros stand for in each table of AC coefficients.
        for body in self.find(HUFFMAN):
            while len(body) > 17:
                firsts += body[17:18] if body[0] >= 16 else b""
                body = body[17 + sum(body[1:17]) :]
        return bool(firsts) and not any(firsts)  # 0 ends a block.


def parse(data: bytes) -> Jpeg:
    """Take apart the first image in `data`."""
    segments, end = [], None
    found = _MARKER.search(data, 2)
    while found:
        start, marker = found.start(), found[0][1]
        if marker in (END[1], START[1]):
            end = found.end() if marker == END[1] else start
            break
        stop = start + 2 + max(2, int.from_bytes(data[start + 2 : start + 4]))
        if stop > len(data):
            break
        found = _MARKER.search(data, stop)
        coded = data[stop : found.start() if found else None] if marker == SCAN else b""
        segments.append(Segment(marker, data[start + 4 : stop], start + 4, coded))
    frames = [each for each in segments if each.marker in FRAMES]
    if not any(each.marker == SCAN for each in segments):
        raise ValueError("it ends too soon")
    for each in segments:
        if each.marker in _UNREAD:
            raise NotImplementedError(_UNREAD[each.marker])
    if len(frames) != 1 or len(body := frames[0].body) < 9:
        raise ValueError("its header is missing")
    bits, height, width = struct.unpack_from(">BHH", body)
    sampling = [(factors % 16, factors // 16) for factors in body[7::3]]
    return Jpeg(Frame(frames[0].marker, bits, (height, width), body[6::3], sampling), segments, end)
