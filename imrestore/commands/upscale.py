"""``upscale``: undo a reduction."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

from imrestore.core.contrast import Stretch
from imrestore.core.picture import Picture
from imrestore.core.progress import ignore_progress
from imrestore.core.scale import Scale
from imrestore.operators.specs import IMAGE_KINDS
from imrestore.pipeline.page import solve_page
from imrestore.pipeline.step import Command, StepReport, Work
from imrestore.solvers.interface import Solver

if TYPE_CHECKING:
    from imrestore.networks.model import Model


def restore(work: Work) -> tuple[Picture, StepReport]:
    """With the default solver, a cut-out's edge is enlarged as the picture is."""
    (page, report), alpha, step = solve_page(work), work.page.alpha, work.step
    if alpha is None or step.solver != "auto" or alpha.min() == alpha.max():
        return page, report
    ends, integer = work.page.value_range, alpha.dtype.kind != "f"
    measured = {"scale": Scale(ends, ends, True, True), "contrast": Stretch()}
    plain = replace(step.with_parameters(strength=0.0), measured=measured)
    edge = Work(
        Picture.from_samples(alpha, "grey", ends), plain, ignore_progress, integer, alpha.dtype
    )
    large = solve_page(edge)[0].pixels[..., 0]
    return replace(page, alpha=large.clip(alpha.min(), alpha.max())), report


def with_model(model: "Model") -> Solver[Any]:
    """Return the solver that runs the user's network."""
    from imrestore.solvers.default.model import upscaling

    return upscaling(model)


COMMAND = Command(
    name="upscale",
    solvers=("auto", "nonlocal"),
    options=("factor", "size", "strength", "model"),
    kinds=IMAGE_KINDS,
    implies="downsample",
    restore=restore,
    with_model=with_model,
)
