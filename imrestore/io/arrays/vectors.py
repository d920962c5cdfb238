"""Arrays from instruments: .npy, .npz, MATLAB's .mat, HDF5, BART's .cfl, and tables in text."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from imrestore.core.arrays import Array
from imrestore.core.errors import InputError
from imrestore.io.arrays import bart, hdf5
from imrestore.io.arrays.tables import parse_table
from imrestore.io.arrays.variables import NPZ_SIGNATURE, Variable, Variables, choose, npz_variables
from imrestore.io.files.limits import DEFAULT_LIMITS, Limits
from imrestore.io.files.reading import decode_text, decoding, read_bytes
from imrestore.io.formats import npy
from imrestore.io.formats.table import NPY, detect
from imrestore.io.metadata.losses import Warn as Warn

SUFFIXES = (".npy", ".npz", ".csv", ".tsv", ".txt", ".mat", ".h5", ".hdf5", ".cfl")
_MATLAB_HEADER_BYTES = 512  # Before the HDF5 of version 7.3, whose text may claim another.
_HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"
# What k-space is called where a file holds other arrays too, likeliest first.
_USUAL_NAMES = ("kspace", "k_space", "ksp", "kdata", "data")
# In fastMRI's XML header, which lies in the file as plain text.
_RECON_SIZE = re.compile(rb"<reconSpace>\s*<matrixSize>\s*<x>([1-9]\d*)</x>\s*<y>([1-9]\d*)</y>")


def read_stored(path: Path, variable: str | None, limits: Limits, warn: Warn | None) -> Array:
    """Return the finite numbers in a file that an operator names, in their own type and shape."""
    header = read_bytes(bart.header_path(path)) if bart.is_cfl(path.name) else b""
    named = (lambda text: warn(f"{path}: {text}")) if warn else None
    with _opened(read_bytes(path), str(path), limits, named, header) as variables:
        return choose(variables, variable, "file_variable")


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
    with _opened(data, name, limits, warn, header) as variables:
        return as_floats(choose(variables, variable))


def decode_scan(
    data: bytes,
    name: str,
    variable: str | None,
    mask_variable: str | None,
    limits: Limits,
    warn: Warn | None = None,
    header: bytes = b"",
) -> tuple[Array, Array | None, str | None, tuple[int, int] | None]:
    """Return MRI k-space, and what its file says of its mask, its axes and the image's size.

    The mask, if not named, is the array called "mask". See `sensing.specs.MriSpec`.
    """
    with _opened(data, name, limits, warn, header) as variables:
        by_lower = {each.lower(): each for each in variables}
        mask_name = None if "" in variables else mask_variable or by_lower.get("mask")
        mask = choose(variables, mask_name, "mask_variable") if mask_name else None
        variable = variable or next((by_lower[n] for n in _USUAL_NAMES if n in by_lower), None)
        others = {each: variables[each] for each in variables if each != mask_name}
        kspace = choose(others, variable)
        if bart.is_cfl(name):
            return kspace, None, bart.axes(kspace.shape), None
        if not (data.startswith(_HDF5_SIGNATURE) and variable == "kspace"):
            return kspace, mask, None, None
        # fastMRI's layout.
        axes = {3: "syx", 4: "scyx"}.get(kspace.ndim) if kspace.dtype.kind == "c" else None
        size = _RECON_SIZE.search(data)
        return kspace, mask, axes, (int(size[1]), int(size[2])) if size else None


@contextmanager
def _opened(
    data: bytes, name: str, limits: Limits, warn: Warn | None, header: bytes
) -> Iterator[Variables]:
    """Give the file's arrays. Whatever goes wrong in loading them is an error with its name."""
    is_mat = data.startswith(b"MATLAB") or (name.lower().endswith(".mat") and b"\0" in data[:4])
    signs = {
        "BART": bart.is_cfl(name),
        "HDF5": data.startswith(_HDF5_SIGNATURE),
        "NPZ": data.startswith(NPZ_SIGNATURE) and b".npy" in data,
        "NPY": detect(data) is NPY,
        "MATLAB": is_mat,
    }
    kind = next(filter(signs.get, signs), "CSV")
    with decoding(name, kind):
        if kind == "HDF5" or data.startswith(_HDF5_SIGNATURE, _MATLAB_HEADER_BYTES):
            yield hdf5.variables(data, limits)
        elif kind == "MATLAB":
            from imrestore.io.arrays import matlab

            yield matlab.variables(data, limits)
        elif kind == "NPZ":
            yield npz_variables(data, limits)
        elif kind == "CSV":
            yield {"": Variable((), lambda: _table(data, warn))}
        elif kind == "NPY":
            yield {"": Variable((), lambda: npy.load(data, limits))}
        else:
            yield {"": Variable((), lambda: bart.load(data, header, limits))}


def as_floats(values: Array) -> Array:
    """Return real or complex floats, with a single row or column as a vector."""
    is_narrow = values.dtype in (np.float32, np.complex64)
    wide = np.complex128 if values.dtype.kind == "c" else np.float64
    values = np.ascontiguousarray(values, values.dtype if is_narrow else wide)
    return values.reshape(-1) if values.ndim == 2 and 1 in values.shape else values


def _table(data: bytes, warn: Warn | None) -> Array:
    if detect(data) is not None or "\0" in (text := decode_text(data)):
        raise InputError("is not .npy, .mat or CSV; export the numbers as one of these")
    values, warnings = parse_table(text)
    if warn and warnings:
        warn(*warnings)
    return values
