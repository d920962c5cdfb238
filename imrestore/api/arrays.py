"""From the arrays that callers give to pages, and back."""

from collections.abc import Sequence
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from imrestore.core.arrays import Array
from imrestore.core.errors import InputError
from imrestore.core.picture import Picture
from imrestore.io.formats.wav import Audio

ChannelAxis = int | Literal["auto"] | None

_AUDIO_TYPES = ("uint8", "int16", "int32", "float32", "float64")


def as_pages(image: ArrayLike, axis: ChannelAxis, name: str = "image") -> list[Picture]:
    """Wrap an image, or a stack of them, without copying it."""
    samples = np.asarray(image)
    if samples.dtype.kind not in "biuf" or samples.dtype.itemsize > 8:
        raise InputError(f"{name} has the type {samples.dtype}; give integers or floats")
    most = 3 if axis in ("auto", None) else 4
    if not 2 <= samples.ndim <= most or samples.size == 0:
        raise InputError(
            f"{name} has the shape {samples.shape}; give (height, width), (height, width, "
            "channels), or a stack of them with its `channel_axis`"
        )
    samples = samples.astype(samples.dtype.newbyteorder("="), copy=False)
    axis = _channel_axis(samples, axis)
    samples = samples[..., None] if axis is None else np.moveaxis(samples, axis, -1)
    return [Picture.from_samples(page) for page in (samples if samples.ndim == 4 else [samples])]


def as_array(
    pages: Sequence[Picture], like: Array, axis: ChannelAxis, keep_type: bool = True
) -> Array:
    """Return a new array with the axes, and perhaps the type, of `like`."""
    axis = _channel_axis(like, axis)
    is_stack = like.ndim - (axis is not None) == 3
    samples = np.stack([page.samples() for page in pages]) if is_stack else pages[0].samples()
    samples = samples[..., 0] if axis is None else np.moveaxis(samples, -1, axis)
    samples = samples.astype(like.dtype, copy=False) if keep_type else samples
    return samples.copy() if np.may_share_memory(samples, like) else samples


def layout_warnings(samples: Array, axis: ChannelAxis) -> list[str]:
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


def _channel_axis(samples: Array, axis: ChannelAxis) -> int | None:
    if axis is None or (axis == "auto" and samples.ndim == 2):
        return None
    if axis == "auto":
        return -1
    if not isinstance(axis, int | np.integer) or not -samples.ndim <= axis < samples.ndim:
        raise InputError(f"channel_axis cannot be {axis!r}; give one of the array's axes, or None")
    return None if samples.ndim == 2 else int(axis)
