"""Paste the pieces that a field of offsets names, so that they stay crisp and no seam shows."""

import numpy as np
from scipy import fft, ndimage

from imrestore.core.arrays import Array, Bools, Floats
from imrestore.core.imageops import dilate, double, halve_known, pyramid_fill, soften
from imrestore.operators.dictionaries import laplacian_eigenvalues
from imrestore.priors.patches.contours import Sketch

# The neighbours' offsets beside a pixel's own: more softens the joins, and the grain with them.
BLEND = np.array([1, 3, 1], np.float32)
# A step across a seam is smoothed away up to this many levels. Larger ones are misplaced edges,
# whose colours would bleed.
LARGEST_STEP = 10.0
# Over about this many pixels: more hides a step better, and lets the tone drift from its source.
SEAM_REACH = 16.0
# A continued edge overrules the texture where that strays by this many of the edge's deviations.
SKETCH_DEVIATIONS = 2.5
# Contrast is restored in detail finer than this, in pixels, and by this factor at most. More of
# either would also exaggerate a plain patch that belongs there.
DETAIL_SCALE = 4.0
MOST_GAIN = 1.4


def assemble(
    image: Floats, known: Bools, hole: Bools, offsets: Array, valid: Bools, sketch: Sketch | None
) -> Floats:
    """Fill `hole` from the flat `offsets` of the patches whose middles are `valid`.

    Each pixel blends its own offset with its neighbours' only, which keeps the grain. Gradients
    are copied too, and what the pasted pixels lack of them is a seam (Pérez et al., 2003).
    """
    (box,) = ndimage.find_objects(dilate(hole, 2).view(np.uint8))
    rows, columns = np.nonzero(dilate(hole, 2))
    _, width, channels = image.shape
    # Along the picture's border no patch has its middle, so the nearest serves.
    nearest = ndimage.distance_transform_cdt(~valid[box], "chessboard", False, True)
    offsets = np.pad(offsets[box][*nearest], 1, "edge")
    flat, places = image.reshape(-1, channels), rows * width + columns
    rows, columns = rows - box[0].start, columns - box[1].start
    sums = np.zeros((3, len(places), channels), np.float32)
    total = np.zeros((len(places), 1), np.float32)
    for down, across in np.ndindex(3, 3):
        sources = (places + offsets[rows + down, columns + across]).clip(0, len(flat) - 1)
        weight = (BLEND[down] * BLEND[across] * known.flat[sources])[:, None]
        values = flat[sources]
        sums[0] += weight * values
        for index, step in ((1, width), (2, 1)):
            sums[index] += weight * (flat.take(sources + step, axis=0, mode="clip") - values)
        total += weight
    sums /= np.maximum(total, 1e-6)
    pasted, inside = image[box].copy(), hole[box][..., None]
    pasted[rows, columns] = np.where(total > 0, sums[0], flat[places])
    steps = np.zeros((2, *pasted.shape), np.float32)
    for axis in (0, 1):
        found = np.diff(pasted, axis=axis, append=pasted.take([-1], axis))
        steps[axis, rows, columns] = (sums[1 + axis] - found[rows, columns]) * (total > 0)
        steps[axis] *= inside & np.roll(inside, -1, axis)
        steps[axis].swapaxes(0, axis)[-1] = 0
    pasted += _screened_poisson(steps.clip(-LARGEST_STEP, LARGEST_STEP))
    pasted += _rim_error(image[box] - pasted, (dilate(hole, 2) & known)[box])
    if sketch is not None:
        gap = sketch.values[box] - pasted
        allowed = SKETCH_DEVIATIONS * sketch.spread[box][..., None] + 2
        pasted += (gap - gap.clip(-allowed, allowed)) * sketch.weights[box][..., None]
    filled = image.copy()
    np.copyto(filled[box], pasted, where=inside)
    return filled


def restore_contrast(image: Floats, known: Bools, hole: Bools, share: float) -> None:
    """Bring the hole's detail, in place, a `share` of the way up to the contrast around it.

    The best matches are on the bland side of their texture, as they are nearest to everything.
    """
    reach = dilate(hole, round(4 * DETAIL_SCALE))
    (box,) = ndimage.find_objects(reach.view(np.uint8))
    inside, area = hole[box], image[box]
    detail = area - ndimage.gaussian_filter(area, (DETAIL_SCALE, DETAIL_SCALE, 0))
    energy = (detail**2).sum(axis=2)
    total, count = (ndimage.gaussian_filter(x * inside, DETAIL_SCALE) for x in (energy, 1.0))
    gain = np.sqrt(energy[(reach & known)[box]].mean() * count / (total + 1e-6))
    area[inside] += (share * (gain.clip(1, MOST_GAIN) - 1)[..., None] * detail)[inside]


def _screened_poisson(steps: Floats) -> Floats:
    """Return the small image whose differences down and across are nearest to `steps`."""
    divergence = np.add(*(np.diff(steps[a], axis=a, prepend=np.float32(0)) for a in (0, 1)))
    response = -1 / (laplacian_eigenvalues(divergence.shape) + SEAM_REACH**-2).astype(np.float32)
    spectrum = fft.dctn(divergence, axes=(0, 1)) * response
    return np.asarray(fft.idctn(spectrum, axes=(0, 1)))


def _rim_error(error: Floats, rim: Bools) -> Floats:
    """Spread the error on the known rim smoothly inwards, so that no seam shows."""
    # Its mean over cells, so that the rim's own grain does not streak into the hole.
    spread = soften(soften(pyramid_fill(*halve_known(error, rim[..., None]))))
    return soften(double(spread, *rim.shape))
