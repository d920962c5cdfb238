"""The adaptive centre-weighted median filter (Chen and Wu, 2001), for random-valued noise.

A pixel becomes the median of its 3x3 window if it is far from any of four medians that weigh it
1, 3, 5 and 7 times. Far is an offset plus a share of the window's median absolute deviation.
"""

from typing import Annotated

import numpy as np
from msgspec import Meta
from numpy.lib.stride_tricks import sliding_window_view

from imrestore.core.arrays import Floats
from imrestore.core.tiling import DEFAULT_TILE, TileSize
from imrestore.solvers.interface import Parameters, Problem, Solution, Solver
from imrestore.solvers.papers.idt.amf import filter_in_tiles

OFFSETS = (40, 25, 10, 5)  # Chen and Wu's thresholds for random values
_PIXELS_AT_ONCE = 2**16  # bounds the memory of the sorted windows


class AcwmfParameters(Parameters, frozen=True, kw_only=True):
    passes: Annotated[int, Meta(ge=1, le=50, description="Times that the filter is applied")] = 3
    caution: Annotated[
        float, Meta(ge=0, le=10, description="Multiple of the local MAD added to each threshold")
    ] = 0.3
    tile: TileSize = DEFAULT_TILE


def centre_weighted_median(plane: Floats, passes: int, mad_weight: float) -> Floats:
    """Filter a (height, width) plane."""
    strip = max(_PIXELS_AT_ONCE // plane.shape[1], 1)
    for _ in range(passes):
        windows = sliding_window_view(np.pad(plane, 1, "symmetric"), (3, 3))
        plane = np.concatenate(
            [
                _filtered(windows[top : top + strip], mad_weight)
                for top in range(0, len(plane), strip)
            ]
        )
    return plane


def _filtered(windows: Floats, mad_weight: float) -> Floats:
    centre = windows[..., 1, 1]
    ordered = np.sort(windows.reshape(*centre.shape, 9))
    median = ordered[..., 4]
    # The five values nearest the median are neighbours in the order.
    spans = (np.maximum(median - ordered[..., i], ordered[..., i + 4] - median) for i in range(5))
    deviation = np.minimum.reduce(list(spans))
    impulse = np.zeros(centre.shape, bool)
    for extra, offset in enumerate(OFFSETS):
        weighted = np.clip(centre, ordered[..., 4 - extra], ordered[..., 4 + extra])
        impulse |= np.abs(centre - weighted) > offset + mad_weight * deviation
    return np.where(impulse, median, centre)


def solve(problem: Problem, parameters: AcwmfParameters) -> Solution:
    passes, mad_weight = parameters.passes, parameters.caution
    image = filter_in_tiles(
        problem,
        lambda plane: centre_weighted_median(plane, passes, mad_weight),
        parameters.tile,
        passes,
    )
    return Solution(image=image, iterations=passes, stopped="schedule finished")


SOLVER = Solver(
    summary="Adaptive centre-weighted median filter, for random-valued noise",
    parameters=AcwmfParameters,
    solve=solve,
    presets={"fast": {"passes": 2}, "best": {"passes": 5}},
)
