"""The header-and-data units of a FITS file, and how their numbers are stored."""

import math
import shutil
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from io import BytesIO
from threading import RLock
from typing import IO, Any, BinaryIO

import numpy as np

from imrestore.core.arrays import Array
from imrestore.core.errors import InputError
from imrestore.core.picture import Picture
from imrestore.core.source import Source
from imrestore.io.files.limits import Limits

try:
    from astropy.io import fits
except ImportError:
    raise InputError("FITS needs astropy; run: pip install 'imrestore[science]'") from None

BLOCK, _CARD = 2880, 80
_TYPES = {8: "u1", 16: ">i2", 32: ">i4", 64: ">i8", -32: ">f4", -64: ">f8"}
# The standard allows only printable ASCII, and astropy will write nothing else.
_PRINTABLE = b" " * 32 + bytes(range(32, 127)) + b"?" * 129
_EXACT_IN_FLOAT32 = 2**22  # Steps from zero at which a float32 still tells each from the next.
_FILTERS = RLock()  # Threads that overlapped would leave the warning filters changed.
Header = Any


@contextmanager
def quietly() -> Iterator[None]:
    """Keep astropy from printing each oddity of a header."""
    with _FILTERS, warnings.catch_warnings(action="ignore"):
        yield


@dataclass(frozen=True)
class Coding:
    """How stored numbers become values: `scale` times each, plus `zero`, but for `blank`."""

    stored: np.dtype[Any]
    scale: float = 1
    zero: float = 0
    blank: int | None = None

    @classmethod
    def of(cls, header: Header) -> "Coding":
        """Return the coding that a header states."""
        stored, blank = np.dtype(_TYPES[header["BITPIX"]]), header.get("BLANK")
        scale, zero = header.get("BSCALE", 1) or 1, header.get("BZERO", 0) or 0
        has_blank = stored.kind != "f" and isinstance(blank, int)
        has_blank = has_blank and np.iinfo(stored).min <= blank <= np.iinfo(stored).max
        return cls(stored, scale + 0, zero + 0, blank if has_blank else None)

    @cached_property
    def dtype(self) -> np.dtype[Any]:
        """The values' type. FITS makes unsigned integers, and signed bytes, by an offset."""
        size, kind = self.stored.itemsize, self.stored.kind
        if (self.scale, self.zero) == (1, 0):
            return np.dtype(f"{kind}{size}")
        offset = 2 ** (8 * size - 1) if size > 1 else -128
        if kind != "f" and (self.scale, self.zero) == (1, offset):
            return np.dtype(f"u{size}" if size > 1 else "i1")
        is_small = size <= 2 and abs(self.zero / self.scale) < _EXACT_IN_FLOAT32
        return np.dtype(np.float32 if is_small else np.float64)

    @property
    def nodata(self) -> float | None:
        """The value that stands for no measurement."""
        if self.dtype.kind == "f":
            return math.nan
        return None if self.blank is None else self.blank + self.zero

    def values(self, numbers: Array) -> Array:
        """Return the values of stored numbers."""
        if self.dtype.kind != "f":
            return np.asarray(numbers.astype(self.dtype) + self.dtype.type(int(self.zero)))
        if (self.scale, self.zero) == (1, 0):
            return numbers.astype(self.dtype)
        with np.errstate(all="ignore"):
            values = (numbers.astype(np.float64) * self.scale + self.zero).astype(self.dtype)
        return values if self.blank is None else np.where(numbers == self.blank, np.nan, values)

    def numbers(self, values: Array) -> tuple[Array, bool]:
        """Return the numbers to store, and whether any value was past their range."""
        if self.dtype.kind != "f":
            return (values - self.dtype.type(int(self.zero))).astype(self.stored), False
        if (self.scale, self.zero) == (1, 0):
            return values.astype(self.stored), False
        with np.errstate(all="ignore"):
            exact = (values.astype(np.float64) - self.zero) / self.scale
            if self.stored.kind == "f":
                return exact.astype(self.stored), False
            low, high = np.iinfo(self.stored).min, np.iinfo(self.stored).max
            low, high = low + (self.blank == low), high - (self.blank == high)
            exact = np.rint(exact)
            numbers = np.where(np.isnan(exact), self.blank or 0, exact.clip(low, high))
            return numbers.astype(self.stored), bool(((exact < low) | (exact > high)).any())


@dataclass(frozen=True)
class Unit:
    """A header, and where it and its data lie. `end` is past the padding."""

    header: Header
    start: int
    data: int
    end: int

    @property
    def is_compressed(self) -> bool:
        return self.header.get("ZIMAGE") is True

    @property
    def has_checksums(self) -> bool:
        return "CHECKSUM" in self.header or "DATASUM" in self.header

    @property
    def shape(self) -> tuple[int, ...]:
        """The image's, with the rows' length last; empty if the unit is no image."""
        if self.header.get("XTENSION", "IMAGE") != "IMAGE" and not self.is_compressed:
            return ()
        shape = _shape(self.header, "ZNAXIS" if self.is_compressed else "NAXIS")
        return shape if len(shape) >= 2 and all(shape) else ()


def _shape(header: Header, key: str = "NAXIS") -> tuple[int, ...]:
    return tuple(int(header[f"{key}{axis}"]) for axis in range(header[key], 0, -1))


def units(source: Source, limits: Limits) -> list[Unit]:
    """Return the file's units, having checked that each is all there."""
    found: list[Unit] = []
    start = 0
    while source[start : start + 8] in (b"SIMPLE  ", b"XTENSION"):
        data, is_ended = start, False
        while not is_ended:
            if len(block := source[data : data + BLOCK]) < BLOCK:
                raise ValueError("it ends too soon")
            data += BLOCK
            limits.check("metadata_bytes", data - start)
            is_ended = any(block[at : at + 8] == b"END     " for at in range(0, BLOCK, _CARD))
        header = fits.Header.fromstring(source[start:data].translate(_PRINTABLE).decode())
        header.tostring()  # Mends the cards that can be, and fails now if one cannot.
        shape = _shape(header)
        count = math.prod(shape[:-1] if header.get("GROUPS") is True else shape) if shape else 0
        size = (
            abs(header["BITPIX"]) // 8 * header.get("GCOUNT", 1) * (header.get("PCOUNT", 0) + count)
        )
        if min(size, *shape, 0) < 0 or data + size > len(source):
            raise ValueError("it ends too soon")
        found.append(Unit(header, start, data, data + size + -size % BLOCK))
        limits.check("pages", len(found))
        start = found[-1].end
    return found


def new_header(
    page: Picture, shape: tuple[int, ...], is_primary: bool, old: Header = None
) -> Header:
    """Return a header, with the other cards of `old`, that holds the page's type exactly."""
    dtype = np.promote_types(page.pixels.dtype, "f4") if page.is_float else page.pixels.dtype
    kind = fits.PrimaryHDU if is_primary else fits.ImageHDU
    header = kind(np.broadcast_to(np.zeros((), dtype), shape), old).header
    header.remove("BLANK", ignore_missing=True)
    if not page.is_float and page.nodata is not None:
        limits = np.iinfo(dtype)
        if limits.min <= page.nodata <= limits.max:
            header["BLANK"] = int(page.nodata) - header.get("BZERO", 0)
    return header


def expanded(unit: Unit, source: Source) -> Any:
    """Return astropy's image of a tile-compressed unit, which gives the stored numbers."""
    file = fits.PrimaryHDU().header.tostring().encode() + source[unit.start : unit.end]
    return fits.open(BytesIO(file), do_not_scale_image_data=True)[1]


def copy_like(plain: IO[bytes], old: Unit, file: BinaryIO) -> None:
    """Copy an image's unit to `file`, compressed and with checksums if the `old` one was."""
    plain.seek(0)
    with quietly():
        unit = fits.ImageHDU.readfrom(plain, do_not_scale_image_data=True)
        if old.is_compressed:
            plain = _compressed(np.array(unit.data), unit.header)
            unit = fits.open(plain, disable_image_compression=True)[1]
        # Without these words astropy would note the time.
        if old.has_checksums:
            unit.add_datasum("data unit checksum")
        if "CHECKSUM" in old.header:
            unit.add_checksum("HDU checksum", override_datasum=True)
        file.write(unit.header.tostring().encode())
    plain.seek(unit.fileinfo()["datLoc"])
    shutil.copyfileobj(plain, file)


def _compressed(numbers: Array, header: Header) -> BytesIO:
    """Return a file whose extension is the image, tile-compressed without loss."""
    method = "RICE_1" if numbers.dtype.kind != "f" and numbers.itemsize < 8 else "GZIP_2"
    for key in ("CHECKSUM", "DATASUM"):  # They would be kept, as those of the unpacked image.
        header.remove(key, ignore_missing=True)
    unit = fits.CompImageHDU(numbers, header, compression_type=method, quantize_level=0)
    unit.header.update({key: header[key] for key in ("BSCALE", "BZERO") if key in header})
    fits.HDUList([fits.PrimaryHDU(), unit]).writeto(file := BytesIO(), "ignore")
    return BytesIO(file.getvalue())
