"""The arrays in an HDF5 file, such as fastMRI's and MATLAB's of version 7.3, through h5py.

Nothing of variable length is read, not even a string: on a damaged one the library crashes or
loops for ever.
"""

import math
from functools import partial
from io import BytesIO
from typing import Any

import numpy as np

from imrestore.core.arrays import Array, Shape
from imrestore.core.errors import InputError
from imrestore.io.arrays.variables import Variable, Variables
from imrestore.io.files.limits import Limits

_COMPLEX_FIELDS = (("real", "imag"), ("re", "im"), ("r", "i"))


def variables(data: bytes, limits: Limits) -> Variables:
    """Return the datasets of numbers by their paths; MATLAB's as MATLAB shows them."""
    file, is_matlab = _open(data), data.startswith(b"MATLAB")
    found = {}

    def visit(path: str, item: Any) -> None:
        if path.startswith("#") or path.rpartition("/")[0] in found:  # MATLAB's own
            return
        if (rows := _attribute(item, "MATLAB_sparse")) is not None:
            shape = int(rows), len(item["jc"]) - 1
            found[path] = Variable(shape, partial(_sparse, item, shape, limits))
        elif _holds_numbers(item):
            shape = item.shape[::-1] if is_matlab else item.shape
            found[path] = Variable(shape, partial(_load, item, limits, is_matlab))

    file.visititems(visit)  # It follows no link to another file.
    return found


def _open(data: bytes) -> Any:
    try:
        import h5py
    except ImportError:
        raise InputError(
            "is HDF5, which needs h5py; install it with: pip install 'imrestore[science]'"
        ) from None
    return h5py.File(BytesIO(data), "r")


def _attribute(item: Any, name: str) -> Any:
    is_plain = name in item.attrs and item.attrs.get_id(name).dtype.kind in "iuS"
    return item.attrs[name] if is_plain else None


def _holds_numbers(item: Any) -> bool:
    """Whether it is a dataset of numbers that are in this file, and not in others that it names."""
    if getattr(item, "shape", None) is None or item.external or item.is_virtual:
        return False
    is_other = "MATLAB_empty" in item.attrs or "MATLAB_object_decode" in item.attrs
    if is_other or _attribute(item, "MATLAB_class") == b"char":
        return False
    if item.dtype.names in _COMPLEX_FIELDS:
        return all(item.dtype[name].kind in "iuf" for name in item.dtype.names)
    return item.dtype.kind in "biufc"


def _load(item: Any, limits: Limits, transposed: bool = False) -> Array:
    if not _holds_numbers(item):
        raise ValueError(f"{item.name} holds no numbers")
    limits.check("array_bytes", math.prod(item.shape) * item.dtype.itemsize)
    values = np.asarray(item[()])
    if values.dtype.names:
        real, imaginary = values.dtype.names
        values = values[real] + np.complex64(1j) * values[imaginary]
    return values.T if transposed else values


def _sparse(group: Any, shape: Shape, limits: Limits) -> Array:
    from scipy.sparse import csc_array

    from imrestore.io.arrays.matlab import dense

    limits.check("array_bytes", 8 * math.prod(shape))
    if "data" not in group:
        return np.zeros(shape)
    values, rows, starts = (_load(group[name], limits) for name in ("data", "ir", "jc"))
    return dense(csc_array((values, rows.astype(np.int64), starts.astype(np.int64)), shape))
