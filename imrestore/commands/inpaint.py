"""``inpaint``: fill the holes, and nothing else."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from imrestore.core.arrays import Bools
from imrestore.core.imageops import any_channel
from imrestore.core.picture import Picture
from imrestore.core.progress import ignore_progress
from imrestore.io.images import encode_image
from imrestore.operators.specs import MaskSpec, Spec
from imrestore.pipeline.page import solve_page, unchanged
from imrestore.pipeline.step import Command, StepReport, Work
from imrestore.pipeline.temporal import MASK_REACH, refilled


def restore(work: Work) -> tuple[Picture, StepReport]:
    """Fill alpha as the colour is filled, so that a mark on a cut-out leaves its outline too."""
    spec, alpha = work.step.mask, work.page.alpha
    assert spec
    assert work.holes is not None
    if not work.holes.any():
        return unchanged(work), StepReport({})
    marks = work.marks if spec.detect else work.drawn
    is_clear = getattr(work.step.parameters, "show_through", False)
    page, report = solve_page(work._replace(marks=marks if is_clear else None), only_holes=True)
    holes = any_channel(work.holes)
    is_void = spec.missing in ("nan", "nodata") and not spec.file
    if alpha is None or holes.all() or spec.missing == "alpha" or is_void:
        return page, report
    low, high = alpha[~holes].min(), alpha[~holes].max()
    if low == high:
        return replace(page, alpha=np.where(holes, low, alpha)), report
    step = replace(work.step, measured={})
    if getattr(step.parameters, "grain", False):
        step = step.with_parameters(grain=False)
    plane = Picture.from_samples(alpha, "grey", page.value_range)
    work = Work(plane, step, ignore_progress, work.integer, alpha.dtype, holes[..., None])
    filled = solve_page(work, only_holes=True)[0].pixels[..., 0]
    return replace(page, alpha=filled.clip(low, high)), report


def implied(operators: Sequence[Spec]) -> dict[str, object]:
    """A scan's mends need its grain. Texture that is copied along a crack shows as a scar."""
    detects = any(isinstance(spec, MaskSpec) and spec.detect for spec in operators)
    return {"grain": "auto", "texture": False, "show_through": True} if detects else {}


def mask_file(
    suffix: str,
    before: Sequence[Picture],
    after: Sequence[Picture],
    reports: Sequence[StepReport],
    quality: int | None,
) -> tuple[bytes, list[str]]:
    """Return the holes of every page."""
    return encode_masks([report.holes for report in reports], suffix), []


def encode_masks(masks: Sequence[Bools | None], suffix: str) -> bytes:
    """Return a file that is white in the holes."""
    pages = [Picture.from_samples(np.asarray(mask) * np.uint8(255)) for mask in masks]
    return encode_image(pages, suffix)[0]


COMMAND = Command(
    name="inpaint",
    solvers=("nonlocal",),
    options=(
        "mask",
        "invert_mask",
        "grow",
        "missing",
        "tolerance",
        "detect",
        "sensitivity",
        "region",
    ),
    kinds=("mask",),
    implies="mask",
    implied=implied,
    restore=restore,
    side_output=mask_file,
    surveys=None,
    solve_frame=refilled,
    reach=MASK_REACH,
)
