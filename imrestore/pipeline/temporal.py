"""Solving one frame with the help of those beside it, for the commands that can."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from imrestore.core.arrays import Floats
from imrestore.core.imageops import any_channel, cell_means, opening
from imrestore.pipeline.frames import Frames, Layer, observed
from imrestore.pipeline.page import pose, with_holes
from imrestore.pipeline.solve import solve
from imrestore.pipeline.step import StepReport
from imrestore.solvers.interface import Parameters

if TYPE_CHECKING:
    from imrestore.estimation.noise.model import NoiseModel

# Frames on either side. More leave less noise in a still scene, and each takes a twentieth longer.
FUSED = 3
CODED = 6  # The same for a compressed video, whose nearest frames share their errors.
DENOISER_SHARE = 0.35  # beside the deblocker, which does not know the noise that a codec leaves
# Noise lingers if frames differ, where they match best, by under this share of its variance. On
# four clips a camera's gives 1.6 or more, and H.264's 0.6 or less, at a deviation under `FAINT`.
LINGERING, FAINT = 1.0, 3.0
KEYS = 6  # Noise is measured in every so many frames. Fewer follow a change in it less closely.
# Specks lie elsewhere in the next frame; what is behind a fixed mask comes out slowly.
SPECK_REACH, MASK_REACH = 2, 6
FEW_ROUNDS = 5  # A solver that is asked for no more is asked to be quick.
DENSE = 0.01  # Among so many impulses, a sample that no neighbour has is one more, and no glint.


def denoised(frames: Frames, index: int) -> tuple[Floats, StepReport]:
    """Give the solver the frame's neighbours, and the noise on which those agree."""
    work = frames.work(index)
    step, problem = work.step, pose(work)[0]
    view, reach = observed, FUSED
    if "noise" in step.parameters.__struct_fields__ and (model := _agreed(frames, index)):
        step = replace(step, measured={**step.measured, "noise": model})
        if model.is_coded and _is_untold(step.parameters) and problem.observed.shape[2] in (1, 3):
            view, reach = cleaned, CODED
            step = replace(step, measured={**step.measured, "cleaned": view(frames, index).image})
    if getattr(step.parameters, "halved", False):  # It is asked to be quick.
        reach = reach * 2 // 3
    problem = replace(problem, neighbours=lambda: frames.neighbours(index, view, reach, observed))
    return solve(step, problem, work.page.value_range)


def _is_untold(parameters: Parameters) -> bool:
    """Whether it is a default solver's, and leaves the kind and the strength of the noise to it."""
    from imrestore.solvers.default.denoise import LearnedParameters

    if not isinstance(parameters, LearnedParameters):
        return False
    is_usual = not parameters.sigma and 0 < parameters.strength <= 1
    return is_usual and parameters.kind in ("auto", "jpeg")


def cleaned(frames: Frames, index: int) -> Layer:
    """The view of a frame, in RGB, cleaned without its neighbours."""
    return frames.once(_cleaned, index)


def _cleaned(frames: Frames, index: int) -> Layer:
    from imrestore.networks.denoiser import denoise
    from imrestore.networks.runner import in_view

    # Each frame is turned another way, so that where nothing moves they are a self-ensemble.
    layer = observed(frames, index)
    image = np.broadcast_to(layer.image, (*layer.image.shape[:2], 3))
    sharp = in_view(lambda view: denoise(view, network="deblocker"), image, index)
    mean = sharp + DENOISER_SHARE * (in_view(denoise, image, index + 1) - sharp)
    return layer._replace(image=np.ascontiguousarray(mean))


def _agreed(frames: Frames, index: int) -> "NoiseModel | None":
    """Return the noise of a key frame nearby, as each frame's own would make the result flicker."""
    line, span = frames.order.line(index), observed(frames, index).scale.span
    last = line.index(index) // KEYS * KEYS
    keys = dict.fromkeys(
        [line[last], line[min(last + KEYS, len(line) - 1)]][: 1 + (line[last] != index)]
    )
    found = [frames.once(_noise, key) for key in keys if frames.is_one_shot(index, key, observed)]
    models: list[NoiseModel | None] = [model for model, own in found if model and own == span]
    models = models or [frames.once(_noise, index)[0]]
    model = max(models, key=lambda each: (each.kind != "none") + each.is_coded if each else 0)
    if model and not model.grid and model.sigma < FAINT and _lingers(frames, index, model):
        return replace(model, kind="jpeg")
    return model


def has_lingering_noise(frames: Frames, index: int) -> bool:
    """Whether what passes for a camera's noise in this frame is in those beside it too."""
    model = frames.once(_noise, index)[0]
    return bool(model and _lingers(frames, index, model))


def _lingers(frames: Frames, index: int, model: "NoiseModel") -> bool:
    """A camera's noise is new in each frame. A codec's errors stay, and so does fine texture."""
    if model.kind != "correlated" or model.exposure.gain != 1:
        return False
    own = observed(frames, index).image
    # Either one alone may be this frame again, as pulldown makes it.
    cells = (cell_means(np.square(n.image - own), 8) for n in frames.neighbours(index, observed, 1))
    differences = [np.quantile(each, 0.25) for each in cells]
    return bool(differences and max(differences) < LINGERING * model.sigma**2)


def _noise(frames: Frames, index: int) -> tuple["NoiseModel | None", tuple[float, float]]:
    from imrestore.estimation.noise.model import assess_noise
    from imrestore.estimation.noise.patterns import is_mosaic

    image, scale, *_ = observed(frames, index)
    return None if is_mosaic(image) else assess_noise(image, scale.bounded), scale.span


def refilled(frames: Frames, index: int) -> tuple[Floats, StepReport]:
    """Mend the frame alone, and then take what was made up from the frames that saw it."""
    from imrestore.priors.temporal import fill_jointly, outliers, refill

    spec = frames.work(index).step.mask
    reach = MASK_REACH if spec and not spec.detect else SPECK_REACH
    layer, report = frames.once(_mended, index)
    if layer.filled is None:
        return layer.image.copy(), report
    neighbours = list(frames.neighbours(index, _mended_view, reach))
    if spec or not neighbours or layer.filled.mean() < DENSE:
        return refill(layer.image, layer.filled, neighbours), report
    holes = layer.filled | outliers(layer.image, neighbours)
    image = refill(layer.image, holes, neighbours)
    if (
        image.shape[2] <= 3
        and getattr(frames.work(index).step.parameters, "rounds", 0) > FEW_ROUNDS
    ):
        image += (fill_jointly(image, holes, neighbours) - image) / 2  # Their errors differ.
    return image, report


def _mended_view(frames: Frames, index: int) -> Layer:
    return frames.once(_mended, index)[0]


def _mended(frames: Frames, index: int) -> tuple[Layer, StepReport]:
    work = with_holes(frames.work(index))[0]
    problem, (before, scale, *_) = pose(work)
    if work.holes is not None and not work.holes.any():
        return Layer(before, scale), StepReport({})
    image, report = solve(work.step, problem, work.page.value_range)
    if work.holes is None:
        return Layer(image, scale, filled if (filled := image != before).any() else None), report
    image = np.where(work.holes, image, before)
    return Layer(image, scale, work.holes, opening(any_channel(work.holes), 5)), report
