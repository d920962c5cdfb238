"""Remove a wrong PSF's ghosts from areas that were flat before deconvolution.

Where the blurred picture is smooth over the PSF's whole reach, the sharp one almost surely is too
(Shan, Jia and Agarwala, 2008).
"""

import numpy as np
from scipy import ndimage

from imrestore.core.arrays import Floats

# Pixels over which flat areas are smoothed. Narrower leaves more of their noise.
GRAIN = 1.5
# What counts as flat, in levels, beyond the noise. Higher removes ghosts nearer to edges, and
# faint texture with them.
FLAT = 0.4


def remove_ringing(image: Floats, blurred: Floats, reach: int, sigma: float) -> None:
    """Give `image`, in place, the tones of `blurred` where that is flat."""
    tones = ndimage.gaussian_filter(blurred, (GRAIN, GRAIN, 0))
    side = reach | 1
    detail = np.square(tones - ndimage.uniform_filter(tones, (side, side, 1))).mean(axis=2)
    allowed = FLAT**2 + sigma**2 / (4 * np.pi * GRAIN**2)
    flatness = np.exp(-np.square(ndimage.uniform_filter(detail, side) / (2 * allowed)))
    image += flatness[..., None] * (tones - image)
