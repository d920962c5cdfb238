"""Arrays from instruments: .npy, .npz, MATLAB's .mat, HDF5, BART's .cfl, and tables in text."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from imrestore.core.arrays import Array
from imrestore.core.errors import InputError
from imrestore.io.arrays import bart, hdf5, npz
from imrestore.io.arrays.tables import parse_table
from imrestore.io.arrays.variables import Variable, Variables, choose
from imrestore.io.files.limits import DEFAULT_LIMITS, Limits
from imrestore.io.files.reading import decode_text, decoding, read_bytes
from imrestore.io.formats import npy
from imrestore.io.formats.table import NPY, detect
from imrestore.io.metadata.losses import Warn as Warn

SUFFIXES = (".npy", ".npz", ".csv", ".tsv", ".txt", ".mat", ".h5", ".hdf5", ".cfl")
_MATLAB_HEADER_BYTES = 512  # Before the HDF5 of version 7.3, whose text may claim another.
HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"


def read_array(
    path: Path,
    variable: str | None = None,
    limits: Limits = DEFAULT_LIMITS,
    warn: Warn | None = None,
) -> Array:
    """Return the numbers in a file; see `decode_array`."""
    return as_floats(read_stored(path, variable, limits, warn))


def read_stored(path: Path, variable: str | None, limits: Limits, warn: Warn | None) -> Array:
    """Return the finite numbers in a file that an operator names, in their own type and shape."""
    header = read_bytes(bart.header_path(path)) if bart.is_cfl(path.name) else b""
    named = (lambda text: warn(f"{path}: {text}")) if warn else None
    with opened(read_bytes(path), str(path), limits, named, header) as variables:
        return finite(choose(variables, variable, "file_variable").load())


def decode_array(
    data: bytes,
    name: str,
    variable: str | None = None,
    limits: Limits = DEFAULT_LIMITS,
    warn: Warn | None = None,
    header: bytes = b"",
) -> Array:
    """Return finite real or complex floats; a single row or column comes back as a vector.

    `variable` chooses among a file's arrays. `warn` is told of the lines of a table that are
    passed over. `header` is the .hdr file of a .cfl.
    """
    with opened(data, name, limits, warn, header) as variables:
        return as_floats(finite(choose(variables, variable).load()))


@contextmanager
def opened(
    data: bytes, name: str, limits: Limits, warn: Warn | None, header: bytes
) -> Iterator[Variables]:
    """Give the file's arrays. Whatever goes wrong in loading them is an error with its name."""
    kind = _kind(data, name)
    with decoding(name, kind):
        if kind == "HDF5" or data.startswith(HDF5_SIGNATURE, _MATLAB_HEADER_BYTES):
            yield hdf5.variables(data, limits)
        elif kind == "MATLAB":
            from imrestore.io.arrays import matlab

            yield matlab.variables(data, limits)
        elif kind == "NPZ":
            yield npz.variables(data, limits)
        elif kind == "CSV":
            yield _only(_table(data, warn))
        else:
            yield _only(
                npy.load(data, limits) if kind == "NPY" else bart.load(data, header, limits)
            )


def _only(values: Array) -> Variables:
    return {"": Variable(values.shape, lambda: values)}


def finite(values: Array) -> Array:
    """Return `values`, if there are some and all are finite."""
    if values.size == 0:
        raise InputError("holds no numbers; export them again")
    if values.dtype.kind not in "biu" and not np.isfinite(values).all():
        place = int(np.isfinite(values).argmin()) + 1
        raise InputError(f"value {place} is NaN or infinite; correct or remove it")
    return values


def as_floats(values: Array) -> Array:
    """Return real or complex floats, with a single row or column as a vector."""
    is_narrow = values.dtype in (np.float32, np.complex64)
    wide = np.complex128 if values.dtype.kind == "c" else np.float64
    values = np.ascontiguousarray(values, values.dtype if is_narrow else wide)
    return values.reshape(-1) if values.ndim == 2 and 1 in values.shape else values


def _kind(data: bytes, name: str) -> str:
    if bart.is_cfl(name):
        return "BART"
    if data.startswith(HDF5_SIGNATURE):
        return "HDF5"
    if data.startswith(npz.SIGNATURE) and b".npy" in data:
        return "NPZ"
    if detect(data) is NPY:
        return "NPY"
    is_mat = data.startswith(b"MATLAB") or (name.lower().endswith(".mat") and b"\0" in data[:4])
    return "MATLAB" if is_mat else "CSV"


def _table(data: bytes, warn: Warn | None) -> Array:
    if detect(data) is not None or "\0" in (text := decode_text(data)):
        raise InputError("is not .npy, .mat or CSV; export the numbers as one of these")
    values, warnings = parse_table(text)
    if warn and warnings:
        warn(*warnings)
    return values
