"""The numeric variables of a MATLAB file of version 4 to 7, through scipy."""

import math
import struct
import warnings
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from io import BytesIO
from typing import Any

import numpy as np
from scipy.io import loadmat, whosmat
from scipy.sparse import issparse

from imrestore.core.arrays import Array, Shape
from imrestore.io.arrays.variables import Variable, Variables
from imrestore.io.files.limits import Limits

_NOT_NUMBERS = ("cell", "struct", "object", "char", "function", "opaque", "unknown")
_HEADER_BYTES = 128
_COMPRESSED, _SPARSE, _OPAQUE, _IS_COMPLEX = 15, 5, 17, 0x800
_NUMBER_TYPES = frozenset((1, 2, 3, 4, 5, 6, 7, 9, 12, 13))


def variables(data: bytes, limits: Limits) -> Variables:
    is_typed = 0 not in data[:4]  # Version 4 has no types to check.
    data = _without_objects(data) if is_typed else data
    with _strictly():
        listed = whosmat(BytesIO(data))
    names = [name for name, _, _ in listed]

    def load(name: str, shape: Shape) -> Array:
        if names.count(name) > 1:
            raise ValueError(f"it holds {name!r} twice")
        limits.check("array_bytes", 8 * math.prod(shape))
        if is_typed:
            _check_types(data, names.index(name), limits)
        with _strictly():
            values = loadmat(BytesIO(data), variable_names=[name])[name]
        return dense(values) if issparse(values) else np.asarray(values)

    return {
        name: Variable(shape, partial(load, name, shape))
        for name, shape, kind in listed
        if name and kind not in _NOT_NUMBERS
    }


def dense(matrix: Any) -> Array:
    """Return a sparse matrix in full. scipy trusts the indices, so they are checked first."""
    matrix = matrix.tocsc()
    matrix.check_format()
    if (np.diff(matrix.indptr) < 0).any():
        raise ValueError("its sparse matrix has columns of negative length")
    return np.asarray(matrix.toarray())


@contextmanager
def _strictly() -> Iterator[None]:
    """scipy only warns of a variable that it cannot read, or of numbers in a VAX's format."""
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.filterwarnings("error", module="scipy.io.matlab")
        yield


def _order(data: bytes) -> str:
    return "<" if data[_HEADER_BYTES - 2 : _HEADER_BYTES] == b"IM" else ">"


def _without_objects(data: bytes) -> bytes:
    """Return the file without its strings, tables, dates and the like, which scipy cannot list."""
    order, parts = _order(data), [data[:_HEADER_BYTES]]
    for kind, body in _elements(memoryview(data)[_HEADER_BYTES:], order):
        start = zlib.decompressobj().decompress(body, 24)[8:] if kind == _COMPRESSED else body
        if start[8 if order == "<" else 11] != _OPAQUE:
            padding = bytes(0 if kind == _COMPRESSED else -len(body) % 8)
            parts.append(struct.pack(f"{order}II", kind, len(body)) + body + padding)
    return b"".join(parts)


def _check_types(data: bytes, place: int, limits: Limits) -> None:
    """Check the parts of one variable: scipy crashes the process on a type that it lacks."""
    order = _order(data)
    kind, body = list(_elements(memoryview(data)[_HEADER_BYTES:], order))[place]
    if kind == _COMPRESSED:
        unpacked = zlib.decompressobj().decompress(body, limits.array_bytes + 1)
        limits.check("array_bytes", len(unpacked))
        _, body = next(_elements(memoryview(unpacked), order))
    (_, flags), _shape, _name, *parts = _elements(body, order)
    (bits,) = struct.unpack_from(f"{order}I", flags)
    count = (3 if bits & 0xFF == _SPARSE else 1) + bool(bits & _IS_COMPLEX)
    if len(flags) != 8 or len(parts) != count or any(k not in _NUMBER_TYPES for k, _ in parts):
        raise ValueError("its numbers are of no known type")


def _elements(data: memoryview, order: str) -> Iterator[tuple[int, memoryview]]:
    position = 0
    while position + 8 <= len(data):
        kind, size = struct.unpack_from(f"{order}II", data, position)
        if kind >> 16:  # Up to four bytes share the tag.
            yield kind & 0xFFFF, data[position + 4 : position + 8]
            size = 0
        elif position + 8 + size > len(data):
            raise ValueError("it ends too soon")
        else:
            yield kind, data[position + 8 : position + 8 + size]
        position += 8 + size + (0 if kind == _COMPRESSED else -size % 8)
