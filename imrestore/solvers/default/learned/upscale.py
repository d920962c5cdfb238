"""Super-resolution by the network, of a picture that is taken to be sound."""

from imrestore.core.errors import InputError
from imrestore.networks.upscaler import upscale
from imrestore.operators.base import Operator
from imrestore.operators.downsample import Resize
from imrestore.solvers.default.learned.denoise import Views
from imrestore.solvers.default.patches import tuning
from imrestore.solvers.interface import Parameters, Problem, Solution, Solver


class UpscaleParameters(Parameters, frozen=True, kw_only=True):
    views: Views = 1


def is_learned(operator: Operator) -> bool:
    """Whether the network was trained to undo this operator."""
    return isinstance(operator, Resize) and operator.reduction == "bicubic"


def solve(problem: Problem, parameters: UpscaleParameters) -> Solution:
    """Enlarge by the network's whole factors, and reduce that to the wanted size."""
    if not is_learned(problem.operator):
        raise InputError("the solver learned undoes a lone bicubic reduction only; use nonlocal")
    size, observed = problem.operator.input_shape, problem.observed
    gain = tuning.contrast_gain(tuning.sample(observed))
    origin = float(tuning.sample(observed).min()) if gain > 1 else 0.0
    image = upscale(
        (observed - origin) * gain, size, views=parameters.views, progress=problem.progress
    )
    image /= gain
    image += origin
    return Solution(image=image, iterations=1, stopped="direct")


SOLVER = Solver(
    summary="A small network for any factor, with no ringing in drawings",
    parameters=UpscaleParameters,
    solve=solve,
    presets={"best": {"views": 8}},
)
