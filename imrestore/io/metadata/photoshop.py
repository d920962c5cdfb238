"""Photoshop's image resources, in which JPEG files hold IPTC."""

import struct
from collections.abc import Callable, Iterator

_IPTC, _THUMBNAILS, _RESOLUTION, _IPTC_DIGEST = 0x404, (0x409, 0x40C), 0x3ED, 0x425
_THUMBNAIL_HEADER = 28


def _resources(block: bytes | None) -> Iterator[tuple[int, bytes, bytes]]:
    """Yield each resource's number, its heading as written, and its body."""
    position = 0
    while block and position + 12 <= len(block) and block[position : position + 4].isalnum():
        length_at = position + 6 + (block[position + 6] + 2) // 2 * 2
        start, size = length_at + 4, int.from_bytes(block[length_at : length_at + 4])
        heading = block[position:length_at]
        yield int.from_bytes(heading[4:6]), heading, block[start : start + size]
        position = start + size + size % 2


def _resource(heading: bytes, body: bytes) -> bytes:
    return heading + len(body).to_bytes(4) + body + bytes(len(body) % 2)


def iptc(block: bytes | None) -> bytes | None:
    """Return the IPTC datasets among the resources."""
    return next((body for number, _, body in _resources(block) if number == _IPTC), None) or None


def has_more(block: bytes | None) -> bool:
    """Whether there are resources that do not merely repeat what a page holds elsewhere."""
    repeats = (_IPTC, _IPTC_DIGEST, _RESOLUTION, *_THUMBNAILS)
    return any(number not in repeats for number, *_ in _resources(block))


def with_iptc(block: bytes | None, datasets: bytes | None) -> bytes:
    """Return the resources with `datasets` for their IPTC."""
    if iptc(block) == datasets:
        return block or b""
    kept = [_resource(head, body) for number, head, body in _resources(block) if number != _IPTC]
    return b"".join([*kept, _resource(b"8BIM\4\4\0\0", datasets) if datasets else b""])


def refreshed(
    block: bytes, zoom: tuple[float, float], make: Callable[[bytes], tuple[bytes, int, int]]
) -> bytes:
    """Return the resources with the resolution zoomed and the thumbnail made again.

    `make` takes the old thumbnail, and gives a JPEG with its height and width.
    """
    parts, is_changed = [], False
    for number, heading, body in _resources(block):
        if number in _THUMBNAILS:
            jpeg, height, width = make(body[_THUMBNAIL_HEADER:])
            row = (3 * width + 3) // 4 * 4
            body = (
                struct.pack(">6I2H", 1, width, height, row, row * height, len(jpeg), 24, 1) + jpeg
            )
            heading, is_changed = b"8BIM\4\x0c\0\0", True
        elif number == _RESOLUTION and len(body) == 16 and zoom != (1, 1):
            x, x_units, y, y_units = struct.unpack(">4I", body)
            x, y = (min(round(value), 2**31 - 1) for value in (x * zoom[1], y * zoom[0]))
            body, is_changed = struct.pack(">4I", x, x_units, y, y_units), True
        parts.append(_resource(heading, body))
    return b"".join(parts) if is_changed else block
