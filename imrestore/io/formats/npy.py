"""NumPy's .npy, as an array of numbers or as an image."""

import math
from collections.abc import Mapping, Sequence
from io import BytesIO
from typing import Any, BinaryIO

import numpy as np

from imrestore.core.arrays import Array
from imrestore.core.errors import InputError
from imrestore.core.pages import Pages, header
from imrestore.core.picture import Annex, Picture, shared_range
from imrestore.core.source import Source
from imrestore.io.files.limits import Limits
from imrestore.io.formats.table import Options

_ALL_AXES = "NHWC"
_MOST_BANDS = 32  # A longer last axis is a width: multispectral arrays against narrow stacks.


def _header(source: Source, limits: Limits) -> tuple[tuple[int, ...], bool, np.dtype[Any], int]:
    """Return the shape, whether it is in Fortran's order, the type, and where the numbers start."""
    stream = source.file
    stream.seek(0)
    is_first_version = np.lib.format.read_magic(stream) == (1, 0)
    shape, is_fortran, dtype = (
        np.lib.format.read_array_header_1_0(stream)
        if is_first_version
        else np.lib.format.read_array_header_2_0(stream)
    )
    if dtype.kind not in "buifc" or dtype.itemsize > (16 if dtype.kind == "c" else 8):
        raise InputError(f"holds {dtype.name}, not plain numbers; save it as float64")
    size = math.prod(shape) * dtype.itemsize
    limits.check("array_bytes", size)
    if min(shape, default=0) < 0 or stream.tell() + size > len(source):
        raise ValueError("it ends too soon")
    return shape, is_fortran, dtype, stream.tell()


def load(data: bytes, limits: Limits) -> Array:
    """Return the numbers in an .npy file, as a view of `data` where the byte order allows."""
    shape, is_fortran, dtype, start = _header(Source(data), limits)
    values = np.frombuffer(data, dtype, math.prod(shape), start)
    values = values.astype(dtype.newbyteorder("="), copy=False)
    return values.reshape(shape, order="F" if is_fortran else "C")


def dump(array: Array) -> bytes:
    stream = BytesIO()
    np.save(stream, np.ascontiguousarray(array), allow_pickle=False)
    return stream.getvalue()


def read(source: Source, limits: Limits) -> Pages:
    """Return the array's pages, telling its axes apart by their lengths."""
    shape, is_fortran, dtype, start = _header(source, limits)
    if dtype.kind == "c" or not 2 <= len(shape) <= 4 or 0 in shape:
        raise InputError(
            f"holds {dtype.name} of shape {shape}, not an image; "
            "save real numbers as (height, width) or (height, width, channels)"
        )
    axes = _axes(shape)
    count, height, width, channels = (dict(zip(axes, shape, strict=True)).get(a, 1) for a in "NHWC")
    limits.check_image(count * height * width, channels * dtype.itemsize, count)
    native = dtype.newbyteorder("=")
    # In Fortran's order a page is spread over the whole file.
    whole = load(source[:], limits) if is_fortran or count == 1 else None
    inner = axes.removeprefix("N")
    order = [(inner + "C").index(axis) for axis in "HWC"]

    def samples(index: int) -> Array:
        if whole is not None:
            array = whole[index] if "N" in axes else whole
        else:
            size = math.prod(shape[1:]) * dtype.itemsize
            array = np.frombuffer(source[start + index * size : start + (index + 1) * size], dtype)
            array = array.astype(native, copy=False).reshape(shape[1:])
        return np.atleast_3d(array).transpose(order)

    value_range = shared_range(native, map(samples, range(count)))

    rest = len(source) - start - math.prod(shape) * dtype.itemsize
    annexes = (Annex(f"the trailer of {rest:,} bytes, perhaps further arrays"),) if rest else ()

    def page(values: Array) -> Picture:
        picture = Picture.from_samples(values, None, value_range)
        return picture.with_storage(axes=axes, annexes=annexes)

    blank = header(page(np.zeros((1, 1, channels), native)), (height, width))
    return Pages([blank] * count, lambda index: page(samples(index)))


def _axes(shape: Sequence[int]) -> str:
    if len(shape) == 2:
        return "HW"
    pages = "N" * (len(shape) - 3)
    first, middle, last = list(shape)[-3:]
    if last <= 4 or last < min(first, middle, _MOST_BANDS + 1):
        return pages + "HWC"
    if pages:
        return "NCHW" if first <= last else "NHWC"
    return "CHW" if first == 3 else "NHW"


def write(file: BinaryIO, pages: Sequence[Picture], options: Options) -> None:
    """Write one array, laid out as the source array was; 1-bit pages become booleans."""
    axes = ""
    for page in pages:
        samples = page.samples().astype(bool) if page.bits == 1 else page.samples()
        if not axes:
            lengths = dict(zip(_ALL_AXES, (len(pages), *samples.shape), strict=True))
            axes = _axes_for(lengths, page.storage.axes or "")
            shape = tuple(lengths[axis] for axis in axes)
            header = {"descr": samples.dtype.str, "fortran_order": False, "shape": shape}
            np.lib.format.write_array_header_1_0(file, header)
        file.write((np.moveaxis(samples, 2, 0) if "CH" in axes else samples).tobytes())


def _axes_for(lengths: Mapping[str, int], source: str) -> str:
    needed = "N" * (lengths["N"] > 1) + "HW" + "C" * (lengths["C"] > 1)
    if set(needed) <= set(source):
        return source
    # Three grey pages, for one, would be read back as the planes of a colour image.
    return needed if _axes([lengths[axis] for axis in needed]) == needed else _ALL_AXES
