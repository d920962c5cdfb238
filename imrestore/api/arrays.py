"""From the arrays that callers give to pages, and back."""

from collections.abc import Sequence
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from imrestore.core.arrays import Array
from imrestore.core.errors import InputError
from imrestore.core.picture import Picture, shared_range
from imrestore.io.formats.wav import Audio

ChannelAxis = int | Literal["auto"] | None
# Where the channels are, or a letter for every axis.
Layout = int | str | None

_AUDIO_TYPES = ("uint8", "int16", "int32", "float32", "float64")


def as_pages(image: ArrayLike, axis: Layout, name: str = "image") -> list[Picture]:
    """Wrap an image, or a stack of them, without copying it."""
    samples = np.asarray(image)
    if samples.dtype.kind not in "biuf" or samples.dtype.itemsize > 8:
        raise InputError(f"{name} has the type {samples.dtype}; give integers or floats")
    samples = samples.astype(samples.dtype.newbyteorder("="), copy=False)
    if isinstance(axis, str) and axis != "auto":
        samples = samples.transpose(order := _page_order(samples, axis))
        samples = samples if axis.upper()[order[-1]] in "CS" else samples[..., None]
        stack = tuple(zip((axis.upper()[n] for n in order), samples.shape[:-3], strict=False))
        limits = shared_range(samples.dtype, [samples])
        pages = (
            Picture.from_samples(samples[at], None, limits) for at in np.ndindex(samples.shape[:-3])
        )
        return [page.with_storage(stack=stack) for page in pages]
    most = 3 if axis in ("auto", None) else 4
    if not 2 <= samples.ndim <= most or samples.size == 0:
        raise InputError(
            f"{name} has the shape {samples.shape}; give (height, width), (height, width, "
            "channels), or a stack of them with its `channel_axis`"
        )
    axis = _channel_axis(samples, axis)
    samples = samples[..., None] if axis is None else np.moveaxis(samples, axis, -1)
    return [Picture.from_samples(page) for page in (samples if samples.ndim == 4 else [samples])]


def as_array(pages: Sequence[Picture], like: Array, axis: Layout, keep_type: bool = True) -> Array:
    """Return a new array with the axes, and perhaps the type, of `like`."""
    if isinstance(axis, str) and axis != "auto":
        order = _page_order(like, axis)
        outer = [like.shape[n] for n in order[: order.index(axis.upper().index("Y"))]]
        order, outer = (
            (order, outer) if pages[1:] or set(outer) <= {1} else (order[len(outer) :], [])
        )
        samples = np.stack([page.samples() for page in pages]).reshape(
            *outer, *pages[0].samples().shape
        )
        samples = (samples[..., 0] if samples.ndim > len(order) else samples).transpose(
            np.argsort(order)
        )
    else:
        axis = _channel_axis(like, axis)
        is_stack = like.ndim - (axis is not None) == 3
        samples = np.stack([page.samples() for page in pages]) if is_stack else pages[0].samples()
        samples = samples[..., 0] if axis is None else np.moveaxis(samples, -1, axis)
    samples = samples.astype(like.dtype, copy=False) if keep_type else samples
    return samples.copy() if np.may_share_memory(samples, like) else samples


def layout_warnings(samples: Array, axis: Layout) -> list[str]:
    """Warn of an array whose last axis is taken for channels, though it looks like a width."""
    if axis != "auto" or samples.ndim != 3 or samples.shape[2] <= max(4, samples.shape[0]):
        return []
    return [
        f"an array of shape {samples.shape} is taken for {samples.shape[2]} channels; give "
        "`channel_axis`: 0 if the channels come first, None for a stack of grey pages, or -1"
    ]


def as_audio(samples: ArrayLike, sample_rate: int) -> Audio:
    """Wrap (frames,) or (frames, channels)."""
    given = np.asarray(samples)
    if given.dtype.name not in _AUDIO_TYPES or given.ndim not in (1, 2) or given.size == 0:
        raise InputError(
            f"samples are {given.dtype} of shape {given.shape}; give (frames,) or "
            f"(frames, channels) of {', '.join(_AUDIO_TYPES)}"
        )
    return Audio(
        samples=given.reshape(len(given), -1),
        sample_rate=sample_rate,
        bits=8 * given.itemsize,
        width=given.itemsize,
        before=b"",
        after=b"",
    )


def layout_of(samples: Array, axis: ChannelAxis, axes: str | None, is_sequence: bool) -> Layout:
    """Return `axes`, or else `axis`. The first axis of a sequence is its time."""
    if axes is not None and axis != "auto":
        raise InputError("`axes` and `channel_axis` both give the layout; keep one")
    if isinstance(axis, str) and axis != "auto":
        raise InputError(f"channel_axis cannot be {axis!r}; give one of the array's axes, or None")
    if axes is None and axis == "auto" and is_sequence and samples.ndim in (3, 4):
        return "TYXC"[: samples.ndim] if samples.ndim == 4 or samples.shape[2] > 4 else axis
    return axis if axes is None else str(axes)


def _page_order(samples: Array, axes: str) -> list[int]:
    """Return the axes of the pages, then of a page. A C that is not last is made of grey pages."""
    letters = axes.upper()
    is_valid = {"Y", "X"} <= set(letters) <= set("TZCYXS") and len(set(letters)) == len(letters)
    if not is_valid or len(letters) != samples.ndim or not samples.size:
        raise InputError(
            f"`axes` {axes!r} does not fit the shape {samples.shape}; give each axis its own "
            "letter of TZCYXS, with Y and X among them"
        )
    inner = "YXS" if "S" in letters else "YXC" if letters.endswith("C") else "YX"
    return [n for n, a in enumerate(letters) if a not in inner] + [*map(letters.index, inner)]


def _channel_axis(samples: Array, axis: Layout) -> int | None:
    if axis is None or (axis == "auto" and samples.ndim == 2):
        return None
    if axis == "auto":
        return -1
    if not isinstance(axis, int | np.integer) or not -samples.ndim <= axis < samples.ndim:
        raise InputError(f"channel_axis cannot be {axis!r}; give one of the array's axes, or None")
    return None if samples.ndim == 2 else int(axis)
