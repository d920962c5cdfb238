"""FITS, a plane at a time. The pages are the planes of the images named SCI, or of the first.

Rows stay in the file's order, as astropy and NumPy have them. All other units are copied.
"""

import math
from collections.abc import Container, Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import chain, islice
from tempfile import TemporaryFile
from typing import IO, BinaryIO

import numpy as np

from imrestore.core.arrays import Array
from imrestore.core.errors import InputError
from imrestore.core.pages import Pages, header
from imrestore.core.picture import Annex, Picture, shared_range
from imrestore.core.source import Source
from imrestore.io.files.limits import NO_LIMITS, Limits
from imrestore.io.formats.fits import units as fits_units
from imrestore.io.formats.fits.units import BLOCK, Coding, Header, Unit, quietly
from imrestore.io.formats.fits.wcs import zoom_header
from imrestore.io.formats.table import Options
from imrestore.io.metadata.history import AGENT
from imrestore.io.metadata.losses import Loss, Warn


class _Image:
    """A unit whose planes are pages. Three planes with no named axis are a colour picture."""

    def __init__(self, unit: Unit, source: Source) -> None:
        self.unit, self._source = unit, source
        shape = unit.shape
        is_colour = shape[-3:-2] == (3,) and unit.header.get("CTYPE3", "") in ("", "RGB")
        self.channels, self.size = 3 if is_colour else 1, shape[-2:]
        self.count = math.prod(shape[:-2]) // self.channels
        self._expanded = fits_units.expanded(unit, source) if unit.is_compressed else None
        self.header = self._expanded.header.copy() if self._expanded else unit.header
        self.coding = Coding.of(self.header)

    def samples(self, index: int) -> Array:
        shape = (self.channels, *self.size)
        if self._expanded:
            with quietly():
                numbers = self._expanded.data.reshape(-1, *shape)[index]
        else:
            size = math.prod(shape) * self.coding.stored.itemsize
            start = self.unit.data + index * size
            numbers = np.frombuffer(self._source[start : start + size], self.coding.stored)
        return np.moveaxis(self.coding.values(numbers.reshape(shape)), 0, 2)


def _images(units: Sequence[Unit], source: Source) -> list[_Image]:
    images = [unit for unit in units if unit.shape]
    if not images:
        raise InputError("holds tables or spectra, but no image")
    chosen = [unit for unit in images if unit.header.get("EXTNAME") == "SCI"] or images[:1]
    return [_Image(unit, source) for unit in chosen]


def read(source: Source, limits: Limits) -> Pages:
    """Return the pages, in the units that BSCALE and BZERO give."""
    with quietly():
        units = fits_units.units(source, limits)
        images = _images(units, source)
    pixels = sum(image.count * math.prod(image.size) for image in images)
    size = max(image.channels * image.coding.stored.itemsize for image in images)
    limits.check_image(pixels, size, sum(i.count for i in images))
    annexes = [Annex("the FITS header", "FITS")]
    starts = {image.unit.start for image in images}
    if any(unit.end > unit.data and unit.start not in starts for unit in units):
        annexes.append(Annex("the further extensions", "FITS"))
    places, headers = [], []
    for image in images:
        dtype = image.coding.dtype
        value_range = shared_range(dtype, map(image.samples, range(image.count)))
        page = Picture.from_samples(np.zeros((1, 1, image.channels), dtype), None, value_range)
        page = replace(header(page, image.size), nodata=image.coding.nodata)
        headers += [page.with_storage(source=source, annexes=tuple(annexes))] * image.count
        places += [(image, index) for index in range(image.count)]
    return Pages(headers, lambda n: replace(headers[n], pixels=places[n][0].samples(places[n][1])))


def write(file: BinaryIO, pages: Sequence[Picture], options: Options) -> None:
    """Write the source file with new pixels, or else a file of the pages alone."""
    rest = iter(pages)
    first = next(rest)
    every = chain([first], rest)
    if first.storage.format == "FITS" and (source := first.storage.source):
        with quietly():
            units = fits_units.units(source, NO_LIMITS)
            images = _images(units, source)
        if sum(image.count for image in images) == len(pages):
            _rewrite(file, source, units, images, every, options.warn)
            return
        options.warn(Loss("the FITS header and extensions were dropped: the pages are not theirs"))
    headers = Pages.of(pages).headers
    is_cube = len({(page.pixels.shape, page.pixels.dtype) for page in headers}) == 1
    counts = [len(pages)] if is_cube else [1] * len(pages)
    for number, count in enumerate(counts):
        page = next(every)
        header = _new_header(page, count, is_primary=number == 0)
        if not is_cube:
            header["EXTNAME"], header["EXTVER"] = "SCI", number + 1
        _write_image(file, header, chain([page], islice(every, count - 1)), options.warn)


def _rewrite(
    file: BinaryIO,
    source: Source,
    units: Sequence[Unit],
    images: Sequence[_Image],
    pages: Iterator[Picture],
    warn: Warn,
) -> None:
    restored, is_resized = {image.unit.start: image for image in images}, False
    first = next(pages)
    pages, primary = chain([first], pages), units[0].header.copy()
    # A primary header with no data speaks of the extensions, which may inherit its coordinates.
    is_shared = units[0].data == units[0].end
    if is_shared and first.zoom() != (1, 1):
        _zoom(primary, first, (), warn)
    for unit in units:
        if image := restored.get(unit.start):
            page = next(pages)
            is_resized |= page.zoom() != (1, 1)
            header = _changed_header(image, page, primary if is_shared else (), warn)
            own: Iterable[Picture] = chain([page], islice(pages, image.count - 1))
        elif unit is units[0] and primary != unit.header:
            header, own = primary, ()
        else:
            source.copy_to(file, unit.start, unit.end)
            continue
        if not (unit.is_compressed or unit.has_checksums):
            _write_image(file, header, own, warn)
            continue
        with TemporaryFile() as plain:  # astropy maps it, so a cube is not held.
            _write_image(plain, header, own, warn)
            fits_units.copy_like(plain, unit, file)
    source.copy_to(file, units[-1].end, len(source))
    names = ", ".join(
        str(unit.header.get("EXTNAME", number))
        for number, unit in enumerate(units)
        if unit.shape and unit.start not in restored
    )
    if names and is_resized:
        warn(Loss(f"the image extensions {names} were copied, and are still of the old size"))
    elif names:
        warn(f"the image extensions {names} were copied as they are")


def _changed_header(image: _Image, page: Picture, inherited: Container[str], warn: Warn) -> Header:
    with quietly():
        header = image.header.copy()
        if page.pixels.shape[2] != image.channels:
            raise InputError("the result has other channels than its FITS header; use .tif")
        if page.pixels.dtype != image.coding.dtype:
            header = fits_units.new_header(page, image.unit.shape, "SIMPLE" in header, header)
            header.extend(image.header["EXTEND*"], strip=False, update=True)
        if page.zoom() != (1, 1):
            header["NAXIS2"], header["NAXIS1"] = page.pixels.shape[:2]
            _zoom(header, page, inherited, warn)
        _add_history(header, page)
    return header


def _zoom(header: Header, page: Picture, inherited: Container[str], warn: Warn) -> None:
    with quietly():
        if not zoom_header(header, *page.zoom(), inherited):
            warn(Loss("the plate solution or distortion table is still that of the old size"))


def _add_history(header: Header, page: Picture) -> None:
    for text in page.history:
        header.add_history(f"{AGENT}: {text}".encode("ascii", "backslashreplace").decode())


def _new_header(page: Picture, count: int, is_primary: bool) -> Header:
    height, width, channels = page.pixels.shape
    shape = (*(length for length in (count, channels) if length > 1), height, width)
    header = fits_units.new_header(page, shape, is_primary)
    if shape[-3:-2] == (3,) and page.mode != "rgb":
        header["CTYPE3"] = "PLANE"
    header["ROWORDER"] = "TOP-DOWN"
    for line in (line for comment in page.comments for line in comment.splitlines()):
        header.add_comment("".join(chr(c) if 32 <= c < 127 else f"\\x{c:02x}" for c in line))
    _add_history(header, page)
    return header


def _write_image(file: IO[bytes], header: Header, pages: Iterable[Picture], warn: Warn) -> None:
    """Write a unit's data, and then its header, which sums them up."""
    with quietly():
        start = file.tell()
        file.write(header.tostring().encode())
    coding, size, extremes = Coding.of(header), 0, []
    for page in pages:
        pixels = page.pixels
        if pixels.shape[:2] != (header["NAXIS2"], header["NAXIS1"]):
            raise InputError("a FITS cube cannot hold pages that differ in size; use .tif")
        if pixels.dtype.kind == "f" and page.nodata is not None:
            pixels = np.where(pixels == page.nodata, np.nan, pixels)
        numbers, is_clipped = coding.numbers(np.moveaxis(pixels, 2, 0))
        if is_clipped:
            warn("values past the range of the file's BITPIX and BSCALE were clipped")
        if "DATAMIN" in header or "DATAMAX" in header:
            values = coding.values(numbers)
            valid = values[np.isfinite(values) & (numbers != coding.blank)]
            extremes += [valid.min().item(), valid.max().item()] if valid.size else []
        size += file.write(numbers.tobytes())
    file.write(bytes(-size % BLOCK))
    end = file.tell()
    with quietly():
        for key, extreme in (("DATAMIN", min), ("DATAMAX", max)):
            if key in header and extremes:
                header[key] = extreme(extremes)
        file.seek(start)
        file.write(header.tostring().encode())
    file.seek(end)
