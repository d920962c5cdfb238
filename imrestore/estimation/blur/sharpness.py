"""How steep a picture's steepest edges are, in the direction in which they are least so."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from imrestore.core.arrays import Array, Bools, Floats, Window
from imrestore.core.imageops import dilate, halve, soften
from imrestore.estimation.noise.sigma import MAD_PER_SIGMA

# Above this a picture is sharp. Higher tries fainter blur, and spends time on sharp pictures.
SHARP = 0.68
TILE = 24  # Each square this wide has one vote; narrower ones more often hold no edge.
SPAN = 4  # An edge's whole rise is read this far to each side. Further meets the next edge.
# An edge counts from this share of the strongest, and from so many deviations of the noise.
# Lower gives more votes, and lets noise pass for sharp edges.
LEAST_CONTRAST, LEAST_SIGNAL = 0.2, 6.0
NOISE_PEAK = 1.5  # The deviations that noise adds to the steepest step in a square.
NOISE_SAMPLES = 40_000  # Enough for a steady median.
CELL = 16  # Windows are placed on this grid; a finer one only costs time.
LEAST_SHARE = 0.2  # Of the best window's edge strength. Weaker ones add more noise than edges.


def edge_sharpness(plane: Floats, clipped: Bools) -> float | None:
    """Return the share of an edge's rise that its steepest step has; None if there are no edges."""
    if min(plane.shape) < 2 * SPAN + TILE:
        return None
    smooth, noise = soften(plane), fine_noise(plane)
    height, width = ((side - 2 * SPAN) // TILE * TILE for side in plane.shape)

    def shifted(values: Array, down: int, across: int) -> Array:
        return values[SPAN + down :, SPAN + across :][:height, :width]

    def greatest(values: Array) -> Array:
        rows = values.reshape(-1, TILE, width).max(axis=1)
        return np.asarray(rows.reshape(len(rows), -1, TILE).max(axis=2)).ravel()

    def rise(down: int, across: int) -> Floats:
        return greatest(np.abs(shifted(smooth, down, across) - shifted(smooth, -down, -across)))

    unclipped = ~greatest(shifted(clipped, 0, 0))
    found = []
    for down, across in (0, 1), (1, 0), (1, 1), (1, -1):
        span = SPAN - abs(down * across)
        near, far = rise(down, across), rise(span * down, span * across)
        counted = far > max(LEAST_CONTRAST * float(np.percentile(far, 98)), LEAST_SIGNAL * noise)
        if np.count_nonzero(counted & unclipped) > np.count_nonzero(counted) / 4:
            counted &= unclipped
        if np.count_nonzero(counted) < 4:
            return None
        near = np.sqrt(np.maximum(near[counted] ** 2 - (NOISE_PEAK * noise) ** 2, 0))
        found.append(np.percentile(near / far[counted], 98) * span / SPAN)
    return float(min(found))


def fine_noise(plane: Floats) -> float:
    """Return the noise's standard deviation, quickly, in a plane that has no fine detail."""
    step = max(round((plane.size / NOISE_SAMPLES) ** 0.5), 1)
    rows = plane[:-2:step] - 2 * plane[1:-1:step] + plane[2::step]
    finest = np.abs(rows[:, :-2:step] - 2 * rows[:, 1:-1:step] + rows[:, 2::step])
    return float(np.median(finest[finest > 0])) / (6 * MAD_PER_SIGMA) if finest.any() else 0.0


def sharpest_windows(plane: Floats, clipped: Bools, side: int, count: int) -> list[Window]:
    """Return up to `count` equal windows whose edges are strong in every direction."""
    if plane.size <= (count + 0.5) * side**2:
        return [np.s_[:, :]]
    cells = [min(side, length) // CELL for length in plane.shape]
    rows, columns = (length // CELL for length in plane.shape)

    def window_sums(values: Array) -> Floats:
        whole = values[: rows * CELL // 2, : columns * CELL // 2]
        sums = whole.reshape(rows, CELL // 2, columns, -1).sum(axis=1).sum(axis=2, dtype=float)
        return np.asarray(sliding_window_view(sums, cells).sum(axis=(2, 3)))

    down, across = np.gradient(halve(plane)) * ~dilate(halve(clipped) > 0, 2)
    xx, yy, xy = (window_sums(a * b) for a, b in [(across, across), (down, down), (down, across)])
    weakest = xx + yy - np.hypot(xx - yy, 2 * xy)  # of the structure tensor's two eigenvalues
    windows: list[Window] = []
    least = weakest.max() * LEAST_SHARE
    while len(windows) < count and weakest.max() >= least:
        top, left = divmod(int(weakest.argmax()), weakest.shape[1])
        windows.append(
            np.s_[top * CELL : (top + cells[0]) * CELL, left * CELL : (left + cells[1]) * CELL]
        )
        down, across = (max(length * 3 // 4, 1) for length in cells)
        weakest[
            max(top - down + 1, 0) : top + down, max(left - across + 1, 0) : left + across
        ] = -np.inf
    return windows
