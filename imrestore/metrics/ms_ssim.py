"""Multi-scale structural similarity."""

import numpy as np

from imrestore.core.arrays import Array
from imrestore.metrics.arrays import ChannelAxis, Channels, documented, score_arrays
from imrestore.metrics.pair import Pair
from imrestore.metrics.ssim import structure

_EXPONENTS = np.array(
    [0.0448, 0.2856, 0.3001, 0.2363, 0.1333]
)  # The paper's, from viewers' ratings.


@documented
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

    Parameters
    ----------
    {images}

    Returns
    -------
    float
        From 0 to 1, which means identical.

    References
    ----------
    .. [1] Z. Wang, E. Simoncelli and A. Bovik, "Multiscale structural similarity for image quality
       assessment", Asilomar Conference on Signals, Systems and Computers, 2003.
       :DOI:`10.1109/ACSSC.2003.1292216`

    Examples
    --------
    >>> import numpy as np
    >>> import imrestore
    >>> ramp = np.tile(np.arange(0, 192, 3, np.uint8), (64, 1))
    >>> round(imrestore.ms_ssim(ramp, ramp + 10), 3)
    0.999
    """
    return score_arrays("ms-ssim", reference, test, data_range, channel_axis, channels)


def measure(pair: Pair) -> float:
    """Return the MS-SSIM of `pair`."""
    finest = pair.once(structure)
    scales = [finest, *(structure(pair, 2**scale) for scale in range(1, len(_EXPONENTS)))]
    terms = np.array([*(scale.contrast for scale in scales[:-1]), scales[-1].ssim])
    return float((np.maximum(terms, 0) ** _EXPONENTS[:, None]).prod(axis=0).mean())
