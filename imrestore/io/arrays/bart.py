"""BART's .cfl: complex floats, first axis fastest, whose shape is in the .hdr file beside them."""

import math
import re
from pathlib import Path, PurePath

import numpy as np

from imrestore.core.arrays import Array
from imrestore.core.errors import InputError
from imrestore.io.files.limits import Limits
from imrestore.io.files.reading import decode_text

HEADER_SUFFIX = ".hdr"
_COIL_AXIS = 3
_DIMENSIONS = re.compile(r"(?m)^#\s*Dimensions\s*\n([\d \t]+)$")


def is_cfl(name: str) -> bool:
    """Whether a file is named as BART's data, which has no signature."""
    return PurePath(name).suffix.lower() == ".cfl"


def header_path(path: Path) -> Path:
    return path.with_suffix(HEADER_SUFFIX)


def load(data: bytes, header: bytes, limits: Limits) -> Array:
    """Return the array: three axes of space, one of coils, and as many more as it uses."""
    found = _DIMENSIONS.search(decode_text(header))
    if not found:
        raise InputError("its .hdr file gives no dimensions; copy both files again")
    shape = [*map(int, found[1].split()), *[1] * (_COIL_AXIS + 1)]
    while len(shape) > _COIL_AXIS + 1 and shape[-1] == 1:
        shape.pop()
    limits.check("array_bytes", len(data))
    if 8 * math.prod(shape) != len(data):
        raise InputError(
            f"has {len(data):,} bytes, but its .hdr file describes {8 * math.prod(shape):,}; "
            "copy both files again"
        )
    return np.frombuffer(data, "<c8").reshape(shape, order="F")


def axes(shape: tuple[int, ...]) -> str:
    """Return the letter of each axis of k-space; see `sensing.specs.MriSpec`."""
    unused = [axis for axis in range(_COIL_AXIS) if shape[axis] == 1]
    space = ["y", "x"]
    space.insert(unused[-1] if unused else 0, "s" if unused else "z")
    return "".join(space) + "c" + "s" * (len(shape) - _COIL_AXIS - 1)
