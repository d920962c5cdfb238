"""Marks from a film scanner's infrared channel.

Colour film's dyes pass infrared light, and dust and scratches do not. The picture still shows
faintly, mostly through the cyan dye, so that crosstalk is fitted and taken away. The silver of
black-and-white film and of some Kodachrome blocks infrared too; then the channel tells nothing.
"""

import numpy as np
from scipy import ndimage

from imrestore.core.arrays import Bools, Floats
from imrestore.core.imageops import connected_to, dilate
from imrestore.estimation.noise.sigma import sigma_from_mad

# Side of the blocks whose medians give the lamp's shading. Wider spans larger dirt, and follows
# the edge of the film's holder less closely.
BLOCK = 32
# A mark's core and its rim, in standard deviations of the noise, and at least in shares of the
# light. Lower finds fainter marks, and more of the noise and of what is left of the picture.
CORE, RIM = (6.0, 0.06), (3.0, 0.025)
# Where the infrared follows the picture's density by more than this, the picture is silver.
MOST_CROSSTALK = 0.5
# More marks than this share are not marks: the channel is something else, such as alpha.
MOST_MARKED = 0.2
# Added before taking logarithms, in levels, so that noise in the blacks does not swamp the fit.
PEDESTAL = 4.0


def infrared_marks(image: Floats, infrared: Floats, sensitivity: float) -> Bools | None:
    """Return the marks that `infrared` shows, or None if it is no evidence of marks."""
    if np.ptp(infrared) == 0:
        return None
    light = _log(infrared)
    step = int((light.size / 100_000) ** 0.5) + 1
    grid = np.s_[::step, ::step]
    crosstalk = _fit_crosstalk(_log(image[grid]), light[grid])
    if np.abs(crosstalk.sum()) > MOST_CROSSTALK:
        return None
    for channel, share in enumerate(crosstalk):
        light -= np.float32(share) * _log(image[..., channel])
    shadow = _shading(light)
    shadow -= light
    noise = sigma_from_mad(shadow[grid])
    core, rim = (max(sigmas * noise, least) for sigmas, least in (CORE, RIM))
    # Sensitivity may not reach down into the noise.
    core = max(core / sensitivity, 4.5 * noise)
    marks = connected_to(shadow > core, shadow > min(rim, core))
    # Infrared comes to a focus elsewhere, and is seldom registered to better than a pixel.
    return dilate(marks, 1) if marks.mean() < MOST_MARKED else None


def _log(values: Floats) -> Floats:
    return np.log(np.maximum(values, 0) + PEDESTAL, dtype=np.float32)


def _fit_crosstalk(colours: Floats, light: Floats) -> Floats:
    """Regress the infrared on the colours, in differences, which the lamp's shading escapes."""
    design = np.concatenate(
        [np.diff(colours, axis=a).reshape(-1, colours.shape[2]) for a in (0, 1)]
    )
    target = np.concatenate([np.diff(light, axis=a).ravel() for a in (0, 1)])
    design, weights = design.astype(float), np.zeros(colours.shape[2])
    for _ in range(8):
        # Marks darken every channel, and would pass for crosstalk but for Cauchy's weights.
        error = np.abs(target - design @ weights)
        weighted = design.T / (1 + (error / (3 * np.median(error) + 1e-3)) ** 2) ** 2
        weights = np.linalg.solve(weighted @ design + np.eye(len(weights)), weighted @ target)
    return weights


def _shading(light: Floats) -> Floats:
    """Return the light that clear film would pass at each pixel."""
    sparse = light[::4, ::4]
    side = BLOCK // 4
    sparse = np.pad(sparse, [(0, -length % side) for length in sparse.shape], "symmetric")
    blocks = np.median(sparse.reshape(len(sparse) // side, side, -1, side), axis=(1, 3))
    blocks = ndimage.median_filter(blocks, 3, mode="nearest")
    # Beside the holder the darker level counts, or its edge would be one long mark.
    blocks = ndimage.minimum_filter(blocks, 3, mode="nearest")
    for axis, length in enumerate(light.shape):
        blocks = ndimage.uniform_filter1d(
            blocks.repeat(BLOCK, axis).take(range(length), axis), BLOCK // 2, axis
        )
    return np.asarray(blocks)
