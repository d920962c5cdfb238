"""Stating a pixel aspect in a finished Matroska file, which PyAV has no way to ask for."""

import re
import zlib
from fractions import Fraction
from typing import BinaryIO

_HEAD = 1 << 20  # The tracks come before any frame.
_TRACKS = re.compile(rb"\x16\x54\xae\x6b(?P<size>.{1,8}?)\xbf\x84(?P<crc>.{4})(?=\xae)", re.DOTALL)
# As FFmpeg writes it: the Video element, with an unknown DisplayUnit, and a Void soon after.
_VIDEO = re.compile(
    rb"\xe0(?P<size>[\x80-\xf0])(?P<body>\xb0.{1,112}?)(?P<next>\x55\xee\x81\x00)\xec\x01\0{6}\x02\0\0",
    re.DOTALL,
)
_UNKNOWN_UNIT = b"\x54\xb2\x81\x04"


def state_aspect(file: BinaryIO, width: int, height: int, aspect: Fraction) -> bool:
    """Put the display's size in the room that the Void leaves; return whether that was found."""
    file.seek(0)
    head = bytearray(file.read(_HEAD))
    tracks = _TRACKS.search(head)
    video = tracks and _VIDEO.search(head, tracks.end())
    if not (tracks and video and _UNKNOWN_UNIT in video["body"]):
        return False
    shown = (width * aspect / height).limit_denominator(1 << 16)
    times = -(-height // shown.denominator)  # Some players take these for pixels.
    body = bytes(video["body"]).replace(_UNKNOWN_UNIT, b"", 1)
    for name, length in ((b"\x54\xb0", shown.numerator), (b"\x54\xba", shown.denominator)):
        body += name + b"\x83" + (times * length).to_bytes(3)
    size = int.from_bytes(tracks["size"]) & (1 << 7 * len(tracks["size"])) - 1
    start, end = tracks.end(), tracks.end("size") + size
    crc = slice(*tracks.span("crc"))
    head[video.start() : video.end()] = b"\xe0%c%s%s\xec\x81\0" % (
        0x80 + len(body),
        body,
        video["next"],
    )
    head[crc] = zlib.crc32(head[start:end]).to_bytes(4, "little")
    file.seek(0)
    file.write(head[:end])
    return True
