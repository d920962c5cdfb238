"""Peak signal-to-noise ratio."""

import math

from imrestore.core.arrays import Array
from imrestore.metrics import mse
from imrestore.metrics.arrays import ChannelAxis, Channels, documented, score_arrays
from imrestore.metrics.differences import largest_error
from imrestore.metrics.pair import Pair

locate = largest_error


@documented
def psnr(
    reference: Array,
    test: Array,
    *,
    data_range: float | None = None,
    channel_axis: ChannelAxis = "auto",
    channels: Channels = "auto",
) -> float:
    """Return the peak signal-to-noise ratio, ``10 log10(data_range^2 / MSE)``.

    Parameters
    ----------
    {images}

    Returns
    -------
    float
        In decibels; infinity for identical images.

    Examples
    --------
    >>> import numpy as np
    >>> import imrestore
    >>> ramp = np.tile(np.arange(0, 192, 3, np.uint8), (64, 1))
    >>> round(imrestore.psnr(ramp, ramp + 10), 2)
    28.13
    """
    return score_arrays("psnr", reference, test, data_range, channel_axis, channels)


def measure(pair: Pair) -> float:
    """Return the PSNR of `pair`."""
    error = mse.measure(pair)
    return 20 * math.log10(pair.data_range) - 10 * math.log10(error) if error else math.inf
