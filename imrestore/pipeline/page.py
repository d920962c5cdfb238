"""One step on one page: into working units, through the solver, and back with nothing lost."""

from dataclasses import replace
from typing import Any

import numpy as np

from imrestore.config.operators import BlurSpec
from imrestore.config.step import Step
from imrestore.core.arrays import Array, Bools, Shape
from imrestore.core.imageops import any_channel
from imrestore.core.picture import Picture
from imrestore.core.progress import Progress, ignore_progress, part_of
from imrestore.io.metadata.resizing import resampled, resized
from imrestore.operators.base import Mask, Operator
from imrestore.pipeline.estimation import find_marks, find_psf
from imrestore.pipeline.holes import find_holes
from imrestore.pipeline.scale import avoid_nodata, blend_in, voids, working_image
from imrestore.pipeline.solve import StepReport, build_operator, combined, solve
from imrestore.solvers.interface import Problem


def restore_page(
    page: Picture,
    step: Step,
    drawn: Bools | None,
    progress: Progress,
    *,
    integer: bool,
    dtype: np.dtype[Any],
) -> tuple[Picture, StepReport]:
    """Return the restored page with pixels of `dtype`.

    `drawn` is the step's mask, and `integer` is true of the file's type.
    """
    if step.command == "denoise" and page.mode == "bands":
        pixels, report = _band_by_band(page, step, progress, integer, dtype)
        return replace(page, pixels=pixels), report
    if BlurSpec() in step.operators:
        return _blindly(page, step, progress, integer, dtype)
    detected: dict[str, float] = {}
    if step.mask and step.mask.detect:
        marks, count = find_marks(page, step.mask.sensitivity, integer, part_of(progress, 0, 2))
        detected = {"marks": count, "mark_share": np.count_nonzero(marks) / marks.size}
        drawn, progress = marks if drawn is None else marks | drawn, part_of(progress, 1, 2)
    holes = find_holes(page, step.mask, drawn) if step.mask else None
    if step.command == "inpaint" and holes is not None and not holes.any():
        pixels, report = _as_type(page.pixels, dtype), StepReport({})
        if step.mask and step.mask.missing is not None and drawn is None:
            report = report.adding(["no pixel is missing; check `missing`"])
    else:
        pixels, report = _solved(page, step, holes, progress, integer, dtype)
    alpha = page.alpha
    if holes is not None:
        alpha = _filled_alpha(page, step, any_channel(holes), integer)
        report = report.adding((), **detected, hole_share=np.count_nonzero(holes) / holes.size)
        report = report._replace(holes=any_channel(holes))
    if pixels.shape == page.pixels.shape:
        return replace(page, pixels=pixels, alpha=alpha), report
    return resized(page, pixels, resized_alpha(alpha, pixels.shape)), report


def _solved(
    page: Picture,
    step: Step,
    holes: Bools | None,
    progress: Progress,
    integer: bool,
    dtype: np.dtype[Any],
    estimated: Operator | None = None,
) -> tuple[Array, StepReport]:
    shape = page.pixels.shape
    observed, scale, prefilled, warnings = working_image(page, integer, holes, bool(step.operators))
    if prefilled is not None and holes is None and step.command == "deblur":
        blend_in(observed, prefilled)
    mask = None if holes is None else Mask(shape, ~holes)
    problem = Problem(
        observed=observed,
        operator=estimated or build_operator(step, shape, mask),
        operator_estimated=estimated is not None,
        level=scale.level,
        bounded=scale.bounded,
        progress=progress,
    )
    image, report = solve(step, problem, page.value_range)
    report = report.adding([*warnings, *_unit_warnings(page, step, scale.level)])
    report = report._replace(psf=getattr(problem.operator, "kernel", None))
    kept = None
    if image.shape == shape:
        only_fills = step.command == "inpaint"
        kept = ~holes if only_fills and holes is not None else image == observed
        if holes is not None and not only_fills:
            kept &= ~holes
        if prefilled is not None:
            kept = kept | prefilled
    del problem, observed  # Before the result takes its own memory.
    pixels = scale.stored(image, dtype)
    avoid_nodata(pixels, page, integer)
    if kept is not None:
        _copy(pixels, page.pixels, kept)
        if step.command == "denoise-impulse":
            report = report.adding(changed_share=1 - np.count_nonzero(kept) / kept.size)
    elif prefilled is not None:
        original, void = (
            resampled(each, pixels.shape[:2], nearest=True)
            for each in (page.pixels, prefilled & voids(page))
        )
        _copy(pixels, original, void)
    return pixels, report


def _blindly(
    page: Picture, step: Step, progress: Progress, integer: bool, dtype: np.dtype[Any]
) -> tuple[Picture, StepReport]:
    from imrestore.operators.blur import Blur

    psf = find_psf(page, integer, part_of(progress, 0, 2))
    if psf is None:
        notice = "no blur was found that could be undone, so it is unchanged; `kernel` forces one"
        report = StepReport({"blur": "none"}, warnings=[notice], psf=np.ones((1, 1), np.float32))
        return replace(page, pixels=_as_type(page.pixels, dtype)), report
    blur = Blur(page.pixels.shape, psf)
    pixels, report = _solved(page, step, None, part_of(progress, 1, 2), integer, dtype, blur)
    return replace(page, pixels=pixels), report.adding(blur=f"{psf.shape[1]}x{psf.shape[0]} pixels")


def _band_by_band(
    page: Picture, step: Step, progress: Progress, integer: bool, dtype: np.dtype[Any]
) -> tuple[Array, StepReport]:
    """Bands are no colours: each has its own range and its own noise."""
    pixels, reports = np.empty(page.pixels.shape, dtype), []
    for n in range(count := pixels.shape[2]):
        band = replace(page, pixels=page.pixels[..., n : n + 1], mode="grey")
        part = part_of(progress, n, count)
        pixels[..., n : n + 1], report = _solved(band, step, None, part, integer, dtype)
        reports.append(report)
    return pixels, combined(reports)


def _filled_alpha(page: Picture, step: Step, holes: Bools, integer: bool) -> Array | None:
    """Fill alpha as the colour is filled, so that a mark on a cut-out leaves its outline too."""
    spec = step.mask
    if page.alpha is None or spec is None or not holes.any() or holes.all():
        return page.alpha
    alpha = page.alpha.copy()
    if spec.missing == "alpha":
        alpha[holes] = page.value_range[1]
        return alpha
    if step.command != "inpaint" or (spec.missing in ("nan", "nodata") and not spec.file):
        return page.alpha
    known = alpha[~holes]
    if known.min() == known.max():
        alpha[holes] = known[0]
        return alpha
    plane = Picture.from_samples(alpha, "grey", page.value_range)
    if getattr(step.parameters, "grain", False):
        step = step.with_parameters(grain=False)
    filled, _ = _solved(plane, step, holes[..., None], ignore_progress, integer, alpha.dtype)
    return np.asarray(filled[..., 0].clip(known.min(), known.max()))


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
    np.copyto(target, np.rint(source) if needs_rounding else source, "unsafe", where)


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
