"""Tramlines: straight scratches that run the whole length of a film, light or dark.

Up close one looks like a wire or a pole, so the network leaves it. It gives itself away by running
from edge to edge, almost along an axis, over a picture that goes on beneath it. A Hough transform
finds it among the ridges of the picture's bands.
"""

from functools import reduce

import numpy as np
from scipy import ndimage

from imrestore.core.arrays import Array, Bools, Floats

# More bands follow a slant better, and each averages away less grain.
BANDS, LEAST_ROWS = 48, 4
LEAST_SIDE = 96  # In a smaller picture, too many things reach from edge to edge.
MOST_SLOPE = 0.02  # More allows for film that lay askew, and takes more poles and wires.
WIDTHS = 1, 2, 3, 5, 8  # In pixels. Wider would take narrow things for scratches.
# In levels, of a band's mean. Lower finds fainter scratches, and more ridges by chance.
CONTRAST = 4.0
# Of the bands where it could show. Lower allows for more gaps, and takes lines that end.
COVERAGE = 0.9
# In levels: no line shows on a ground so near its own end of the range.
HEADROOM = 45.0
# The range of ground that a dark line must cross. Wires in a sky and gaps in a door cross less.
VARIED_GROUND = 50.0
MOST_LINES = 4  # More are ruled paper, blinds or planks.
# As multiples of the picture beside the line: how much the line may vary, and its sides differ.
# Higher finds more scratches that flicker, and takes more mortar. Set on the training photographs.
MOST_UNEVEN, MOST_STEP = 0.9, 1.35
BORDER = 0.04  # A line within this share of the edge may be a print's frame.
RIM = 0.15  # Of the line's contrast. Lower fills more of its soft rim, and more sound pixels.


def tramlines(image: Floats, gain: float, sensitivity: float = 1.0) -> Bools:
    """Return the pixels of such scratches; `gain` brings the image to about 0-255."""
    marks = np.zeros(image.shape[:2], bool)
    if min(marks.shape) < LEAST_SIDE:
        return marks
    grey = image @ np.full(image.shape[2], gain / image.shape[2], np.float32)
    for plane, mask in (grey, marks), (grey.T, marks.T):
        count = min(BANDS, len(plane) // LEAST_ROWS)
        bands = np.array([rows.mean(axis=0) for rows in np.array_split(plane, count)])
        for sign in 1, -1:
            light = bands if sign > 0 else 255 - bands
            lines = _lines(light, len(plane), CONTRAST / sensitivity, is_dark=sign < 0)
            for centre, drift in lines if len(lines) <= MOST_LINES else []:
                _mark(mask, plane, sign, centre + _offsets(drift, len(plane)))
    return marks


def _offsets(drift: int, count: int) -> Array:
    return np.rint(drift * ((np.arange(count) + 0.5) / count - 0.5)).astype(int)


def _ridges(bands: Floats) -> tuple[Floats, Floats]:
    """Return how far each place stands above a ground that is alike on both sides, and that."""
    height, ground = np.zeros_like(bands), bands.copy()
    for width in WIDTHS:
        middle = ndimage.uniform_filter1d(bands, width)
        left, right = np.roll(bands, width // 2 + 2, 1), np.roll(bands, -(width + 3) // 2, 1)
        # The halo of a sharpened edge is a ridge too, but between unlike sides.
        rise = middle - np.maximum(left, right) - np.abs(left - right) / 2
        np.copyto(ground, (left + right) / 2, where=rise > height)
        np.maximum(height, rise, out=height)
    return height, ground


def _lines(bands: Floats, length: int, contrast: float, is_dark: bool) -> list[tuple[int, int]]:
    """Return each light line's column at half its length, and its drift from end to end."""
    count, width = bands.shape
    height, ground = _ridges(bands)
    shows = height > contrast
    lacks = ~shows & (ground < 255 - HEADROOM)
    reach = int(MOST_SLOPE * length)
    border = max(int(BORDER * width), reach // 2 + 2 * WIDTHS[-1])
    inner = max(width - 2 * border, 0)
    best, drifts = np.zeros(inner), np.zeros(inner, int)
    evidence = np.stack([shows, lacks, height], axis=1)
    for drift in sorted(range(-reach, reach + 1), key=abs) if inner else []:
        starts = border + _offsets(drift, count)
        aligned = (band[:, at : at + inner] for band, at in zip(evidence, starts, strict=True))
        seen, missed, total = reduce(np.add, aligned)
        is_better = (seen >= np.maximum(COVERAGE * (seen + missed), count / 2)) & (total > best)
        best[is_better], drifts[is_better] = total[is_better], drift
    lines = []
    while best.any():
        at = int(best.argmax())
        best[max(at - WIDTHS[-1], 0) : at + WIDTHS[-1] + 1] = 0
        along = ground[np.arange(count), border + at + _offsets(drifts[at], count)]
        if not is_dark or np.ptp(np.quantile(along, [0.1, 0.9])) > VARIED_GROUND:
            lines.append((border + at, int(drifts[at])))
    return lines


def _mark(mask: Bools, plane: Floats, sign: int, path: Array) -> None:
    """Mark the line as wide as its median profile is, unless it is part of the scene."""
    rows, reach = np.arange(len(plane))[:, None], WIDTHS[-1]
    columns = path[:, None] + np.arange(-reach, reach + 1)
    strip = sign * plane[rows, columns]
    profile = np.median(strip - np.linspace(strip[:, 0], strip[:, -1], strip.shape[1], axis=1), 0)
    if profile.max() < 1:
        return
    runs, _ = ndimage.label(profile > RIM * profile.max())
    line = runs == runs[profile.argmax()]
    first, last = np.flatnonzero(line)[[0, -1]]
    section = columns[:, first - 1 : last + 2]
    shifts = np.array([0, -1, 1, -2, 2])[:, None, None] * (2 * reach)
    if _is_overlaid(sign * plane[rows, (section + shifts).clip(0, plane.shape[1] - 1)]):
        # A slanted line's steps fall on other rows than its path's.
        mask[rows, columns[:, ndimage.maximum_filter1d(line, 3 if np.ptp(path) else 1)]] = True


def _is_overlaid(sections: Floats) -> bool:
    """Whether a line is an even veil over a picture that goes on beneath it.

    `sections` is (places, length, width): the line with a pixel on either side, then its like at
    places beside it. Print and railings vary along their length; a seam parts unlike sides.
    """
    left, right, middle = sections[..., 0], sections[..., -1], sections[..., 1:-1].mean(axis=2)
    ground = (left + right) / 2
    contrast = np.mean(middle[0] - ground[0])
    veil = np.c_[ground[0], np.ones_like(ground[0])]
    uneven = np.std(middle[0] - veil @ np.linalg.lstsq(veil, middle[0], rcond=None)[0])
    detail, steps = (middle - ground).std(axis=1), np.abs(left - right).mean(axis=1)
    return bool(
        uneven < MOST_UNEVEN * (detail[1:3].mean() + contrast / 10)
        and steps[0] < MOST_STEP * (steps[1:].mean() + contrast / 20)
    )
