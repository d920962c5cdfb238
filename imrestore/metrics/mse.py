"""Mean squared error."""

import numpy as np

from imrestore.core.arrays import Array
from imrestore.metrics.arrays import ChannelAxis, Channels, score_arrays
from imrestore.metrics.differences import differences
from imrestore.metrics.pair import Pair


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

    Returns
    -------
    float
        In the square of the arrays' own unit; 0 for identical images.

    Examples
    --------
    >>> import numpy as np
    >>> import imrestore
    >>> imrestore.mse(np.zeros((8, 8)), np.full((8, 8), 0.5))
    0.25
    """
    # Any range leaves the values as they are stored; that of their type also keeps alpha's scale.
    kind = np.asarray(reference).dtype
    white = 256**kind.itemsize - 1 if kind.kind in "ui" and kind.itemsize <= 2 else 1
    return score_arrays("mse", reference, test, white, channel_axis, channels)


def measure(pair: Pair) -> float:
    """Return the mean squared error, in the pair's units."""
    found = pair.once(differences)
    return float(found.squares.mean() / found.pixels)
