"""The header of a JPEG XL codestream, of which imagecodecs tells nothing."""

from typing import NamedTuple

# A field takes one of four forms, each an offset and a number of further bits.
_Forms = tuple[tuple[int, int], ...]
_SIDE: _Forms = ((1, 9), (1, 13), (1, 18), (1, 30))
_ENUM: _Forms = ((0, 0), (1, 0), (2, 4), (18, 6))
_COORDINATE: _Forms = ((0, 19), (0, 19), (0, 20), (0, 21))
_RATIOS = ((1, 1), (12, 10), (4, 3), (3, 2), (16, 9), (5, 4), (2, 1))
_RGB, _GREY, _XYB = 0, 1, 2
_ALPHA, _SPOT, _MOSAIC = 0, 2, 5
_D65, _CUSTOM, _P3, _DISPLAY_P3 = 1, 2, 11, 12
SRGB = (1, 13)
# The primaries and curves, by their numbers in ITU-T H.273, that the header has names for.
PRIMARIES, TRANSFERS = (1, 9, _DISPLAY_P3), (1, 8, 13, 16, 17, 18)
_MOST_BYTES = 1 << 14


class Header(NamedTuple):
    """`colour` is the primaries and the curve, or None for an ICC profile or other numbers.

    `depth_at` and `colour_bits` say at which bits those fields lie.
    """

    size: tuple[int, int]
    bits: int = 8
    further_channels: tuple[int, ...] = ()
    is_lossy: bool = True
    is_grey: bool = False
    colour: tuple[int, int] | None = SRGB
    has_profile: bool = False
    depth_at: int = 0
    colour_bits: range = range(0)

    @property
    def has_alpha(self) -> bool:
        return _ALPHA in self.further_channels


class _Bits:
    def __init__(self, data: bytes) -> None:
        self._value, self._length = int.from_bytes(data, "little"), 8 * len(data)
        self.position = 16

    def take(self, count: int = 1) -> int:
        self.position += count
        if self.position > self._length:
            raise ValueError("it ends too soon")
        return self._value >> self.position - count & (1 << count) - 1

    def field(self, forms: _Forms) -> int:
        offset, count = forms[self.take(2)]
        return offset + self.take(count)


def parse(codestream: bytes) -> Header:
    bits = _Bits(codestream[:_MOST_BYTES])
    size = _size(bits)
    if bits.take():
        return Header(size)
    if bits.take():
        _skip_optional_fields(bits)
    depth_at, depth = bits.position, _depth(bits)
    bits.take()
    channels = tuple(_channel(bits) for _ in range(bits.field(((0, 0), (1, 0), (2, 4), (1, 12)))))
    is_lossy, start = bool(bits.take()), bits.position
    header = Header(size, depth, channels, is_lossy, depth_at=depth_at)
    if not bits.take():
        has_profile, space = bool(bits.take()), bits.field(_ENUM)
        colour = None if has_profile or space == _XYB else _colour(bits, space)
        header = header._replace(is_grey=space == _GREY, colour=colour, has_profile=has_profile)
    return header._replace(colour_bits=range(start, bits.position))


def _size(bits: _Bits) -> tuple[int, int]:
    is_small = bits.take()

    def side() -> int:
        return 8 + 8 * bits.take(5) if is_small else bits.field(_SIDE)

    height, ratio = side(), bits.take(3)
    return height, height * _RATIOS[ratio - 1][0] // _RATIOS[ratio - 1][1] if ratio else side()


def _skip_optional_fields(bits: _Bits) -> None:
    """Pass the orientation, the size to show, the preview's size and an animation's timing."""
    bits.take(3)
    if bits.take():
        _size(bits)
    if bits.take():
        forms = (
            ((0, 0), (0, 0), (0, 5), (0, 9)) if bits.take() else ((0, 6), (0, 8), (0, 10), (0, 12))
        )
        bits.field(forms)
        if not bits.take(3):
            bits.field(forms)
    if bits.take():
        for counts in ((0, 0, 10, 30), (0, 0, 8, 10), (0, 3, 16, 32)):
            bits.take(counts[bits.take(2)])
        bits.take()


def _depth(bits: _Bits) -> int:
    if not bits.take():
        return bits.field(((8, 0), (10, 0), (12, 0), (1, 6)))
    depth = bits.field(((32, 0), (16, 0), (24, 0), (1, 6)))
    bits.take(4)
    return depth


def _channel(bits: _Bits) -> int:
    if bits.take():
        return _ALPHA
    kind = bits.field(_ENUM)
    _depth(bits)
    bits.field(((0, 0), (3, 0), (4, 0), (1, 3)))
    bits.take(8 * bits.field(((0, 0), (0, 4), (16, 5), (48, 10))))
    bits.take({_ALPHA: 1, _SPOT: 64}.get(kind, 0))
    if kind == _MOSAIC:
        bits.field(((1, 0), (0, 2), (3, 4), (19, 8)))
    return kind


def _colour(bits: _Bits, space: int) -> tuple[int, int] | None:
    white = bits.field(_ENUM)
    for _ in range(2 * (white == _CUSTOM)):
        bits.field(_COORDINATE)
    primaries = SRGB[0] if space == _GREY else bits.field(_ENUM)
    for _ in range(6 * (primaries == _CUSTOM)):
        bits.field(_COORDINATE)
    has_gamma = bits.take()
    transfer = bits.take(24) if has_gamma else bits.field(_ENUM)
    bits.field(_ENUM)
    if white != _D65 or primaries == _CUSTOM or has_gamma:
        return None
    return (_DISPLAY_P3 if primaries == _P3 else primaries, transfer)


def deepened(codestream: bytes) -> bytes:
    """Return a lossy codestream, in which the depth is only advice, saying 12 bits for 8 or 10."""
    at = parse(codestream).depth_at
    part = slice(at // 8, at // 8 + 2)
    value = int.from_bytes(codestream[part], "little")
    if value >> at % 8 & 0b101:
        return codestream
    value = value & ~(0b111 << at % 8) | 0b100 << at % 8
    return codestream[: part.start] + value.to_bytes(2, "little") + codestream[part.stop :]


def with_colour(codestream: bytes, colour: tuple[int, int]) -> bytes:
    """Return a still image's codestream, as imagecodecs made it, stating another colour space."""
    header = parse(codestream)
    if header.colour == colour:
        return codestream
    primaries = [] if header.is_grey else [_P3 if colour[0] == _DISPLAY_P3 else colour[0]]
    space, relative_intent = _GREY if header.is_grey else _RGB, 1
    fields = [(0, 2), *map(_enum, (space, _D65, *primaries)), (0, 1)]
    fields += map(_enum, (colour[1], relative_intent))
    # No extensions, and the default transform; then the frames, from the next whole byte.
    fields.append((0b100, 3))
    length = header.colour_bits.start
    value = int.from_bytes(codestream[: length // 8 + 1], "little") % (1 << length)
    for number, count in fields:
        value, length = value | number << length, length + count
    return (
        value.to_bytes(-(-length // 8), "little")
        + codestream[-(-(header.colour_bits.stop + 3) // 8) :]
    )


def _enum(value: int) -> tuple[int, int]:
    if value < 2:
        return value, 2
    return (value - 2 << 2 | 2, 6) if value < 18 else (value - 18 << 2 | 3, 8)
