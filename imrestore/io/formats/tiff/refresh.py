"""Making a TIFF page's georeference, OME-XML and statistics true of its present pixels."""

import json
import re
from collections.abc import Mapping
from contextlib import suppress

import numpy as np

from imrestore.core.arrays import Array
from imrestore.core.picture import Picture
from imrestore.io.formats.tiff import tags as codes
from imrestore.io.metadata import exif
from imrestore.io.metadata.exif import DESCRIPTION, DOUBLE, REPEATED, Directory, Tag
from imrestore.io.metadata.losses import Loss, Warn

_RASTER_TYPE, _PIXEL_IS_POINT = 1025, 2
_RPC_OFFSETS, _RPC_SCALES = slice(2, 4), slice(7, 9)  # Each of the line, then of the sample.
_PRIVATE = 32768
_NUMBER = rb"([-+]?\d+(?:\.\d*)?(?:[eE][-+]?\d+)?)"
_STATISTIC = re.compile(rb'(<Item name="STATISTICS_(\w+)" sample="(\d{1,5})">)[^<]*')
_OME_ROOT = re.compile(rb"""<(?:\w+:)?OME\s[^<>]*?\bUUID=["']([^"']*)""")
_OME_FILE = re.compile(rb"<((?:\w+:)?UUID)\b[^<>]*>\s*([^<\s]*)\s*</\1>")


def pointing_here(text: bytes, warn: Warn) -> bytes:
    """Return OME-XML, of the same length, whose planes are in this file whatever it is named."""
    files = {found[2] for found in _OME_FILE.finditer(text)}
    own = files if len(files) == 1 else files & set(_OME_ROOT.findall(text))
    if files - own or re.search(rb"<(?:\w+:)?BinaryOnly\s", text):
        warn("its OME-XML names other files of a set; restore them all, keeping their names")
    return _OME_FILE.sub(lambda found: b" " * len(found[0]) if found[2] in own else found[0], text)


def has_statistics(tags: Directory) -> bool:
    """Whether GDAL has recorded statistics of the pixels."""
    return bool(_STATISTIC.search(exif.text(tags, codes.GDAL)))


def summary(samples: Array, nodata: float | None) -> Array:
    """Return for each band the count, least, greatest, mean and variance of the valid samples."""
    rows = np.zeros((samples.shape[2], 5))
    for row, band in zip(rows, np.moveaxis(samples, 2, 0), strict=True):
        valid = band[np.isfinite(band) & (band != (np.nan if nodata is None else nodata))]
        if valid.size:
            valid = valid.astype(float)
            row[:] = valid.size, valid.min(), valid.max(), valid.mean(), valid.var()
    return rows


def refreshed(
    tags: Directory, page: Picture, count: int, parts: list[Array], warn: Warn
) -> Directory:
    """Return the tags for a page stored as `count` samples, given the `summary` of its `parts`."""
    tags = dict(tags)
    if parts:
        text = _statistics(exif.text(tags, codes.GDAL), np.array(parts), page.pixels[..., 0].size)
        tags[codes.GDAL] = Tag.text(text)
    channels = exif.numbers(codes.stored(page), codes.SAMPLES) or [1]
    for code in (DESCRIPTION, DESCRIPTION + REPEATED):
        text = exif.text(codes.stored(page), code)
        if b"<OME" in text:
            tags[code] = Tag.text(text := pointing_here(text, warn))
        if codes.is_structure(text) and page.storage.is_merged:
            tags[code] = Tag.text(_of_one_plane(_zoomed_description(text, page)))
        elif codes.is_structure(text) and channels != [count]:
            del tags[code]
            if not text.startswith((b"{", b"shape=")):
                warn(Loss("the stack's description was dropped: the palette became RGB"))
        elif codes.is_structure(text) and page.zoom() != (1, 1):
            tags[code] = Tag.text(_zoomed_description(text, page))
    if page.zoom() != (1, 1):
        tags |= _georeference(tags, *page.zoom())
        if text := exif.text(tags, codes.MICRO_MANAGER):
            y, x = page.zoom()
            factors = {b"Width": x, b"Height": y, b"PixelSizeUm": 1 / x}
            tags[codes.MICRO_MANAGER] = Tag.text(_scaled(text, rb'"%s": ?"?', factors))
        if names := _not_zoomed(tags, page):
            warn(Loss(f"sizes and positions in {', '.join(names)} are still those of the input"))
    return tags


def _statistics(text: bytes, parts: Array, pixels: int) -> bytes:
    def measured(found: re.Match[bytes]) -> bytes:
        band = parts[:, int(found[3]) :][:, :1].reshape(-1, 5)
        counts, least, greatest, means, variances = band[band[:, 0] > 0].T
        if not counts.size:
            return found[0]
        mean = np.average(means, weights=counts)
        value = {
            b"MINIMUM": least.min(),
            b"MAXIMUM": greatest.max(),
            b"MEAN": mean,
            b"STDDEV": np.average(variances + (means - mean) ** 2, weights=counts) ** 0.5,
            b"VALID_PERCENT": 100 * counts.sum() / pixels,
        }.get(found[2])
        return found[0] if value is None else found[1] + b"%.14g" % value

    return _STATISTIC.sub(measured, text)


def _zoomed_description(text: bytes, page: Picture) -> bytes:
    y, x = page.zoom()
    if text.startswith(b"ImageJ="):
        return _scaled(text, rb"\n%s=", {b"xorigin": x, b"yorigin": y})
    if b"<OME" in text:
        factors = {b"SizeX": x, b"SizeY": y, b"PhysicalSizeX": 1 / x, b"PhysicalSizeY": 1 / y}
        pixels = rb"<(?:\w+:)?Pixels\s[^<>]*"
        return re.sub(pixels, lambda found: _scaled(found[0], rb"""\s%s=["']""", factors), text)
    with suppress(ValueError, RecursionError, KeyError, TypeError):
        fields = json.loads(text)
        shape, was = fields["shape"], list(page.storage.size or ())
        at = max(n for n in range(len(shape)) if shape[n : n + 2] == was)
        shape[at : at + 2] = page.pixels.shape[:2]
        return json.dumps(fields).encode()
    return b""


def _of_one_plane(text: bytes) -> bytes:
    """Return a stack's description for the one picture that was made of it."""
    if text.startswith(b"ImageJ="):
        return re.sub(rb"\n(?:images|slices|frames|hyperstack|finterval|fps|loop)=.*", b"", text)
    if b"<OME" in text:
        text = re.sub(rb"""(\s(?:SizeT|SizeZ|PlaneCount)=["'])\d+""", rb"\g<1>1", text)
        later = rb"""[^<>]*\s(?:The|First)[TZ]=["'][1-9][^<>]*?(?:/>|>.*?</\1>)"""
        return re.sub(rb"<((?:\w+:)?(?:Plane|TiffData))\b" + later, b"", text, flags=re.DOTALL)
    with suppress(ValueError, RecursionError, KeyError, TypeError):
        fields = json.loads(text)
        return json.dumps({k: v for k, v in fields.items() if k not in ("shape", "axes")}).encode()
    return b""


def _scaled(text: bytes, opening: bytes, factors: Mapping[bytes, float]) -> bytes:
    """Multiply the number that follows each name, as `opening` frames it, by its factor."""
    pattern = b"(" + opening % (b"(" + b"|".join(factors) + b")") + b")" + _NUMBER
    return re.sub(pattern, lambda m: m[1] + b"%.12g" % (float(m[3]) * factors[m[2]]), text)


def _georeference(tags: Directory, y: float, x: float) -> Directory:
    """Return the tags that put the same area on the map for `y` and `x` times the pixels."""
    found = {
        code: np.frombuffer(tag.body, "<f8").copy()
        for code in (codes.PIXEL_SCALE, codes.TIE_POINTS, codes.TRANSFORM, codes.RPC)
        if isinstance(tag := tags.get(code), Tag) and tag.type == DOUBLE and tag.length > 1
    }
    keys = exif.numbers(tags, codes.GEO_KEYS)
    is_point = (_RASTER_TYPE, _PIXEL_IS_POINT) in zip(keys[4::4], keys[7::4], strict=False)
    zoom = np.array([x, y])
    # Where coordinates name a pixel's centre: where the first new one lies, in old pixels.
    shift = (0.5 / zoom - 0.5) * is_point
    scale, ties = found.get(codes.PIXEL_SCALE), found.get(codes.TIE_POINTS)
    if ties is not None and ties.size % 6 == 0:
        points = ties.reshape(-1, 6)
        if scale is None:
            points[:, :2] -= shift
        else:
            points[:, 3:5] += shift * scale[:2] * [1, -1]
        points[:, :2] *= zoom
    if scale is not None:
        scale[:2] /= zoom
    if (transform := found.get(codes.TRANSFORM)) is not None and transform.size == 16:
        matrix = transform.reshape(4, 4)
        matrix[:, 3] += matrix[:, :2] @ shift
        matrix[:, :2] /= zoom
    if (rpc := found.get(codes.RPC)) is not None and rpc.size > _RPC_SCALES.stop:
        rpc[_RPC_OFFSETS] = (rpc[_RPC_OFFSETS] + 0.5) * [y, x] - 0.5
        rpc[_RPC_SCALES] *= [y, x]
    return {code: Tag.of(DOUBLE, *values) for code, values in found.items()}


def _not_zoomed(tags: Directory, page: Picture) -> list[str]:
    """Name what may hold sizes or positions that cannot be followed."""
    followed = {*codes.GEOTIFF, codes.GDAL, codes.NODATA, codes.MICRO_MANAGER}
    followed |= {codes.IMAGEJ, codes.IMAGEJ_LENGTHS}
    unknown = (c for c in codes.stored(page) if _PRIVATE <= c < REPEATED and c not in followed)
    names = [codes.name(code) for code in unknown]
    header = exif.text(tags, codes.IMAGEJ)[: (exif.numbers(tags, codes.IMAGEJ_LENGTHS) or [0])[0]]
    if re.search(rb"roi | ior|over|revo", header):
        names.append("ImageJ's selection and overlay")
    if re.search(rb"<(?:\w+:)?ROI\s", exif.text(tags, DESCRIPTION)):
        names.append("the OME-XML's regions")
    return names
