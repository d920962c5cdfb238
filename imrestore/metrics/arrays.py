"""The public metric functions, which read plain arrays as a file's pixels would be."""

import inspect
import math
import warnings
from collections.abc import Callable
from typing import Any, Literal, TypeVar

import numpy as np

from imrestore.core.arrays import Array
from imrestore.core.channels import Channels, with_channels
from imrestore.core.errors import InputError
from imrestore.core.picture import Picture
from imrestore.metrics.pair import Pair
from imrestore.metrics.table import CSIM_K1, CSIM_K2, METRICS

ChannelAxis = int | Literal["auto"] | None
Function = TypeVar("Function", bound=Callable[..., Any])

_PARAMETERS = """Parameters
    ----------
    reference, test : ndarray
        Of one height and width: (height, width) or (height, width, channels).
    data_range : float, optional
        The distance from black to white. By default that of each array's type; 1 for floats.
    channel_axis : int, None or "auto"
        The axis of the channels; "auto" is the last of three. With None, a 3-D array is a stack of
        grey pages, and the score is that of its worst page.
    channels : {"auto", "bands", "alpha"}
        "auto" takes the last of 2 or 4 channels for alpha, as in a file; with "bands" all count
        alike. Colour is multiplied by alpha, and an opaque alpha is the same as none."""
_RETURNS = "Returns\n-------\nfloat\n   "
_EXAMPLE = """Examples
    --------
    >>> import numpy as np
    >>> import imrestore
    >>> ramp = np.tile(np.arange(0, 192, 3, np.uint8), (64, 1))"""


def _documented(function: Function) -> Function:
    """Fill in what every metric's docstring has."""
    parameters, example = map(inspect.cleandoc, (_PARAMETERS, _EXAMPLE))
    text = inspect.cleandoc(function.__doc__ or "")
    function.__doc__ = text.format(parameters=parameters, returns=_RETURNS, example=example)
    return function


@_documented
def psnr(
    reference: Array,
    test: Array,
    *,
    data_range: float | None = None,
    channel_axis: ChannelAxis = "auto",
    channels: Channels = "auto",
) -> float:
    """Return the peak signal-to-noise ratio, ``10 log10(data_range^2 / MSE)``.

    {parameters}

    {returns} In decibels; infinity for identical images.

    {example}
    >>> round(imrestore.psnr(ramp, ramp + 10), 2)
    28.13
    """
    return _score("psnr", reference, test, data_range, channel_axis, channels)


@_documented
def mse(
    reference: Array,
    test: Array,
    *,
    channel_axis: ChannelAxis = "auto",
    channels: Channels = "auto",
) -> float:
    """Return the mean squared difference of the stored values, over all channels.

    Parameters
    ----------
    reference, test, channel_axis, channels
        As in `psnr`.

    {returns} In the square of the arrays' own unit; 0 for identical images.

    {example}
    >>> imrestore.mse(ramp, ramp + 10)
    100.0
    """
    # Any range leaves the values as they are stored; that of their type also keeps alpha's scale.
    kind = np.asarray(reference).dtype
    white = 256**kind.itemsize - 1 if kind.kind in "ui" and kind.itemsize <= 2 else 1
    return _score("mse", reference, test, white, channel_axis, channels)


@_documented
def ssim(
    reference: Array,
    test: Array,
    *,
    data_range: float | None = None,
    channel_axis: ChannelAxis = "auto",
    channels: Channels = "auto",
) -> float:
    """Return the mean structural similarity index.

    The window is Gaussian, 11 wide with sigma 1.5, and stays inside the image. Along a side
    shorter than that, the image is mirrored and every position counts. Channels are averaged.

    {parameters}

    {returns} At most 1, which means identical.

    References
    ----------
    .. [1] Z. Wang, A. Bovik, H. Sheikh and E. Simoncelli, "Image quality assessment: from error
       visibility to structural similarity", IEEE Trans. Image Processing 13(4), 2004.
       :DOI:`10.1109/TIP.2003.819861`

    {example}
    >>> round(imrestore.ssim(ramp, ramp + 10), 3)
    0.985
    """
    return _score("ssim", reference, test, data_range, channel_axis, channels)


@_documented
def ms_ssim(
    reference: Array,
    test: Array,
    *,
    data_range: float | None = None,
    channel_axis: ChannelAxis = "auto",
    channels: Channels = "auto",
) -> float:
    """Return the multi-scale structural similarity index, over five scales.

    Each scale averages 2 by 2 pixels of the one before. One that is smaller than the window is
    mirrored, as in `ssim`. A negative term counts as 0. Channels are averaged.

    {parameters}

    {returns} From 0 to 1, which means identical.

    References
    ----------
    .. [1] Z. Wang, E. Simoncelli and A. Bovik, "Multiscale structural similarity for image quality
       assessment", Asilomar Conference on Signals, Systems and Computers, 2003.
       :DOI:`10.1109/ACSSC.2003.1292216`

    {example}
    >>> round(imrestore.ms_ssim(ramp, ramp + 10), 3)
    0.999
    """
    return _score("ms-ssim", reference, test, data_range, channel_axis, channels)


@_documented
def csim(
    reference: Array,
    test: Array,
    *,
    data_range: float | None = None,
    k1: float = CSIM_K1,
    k2: float = CSIM_K2,
    block: int | None = None,
    channel_axis: ChannelAxis = "auto",
    channels: Channels = "auto",
) -> float:
    """Return the convex similarity index, ``k1 mean(e)^2 + k2 var(e)`` of the error e.

    The error is on a 0-255 scale. The variance is unbiased, and zero for a single pixel. Channels
    are averaged.

    {parameters}
    k1, k2 : float
        The weights of a uniform change of level, and of the rest of the error.
    block : int, optional
        Average the index over squares of this side, each weighted by its pixels.

    {returns} At least 0, which means identical.

    References
    ----------
    .. [1] A. Javaheri, H. Zayyani and F. Marvasti, "A convex similarity index for sparse recovery
       of missing image samples", 2017. :arxiv:`1701.07422`

    {example}
    >>> round(imrestore.csim(ramp, ramp + 10), 2)
    25.0
    """
    return _score(
        "csim", reference, test, data_range, channel_axis, channels, k1=k1, k2=k2, block=block
    )


@_documented
def fsim(
    reference: Array,
    test: Array,
    *,
    data_range: float | None = None,
    channel_axis: ChannelAxis = "auto",
    channels: Channels = "auto",
) -> float:
    """Return the feature similarity index.

    Three channels are taken as RGB and get the colour form, FSIMc. Others are each scored as
    grey, and averaged. The images are first reduced until their shorter side is about 256.

    {parameters}

    {returns} From 0 to 1, which means identical.

    References
    ----------
    .. [1] L. Zhang, L. Zhang, X. Mou and D. Zhang, "FSIM: a feature similarity index for image
       quality assessment", IEEE Trans. Image Processing 20(8), 2011.
       :DOI:`10.1109/TIP.2011.2109730`

    {example}
    >>> round(imrestore.fsim(ramp, ramp + 10), 3)
    0.992
    """
    return _score("fsim", reference, test, data_range, channel_axis, channels)


@_documented
def visible_changes(
    reference: Array,
    test: Array,
    *,
    data_range: float | None = None,
    sensitivity: float = 1,
    channel_axis: ChannelAxis = "auto",
    channels: Channels = "auto",
) -> int:
    """Count the regions of a screenshot in which a person would see a change.

    Anti-aliasing, shifts of about a pixel, dithering and compositing noise do not count. A changed
    glyph, a lost hairline, another colour and a move by 2 pixels do. Rows that were inserted or
    removed are one region, and what they pushed is compared in its new place.

    {parameters}
    sensitivity : float
        Over 1 finds fainter changes, under 1 only the plainest.

    Returns
    -------
    int
        0 if the images look the same.

    Examples
    --------
    >>> import numpy as np
    >>> import imrestore
    >>> page = np.full((40, 60), 255, np.uint8)
    >>> page[10:30, 20] = 0
    >>> imrestore.visible_changes(page, np.roll(page, 1, axis=1))
    0
    >>> imrestore.visible_changes(page, np.roll(page, 3, axis=1))
    1
    """
    images = reference, test, data_range, channel_axis, channels
    return int(_score("visible-changes", *images, sensitivity=sensitivity))


def _score(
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
        old, new = (_as_page(page, data_range, channels) for page in pages)
        pair = Pair(old, new, data_range)
        if pair.exceeds_range():
            warnings.warn("float values lie far outside 0 to 1; give `data_range`", stacklevel=3)
        scores.append(metric.measure(pair, **parameters))
    return float(metric.worst(scores))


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


def _as_page(samples: Array, data_range: float | None, channels: Channels) -> Picture:
    if samples.dtype.kind in "iu" and samples.itemsize > 2 and data_range is None:
        raise InputError(f"{samples.dtype} does not tell black from white; give `data_range`")
    return with_channels(Picture.from_samples(samples), channels)
