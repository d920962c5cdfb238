"""What the public metric functions share: plain arrays are read as a file's pixels would be."""

import math
import warnings
from collections.abc import Callable
from typing import Any, Literal, TypeVar

import numpy as np

from imrestore.core.arrays import Array
from imrestore.core.errors import InputError
from imrestore.metrics.pair import Operand, Pair
from imrestore.metrics.table import METRICS

ChannelAxis = int | Literal["auto"] | None
Channels = Literal["auto", "bands", "alpha"]
Function = TypeVar("Function", bound=Callable[..., Any])

_PARAMETERS = """\
    reference, test : ndarray
        Of one height and width: (height, width) or (height, width, channels).
    data_range : float, optional
        The distance from black to white. By default that of each array's type; 1 for floats.
    channel_axis : int, None or "auto"
        The axis of the channels; "auto" is the last of three. With None, a 3-D array is a stack of
        grey pages, and the score is that of its worst page.
    channels : {"auto", "bands", "alpha"}
        "auto" takes the last of 2 or 4 channels for alpha, as in a file; with "bands" all count
        alike. Colour is multiplied by alpha, and an opaque alpha is the same as none.
"""


def documented(function: Function) -> Function:
    """Put the parameters that every metric has in place of ``{images}`` in the docstring."""
    text = function.__doc__ or ""
    indent = text.partition("{images}")[0].rpartition("\n")[2]
    parameters = _PARAMETERS.strip().replace("\n    ", f"\n{indent}")
    function.__doc__ = text.replace("{images}", parameters)
    return function


def score_arrays(
    name: str,
    reference: Array,
    test: Array,
    data_range: float | None,
    channel_axis: ChannelAxis,
    channels: Channels,
    **parameters: Any,
) -> float:
    """Return the metric `name` of two arrays; of stacks, that of the worst page."""
    if channels not in ("auto", "bands", "alpha"):
        raise InputError(f"`channels` cannot be {channels!r}; give auto, bands or alpha")
    arrays = np.asarray(reference), np.asarray(test)
    stacks = [_as_stack(array, channel_axis) for array in arrays]
    counts = {stack.shape[3] for stack in stacks}
    if stacks[0].shape[:3] != stacks[1].shape[:3] or (
        len(counts) > 1 and (max(counts) > 4 or channels != "auto")
    ):
        raise InputError(f"shapes {arrays[0].shape} and {arrays[1].shape} differ; make them equal")
    _, height, _, count = stacks[0].shape
    if channel_axis == "auto" and count > max(4, height):
        message = f"shape {arrays[0].shape} is taken as {count} channels; give `channel_axis`"
        warnings.warn(message, stacklevel=3)
    metric, scores = METRICS[name], []
    for pages in zip(*stacks, strict=True):
        operands = [_as_operand(page, data_range, channels) for page in pages]
        pair = Pair(*operands, data_range=data_range)
        if pair.exceeds_range():
            warnings.warn("float values lie far outside 0 to 1; give `data_range`", stacklevel=3)
        scores.append(metric.function("measure")(pair, **parameters))
    return float(max(scores) if metric.lower_is_better else min(scores))


def _as_stack(array: Array, channel_axis: ChannelAxis) -> Array:
    """Return a view of (pages, height, width, channels)."""
    axis = (-1 if array.ndim > 2 else None) if channel_axis == "auto" else channel_axis
    dimensions = (3, 4) if isinstance(channel_axis, int) else (2, 3)
    if array.dtype.kind not in "buif" or array.ndim not in dimensions or not math.prod(array.shape):
        raise InputError(
            f"an array of {array.dtype} with shape {array.shape} is no image; give real numbers "
            "as (height, width), or as (height, width, channels) with a `channel_axis` to match"
        )
    if axis is not None and not (isinstance(axis, int) and -array.ndim <= axis < array.ndim):
        raise InputError(f"`channel_axis` cannot be {axis!r} for shape {array.shape}")
    array = array[..., None] if axis is None else np.moveaxis(array, axis, -1)
    return array if array.ndim == 4 else array[None]


def _as_operand(samples: Array, data_range: float | None, channels: Channels) -> Operand:
    value_range: tuple[float, float]
    if samples.dtype.kind in "bf":
        value_range = 0, 1
    elif samples.itemsize <= 2:
        value_range = np.iinfo(samples.dtype).min, np.iinfo(samples.dtype).max
    elif data_range is None:
        raise InputError(f"{samples.dtype} does not tell black from white; give `data_range`")
    else:
        value_range = 0, 255 if samples.max() <= 255 else 65535
    count = samples.shape[2]
    if channels == "alpha" and count == 1:
        raise InputError("one channel cannot be alpha; leave `channels` at auto")
    if channels == "alpha" or (channels == "auto" and count in (2, 4)):
        return Operand(samples[..., :-1], value_range, samples[..., -1])
    return Operand(samples, value_range)
