"""Flicker: how each frame's exposure departs from the trend of those around it.

A frame's gain is a few `terms` for each channel: a constant, a slope with tone, and a quadratic
across the frame. They are measured between adjacent frames along the motion, and added up.
"""

from collections.abc import Iterable
from itertools import pairwise

import numpy as np

from imrestore.core.arrays import Array, Bools, Floats
from imrestore.core.imageops import binned
from imrestore.core.tiling import sample

TERMS = 7
GUIDE_PIXELS, CELLS = 4e4, 2500  # Gains are smooth, so more would only take longer.
DARK, BRIGHT = 12.0, 248.0  # Outside these levels, a gain is lost in noise or clipped.
# Against the data's weight. More keeps the higher terms from following a flat scene's noise.
RIDGE = 2e-3
# The trend has these widths, in frames. A bend stays if it is so many times what flicker would
# make; lower follows fades more closely, and leaves slow flicker.
WIDTHS, SIGNIFICANT = (24, 12, 6, 3, 1.5, 0.8), 3.1
FLICKER_WIDTH, NEARBY = (
    5,
    24,
)  # What is quicker than the first is flicker, measured over the second.
SLOWEST = 3.0  # Flicker is at most so many times what adjacent frames show of it.
SUDDEN, LASTING = (
    7.0,
    5,
)  # A step of so many deviations that holds for so many frames is the scene's.
LEAST = 0.003  # A gain's deviation under this is as much as the measurement's own.


def measure_flicker(frames: Iterable[Floats]) -> Floats:
    """Return (frames, channels, `TERMS`): the log gains that undo the flicker. Zero is black."""
    from imrestore.estimation.motion import find_flow, guide
    from imrestore.operators.warp import inside, places, warp

    smalls = (
        binned(each, max(int((each[..., 0].size / GUIDE_PIXELS) ** 0.5), 1)) for each in frames
    )
    shots: list[list[Array]] = []
    for (last, before), (frame, now) in pairwise((s, guide(s, GUIDE_PIXELS)) for s in smalls):
        start = np.zeros((frame.shape[2], TERMS))
        shots = shots or [[start]]
        step = None
        if (flow := find_flow(now, before)) is not None:
            at = places(flow, frame.shape)
            step = _step(frame, warp(last, at, taps=2), inside(at))
        if step is None:
            shots.append([start])
        else:
            shots[-1].append(shots[-1][-1] + step)
    return np.concatenate([-_departures(np.array(shot)) for shot in shots]).astype(np.float32)


def strength(gains: Floats) -> float:
    """Return the usual deviation of a frame's gain from the mean of those beside it."""
    bends = np.diff(gains[..., 0], 2, axis=0) if len(gains) > 2 else np.zeros(1)
    return float(np.quantile(np.abs(bends), 0.6) / 2)


def log_gain(plane: Floats, terms: Floats) -> Floats:
    """Return each pixel's, in one channel."""
    x, y = _position(plane.shape)
    a, b, c, d, e, f, g = terms.tolist()
    across, down = a + c * x + e * (x * x - 1 / 3), d * y + g * (y * y - 1 / 3)
    return np.asarray(b * _tone(plane) + (across + f * x * y + down), np.float32)


def match_exposure(image: Floats, like: Floats, seen: Bools) -> Floats:
    """Give a frame, in place, the gain and the offsets that bring most of it to `like`."""
    step = max(int((seen.size / 1e5) ** 0.5), 1)
    one, two, counted = (binned(each[::step, ::step], 8) for each in (image, like, seen))
    if np.count_nonzero(counted > 0.99) < 16:
        return image
    one, two = one[counted > 0.99], two[counted > 0.99]
    grey, difference = one.mean(axis=1), (two - one).mean(axis=1)
    centre = float(grey.mean())
    offset, slope = _robust_fit(np.c_[np.ones(len(grey)), grey - centre], difference, [0, 1.0])
    slope = float(np.clip(slope, -0.75, 3))
    offsets = np.median(two - (1 + slope) * one, axis=0)
    if abs(slope) > LEAST or abs(offset) > 255 * LEAST / 4:
        image *= np.float32(1 + slope)
        rows = image.reshape(len(image), -1)
        rows += np.tile(offsets.astype(np.float32), image.shape[1])
    return image


def _position(shape: tuple[int, ...]) -> tuple[Floats, Floats]:
    y, x = (np.linspace(-1, 1, side, dtype=np.float32) for side in shape[:2])
    return x[None], y[:, None]


def _tone(plane: Floats) -> Floats:
    return np.asarray(np.log(plane.clip(DARK, 255) / np.float32(110)))


def _step(frame: Floats, last: Floats, seen: Bools) -> Array | None:
    """Return the terms of the gain from one frame to the next, unless too little of them is lit."""
    side = max(round((seen.size / CELLS) ** 0.5), 1)
    now, before, counted = (binned(each, side) for each in (frame, last, seen))
    x, y = np.broadcast_arrays(*_position(counted.shape))
    found = []
    for one, two in zip(now.transpose(2, 0, 1), before.transpose(2, 0, 1), strict=True):
        # A dim instrument's frame has all its light near black.
        dark = min(DARK, float(np.median(sample(one))) / 2)
        lit = (counted > 0.99) & (np.minimum(one, two) > dark) & (np.maximum(one, two) < BRIGHT)
        mean = np.sqrt(np.abs(one * two))
        terms = np.dstack([x**0, _tone(mean), x, y, x * x - 1 / 3, x * y, y * y - 1 / 3])
        if lit.mean() > 0.05:
            rows, ratios = terms[lit] * mean[lit, None], np.log(one[lit] / two[lit]) * mean[lit]
            ridge = np.r_[0, np.full(TERMS - 1, RIDGE * np.mean(np.square(mean[lit])))]
            found.append(_robust_fit(rows, ratios, ridge))
        else:
            found.append(np.full(TERMS, np.nan))
    return None if np.isnan(found).all() else np.nan_to_num(found)


def _robust_fit(rows: Array, values: Array, ridge: Array | list[float]) -> Array:
    """Return least squares, reweighted so that what moved or was uncovered does not count."""
    fit = np.zeros(rows.shape[1])
    fit[0] = np.median(values / rows[:, 0])
    for _ in range(5):
        misses = np.abs(rows @ fit - values)
        weighted = rows.T / (1 + (misses / (3 * np.median(misses) + 1e-3)) ** 2) ** 2
        normal = weighted @ rows + len(rows) * np.diag(ridge) + 1e-9 * np.eye(len(fit))
        fit = np.linalg.solve(normal, weighted @ values)
    return fit


def _departures(series: Array) -> Array:
    """Return a shot's series less their trends, which keep fades and sudden changes of light."""
    from scipy import ndimage

    if len(series) < 3:
        return np.zeros_like(series)

    def typical(values: Array) -> Array:
        # A quantile, so that the bend at a fade's end does not pass for flicker.
        padded = np.pad(np.abs(values), [(NEARBY, NEARBY), (0, 0), (0, 0)], "symmetric")
        found = np.array(
            [np.quantile(padded[n : n + 2 * NEARBY + 1], 0.6, 0) for n in range(len(values))]
        )
        return _smooth(found, FLICKER_WIDTH) / _smooth(found**0, FLICKER_WIDTH) / 0.8

    bends = np.pad(np.diff(series, 2, axis=0), [(1, 1), (0, 0), (0, 0)], "edge") / 6**0.5
    quick = series - _local_line(series, FLICKER_WIDTH)[0]
    deviation = np.minimum(typical(quick), SLOWEST * typical(bends)) + 1e-9
    if cut := _sudden_change(series[..., 0].mean(axis=1), deviation[..., 0].mean(axis=1)):
        return np.concatenate([_departures(series[:cut]), _departures(series[cut:])])
    # A steady slope is put back by the first width, if it is one.
    rest = series - _smooth(series, WIDTHS[0]) / _smooth(series**0, WIDTHS[0])
    for width in WIDTHS:
        line, spread = _local_line(rest, width)
        size = ndimage.maximum_filter1d(np.abs(line) / (spread * deviation), int(2 * width) | 1, 0)
        share = _smooth(1 - np.exp(-(np.minimum(size / SIGNIFICANT, 2) ** 8)), width / 2)
        rest = rest - line * share / _smooth(series**0, width / 2)
    return np.asarray(rest * np.clip(2 * deviation / LEAST - 1, 0, 1))


def _sudden_change(course: Array, deviation: Array) -> int:
    """Return the first frame after the largest step that lasts, as when a lamp goes on; or 0."""
    steps = np.abs(np.diff(course))
    for before in np.argsort(-steps)[: np.count_nonzero(steps > 0.05)].tolist():
        old, new = course[: before + 1][-LASTING:], course[before + 1 :][:LASTING]
        lasts = (
            abs(np.median(new) - np.median(old))
            > 0.6 * steps[before]
            > max(np.ptp(old), np.ptp(new))
        )
        if lasts and steps[before] > SUDDEN * deviation[before] and min(len(old), len(new)) > 2:
            return int(before) + 1
    return 0


def _smooth(series: Array, width: float, power: int = 0, square: bool = False) -> Array:
    from scipy import ndimage

    offsets = np.arange(-int(3 * width), int(3 * width) + 1)
    weights = np.exp(-(1 + square) * 0.5 * (offsets / width) ** 2) * offsets**power
    return np.asarray(ndimage.correlate1d(series, weights, 0, mode="constant"))


def _local_line(series: Array, width: float) -> tuple[Array, Array]:
    """Return a local linear fit, and its deviation if the series were white noise of 1."""
    ones = np.ones((len(series), 1, 1))
    (s0, s1, s2), (q0, q1, q2) = (
        [_smooth(ones, width, power, square) for power in range(3)] for square in (False, True)
    )
    a, b = s2 / (s0 * s2 - s1 * s1), -s1 / (s0 * s2 - s1 * s1)
    line = a * _smooth(series, width) + b * _smooth(series, width, 1)
    return line, np.sqrt(a * a * q0 + 2 * a * b * q1 + b * b * q2)
