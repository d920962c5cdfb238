"""What was put on a picture after it was blurred: margins, captions and seams."""

import numpy as np
from scipy import ndimage

from imrestore.core.arrays import Bools, Floats
from imrestore.core.imageops import any_channel, dilate, erode
from imrestore.operators.blur import OpenBlur

# Where a kernel passes less power than this, a blurred picture has only noise. An edge that leaves
# more there, by so many deviations and this share of its contrast, is sharp. Lower values find
# fainter captions, and take a PSF's own errors for them.
STOPBAND_POWER, SIGMAS, CONTRAST_SHARE = 3e-3, 5.0, 0.04
# A straight edge is averaged over so many pixels. Fewer find smaller boxes, and more of the scene.
LENGTH = 25
# A kernel that keeps more of its weight in two rows leaves edges too sharp to tell, and to ring.
MOST_SHARE = 0.7
STEP_SHARE = 0.85  # of all the change within the kernel's reach, that a sharp step makes at once


def find_overlays(image: Floats, unseen: Bools, kernel: Floats, sigma: float) -> Bools:
    """Return the surroundings, (height, width, 1), of edges that `kernel` could not have left."""
    plane, lost = image.mean(axis=2, keepdims=True), any_channel(unseen)[..., None]
    side = max(kernel.shape)
    operator = OpenBlur(plane.shape, kernel, lost)
    fitted = operator.fit(operator.extend(plane), np.where(lost, -np.inf, plane), STOPBAND_POWER)
    misfit = np.abs(plane - operator.forward(fitted))
    contrast = ndimage.morphological_gradient(plane, (side, side, 1))
    edges = misfit > SIGMAS * sigma + CONTRAST_SHARE * contrast
    # The misfit rings on as well, so only where the picture itself jumps is there an edge.
    edges &= ndimage.morphological_gradient(plane, (3, 3, 1)) > contrast / 2
    edges &= misfit > ndimage.maximum_filter(misfit, (4 * side, 4 * side, 1)) / 4
    # Noise, even where it is stronger than `sigma`, peaks alone and with little contrast.
    edges &= ndimage.uniform_filter(edges * np.float32(9), (3, 3, 1)) > 2.5
    edges &= contrast > min(4 * SIGMAS * sigma, 80)
    edges[..., 0] |= _level_steps(plane[..., 0], kernel, sigma)
    edges[..., 0] |= _level_steps(plane[..., 0].T, kernel.T, sigma).T
    edges &= ~dilate(lost, 2)
    # An exactly flat ground beside such edges is part of the overlay.
    return dilate(edges | (edges.any() & (contrast == 0) & ~lost), side // 2 + 1)


def _level_steps(plane: Floats, kernel: Floats, sigma: float) -> Bools:
    """Find long steps from one row to the next, for which a thin streak may have no stopband."""
    if np.convolve(kernel.sum(axis=1), [1, 1]).max() > MOST_SHARE:
        return np.zeros(plane.shape, bool)
    profile, far = ndimage.uniform_filter1d(plane, LENGTH, axis=1), len(kernel)
    padded = np.pad(profile, [(far, far), (0, 0)], "edge")

    def rise(start: int, stop: int) -> Floats:
        first, last = (padded[far + row :][: len(plane)] for row in (start, stop))
        return np.asarray(np.abs(last - first))

    jump = rise(-1, 1)
    steps = jump > STEP_SHARE * ndimage.morphological_gradient(profile, (far, 1))
    # A blurred wire starts as abruptly, but ends within the kernel's length. A margin stays plain.
    sides = [np.max([rise(way, way * n) for n in (2, far // 2, far)], axis=0) for way in (1, -1)]
    steps &= (jump > SIGMAS * sigma + 2) & (np.minimum(*sides) < (1 - STEP_SHARE) / 2 * jump)
    steps &= rise(-far, far) > jump / 2
    # Beyond the border all would pass for plain, and for part of a step.
    steps[: far // 2 + 3] = steps[-far // 2 - 3 :] = steps[:, [0, -1]] = False
    return dilate(erode(steps, (0, LENGTH // 2)), (0, LENGTH))
