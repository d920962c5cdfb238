"""Blur kernels, from names such as ``gaussian:1.6`` or from an array."""

import math
from collections.abc import Callable

import numpy as np

from imrestore.core.arrays import Array, Floats
from imrestore.core.errors import InputError

GAUSSIAN_REACH = 4.0  # in deviations, as in scipy.ndimage
LARGEST_SIZE = 250.0  # beyond it a size is more likely a slip than a blur
SUBSAMPLES = 16  # along a pixel, for a disk's rim: exact to about one part in a hundred
FORMS = "gaussian:SIGMA, box:WIDTH, disk:RADIUS or motion:LENGTH,DEGREES"


def is_kernel_name(text: str) -> bool:
    """Return whether `text` is meant for `parse_kernel`, rather than as the path of a file."""
    return text.partition(":")[0].strip().lower() in _BUILDERS


def parse_kernel(text: str) -> Floats:
    """Return the kernel that `text` names, with odd sides and a sum of one.

    Sizes are in pixels and need not be whole. Motion is anticlockwise from the horizontal, and
    its angle may be left out.
    """
    kind, _, arguments = text.partition(":")
    kind = kind.strip().lower()
    try:
        numbers = [float(word) for word in arguments.split(",")]
    except ValueError:
        numbers = []
    most = 2 if kind == "motion" else 1
    if kind not in _BUILDERS or not 1 <= len(numbers) <= most or not np.isfinite(numbers).all():
        raise InputError(f"cannot read the kernel {text!r}; write {FORMS}")
    if not 0 < numbers[0] <= LARGEST_SIZE:
        raise InputError(
            f"the kernel {text!r} has an impossible size; give one above 0 and up to "
            f"{LARGEST_SIZE:g} pixels"
        )
    return as_kernel(_BUILDERS[kind](*numbers))


def as_kernel(weights: Array, most_axes: int = 2) -> Floats:
    """Return `weights` with a sum of one and odd sides, centred on the sample at ``size // 2``."""
    kernel = np.atleast_2d(np.asarray(weights, np.float64))
    if kernel.ndim > most_axes or not np.isfinite(kernel).all():
        raise InputError("a kernel must be a table of finite numbers; use one grey image")
    if kernel.sum() <= 1e-9 * np.abs(kernel).sum():
        raise InputError("a kernel's weights must have a positive sum; draw it white on black")
    return np.pad(kernel / kernel.sum(), [(0, 1 - side % 2) for side in kernel.shape])


def _offsets(reach: int) -> Floats:
    return np.arange(-reach, reach + 1, dtype=np.float64)


def _gaussian(sigma: float) -> Floats:
    profile = np.exp(-0.5 * (_offsets(int(GAUSSIAN_REACH * sigma + 0.5)) / sigma) ** 2)
    return np.outer(profile, profile)


def _box(width: float) -> Floats:
    """Weigh each pixel by the share of it that a centred square covers."""
    width = max(width, 1)
    profile = np.clip((width + 1) / 2 - np.abs(_offsets(math.ceil((width - 1) / 2))), 0, 1)
    return np.outer(profile, profile)


def _disk(radius: float) -> Floats:
    """Weigh each pixel by the share of it that a centred disk covers."""
    radius = max(radius, 0.5)
    offsets = _offsets(math.ceil(radius - 0.5))
    squares = (offsets[:, None] + (np.arange(SUBSAMPLES) + 0.5) / SUBSAMPLES - 0.5) ** 2
    inside = np.add.outer(squares, squares) <= radius**2
    return np.asarray(inside.mean(axis=(1, 3)))


def _motion(length: float, degrees: float = 0.0) -> Floats:
    """Weigh each pixel by its nearness to a centred line that covers `length` pixels."""
    cosine, sine = math.cos(math.radians(degrees)), math.sin(math.radians(degrees))
    half = max(length - 1, 0) / 2
    up = -_offsets(math.ceil(round(half * abs(sine), 9)))[:, None]
    right = _offsets(math.ceil(round(half * abs(cosine), 9)))
    beyond_end = np.maximum(np.abs(right * cosine + up * sine) - half, 0)
    nearness: Floats = np.maximum(1 - np.hypot(beyond_end, up * cosine - right * sine), 0)
    return nearness.round(12)


_BUILDERS: dict[str, Callable[..., Floats]] = {
    "gaussian": _gaussian,
    "box": _box,
    "disk": _disk,
    "motion": _motion,
}
