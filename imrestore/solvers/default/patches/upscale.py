"""Super-resolution: the inverse of a known reduction."""

from dataclasses import replace

from scipy import ndimage

from imrestore.core.arrays import Floats, Window
from imrestore.core.contrast import find_stretch
from imrestore.core.progress import Progress
from imrestore.core.tiling import DEFAULT_TILE, TileSize, reduced, sample, solve_in_tiles
from imrestore.operators.downsample import Downsample, Resize
from imrestore.priors.patches.groups import Search
from imrestore.solvers.default.patches import tuning
from imrestore.solvers.default.patches.denoisers import Shrinkage
from imrestore.solvers.default.patches.inverse import Descent, invert, smooth_start
from imrestore.solvers.interface import Parameters, Problem, Solution, Solver

# The noise that the shrinkage assumes in the first round and in the last. A higher start
# straightens coarser jaggies; a higher end leaves less fine texture.
STRENGTH = 35.0, 5.0
PATCH = 6  # Larger patches find fewer good matches; smaller ones see less structure.
EXCESS = 1.3


class UpscaleParameters(Parameters, frozen=True, kw_only=True):
    rounds: tuning.Rounds = 18
    group_size: tuning.GroupSize = 40
    window: tuning.SearchWindow = 32
    stride: tuning.Stride = 5
    tile: TileSize = DEFAULT_TILE


def solve(problem: Problem, parameters: UpscaleParameters) -> Solution:
    """Find the image with the most alike patch groups that reduces to the observed one."""
    operator, observed = problem.operator, problem.observed
    stretch = problem.measured.get("contrast") or find_stretch(sample(observed))
    gain, measured = stretch.gain, {"contrast": stretch}
    # A patch must span a few of the observed pixels.
    wider = min(2 * max(operator.input_shape[0] // observed.shape[0] - 2, 0), 6)
    search = Search(
        PATCH + wider, parameters.group_size, parameters.window, parameters.stride + wider // 2
    )
    descent = Descent(parameters.rounds, (STRENGTH[0] / gain, STRENGTH[1] / gain))
    if isinstance(operator, Downsample):
        image = _enlarge_in_tiles(problem, operator, search, descent, parameters.tile)
    elif isinstance(operator, Resize):
        start = Resize(observed.shape, operator.input_shape, "bilinear").forward(observed)
        image = invert(
            operator, observed, Shrinkage(search, EXCESS), start, descent, problem.progress
        )
    else:
        # A chain of operators may be nearly singular, and the file's rounding must not blow up.
        descent = replace(descent, damping=0.05 / gain**2)
        start = smooth_start(operator, observed, 1e-4)
        image = invert(
            operator, observed, Shrinkage(search, EXCESS), start, descent, problem.progress
        )
    return Solution(
        image=image, iterations=parameters.rounds, stopped="schedule finished", measured=measured
    )


def _enlarge_in_tiles(
    problem: Problem, reduction: Downsample, search: Search, descent: Descent, size: int
) -> Floats:
    factor = reduction.factor

    def enlarge_tile(window: Window, progress: Progress) -> Floats:
        small = problem.observed[reduced(window, factor)]
        start = ndimage.zoom(small, (factor, factor, 1), order=1, mode="nearest", grid_mode=True)
        operator = Downsample(start.shape, factor, reduction.reduction)
        return invert(operator, small, Shrinkage(search, EXCESS), start, descent, progress)

    shape, margin = reduction.input_shape, search.window + 2 * reduction.reach
    return solve_in_tiles(
        enlarge_tile, shape, problem.progress, margin=margin, size=size, align=factor
    )


SOLVER = Solver(
    summary="Plug-and-play super-resolution with a nonlocal patch prior",
    parameters=UpscaleParameters,
    solve=solve,
    presets={
        "fast": {"rounds": 9, "group_size": 24, "window": 24, "stride": 6},
        "best": {"window": 48, "stride": 3},
    },
)
