"""The patterns of a single-pixel camera: an array, a file of many pages, or a folder of them."""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from imrestore.core.arrays import Array
from imrestore.core.convert import to_mode
from imrestore.core.errors import InputError
from imrestore.io.arrays.vectors import Warn, read_stored
from imrestore.io.files.folders import is_folder, walk
from imrestore.io.files.limits import Limits
from imrestore.io.images import is_image, read_image


def read_patterns(path: Path, variable: str | None, limits: Limits, warn: Warn | None) -> Array:
    """Return the patterns in their own type, which for a large stack is a fraction of float's.

    Pictures come as (count, height, width). Those of a folder are in the order of the numbers in
    their names, so that 2 comes before 10.
    """
    if is_folder(path):
        files = [path / name for name in sorted(walk(path, is_image, set()), key=_natural)]
        if not files:
            raise InputError(f"{path}: holds no pictures; name the folder of the patterns")
    elif path.suffix.lower() != ".npy" and is_image(path):
        files = [path]
    else:
        return read_stored(path, variable, limits, warn)
    planes: list[Array] = []
    for file, plane in _planes(files, limits):
        if planes and plane.shape != planes[0].shape:
            raise InputError(
                f"{file}: has a pattern of shape {plane.shape}, but the first has "
                f"{planes[0].shape}; keep only the patterns there"
            )
        planes.append(plane)
        limits.check("array_bytes", len(planes) * plane.nbytes)
    return np.stack(planes)


def _planes(files: list[Path], limits: Limits) -> Iterator[tuple[Path, Array]]:
    """Yield each page in grey. An optimiser may have saved some at 1 bit and others at 8."""
    white = None
    for file in files:
        for page in read_image(file, limits):
            plane, (low, high) = to_mode(page, "grey").pixels[..., 0], page.value_range
            white = white or high
            yield file, plane if high == white or low else plane * np.float32(white / high)


def _natural(name: str) -> list[tuple[str, int]]:
    return [(text, int(digits or -1)) for text, digits in re.findall(r"(\D*)(\d*)", name.lower())]
