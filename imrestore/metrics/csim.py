"""The convex similarity index."""

import math

import numpy as np

from imrestore.core.arrays import Array, Floats
from imrestore.core.errors import InputError
from imrestore.core.threads import thread_map
from imrestore.metrics.arrays import ChannelAxis, Channels, documented, score_arrays
from imrestore.metrics.boxes import Box, block_areas, block_sums
from imrestore.metrics.differences import differences, largest_error
from imrestore.metrics.pair import Pair

# The paper's ratio: a change of level costs a quarter of what noise of the same power does.
K1 = 0.25
K2 = 1.0

locate = largest_error


@documented
def csim(
    reference: Array,
    test: Array,
    *,
    data_range: float | None = None,
    k1: float = K1,
    k2: float = K2,
    block: int | None = None,
    channel_axis: ChannelAxis = "auto",
    channels: Channels = "auto",
) -> float:
    """Return the convex similarity index, ``k1 mean(e)^2 + k2 var(e)`` of the error e.

    The error is on a 0-255 scale. The variance is unbiased, and zero for a single pixel. Channels
    are averaged.

    Parameters
    ----------
    {images}
    k1, k2 : float
        The weights of a uniform change of level, and of the rest of the error.
    block : int, optional
        Average the index over squares of this side, each weighted by its pixels.

    Returns
    -------
    float
        At least 0, which means identical.

    References
    ----------
    .. [1] A. Javaheri, H. Zayyani and F. Marvasti, "A convex similarity index for sparse recovery
       of missing image samples", 2017. :arxiv:`1701.07422`

    Examples
    --------
    >>> import numpy as np
    >>> import imrestore
    >>> ramp = np.tile(np.arange(0, 192, 3, np.uint8), (64, 1))
    >>> round(imrestore.csim(ramp, ramp + 10), 2)
    25.0
    """
    return score_arrays(
        "csim", reference, test, data_range, channel_axis, channels, k1=k1, k2=k2, block=block
    )


def measure(pair: Pair, k1: float, k2: float, block: int | None) -> float:
    """Return the CSIM of `pair`."""
    if not (0 <= k1 < math.inf and 0 <= k2 < math.inf):
        raise InputError(f"CSIM's k1 and k2 are {k1} and {k2}; give numbers of at least 0")
    if block is not None and block < 2:
        raise InputError(f"CSIM's block is {block}; give a side of at least 2")
    if block:
        return block_csim(pair, block, k1, k2)
    found = pair.once(differences)
    index = _index(found.sums, found.squares, np.array(found.pixels), k1, k2)
    return float(index.mean()) * (255 / pair.data_range) ** 2


def block_csim(pair: Pair, block: int, k1: float, k2: float) -> float:
    """Return the mean CSIM of the squares of side `block`."""

    def sums(tile: Box) -> tuple[float, float]:
        reference, test = pair.read(tile)
        error = (test - reference).astype(float)
        ignored = pair.ignored(tile)
        pixels = block_areas(tile, block)
        if ignored is not None:
            pixels = pixels - block_sums(ignored.astype(float), block)
        index = _index(block_sums(error, block), block_sums(error**2, block), pixels, k1, k2)
        return float((index.mean(axis=0) * pixels).sum()), float(pixels.sum(dtype=float))

    total, pixels = np.sum(thread_map(sums, pair.frame.tiles(block)), axis=0)
    return float(total / pixels) * (255 / pair.data_range) ** 2


def _index(sums: Floats, squares: Floats, pixels: Array, k1: float, k2: float) -> Floats:
    mean = sums / np.maximum(pixels, 1)
    variance = np.maximum(squares - sums * mean, 0) / np.maximum(pixels - 1, 1)
    index: Floats = k1 * mean**2 + k2 * variance
    return index
