"""Telling a standard colour space from what an ICC profile does, whatever it is called."""

from itertools import product

import imagecodecs
import numpy as np

from imrestore.core.arrays import Array

# By primaries and curve, as ITU-T H.273 numbers them: the matrix from linear sRGB.
_SPACES = {
    (1, 13): np.eye(3),
    (12, 13): np.array([[0.8225, 0.1775, 0], [0.0332, 0.9668, 0], [0.0171, 0.0724, 0.9105]]),
}
# Of full scale. Makers' sRGB profiles differ by a level of 255; a gamma of 2.2 is 8 levels off.
_TOLERANCE = 2 / 255


def to_light(values: Array) -> Array:
    """Return the linear light of sRGB values from 0 to 1."""
    return np.where(values <= 0.04045, values / 12.92, ((values + 0.055) / 1.055) ** 2.4)


def from_light(light: Array) -> Array:
    """Return the sRGB values of linear light."""
    return np.where(light <= 0.0031308, 12.92 * light, 1.055 * abs(light) ** (1 / 2.4) - 0.055)


def named_space(icc: bytes) -> tuple[int, int] | None:
    """Return the primaries and curve of a profile that is sRGB or Display P3."""
    is_grey = icc[16:20] == b"GRAY"
    colours = np.linspace(0, 1, 33)[:, None].repeat(3, axis=1)
    if not is_grey:
        colours = np.vstack([colours, list(product((0.3, 0.6, 0.9), repeat=3))])
    try:
        found = imagecodecs.cms_transform(
            np.rint(65535 * colours[None]).astype(np.uint16),
            imagecodecs.cms_profile("srgb"),
            icc,
            colorspace="rgb",
            outcolorspace="gray" if is_grey else "rgb",
            intent=imagecodecs.CMS.INTENT.RELATIVE_COLORIMETRIC,
        )
    except (imagecodecs.CmsError, RuntimeError):
        return None
    values = found.reshape(len(colours), -1) / 65535
    for space, matrix in _SPACES.items():
        if np.abs(values - from_light(to_light(colours) @ matrix.T)).max() <= _TOLERANCE:
            return space
    return None
