"""Files that hold several named arrays, and choosing the one that is meant."""

import math
import zipfile
from collections.abc import Callable, Mapping
from functools import partial
from io import BytesIO
from typing import NamedTuple

import numpy as np

from imrestore.core.arrays import Array, Shape
from imrestore.core.errors import InputError
from imrestore.io.files.limits import Limits
from imrestore.io.formats import npy

NPZ_SIGNATURE = b"PK\x03\x04"
# Of a member that holds one number, with numpy's usual header.
_SCALAR_BYTES = 128 + 16
_MOST_NAMED = 20  # in an error, which must stay one readable line


class Variable(NamedTuple):
    """An array in a file, which is read only if it is wanted."""

    shape: Shape
    load: Callable[[], Array]


# A file of one array with no name, such as .npy, has the name "".
Variables = Mapping[str, Variable]


def choose(variables: Variables, name: str | None, key: str = "variable") -> Array:
    """Return the finite numbers of the named array, or the only one. `key` gives the name."""
    # Scalars saved beside the data, such as its size or a seed, are no candidates.
    arrays = [each for each in variables if math.prod(variables[each].shape) > 1] or [*variables]
    name = arrays[0] if name is None and len(arrays) == 1 else name and name.lstrip("/")
    name = "" if "" in variables else name
    if name is None or name not in variables:
        cause = f"has no array {name!r}" if name else f"holds {len(arrays)} arrays"
        names = ", ".join(arrays[:_MOST_NAMED])
        remedy = f"name one of {names} as the {key}" if arrays else "save numbers"
        raise InputError(f"{cause}; {remedy}")
    values = variables[name].load()
    if values.size == 0:
        raise InputError("holds no numbers; export them again")
    if values.dtype.kind not in "biu" and not np.isfinite(values).all():
        place = int(np.isfinite(values).argmin()) + 1
        raise InputError(f"value {place} is NaN or infinite; correct or remove it")
    return values


def npz_variables(data: bytes, limits: Limits) -> Variables:
    """Return the arrays of an .npz. Their shapes only tell scalars from the others."""
    archive = zipfile.ZipFile(BytesIO(data))
    return {
        name: Variable(
            (info.file_size,) if info.file_size > _SCALAR_BYTES else (),
            partial(npz_member, archive, name, limits),
        )
        for info in archive.infolist()
        if (name := info.filename.removesuffix(".npy")) != info.filename
    }


def npz_member(archive: zipfile.ZipFile, name: str, limits: Limits) -> Array:
    info = archive.getinfo(f"{name}.npy")
    if info.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise ValueError(f"{name} is compressed in an unknown way")
    limits.check("array_bytes", info.file_size)
    with archive.open(info) as file:
        # With no size, zipfile unpacks all that there is, whatever was declared.
        return npy.load(file.read(info.file_size), limits)
