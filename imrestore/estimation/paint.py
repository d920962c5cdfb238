"""Find a marker colour that was painted softly, or saved with loss, together with its fringe.

All goes by each pixel's distance from the colour, in levels of 255.
"""

import numpy as np

from imrestore.core.arrays import Bools, Floats
from imrestore.core.imageops import connected_to, dilate

# The middle of a wide stroke stays this near to its colour in a JPEG of quality 75. More would
# take in colours that the picture has of its own.
SURE = 12.0
# A thin stroke loses much of its colour to the brush and to chroma subsampling. Paint of a vivid
# colour is looked for up to this share of the way to the picture's own colours, and no further
# than LOOSEST.
TOWARDS_OWN = 0.7
LOOSEST = 110.0
# Patches of this side are too wide to have lost their colour so: they are the picture's own.
OWN_SIDE = 7
# A ring around the paint is tinted if it is this much nearer to the colour than one further out.
# The first must be so plainly, so that hard paint on a changing scene stays exact.
FIRST_TINT = 0.12
LEAST_TINT = 0.015
# No brush's skirt is wider, and a gradient in the scene is not followed further.
WIDEST_FRINGE = 24
# Rings of fewer pixels say more of the scene than of the brush.
LEAST_RING = 24


def find_paint(distances: Floats, tolerance: float | None, *, lossy: bool, vivid: bool) -> Bools:
    """Return the painted pixels. Hard paint in a lossless file, or no tolerance, is exact.

    A marker that is not `vivid` is a grey that pictures come near to, so less is made of nearness.
    """
    core = distances <= (tolerance or 0)
    if tolerance == 0:
        return core
    if tolerance is None:
        exact = bool(core.any())
        if not lossy and (not _is_soft(distances, core) if exact else not vivid):
            return core
        core = _near(distances, anchored=exact and not lossy) if vivid else distances <= SURE
    if not core.any():
        return core
    width = max(_fringe_width(distances, core), 2) if _is_soft(distances, core) else 0
    # A lossy file's ringing changes sign, so that it does not show in the mean of a ring.
    for ring in range(max(width, 3 * lossy)):
        core = _grown(core, ring)
    return core


def _grown(core: Bools, ring: int) -> Bools:
    """Add a ring. Squares and crosses in turn keep a slanting stroke as narrow as a level one."""
    return dilate(core, 1) if ring % 2 else dilate(core, (0, 1)) | dilate(core, (1, 0))


def _near(distances: Floats, anchored: bool) -> Bools:
    """Return the stretches that are nearer to the colour than the picture's own come."""
    from scipy import ndimage

    sure = distances <= SURE
    farthest = ndimage.maximum_filter(np.minimum(distances, 255).astype(np.uint8), OWN_SIDE)
    unjoined = ~connected_to(sure, farthest < LOOSEST) | ~dilate(sure, WIDEST_FRINGE)
    limit = min(TOWARDS_OWN * int(farthest.min(where=unjoined, initial=255)), LOOSEST)
    seeds = distances <= (SURE if anchored else max(limit / 2, SURE))
    return connected_to(seeds, distances <= limit)


def _ring_means(distances: Floats, core: Bools, count: int) -> list[float]:
    """Return the mean distance on each of `count` rings around the core, or on all there are."""
    means = []
    for number in range(count):
        grown = _grown(core, number)
        ring = distances[grown & ~core]
        if len(ring) < LEAST_RING:
            break
        means.append(float(np.minimum(ring, 255).mean()))
        core = grown
    return means


def _is_soft(distances: Floats, core: Bools) -> bool:
    means = _ring_means(distances, core, 3)
    return len(means) == 3 and means[0] < (1 - FIRST_TINT) * means[2]


def _fringe_width(distances: Floats, core: Bools) -> int:
    """Count the rings until the tint has faded, which it does in half as many again."""
    means = _ring_means(distances, core, WIDEST_FRINGE * 3 // 2)
    rises = np.diff(means)
    for width in range(1, min(len(rises), WIDEST_FRINGE)):
        rest = rises[width : width + 1 + width // 3].sum()
        # A scene may go on changing, but more slowly than the brush's edge did.
        if rest < LEAST_TINT * means[width] or rises[width] < 0.05 * rises[:width].max():
            return width + width // 4
    return min(len(rises), WIDEST_FRINGE)
