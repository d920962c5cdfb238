"""A first filling of a wide hole, block by block, from wherever its surroundings recur.

Each block is matched on a window that reaches across the hole, which a small patch cannot do, so
that rows, courses and other repeats line up on both sides (after Criminisi et al., 2004).
"""

import numpy as np
from scipy import fft, ndimage

from imrestore.core.arrays import Array, Bools, Floats
from imrestore.core.imageops import box_sums

# The side of a block. Larger ones are quicker and more coherent, but fit in fewer places.
BLOCK = 8
# How far a block is searched for, in depths of the hole, and how much worse a match counts there.
# What is near shares the light and the perspective; what is far gives more choice.
REACH = 4.0
FAR_PENALTY = 1.0
# The weight of what has been filled, beside 1 for what is known: more gives fewer seams, less
# keeps an early mistake from spreading.
FILLED_WEIGHT = 0.15
# The weight of the smooth fill in the block itself: more keeps foreign objects out, and with them
# whatever stands out in a repeating pattern.
SMOOTH_WEIGHT = 0.3


def match_blocks(
    features: Floats, weights: Floats, known: Bools, targets: Bools, whole: Bools, depth: int
) -> Array:
    """Return the flat offset to the source of each of the `targets`; 0 where none was found.

    Parameters
    ----------
    features : (height, width, channels) ndarray
        Smooth in the hole. They count as far as `weights` says, and as sources where `known`.
    targets, whole : (height, width) ndarray of bool
        The middles of the patches that need a source, and of those that can be one.
    """
    reach, widest = round(REACH * depth) + BLOCK, depth + 2 * BLOCK
    margin = reach + widest + BLOCK
    height, width = known.shape
    planes = np.pad(features - features[known].mean(axis=0), [(margin,) * 2] * 2 + [(0, 0)])
    planes = np.ascontiguousarray(planes.transpose(2, 0, 1))
    inward = np.pad(ndimage.distance_transform_cdt(~known), margin)
    # No patch has its middle along the picture's border, nor in other holes: these stay smooth.
    weights = np.maximum(weights, np.float32(FILLED_WEIGHT) * ~(known | targets))
    weights = np.pad(weights, margin)
    known, targets, whole = (np.pad(flags, margin) for flags in (known, targets, whole))
    fits = box_sums(whole, BLOCK) == BLOCK**2
    needed = box_sums(targets, BLOCK)[::BLOCK, ::BLOCK] > 0
    offsets = np.zeros(known.shape, np.int64)
    shifts = np.arange(-reach, reach + 1)
    penalty = 1 + FAR_PENALTY * np.hypot(shifts[:, None], shifts) / reach

    def square(corner: Array, before: int, after: int) -> tuple[slice, slice]:
        top, left = corner
        return slice(top - before, top + after), slice(left - before, left + after)

    for corner in sorted(np.argwhere(needed) * BLOCK, key=lambda c: inward[*(c + BLOCK // 2)]):
        block = square(corner, 0, BLOCK)
        radius = min(inward[block].max() + BLOCK + BLOCK // 2, widest)
        near, far = (square(corner, r, r + BLOCK) for r in (radius, radius + reach))
        taper = np.hanning(2 * radius + BLOCK + 2)[1:-1].astype(np.float32)
        before = weights[block].copy()
        weights[block] = np.maximum(before, SMOOTH_WEIGHT * targets[block])
        window = weights[near] * np.outer(taper, taper)
        weights[block] = before
        costs = _masked_distances(planes[:, *near], window, planes[:, *far], known[far]) * penalty
        costs[~fits[square(corner, reach, reach + 1)]] = np.inf
        if np.isfinite(costs.min()):
            shift = np.array(np.unravel_index(costs.argmin(), costs.shape)) - reach
            offsets[block] = shift @ (width, 1)
            copied = planes[:, *square(corner + shift, 0, BLOCK)]
            planes[:, *block] += (copied - planes[:, *block]) * (1 - weights[block])
            weights[block] = np.maximum(weights[block], FILLED_WEIGHT * targets[block])
    return offsets[margin : margin + height, margin : margin + width]


def _masked_distances(template: Floats, window: Floats, area: Floats, known: Bools) -> Floats:
    """Return the weighted squared distance of a template at each place in an area, by FFT.

    An unknown sample of the area is as far off as the template's samples are from each other.
    """
    window = window / (window.sum() + 1e-9)
    energy = (template**2).sum(axis=0)
    variance = (energy * window).sum() - ((template * window).sum(axis=(1, 2)) ** 2).sum()
    area = area * known
    left = [*(-2 * template * window), window, (energy - 2 * variance) * window]
    right = [*area, (area**2).sum(axis=0), known.astype(np.float32)]
    size = (fft.next_fast_len(len(known), real=True),) * 2
    spectrum = (fft.rfft2(left, size).conj() * fft.rfft2(right, size)).sum(axis=0)
    places = len(known) - len(window) + 1
    distances = fft.irfft2(spectrum, size)[:places, :places] + 2 * variance
    return np.asarray(np.maximum(distances, 0) + 0.01)
