"""The adaptive median filter and the centre-weighted one: IDT's baselines, and its first guess.

The paper states no settings for the second. It runs three times, as once leaves dense noise.
"""

from collections.abc import Callable
from functools import partial
from typing import Annotated

import numpy as np
from msgspec import Meta
from numpy.lib.stride_tricks import sliding_window_view

from imrestore.core.arrays import Bools, Floats, Window
from imrestore.core.progress import Progress
from imrestore.core.threads import thread_map
from imrestore.core.tiling import DEFAULT_TILE, TileSize, solve_in_tiles
from imrestore.solvers.interface import Parameters, Problem, Solution, Solver

_SAMPLES_AT_ONCE = 2**20  # bounds the memory of the sorted windows
OFFSETS = (40, 25, 10, 5)  # Chen and Wu's thresholds for random values


class AmfParameters(Parameters, frozen=True, kw_only=True):
    radius: Annotated[int, Meta(ge=1, le=50, description="Radius of the largest window")] = 9
    tile: TileSize = DEFAULT_TILE


def adaptive_median(plane: Floats, radius: int, candidates: Bools | None = None) -> Floats:
    """Filter a plane for salt and pepper (Hwang and Haddad, 1995), or only its `candidates`.

    Each pixel's window grows until its median lies strictly between its extremes. A pixel that is
    one of those extremes then becomes the median.
    """
    filtered = plane.copy()
    rows, columns = np.nonzero(np.ones(plane.shape, bool) if candidates is None else candidates)
    for reach in range(1, radius + 1):
        if len(rows) == 0:
            break
        width = 2 * reach + 1
        windows = sliding_window_view(np.pad(plane, reach, "symmetric"), (width, width))
        ranks = np.empty((len(rows), 3), plane.dtype)
        chunk = _SAMPLES_AT_ONCE // width**2
        for first in range(0, len(rows), chunk):
            part = slice(first, first + chunk)
            ordered = np.sort(windows[rows[part], columns[part]].reshape(-1, width**2))
            ranks[part] = ordered[:, [0, width**2 // 2, -1]]
        low, median, high = ranks.T
        centre = plane[rows, columns]
        filtered[rows, columns] = np.where((low < centre) & (centre < high), centre, median)
        # A wide window of one value is a flat area, which no wider window should change.
        undecided = ((median == low) | (median == high)) & ((low < high) | (reach < 2))
        rows, columns = rows[undecided], columns[undecided]
    return filtered


def _each_plane(
    problem: Problem, method: Callable[[Floats], Floats], size: int, margin: int
) -> Floats:
    def solve(window: Window, _: Progress) -> Floats:
        return np.dstack(thread_map(method, np.moveaxis(problem.observed[window], 2, 0)))

    return solve_in_tiles(solve, problem.observed.shape, problem.progress, margin=margin, size=size)


def _solve_amf(problem: Problem, parameters: AmfParameters) -> Solution:
    method = partial(adaptive_median, radius=parameters.radius)
    return Solution(image=_each_plane(problem, method, parameters.tile, parameters.radius))


AMF = Solver(
    summary="Adaptive median filter, for salt-and-pepper noise",
    parameters=AmfParameters,
    solve=_solve_amf,
    presets={"fast": {"radius": 4}, "best": {"radius": 19}},
)


class AcwmfParameters(Parameters, frozen=True, kw_only=True):
    passes: Annotated[int, Meta(ge=1, le=50, description="Times that the filter is applied")] = 3
    caution: Annotated[
        float, Meta(ge=0, le=10, description="Multiple of the local MAD added to each threshold")
    ] = 0.3
    tile: TileSize = DEFAULT_TILE


def centre_weighted_median(plane: Floats, passes: int, mad_weight: float) -> Floats:
    """Filter a plane for random-valued noise (Chen and Wu, 2001).

    A pixel becomes the median of its 3x3 window if it is far from any of four medians that weigh
    it 1, 3, 5 and 7 times. Far is an offset plus a share of the window's median absolute deviation.
    """
    for _ in range(passes):
        windows = sliding_window_view(np.pad(plane, 1, "symmetric"), (3, 3))
        strips = np.array_split(windows, windows.size // _SAMPLES_AT_ONCE + 1)
        plane = np.concatenate([_filtered(strip, mad_weight) for strip in strips])
    return plane


def _filtered(windows: Floats, mad_weight: float) -> Floats:
    centre = windows[..., 1, 1]
    ordered = np.sort(windows.reshape(*centre.shape, 9))
    median = ordered[..., 4]
    # The five values nearest the median are neighbours in the order.
    spans = (np.maximum(median - ordered[..., i], ordered[..., i + 4] - median) for i in range(5))
    deviation = np.minimum.reduce(list(spans))
    impulse = np.zeros(centre.shape, bool)
    for wider, offset in enumerate(OFFSETS):
        weighted = np.clip(centre, ordered[..., 4 - wider], ordered[..., 4 + wider])
        impulse |= np.abs(centre - weighted) > offset + mad_weight * deviation
    return np.where(impulse, median, centre)


def _solve_acwmf(problem: Problem, parameters: AcwmfParameters) -> Solution:
    method = partial(
        centre_weighted_median, passes=parameters.passes, mad_weight=parameters.caution
    )
    image = _each_plane(problem, method, parameters.tile, parameters.passes)
    return Solution(image=image, iterations=parameters.passes, stopped="schedule finished")


ACWMF = Solver(
    summary="Adaptive centre-weighted median filter, for random-valued noise",
    parameters=AcwmfParameters,
    solve=_solve_acwmf,
    presets={"fast": {"passes": 2}, "best": {"passes": 5}},
)
