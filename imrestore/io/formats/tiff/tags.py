"""The metadata of a TIFF page: what is read, and how it is written back."""

import json
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np
from tifffile import TIFF

from imrestore.core.picture import Annex, Picture
from imrestore.io.formats.containers import CREDENTIALS
from imrestore.io.metadata import exif, photoshop
from imrestore.io.metadata.exif import DESCRIPTION, REPEATED, Directory, Tag
from imrestore.io.metadata.resolution import as_fraction

SUBFILE, WIDTH, HEIGHT, BITS, COMPRESSION, PHOTOMETRIC = 254, 256, 257, 258, 259, 262
STRIP_STARTS, SAMPLES, STRIP_ROWS, STRIP_LENGTHS, PLANAR = 273, 277, 278, 279, 284
SOFTWARE, PREDICTOR, COLOUR_MAP, SUBIMAGES = 305, 317, 320, 330
TILE_WIDTH, TILE_HEIGHT, TILE_STARTS, TILE_LENGTHS = 322, 323, 324, 325
EXTRA_SAMPLES, SAMPLE_FORMAT, JPEG_TABLES, SUBSAMPLING = 338, 339, 347, 530
XMP, IPTC, PHOTOSHOP, ICC, GDAL, NODATA = 700, 33723, 34377, 34675, 42112, 42113
PIXEL_SCALE, TIE_POINTS, TRANSFORM, GEO_KEYS, RPC = 33550, 33922, 34264, 34735, 50844
IMAGEJ_LENGTHS, IMAGEJ, MICRO_MANAGER = 50838, 50839, 51123
GEOTIFF = (PIXEL_SCALE, TIE_POINTS, TRANSFORM, GEO_KEYS, 34736, 34737, RPC)
RESOLUTION = (exif.X_RESOLUTION, exif.Y_RESOLUTION, exif.RESOLUTION_UNIT)
# The key of annexes that hold positions in the file, and so last only while nothing moves.
POSITIONED = b"positioned"

# Remembered, so that the writer can follow them, but written anew.
_LAYOUT = {WIDTH, HEIGHT, BITS, COMPRESSION, PHOTOMETRIC, SAMPLES, STRIP_ROWS, PLANAR, PREDICTOR}
_LAYOUT |= {TILE_WIDTH, TILE_HEIGHT, EXTRA_SAMPLES, SAMPLE_FORMAT, SUBSAMPLING, *RESOLUTION}
# True only of the bytes that the pixels were coded in.
_CODING = {266, STRIP_STARTS, STRIP_LENGTHS, 288, 289, 292, 293, *range(TILE_STARTS, 329)}
_CODING |= {SUBIMAGES, JPEG_TABLES, *range(512, 522), 529, 531, 532, *range(32995, 32999), 50674}
# Names, camera, date, author, primaries, ratings: these belong to EXIF too, and travel in it.
_CAMERA = {269, 271, 272, 285, SOFTWARE, 306, 315, 316, 318, 319, 33432, 18246, 18249}
_CAMERA |= {*range(40091, 40096), exif.EXIF_DIRECTORY, exif.GPS_DIRECTORY}
_FIELDS = frozenset((XMP, IPTC, PHOTOSHOP, ICC, exif.ORIENTATION))
_FALSE = {
    37724: "Photoshop's layers, which show the picture as it was",
    52545: CREDENTIALS.name,
}
# Of TIFF-FX, Olympus, MetaMorph, Zeiss and Hamamatsu.
_POINTERS = frozenset((400, 33471, 33560, 33628, 33631, 34412, 65426, 65432))
_DIRECTORY_TYPES = (13, 18)
# The kind of page, its number, the range of its values: nobody misses these in another format.
_MINOR = frozenset((SUBFILE, 255, 263, 280, 281, 297, 332, 334, 340, 341, NODATA))
_NAMES = {
    **dict.fromkeys(GEOTIFF, "the georeference"),
    **dict.fromkeys((IMAGEJ, IMAGEJ_LENGTHS), "ImageJ's labels, LUTs and overlays"),
    COLOUR_MAP: "the LUT",
    GDAL: "GDAL's metadata",
    MICRO_MANAGER: "Micro-Manager's metadata",
}
# Without one of these, tifffile would guess.
_ESSENTIAL = frozenset((BITS, 273, 279, COLOUR_MAP, 324, 325, SAMPLE_FORMAT, JPEG_TABLES, ICC))


def with_metadata(page: Picture, reader: exif.Reader, start: int) -> Picture:
    """Return the page with what the directory at `start` says of it."""
    reader.missing.clear()
    directory = reader.directory(start)
    if reader.missing & _ESSENTIAL:
        raise ValueError("it ends too soon")
    tags = {code: tag for code, tag in directory.items() if isinstance(tag, Tag)}
    fields = {code: tag.in_order(reader.order) for code, tag in tags.items() if code in _FIELDS}
    camera = {code: directory[code] for code in _CAMERA if directory.get(code)}
    if exif.text(camera, SOFTWARE) == b"tifffile.py":
        del camera[SOFTWARE]
    description = exif.text(directory, DESCRIPTION)
    comments: tuple[bytes, ...] = ()
    if DESCRIPTION in tags and not is_structure(description):
        if camera:
            camera[DESCRIPTION] = tags[DESCRIPTION]
        elif description:
            comments = (description,)
        del tags[DESCRIPTION]
    if exif.numbers(directory, exif.ORIENTATION) not in ([], [1]):
        camera[exif.ORIENTATION] = directory[exif.ORIENTATION]
    passed = (
        _CODING | _CAMERA | _FIELDS | ({COLOUR_MAP} if page.storage.palette is not None else set())
    )
    tags = {code: tag for code, tag in tags.items() if code % REPEATED not in passed}
    damaged = [Annex(f"{name(code)}, which is damaged") for code in sorted(reader.missing)]
    movable = tuple((code, *tag[:3]) for code, tag in tags.items() if _is_movable(code, tag))
    return replace(
        page.with_storage(
            tiff_tags=movable, photoshop=fields.get(PHOTOSHOP), annexes=(*_annexes(tags), *damaged)
        ),
        icc=fields.get(ICC),
        xmp=fields.get(XMP),
        iptc=fields.get(IPTC) or photoshop.iptc(fields.get(PHOTOSHOP)),
        exif=exif.build(camera) if camera else None,
        comments=comments,
        resolution=exif.resolution(directory),
        nodata=_nodata(page, directory),
    )


def _is_movable(code: int, tag: Tag) -> bool:
    return code not in _FALSE and code not in _POINTERS and tag.type not in _DIRECTORY_TYPES


def _annexes(tags: dict[int, Tag]) -> Iterator[Annex]:
    for key, tag in tags.items():
        code = key % REPEATED
        if code in _FALSE:
            yield Annex(_FALSE[code])
        elif code == DESCRIPTION:
            yield Annex(_description_name(tag.body.rstrip(b"\0")), "TIFF")
        elif code not in _LAYOUT and code not in _MINOR:
            yield Annex(name(code), "TIFF", b"" if _is_movable(code, tag) else POSITIONED)


def name(code: int) -> str:
    """Return what a warning calls a tag."""
    return _NAMES.get(code) or f"the tag {TIFF.TAGS.get(code, str(code))}"


def _description_name(description: bytes) -> str:
    if description.startswith(b"ImageJ="):
        return "ImageJ's axes and calibration"
    with suppress(ValueError, RecursionError, TypeError):
        if not description or set(json.loads(description)) == {"shape"}:
            return ""
    return "the OME-XML" if b"<OME" in description else "the description"


def is_structure(description: bytes) -> bool:
    """Whether a description says how the file's pages make up a stack."""
    is_shaped = description.startswith(b"{") and b'"shape":' in description
    return is_shaped or description.startswith((b"shape=", b"ImageJ=")) or b"<OME" in description


def _nodata(page: Picture, directory: Directory) -> float | None:
    """Return GDAL's nodata value as the pixels have it. Of a palette it is an index: no use."""
    try:
        value = float(exif.text(directory, NODATA).replace(b",", b"."))
    except ValueError:
        return None
    if page.is_float:
        with np.errstate(over="ignore"):
            return float(page.pixels.dtype.type(value))
    if page.storage.palette is not None:
        return None
    return sum(page.value_range) - value if page.storage.min_is_white else value


def stored(page: Picture) -> Directory:
    """Return the tags that are remembered of the TIFF file that the page came from."""
    return {code: Tag(kind, length, body) for code, kind, length, body in page.storage.tiff_tags}


def number(tags: Directory, code: int, default: int = 0) -> int:
    """Return the first number of a tag."""
    return (exif.numbers(tags, code) or [default])[0]


def directory(page: Picture, order: str) -> Directory:
    """Return the tags that hold the page's metadata."""
    old, passed = stored(page), _LAYOUT | _CODING | _FIELDS
    tags = {
        c: tag for c, tag in (exif.parse(page.exif) | old).items() if c % REPEATED not in passed
    }
    for code, kind, body in (
        (ICC, exif.UNDEFINED, page.icc),
        (XMP, exif.BYTE, page.xmp),
        (PHOTOSHOP, exif.BYTE, page.storage.photoshop),
    ):
        if body:
            tags[code] = Tag(kind, len(body), body)
    if page.iptc:
        # Photoshop wants longs; but padding would be a change.
        kind, size = (exif.UNDEFINED, 1) if len(page.iptc) % 4 else (exif.LONG, 4)
        tag = Tag(kind, len(page.iptc) // size, page.iptc)
        tags[IPTC] = tag._replace(body=tag.in_order(order))
    if exif.numbers(exif.parse(page.exif), exif.ORIENTATION) not in ([], [1]):
        tags[exif.ORIENTATION] = exif.parse(page.exif)[exif.ORIENTATION]
    if repr(page.nodata) != repr(_nodata(page, old)):
        tags.pop(NODATA, None)
        if page.nodata is not None:
            tags[NODATA] = Tag.text(b"%.17g" % page.nodata)
    return tags | _resolution(page, old)


def _resolution(page: Picture, old: Directory) -> Directory:
    """Keep the old unit, which may be centimetres or one that ImageJ's description names."""
    x, y, unit = (exif.numbers(old, code) for code in RESOLUTION)
    zoom_y, zoom_x = page.zoom()
    ratios, was = [[1, 1], [1, 1]], exif.resolution(old)
    is_same = page.resolution is None and was is None
    if page.resolution and was:
        is_same = np.allclose(page.resolution, (was[0] * zoom_x, was[1] * zoom_y), 1e-9, 0)
    if len(x) == len(y) == 2 and all(x + y) and is_same:
        is_unstated = (
            unit == [1] and x == y == [1, 1] and b"\nunit=" not in exif.text(old, DESCRIPTION)
        )
        ratios = [
            ratio if zoom == 1 or is_unstated else list(as_fraction(zoom * ratio[0] / ratio[1]))
            for ratio, zoom in ((x, zoom_x), (y, zoom_y))
        ]
        unit = unit if unit in ([1], [2], [3]) else [2]
    elif page.resolution:
        ratios, unit = [list(as_fraction(value)) for value in page.resolution], [2]
    else:
        unit = [1]
    tags = [*(Tag.of(exif.RATIONAL, *ratio) for ratio in ratios), Tag.of(exif.SHORT, *unit)]
    return dict(zip(RESOLUTION, tags, strict=True))
