"""Reading the kernels, matrices and patterns that a config's operators name."""

import logging
from collections.abc import Mapping, Sequence
from pathlib import Path

import msgspec
import numpy as np

from imrestore.core.arrays import Array
from imrestore.core.convert import to_mode
from imrestore.core.errors import InputError
from imrestore.io.files.limits import Limits
from imrestore.io.files.reading import decoding
from imrestore.io.images import is_image, read_image
from imrestore.io.masks import read_mask
from imrestore.operators.kernels import FORMS, as_kernel
from imrestore.operators.specs import MaskSpec, Spec, file_names
from imrestore.sensing.specs import MriSpec, PatternsSpec


def read_arrays(
    specs: Sequence[Spec], limits: Limits, given: Mapping[str, Array]
) -> dict[str, Array]:
    """Return the `given` arrays, and by path the others that the operators name.

    Masks of holes are not read here: they may differ from input to input.
    """
    return dict(given) | {
        name: _read(spec, key, Path(name), limits)
        for spec in specs
        if not isinstance(spec, MaskSpec)
        for key, name in file_names(msgspec.structs.asdict(spec)).items()
        if name not in given
    }


def _read(spec: Spec, key: str, path: Path, limits: Limits) -> Array:
    from imrestore.io.arrays import patterns, vectors

    if key == "kernel" and not path.exists():
        raise InputError(f"{path}: no such kernel or file; write {FORMS}, or name a file")
    is_mri, warn = isinstance(spec, MriSpec), logging.getLogger("imrestore").warning
    variable = getattr(spec, "mask_variable" if is_mri and key == "mask" else "file_variable", None)
    if isinstance(spec, PatternsSpec):
        return patterns.read_patterns(path, variable, limits, warn)
    if path.suffix.lower() in vectors.SUFFIXES or not is_image(path):
        values = vectors.read_stored(path, variable, limits, warn)
        values = values if is_mri else vectors.as_floats(values)
    elif key == "mask":
        values = read_mask(path, limits)[0]
    else:
        planes = [to_mode(page, "grey").pixels[..., 0] for page in read_image(path, limits)]
        if planes[1:] and (key != "kernel" or len({plane.shape for plane in planes}) > 1):
            raise InputError(
                f"{path}: has several planes, and only one can be used; save that alone"
            )
        values = np.stack(planes) if planes[1:] else planes[0]
    with decoding(str(path), key):
        return as_kernel(values, 3) if key == "kernel" else values
