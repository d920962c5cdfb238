"""The adaptive median filter (Hwang and Haddad, 1995), for salt-and-pepper noise.

Each pixel's window grows until its median lies strictly between its extremes. A pixel that is one
of those extremes then becomes the median.
"""

from collections.abc import Callable
from typing import Annotated

import numpy as np
from msgspec import Meta
from numpy.lib.stride_tricks import sliding_window_view

from imrestore.core.arrays import Bools, Floats
from imrestore.core.progress import Progress
from imrestore.core.threads import thread_map
from imrestore.core.tiling import DEFAULT_TILE, TileSize, Window, solve_in_tiles
from imrestore.solvers.interface import Parameters, Problem, Solution, Solver

_SAMPLES_AT_ONCE = 2**20  # bounds the memory of the sorted windows


class AmfParameters(Parameters, frozen=True, kw_only=True):
    radius: Annotated[int, Meta(ge=1, le=50, description="Radius of the largest window")] = 9
    tile: TileSize = DEFAULT_TILE


def adaptive_median(plane: Floats, radius: int, candidates: Bools | None = None) -> Floats:
    """Filter a (height, width) plane, at `candidates` only if they are given."""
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


def filter_in_tiles(
    problem: Problem, method: Callable[[Floats], Floats], size: int, margin: int
) -> Floats:
    """Apply `method`, which reads no further than `margin`, to each channel of each tile."""

    def solve_tile(window: Window, progress: Progress) -> Floats:
        planes = thread_map(method, np.moveaxis(problem.observed[window], 2, 0))
        progress(1.0)
        return np.stack(planes, axis=2)

    return solve_in_tiles(
        solve_tile, problem.observed.shape, size=size, margin=margin, progress=problem.progress
    )


def solve(problem: Problem, parameters: AmfParameters) -> Solution:
    radius = parameters.radius
    image = filter_in_tiles(
        problem, lambda plane: adaptive_median(plane, radius), parameters.tile, margin=radius
    )
    return Solution(image=image, iterations=1, stopped="direct")


SOLVER = Solver(
    summary="Adaptive median filter, for salt-and-pepper noise",
    parameters=AmfParameters,
    solve=solve,
    presets={"fast": {"radius": 4}, "best": {"radius": 19}},
)
