"""One step on one page: into working units, through the solver, and back with nothing lost."""

from dataclasses import replace
from typing import Any

import numpy as np

from imrestore.core.arrays import Array, Bools, Shape
from imrestore.core.contrast import Stretch
from imrestore.core.imageops import any_channel, dithered
from imrestore.core.picture import Picture
from imrestore.core.progress import part_of
from imrestore.core.threads import map_strips
from imrestore.io.metadata.resizing import resampled, resized
from imrestore.operators.base import Composition, Mask, Operator, without_mask
from imrestore.pipeline.holes import find_holes, find_marks
from imrestore.pipeline.solve import build_operator, solve
from imrestore.pipeline.step import Step, StepReport, Work
from imrestore.pipeline.working import Working, avoid_nodata, voids, working_image
from imrestore.priors.veils import show_through
from imrestore.solvers.interface import Problem

_DIM = 12  # counts over the darkest; from there up, rounding moves the mean by under 4 %


def restore_page(work: Work) -> tuple[Picture, StepReport]:
    """Find the step's holes, and let the command work."""
    restore = work.step.command.restore or solve_page
    work, found = with_holes(work)
    page, report = restore(work)
    if work.holes is None:
        return page, report
    lost = any_channel(work.holes)
    is_idle = work.drawn is None and not lost.any()
    report = report.adding(["no pixel is missing; check `missing`"] * is_idle, **found)
    return page, report._replace(holes=lost)


def with_holes(work: Work) -> tuple[Work, dict[str, float]]:
    """Return the work with its holes, those that are drawn among them, and their figures."""
    spec, drawn = work.step.mask, work.drawn
    found: dict[str, float] = {}
    if spec is None:
        return work, found
    if spec.detect:
        marks, is_seen, found = find_marks(work._replace(progress=part_of(work.progress, 0, 2)))
        drawn = marks if drawn is None else marks | drawn
        work = work._replace(
            progress=part_of(work.progress, 1, 2), marks=None if is_seen else marks
        )
    if boxes := spec.boxes():
        drawn = np.zeros(work.page.pixels.shape[:2], bool) if drawn is None else drawn.copy()
        top, left = work.step.measured.get("origin", (0, 0))
        for rows, columns in boxes:
            down = slice(max(rows.start - top, 0), max(rows.stop - top, 0))
            drawn[down, max(columns.start - left, 0) : max(columns.stop - left, 0)] = True
    holes = find_holes(work.page, spec, drawn)
    if spec.missing == "alpha" and work.page.alpha is not None:
        alpha = work.page.alpha.copy()
        alpha[any_channel(holes)] = work.page.value_range[1]
        work = work._replace(page=replace(work.page, alpha=alpha))
    share = np.count_nonzero(holes) / holes.size
    return work._replace(holes=holes, drawn=drawn), {**found, "hole_share": share}


def solve_page(
    work: Work,
    *,
    estimated: Operator | None = None,
    only_holes: bool = False,
    voids_unknown: bool = False,
) -> tuple[Picture, StepReport]:
    """Solve for the step's operator, or an `estimated` one. Unchanged samples keep their bits.

    With `only_holes`, so do all outside the holes. With `voids_unknown`, the samples that hold no
    value are left out of the operator, where a smooth fill would otherwise stand for them.
    """
    page, step, _, integer, dtype, holes, marks = work[:7]
    shape = page.pixels.shape
    problem, (observed, scale, prefilled, warnings) = pose(work, estimated, voids_unknown)
    if work.frames and step.command.solve_frame and (step.command.reach or step.needs_frames()):
        image, report = step.command.solve_frame(work.frames, work.index)
    else:
        image, report = solve(step, problem, page.value_range)
    if marks is not None and image.shape == shape and only_holes:
        show_through(image, lambda window: scale.working(page.pixels[window]), marks)
    report = report.adding([*warnings, *_unit_warnings(page, step, scale.level)])
    psf = getattr(without_mask(problem.operator)[0], "kernel", None)
    report = report._replace(psf=psf, measured={**report.measured, "scale": scale})
    kept = None
    if image.shape == shape:
        kept = ~holes if only_holes and holes is not None else image == observed
        if holes is not None and not only_holes:
            kept &= ~holes
        if prefilled is not None:
            kept = kept | prefilled
    if integer and dtype.kind != "f" and "dark" in report.measured:
        count = problem.units.gain
        image = dithered(image, count, image < report.measured["dark"] + _DIM * count)
    del problem, observed  # Before the result takes its own memory.
    pixels = scale.stored(image, dtype)
    avoid_nodata(pixels, page, integer)
    if kept is not None:
        _copy(pixels, page.pixels, kept)
        return replace(page, pixels=pixels), report
    if prefilled is not None:
        original, void = (
            resampled(each, pixels.shape[:2], nearest=True)
            for each in (page.pixels, prefilled & voids(page))
        )
        _copy(pixels, original, void)
    return resized(page, pixels, resized_alpha(page.alpha, pixels.shape)), report


def pose(
    work: Work, estimated: Operator | None = None, voids_unknown: bool = False
) -> tuple[Problem, Working]:
    """Return the solver's problem, and the page in its units."""
    page, step, progress, integer, _, holes = work[:6]
    shape = page.pixels.shape
    observed, scale, prefilled, warnings = working_image(
        page, integer, holes, bool(step.operators), step.measured.get("scale")
    )
    mask = None if holes is None else Mask(shape, ~holes)
    if prefilled is not None and holes is None and voids_unknown:
        mask = Mask(shape, ~prefilled)
        observed, estimated = mask.forward(observed), estimated and Composition([estimated, mask])
    raw = page.pixels.view()
    raw.flags.writeable = False
    problem = Problem(
        observed=observed,
        raw=raw,
        operator=estimated or build_operator(step, shape, mask),
        operator_estimated=estimated is not None,
        level=scale.level,
        units=Stretch(255 / (scale.span[1] - scale.span[0]), scale.span[0]),
        bounded=scale.bounded,
        progress=progress,
    )
    return problem, Working(observed, scale, prefilled, warnings)


def unchanged(work: Work) -> Picture:
    """Return the page as it is, in the type of the result."""
    return replace(work.page, pixels=_as_type(work.page.pixels, work.dtype))


def resized_alpha(alpha: Array | None, shape: Shape) -> Array | None:
    """Return `alpha` at the height and width of `shape`: bicubic, without its overshoot."""
    if alpha is None or alpha.shape == shape[:2]:
        return alpha
    from PIL import Image

    plane = Image.fromarray(alpha.astype(np.float32))
    result = np.asarray(plane.resize((shape[1], shape[0]), Image.Resampling.BICUBIC), np.float64)
    if shape[0] >= alpha.shape[0]:
        from scipy import ndimage

        low, high = (
            resampled(extreme(alpha.astype(np.float64), 3), shape[:2], nearest=True)
            for extreme in (ndimage.minimum_filter, ndimage.maximum_filter)
        )
        result = result.clip(low, high)
    return _as_type(result.clip(alpha.min(), alpha.max()), alpha.dtype)


def _as_type(samples: Array, dtype: np.dtype[Any]) -> Array:
    if samples.dtype == dtype:
        return samples
    converted = np.empty(samples.shape, dtype)
    _copy(converted, samples, True)
    return converted


def _copy(target: Array, source: Array, where: Bools | bool) -> None:
    needs_rounding = source.dtype.kind == "f" and target.dtype.kind != "f"
    flags = np.broadcast_to(where, target.shape)

    def copy(rows: slice) -> None:
        if flags[rows].any():
            part = np.rint(source[rows]) if needs_rounding else source[rows]
            np.copyto(target[rows], part, "unsafe", flags[rows])

    map_strips(copy, target.shape)


def _unit_warnings(page: Picture, step: Step, level: float) -> list[str]:
    sigma = getattr(step.parameters, "sigma", None)
    if not sigma or step.sigma_units == "data" or page.value_range != (0, 1):
        return []
    advice = "`sigma` is in levels of 255, with floats running from 0 to 1"
    remedy = "for the data's own units, set `sigma_units` to data"
    if level <= 0.1:
        return [f"{advice}, which these far exceed; {remedy}"]
    # Under a level of the data's own span there is nothing to see, so the unit was mistaken.
    return [f"{advice}, so {sigma:g} does next to nothing; {remedy}"] if sigma * level < 1 else []
