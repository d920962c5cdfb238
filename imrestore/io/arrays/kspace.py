"""MRI k-space, with what its file says of its mask, its axes and the image's size."""

import re
from typing import NamedTuple

from imrestore.core.arrays import Array
from imrestore.io.arrays import bart
from imrestore.io.arrays.variables import choose
from imrestore.io.arrays.vectors import HDF5_SIGNATURE, Warn, finite, opened
from imrestore.io.files.limits import Limits

# What k-space is called where a file holds other arrays too, likeliest first.
_USUAL_NAMES = ("kspace", "k_space", "ksp", "kdata", "data")
# In fastMRI's XML header, which lies in the file as plain text.
_RECON_SIZE = re.compile(rb"<reconSpace>\s*<matrixSize>\s*<x>([1-9]\d*)</x>\s*<y>([1-9]\d*)</y>")


class Scan(NamedTuple):
    """K-space as it was stored.

    Attributes
    ----------
    axes : str or None
        A letter for each axis, if the format fixes them: `y` and `x` of the image, `c` for coils,
        `s` for slices, and `z` for a third axis of k-space that is sampled in full.
    size : (height, width) or None
        The middle of the image that is wanted; the rest is oversampling.
    """

    kspace: Array
    mask: Array | None = None
    axes: str | None = None
    size: tuple[int, int] | None = None


def decode_scan(
    data: bytes,
    name: str,
    variable: str | None,
    mask_variable: str | None,
    limits: Limits,
    warn: Warn | None = None,
    header: bytes = b"",
) -> Scan:
    """Return the k-space in a file. Its mask, if not named, is the array called "mask"."""
    with opened(data, name, limits, warn, header) as variables:
        by_lower = {each.lower(): each for each in variables}
        mask_name = None if "" in variables else mask_variable or by_lower.get("mask")
        mask = finite(choose(variables, mask_name, "mask_variable").load()) if mask_name else None
        variable = variable or next((by_lower[n] for n in _USUAL_NAMES if n in by_lower), None)
        others = {each: variables[each] for each in variables if each != mask_name}
        kspace = finite(choose(others, variable).load())
        if bart.is_cfl(name):
            return Scan(kspace, axes=bart.axes(kspace.shape))
        if not (data.startswith(HDF5_SIGNATURE) and variable == "kspace"):
            return Scan(kspace, mask)
        # fastMRI's layout.
        axes = {3: "syx", 4: "scyx"}.get(kspace.ndim) if kspace.dtype.kind == "c" else None
        size = _RECON_SIZE.search(data)
        return Scan(kspace, mask, axes, (int(size[1]), int(size[2])) if size else None)
