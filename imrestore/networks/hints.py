"""What the denoiser may be told beside the picture. Training and inference share this coding."""

import numpy as np

from imrestore.core.arrays import Floats

PLANES = 8
# Noise under this standard deviation, on a 0-255 scale, is as good as none.
LEVEL_FLOOR = 0.5
# The coefficients of a JPEG block whose steps stand for its whole table.
LOW_FREQUENCIES = (0, 1, 1), (1, 0, 1)


def encode_levels(levels: Floats) -> Floats:
    """Return standard deviations on the network's scale, about -1 to 1."""
    return np.asarray(np.log(levels + LEVEL_FLOOR) / 2 - 1)


def decode_levels(codes: Floats) -> Floats:
    return np.maximum(np.exp(2 * (codes + 1)) - LEVEL_FLOOR, 0)


def hint_planes(shape: tuple[int, ...], levels: Floats | None, step: float | None) -> Floats:
    """Return the hints for a picture of `shape`, at half its size. Zeros mean "not known".

    Parameters
    ----------
    levels : ndarray, optional
        Standard deviation of the noise in brightness and in colour differences, before any
        compression: a pair, or a map of pairs at half size.
    step : float, optional
        Quantisation step of a JPEG whose blocks start at the picture's corner.
    """
    height, width = shape[0] // 2, shape[1] // 2
    # Plane by plane in memory, as the network takes them.
    planes = np.zeros((PLANES, height, width), np.float32).transpose(1, 2, 0)
    if levels is not None:
        planes[..., 0] = 1
        planes[..., 1:3] = encode_levels(levels)
    if step is not None:
        planes[..., 3] = np.log(1 + step) / 2
        place_in_block = np.array([[1, 1], [1, -1], [-1, -1], [-1, 1]]) / 2
        planes[..., 4:6] = place_in_block[np.arange(height) % 4, None]
        planes[..., 6:8] = place_in_block[np.arange(width) % 4]
    return planes
