"""What a JPEG file holds before and after its pixels."""

import struct
from collections.abc import Iterator
from dataclasses import replace

from imrestore.core.picture import Annex, Picture
from imrestore.io.formats.containers import TRAILER, trailer
from imrestore.io.formats.jpeg.segments import APP0, COMMENT, END, JFIF, START, Jpeg, Segment
from imrestore.io.metadata import exif, photoshop
from imrestore.io.metadata.losses import Loss, Warn
from imrestore.io.metadata.refresh import thumbnail
from imrestore.io.metadata.resolution import CENTIMETRES_PER_INCH, Resolution, plausible

BODY_BYTES = 65_533
APP1, APP2, APP11, APP13 = 0xE1, 0xE2, 0xEB, 0xED
_EXIF, _ICC, _PHOTOSHOP, _MPF = b"Exif\0\0", b"ICC_PROFILE\0", b"Photoshop 3.0\0", b"MPF\0"
_XMP, _MORE_XMP = b"http://ns.adobe.com/xap/1.0/\0", b"http://ns.adobe.com/xmp/extension/\0"
_MP_ENTRIES, _MP_ENTRY_BYTES, _MP_PREVIEW = 0xB002, 16, 1
_GAIN_MAP_WORDS = (b"hdrgm", b"hdrgainmap", b"iso:ts:21496")
# The keys of annexes that are no segment; those of images end in the number of their MPF entry.
_DENSITY, _IMAGE, _PREVIEW = b"density", b"image ", b"preview "


def with_metadata(page: Picture, file: Jpeg, data: bytes) -> Picture:
    """Return the page with all else that its file holds."""
    page = exif.read_into(page, next(iter(file.find(APP1, _EXIF)), b""))
    resources = b"".join(file.find(APP13, _PHOTOSHOP)) or None
    header = next(iter(file.find(APP0, JFIF)), b"")
    annexes = [*_segment_annexes(file), *_appended(file, data)]
    if len(header) >= 7:
        annexes.append(Annex("", "JPEG", _DENSITY, header[:7]))
    return replace(
        page.with_storage(photoshop=resources, annexes=tuple(annexes)),
        icc=b"".join(part[2:] for part in sorted(file.find(APP2, _ICC))) or None,
        xmp=next(iter(file.find(APP1, _XMP)), None),
        iptc=photoshop.iptc(resources),
        comments=tuple(file.find(COMMENT)),
        resolution=_density(header) or page.resolution,
    )


def _segment_annexes(file: Jpeg) -> Iterator[Annex]:
    unread = {_EXIF, _XMP}  # Of these, only the first has a field.
    for marker, body, *_ in (each for each in file.segments if not each.is_coding):
        key = bytes([marker])
        if marker == APP1 and (first := {p for p in unread if body.startswith(p)}):
            unread -= first
        elif marker == APP0 and body.startswith((JFIF, b"JFXX\0")):
            if any(body[12:]):
                yield Annex("the JFIF thumbnail, which shows the picture as it was")
        elif marker == APP11 and body.startswith(b"JP"):
            # JUMBF boxes; the signature in them is of the old bytes.
            yield Annex("the C2PA content credentials or other JUMBF data, no longer valid")
        elif marker == APP2 and body.startswith((_MPF, b"urn:iso:std:iso:ts:21496")):
            yield Annex("", "JPEG", key, body)
        elif marker == APP1 and body.startswith(_MORE_XMP):
            yield Annex("the extended XMP data", "JPEG", key, body)
        elif marker != COMMENT and not body.startswith(
            {APP2: _ICC, APP13: _PHOTOSHOP}.get(marker, ())
        ):
            yield Annex(f"the APP{marker - APP0} segment", "JPEG", key, body)


def _mp_entries(block: bytes) -> tuple[str, range]:
    """Return the byte order of a multi-picture index, and where its entries are."""
    tag = exif.parse(block).get(_MP_ENTRIES)
    start, size = (tag.position, len(tag.body)) if isinstance(tag, exif.Tag) else (0, 0)
    stop = start + size - size % _MP_ENTRY_BYTES
    return exif.Reader(block).order, range(start, stop, _MP_ENTRY_BYTES)


def _appended(file: Jpeg, data: bytes) -> Iterator[Annex]:
    """Yield what follows the image, in order: the images that MPF lists, and all between."""
    position = file.end or len(data)
    index = next((s for s in file.segments if s.marker == APP2 and s.body[:4] == _MPF), None)
    images = []
    if index:
        order, entries = _mp_entries(index.body[4:])
        for number, entry in enumerate(entries):
            kind, size, offset = struct.unpack_from(f"{order}III", index.body, 4 + entry)
            images.append((index.position + 4 + offset, size, kind >> 16 & 0xFF, number))
    for start, size, kind, number in sorted(images):
        if start < position or not data.startswith(START, start):
            continue
        yield from trailer("JPEG", data[position:start])
        image, position = data[start : start + size], start + size
        if any(word in image[:BODY_BYTES] for word in _GAIN_MAP_WORDS):
            yield Annex("the HDR gain map", "JPEG", _IMAGE + b"%d" % number, image)
        elif kind == _MP_PREVIEW:
            yield Annex("the MPF preview image", "JPEG", _PREVIEW + b"%d" % number, image)
        else:
            yield Annex("the further MPF image", "JPEG", _IMAGE + b"%d" % number, image)
    yield from trailer("JPEG", data[position:])


def _density(header: bytes) -> Resolution | None:
    if len(header) < 7:
        return None
    unit, x, y = struct.unpack_from(">2xBHH", header)
    scale = {1: 1.0, 2: CENTIMETRES_PER_INCH}.get(unit, 0.0)
    return plausible(scale * x, scale * y)


def depends_on_orientation(page: Picture) -> bool:
    """Whether something that is carried over lies as the stored pixels do, not upright."""
    has_regions = b"mwg-rs:" in (page.xmp or b"")
    return has_regions or any(
        annex.name and annex.key.startswith((_IMAGE, TRAILER, bytes([APP1])))
        for annex in page.annexes("JPEG")
    )


def joined(page: Picture, coding: bytes, takes_jfif: bool, warn: Warn) -> bytes:
    """Return the file of a page, given the segments that code its pixels."""
    head, index_at = bytearray(START), None
    for segment in _segments(page, takes_jfif, warn):
        if segment.marker == APP2 and segment.body.startswith(_MPF) and index_at is None:
            index_at = len(head) + 8, segment.body[4:]
        head += segment.written()
    parts = [coding, END]
    position = len(head) + len(coding) + len(END)
    places = {0: (position, 0)}
    for annex in page.annexes("JPEG"):
        body = thumbnail(page, annex.body)[0] if annex.key.startswith(_PREVIEW) else annex.body
        if annex.key.startswith((_IMAGE, _PREVIEW)):
            places[int(annex.key.split()[1])] = len(body), position
        elif annex.key != TRAILER:
            continue
        if annex.name and not annex.key.startswith(_PREVIEW):
            warn(f"{annex.name} is kept as it was, and is not restored")
        parts.append(body)
        position += len(body)
    if index_at:
        base, block = index_at
        order, entries = _mp_entries(block)
        for number, (size, start) in places.items():
            for entry in entries[number : number + 1]:
                struct.pack_into(f"{order}II", head, base + entry + 4, size, start and start - base)
    return b"".join([head, *parts])


def _segments(page: Picture, takes_jfif: bool, warn: Warn) -> Iterator[Segment]:
    annexes = page.annexes("JPEG")
    if takes_jfif and (header := _jfif(page)):
        yield Segment(APP0, JFIF + header + bytes(2))
    for words, prefix, block in (("EXIF", _EXIF, page.exif), ("XMP", _XMP, page.xmp)):
        if block and len(prefix + block) <= BODY_BYTES:
            yield Segment(APP1, prefix + block)
        elif block:
            warn(_too_large(f"the {words} data"))
    yield from (Segment(APP1, annex.body) for annex in annexes if annex.key == bytes([APP1]))
    profile = _parts(page.icc or b"", len(_ICC) + 2)
    if len(profile) > 255:
        warn(_too_large("the ICC colour profile"))
    else:
        for number, part in enumerate(profile, 1):
            yield Segment(APP2, _ICC + bytes([number, len(profile)]) + part)
    for annex in annexes:
        if len(annex.key) == 1 and annex.key[0] != APP1:
            yield Segment(annex.key[0], annex.body)
    for part in _parts(photoshop.with_iptc(page.storage.photoshop, page.iptc), len(_PHOTOSHOP)):
        yield Segment(APP13, _PHOTOSHOP + part)
    yield from (Segment(COMMENT, part) for text in page.comments for part in _parts(text, 0))


def _jfif(page: Picture) -> bytes | None:
    """Return JFIF's version and density: the source's, where that is still right."""
    stated = exif.resolution(exif.parse(page.exif))
    old = next((annex.body for annex in page.annexes("JPEG") if annex.key == _DENSITY), None)
    if page.storage.format == "JPEG" and page.resolution == (_density(old or b"") or stated):
        return old if old or page.exif else b"\1\1\0\0\1\0\1"
    x, y = (min(max(round(value), 1), 65535) for value in page.resolution or (1, 1))
    return struct.pack(">BBBHH", 1, 1, bool(page.resolution), x, y)


def _parts(block: bytes, prefix_bytes: int) -> list[bytes]:
    size = BODY_BYTES - prefix_bytes
    return [block[start : start + size] for start in range(0, len(block), size)]


def _too_large(words: str) -> Loss:
    return Loss(f"JPEG cannot hold {words} at this size: it was dropped; .png or .tif keeps it")
