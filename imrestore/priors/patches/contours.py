"""Continue edges and lines across a wide hole, so that texture can then follow them.

Each edge that runs into the hole is measured on a strip just outside it. Ends that look alike and
lie on one line or arc are paired, and their cross-section is swept along the curve between them
(after Cao, Gousseau, Masnou and Pérez, 2011). Points and directions are complex: x + iy.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from imrestore.core.arrays import Array, Bools, Floats
from imrestore.core.imageops import dilate, erode

# The strip on which an end is measured. A longer one gives a truer direction, but misses short and
# bent edges; a wider one takes in the neighbouring edges.
ALONG = np.arange(-7.0, 8.0)
ACROSS = np.arange(-4.0, 4.1, 0.5)
MIDDLE = np.exp(-0.5 * (ACROSS / 2) ** 2) / np.exp(-0.5 * (ACROSS / 2) ** 2).sum()
# Directions tried around that of the structure tensor.
TURNS = np.exp(1j * np.radians(np.arange(-9, 9.1, 1.5)))
# Only the strongest ends are measured, which bounds the time in busy pictures.
MOST_ENDS = 400
# An edge's contrast, in levels and over its variation along the strip. Lower admits the chance
# streaks of a texture; higher leaves more edges to PatchMatch, which may break them.
LEAST_CONTRAST = 2.5
LEAST_CLARITY = 1.1
# What counts as one unit of cost in a pair: the ends' departure from one arc, the arc's bend, and
# the loss of correlation between their cross-sections. A false pair is worse than a missed one.
SKEW = np.radians(6)
BEND = np.radians(30)
UNLIKENESS = 0.2
MOST_COST = 2.5
# Ends that point at each other as nearly as they can be measured are joined by a straight line.
STRAIGHT = np.radians(3)


class Sketch(NamedTuple):
    """What the continued edges say of the hole's pixels.

    `weights` is their confidence, from 0 to 1, and `spread` their standard deviation.
    """

    values: Floats
    weights: Floats
    spread: Floats


class _End(NamedTuple):
    point: complex
    inward: complex
    profile: Floats  # (across, channels)
    variance: Floats  # (across,): along the strip
    contrast: float


def continue_contours(image: Floats, known: Bools, hole: Bools) -> Sketch:
    """Sketch the edges that cross `hole`, from the `known` pixels around it."""
    sketch = Sketch(np.zeros_like(image), *np.zeros((2, *hole.shape), np.float32))
    ends = _measure(image, known, *_find_ends(image, known, hole))
    strongest = np.zeros(hole.shape, np.float32)
    pixels = np.nonzero(hole)
    for first, second in _pairs(ends, known, hole):
        _sweep(first, second, pixels, sketch, strongest)
    return sketch


def _sample(image: Array, points: Array) -> Floats:
    """Interpolate each channel bilinearly; outside the image there is zero."""
    planes = np.atleast_3d(image).transpose(2, 0, 1)
    where = np.array([points.imag, points.real])
    return np.stack([ndimage.map_coordinates(p, where, np.float32, order=1) for p in planes], -1)


def _find_ends(image: Floats, known: Bools, hole: Bools) -> tuple[Array, Array]:
    """Return the crests of the gradient on a ring around the hole, and their inward directions."""
    usable = erode(known, 2)
    smooth = ndimage.gaussian_filter(image, (0.6, 0.6, 0))
    down, across = (slope * usable[..., None] for slope in np.gradient(smooth, axis=(0, 1)))
    energy = (across**2 + down**2).sum(axis=2)
    doubled = ((across + 1j * down) ** 2).sum(axis=2)  # the structure tensor, less its trace
    rows, columns = np.nonzero(dilate(hole, 4) & ~dilate(hole, 2) & usable)
    points, crest = columns + 1j * rows, energy[rows, columns]
    tensor, trace = (ndimage.gaussian_filter(x, 2)[rows, columns] for x in (doubled, energy))
    normal = np.exp(0.5j * np.angle(tensor))
    beside = _sample(energy, points + normal * [[1], [-1]]).max(axis=(0, 2))
    steps = 1j * normal * np.arange(3, 12)[:, None]
    ahead, behind = (_sample(hole, points + way).sum(axis=(0, 2)) for way in (steps, -steps))
    good = (crest > beside) & (abs(tensor) > 0.6 * trace) & (abs(ahead - behind) > 2) & (crest > 1)
    order = np.flatnonzero(good)[np.argsort(-crest[good], kind="stable")[:MOST_ENDS]]
    return points[order], (1j * normal * np.sign(ahead - behind))[order]


def _strips(
    image: Floats, known: Bools, points: Array, inward: Array, step: int = 1
) -> tuple[Floats, Floats, Floats]:
    """Return the mean, variance and known share along each strip, for each place across it."""
    grid = ALONG[::step, None] + 1j * ACROSS[::step]
    places = points[..., None, None] + inward[..., None, None] * grid
    values, seen = _sample(image, places), _sample(known, places) > 0.999
    counts = np.maximum(seen.sum(axis=-3), 1)
    means = (values * seen).sum(axis=-3) / counts
    variances = ((values - means[..., None, :, :]) ** 2 * seen).sum(axis=-3) / counts
    return means, variances.mean(axis=-1), seen.mean(axis=(-3, -1))


def _measure(image: Floats, known: Bools, points: Array, inward: Array) -> list[_End]:
    """Turn and centre a strip on each edge, and keep the edges that are clear along it."""
    if not len(points):
        return []
    turned = inward[:, None] * TURNS
    behind = -ALONG[0] - 1
    _, variances, _ = _strips(image, known, points[:, None] - behind * turned, turned, step=2)
    # Between the tried directions, by the parabola through the best three.
    spreads = variances @ MIDDLE[::2]
    best = spreads.argmin(axis=1).clip(1, len(TURNS) - 2)
    left, middle, right = spreads[np.arange(len(points)), best + np.c_[-1:2]]
    part = (left - right) / np.maximum(2 * (left + right - 2 * middle), 1e-6)
    inward = inward * TURNS[best] * (TURNS[1] / TURNS[0]) ** part.clip(-1, 1)
    points = points - behind * inward
    steepness = (np.gradient(_strips(image, known, points, inward)[0], axis=1) ** 2).sum(axis=2)
    steepness = steepness**2 * (abs(ACROSS) <= 1.5) + 1e-9
    points = points + 1j * inward * (steepness @ ACROSS) / steepness.sum(axis=1)
    profiles, variances, shares = _strips(image, known, points, inward)
    centred = profiles - (MIDDLE @ profiles)[:, None]
    contrasts = np.sqrt((centred**2).mean(axis=2) @ MIDDLE)
    clarities = contrasts / np.sqrt(variances @ MIDDLE + 0.1)
    good = (contrasts > LEAST_CONTRAST) & (clarities > LEAST_CLARITY) & (shares.min(axis=1) > 0.4)
    ends: list[_End] = []
    for i in sorted(np.flatnonzero(good), key=lambda i: -clarities[i]):
        gaps = ((end.point - points[i]) / inward[i] for end in ends)
        if not any(abs(gap.imag) < 1.2 and abs(gap.real) < len(ALONG) / 2 for gap in gaps):
            ends.append(_End(points[i], inward[i], profiles[i], variances[i], contrasts[i]))
    return ends


def _pairs(ends: list[_End], known: Bools, hole: Bools) -> Iterator[tuple[_End, _End]]:
    """Pair the ends, the likeliest first. One that leaves the picture unseen goes straight on."""
    if not ends:
        return
    points, inward, profiles, _, contrasts = (np.array(field) for field in zip(*ends, strict=True))
    chords = points - points[:, None] + 1e-9
    angles = np.angle(inward[:, None] / chords)  # at the first end; the transpose, at the second
    bend = abs(angles - angles.T) / 2
    slopes = np.diff(profiles, axis=1) * np.sqrt(MIDDLE[1:] + MIDDLE[:-1])[:, None]
    slopes /= np.sqrt((slopes**2).sum(axis=(1, 2), keepdims=True))
    # Seen from the other end, left and right are swapped.
    likeness = -np.einsum("iuc,juc->ij", slopes, slopes[:, ::-1])
    # One side must keep its colour; the other may be a background that changes.
    sides = profiles[:, [len(ACROSS) // 2 - 3, len(ACROSS) // 2 + 3]]
    tint = ((sides[:, None] - sides[:, ::-1]) ** 2).mean(axis=3).min(axis=2)
    costs = (
        ((angles + angles.T) / (SKEW + bend / 4)) ** 2
        + (bend / BEND) ** 2
        + (1 - likeness) / UNLIKENESS
        + 2 * tint / np.outer(contrasts, contrasts)
    )
    candidates = np.triu((costs < MOST_COST) & (abs(angles) < 1.5 * BEND), 1)
    free = set(range(len(ends)))
    for i, j in sorted(np.argwhere(candidates).tolist(), key=lambda pair: costs[*pair]):
        if i in free and j in free and _stays_hidden(ends[i], ends[j], known):
            free -= {i, j}
            yield ends[i], ends[j]
    height, width = hole.shape
    for end in (ends[i] for i in sorted(free)):
        ray = end.point + end.inward * np.arange(height + width)
        inside = (abs(2 * ray.real - width) < width) & (abs(2 * ray.imag - height) < height)
        if end.contrast**2 > (3 * LEAST_CLARITY) ** 2 * (end.variance @ MIDDLE):
            seen = _sample(known, ray[inside])[:, 0]
            if len(seen) > 2 * len(ALONG) and not seen[len(ALONG) :].any():
                far = ray[len(seen) + 4], -end.inward, end.profile[::-1], end.variance[::-1]
                yield end, _End(*far, end.contrast)


def _curve(first: _End, second: _End, share: Floats) -> tuple[Floats, Floats]:
    """Return a cubic Hermite curve's height and slope over the chord, at shares of its length."""
    chord = second.point - first.point
    angles = np.angle([first.inward / chord, -second.inward / chord])
    start, stop = np.tan(angles) * (abs(angles).max() > STRAIGHT)
    heights = abs(chord) * share * (1 - share) * (start * (1 - share) - stop * share)
    return heights, start * (1 - share) * (1 - 3 * share) + stop * share * (3 * share - 2)


def _stays_hidden(first: _End, second: _End, known: Bools) -> bool:
    """Whether no known pixels lie between the two strips, where the edge would have shown."""
    chord = second.point - first.point
    share = np.arange(0, 1, 1 / abs(chord))
    path = first.point + chord * (share + 1j * _curve(first, second, share)[0] / abs(chord))
    return bool(_sample(known, path).sum() < 2 * len(ALONG) + 0.1 * abs(chord))


def _sweep(
    first: _End, second: _End, pixels: tuple[Array, ...], sketch: Sketch, strongest: Floats
) -> None:
    """Draw the blend of two ends' cross-sections between them, over any weaker edge."""
    chord = second.point - first.point
    places = (pixels[1] + 1j * pixels[0] - first.point) / chord
    share = places.real.clip(0, 1)
    heights, slopes = _curve(first, second, share)
    offsets = (places.imag * abs(chord) - heights) / np.hypot(1, slopes)
    near = (abs(offsets) < ACROSS[-1]) & (share == places.real)
    where, share, offsets = (pixels[0][near], pixels[1][near]), share[near, None], offsets[near]

    def at_offsets(table: Floats) -> Floats:
        return np.stack([np.interp(offsets, ACROSS, column) for column in table.T], axis=1)

    start, stop = first.profile, second.profile[::-1]
    contrast = (first.contrast * second.contrast) ** 0.5
    variance = (first.variance + second.variance[::-1]) / 2 + ((start - stop) ** 2).mean(axis=1) / 4
    confidence = np.minimum(ACROSS[-1] - abs(ACROSS), 1) / (1 + (6 * variance / contrast**2) ** 2)
    weights, spread = at_offsets(np.stack([confidence, np.sqrt(variance)], axis=1)).T
    strength = weights * contrast * np.interp(offsets, ACROSS, MIDDLE)
    wins = strength > strongest[where]
    where = where[0][wins], where[1][wins]
    strongest[where] = strength[wins]
    sketch.values[where] = (at_offsets(start) * (1 - share) + at_offsets(stop) * share)[wins]
    sketch.weights[where], sketch.spread[where] = weights[wins], spread[wins]
