"""Restoring a page that is too large to hold, a region at a time.

One pass surveys the page, and each step measures what it needs on a small view of all of it. The
regions are then restored with those measurements, each with a margin, so that no seam shows.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import starmap
from typing import Any, cast

import numpy as np

from imrestore.core.arrays import Array, Bools, Window
from imrestore.core.convert import Depth
from imrestore.core.errors import InputError
from imrestore.core.imageops import binned
from imrestore.core.pages import Pages, cut, windows, with_planes
from imrestore.core.picture import Picture
from imrestore.core.progress import Progress, ignore_progress
from imrestore.core.scale import Scale
from imrestore.core.tiling import spread_windows
from imrestore.io.masks import holes_of, marked
from imrestore.operators.specs import BlurSpec, DownsampleSpec
from imrestore.pipeline.chain import Chain, DrawnMask, bare, header_after, run_steps
from imrestore.pipeline.solve import combined, kernel_of
from imrestore.pipeline.step import Step, StepReport
from imrestore.pipeline.task import Spread
from imrestore.pipeline.working import voids

# Margins and starts are multiples of this, which keeps the phase of JPEG blocks and of networks.
ALIGN = 64
# A wide hole is filled from up to 400 pixels away, and a PSF's ringing is felt at 3 of its widths.
HOLE_MARGIN, PSF_WIDTHS = 512, 3
OVERVIEW_PIXELS = 3e6  # More shows finer dust to `auto`, and takes longer.
SAMPLES, SAMPLE_SIDE = 12, 512  # More are more typical of the page, and each step solves them all.


class Survey:
    """Small views of a whole page, and the scale that holds all its values.

    Attributes
    ----------
    overview : Picture
        The page reduced `reduction` times, with floating pixels.
    samples, detail : Picture
        Crops from all over the page, side by side; and the one that has the most detail.
    """

    def __init__(self, pages: Pages, index: int) -> None:
        page = pages.headers[index]
        size = page.pixels.shape[:2]
        self.reduction = 2 ** max(math.ceil(math.log(math.prod(size) / OVERVIEW_PIXELS, 4)), 0)
        places = spread_windows(size, SAMPLE_SIDE, SAMPLE_SIDE, SAMPLES)
        crops = [[with_planes(pages.region(index, at), np.array) for at in row] for row in places]
        self.samples = _joined(crops)
        self.detail = max((crop for row in crops for crop in row), key=_busyness)
        rows: dict[int, list[Picture]] = {}
        ends = []
        for window in windows(size):
            region = pages.region(index, window)
            has_voids = region.is_float or region.nodata is not None
            values = region.pixels[~voids(region)] if has_voids else region.pixels
            ends += [values.min(), values.max()] if values.size else []
            small = with_planes(region, self._sampled if has_voids else self._averaged)
            rows.setdefault(window[0].start, []).append(small)
        self.overview = _joined(list(rows.values()))
        extremes = np.array(ends or [0], page.pixels.dtype).reshape(1, -1, 1)
        self.scale = Scale.of(replace(page, pixels=extremes), not page.is_float)

    def _averaged(self, plane: Array) -> Array:
        return binned(plane, self.reduction)

    def _sampled(self, plane: Array) -> Array:
        """A mean would mix the voids' value into their neighbours."""
        return plane[:: self.reduction, :: self.reduction].copy()


def can_use_regions(steps: Sequence[Step]) -> bool:
    """Whether each step keeps the size or multiplies it by a whole number."""
    specs = [spec for step in steps for spec in step.operators if isinstance(spec, DownsampleSpec)]
    return all(spec.factor is not None and spec.factor % 1 == 0 for spec in specs)


class RegionChain(Chain):
    """A chain whose result is made one region at a time, as a writer pulls it."""

    def __init__(
        self,
        pages: Sequence[Picture],
        steps: Sequence[Step],
        masks: Sequence[DrawnMask | None],
        depth: Depth | None,
        spread: Spread,
        surveys: dict[int, Survey] | None = None,
    ) -> None:
        super().__init__(pages, steps, [None] * len(steps), depth)
        self._masks, self._spread, self._surveys = masks, spread, surveys or {}
        for step, mask in zip(steps, masks, strict=True):
            sizes = [page.pixels.shape[:2] for page in pages]
            drawn = [page.pixels.shape[:2] for page in Pages.of(mask[1]).headers] if mask else sizes
            if mask and sizes not in (drawn, drawn * len(pages)):
                raise InputError(f"{mask[0]}: the mask is not of the image's size; make them equal")
            pages = [header_after(step, page) for page in pages]

    def restored(self, pages: Sequence[Picture], progress: Progress, hold: bool = False) -> Pages:
        """Return pages whose regions are quickest when they are asked for in raster order."""
        source = Pages.of(pages)
        order = [
            (n, at) for n, page in enumerate(self.headers) for at in windows(page.pixels.shape)
        ]
        measured: dict[int, list[Step]] = {}
        reports: list[list[StepReport]] = []

        def work(index: int, window: Window) -> tuple[Any, ...]:
            if index not in measured:
                survey = self._surveys.pop(index, None) or Survey(source, index)
                measured[index] = _measured(self.steps, survey, source.headers[index])
            return self._work(source, index, window, [*measured[index]])

        results = self._spread(_restore, starmap(work, order))

        def region(index: int, window: Window) -> Picture:
            if order[len(reports) : len(reports) + 1] != [(index, window)]:
                return _restore(*work(index, window))[0]
            page, done = next(results)
            reports.append(done)
            progress(len(reports) / len(order))
            if len(reports) == len(order):
                self.page_reports[0] = [_total(each) for each in zip(*reports, strict=True)]
            return cast(Picture, page)

        return Pages(self.headers, lambda index: region(index, np.s_[0:None, 0:None]), region)

    def _work(
        self, source: Pages, index: int, window: Window, steps: list[Step]
    ) -> tuple[Any, ...]:
        """Read what the result's `window` needs, and return the arguments of `_restore`."""
        factors = [step.result_size((1, 1))[0] for step in steps]
        factor, margin = math.prod(factors), sum(map(_margin, steps))
        rows, columns = (
            slice(
                max(s.start // factor - margin, 0) // ALIGN * ALIGN, -(-s.stop // factor) + margin
            )
            for s in window
        )
        drawn: list[Bools | None] = [None] * len(steps)
        for number, (step, mask) in enumerate(zip(steps, self._masks, strict=True)):
            grown = math.prod(factors[:number])
            down, across = (slice(s.start * grown, s.stop * grown) for s in (rows, columns))
            steps[number] = replace(
                step, measured={**step.measured, "origin": (down.start, across.start)}
            )
            if step.mask and mask:
                part = Pages.of(mask[1]).region(index % len(mask[1]), (down, across))
                drawn[number] = holes_of(marked(part, mask[0]), step.mask.invert)
        core = tuple(
            slice(s.start - read.start * factor, s.stop - read.start * factor)
            for s, read in zip(window, (rows, columns), strict=True)
        )
        return bare(source.region(index, (rows, columns))), steps, drawn, core, self.depth


def _restore(
    page: Picture,
    steps: Sequence[Step],
    drawn: Sequence[Bools | None],
    core: Window,
    depth: Depth | None,
) -> tuple[Picture, list[StepReport]]:
    result, reports = run_steps(page, steps, drawn, ignore_progress, depth)
    return cut(result, core), [r._replace(holes=None, history=(), measured={}) for r in reports]


def _measured(steps: Sequence[Step], survey: Survey, like: Picture) -> list[Step]:
    """Return the steps with all that they would measure, each on the view that it names."""
    views = {"samples": survey.samples, "detail": survey.detail, "overview": survey.overview}
    result = []
    known = {"scale": survey.scale, "reduction": survey.reduction}

    def apply(step: Step, name: str) -> StepReport:
        views[name], (report,) = run_steps(
            views[name], [step], [None], ignore_progress, None, like.pixels.dtype
        )
        return report

    for number, step in enumerate(steps):
        step = replace(step, measured={**step.measured, **known})
        if (name := step.command.surveys) and not step.mask:
            step = replace(step, measured={**step.measured, **apply(step, name).measured})
            # Later steps must see this one's work too. Noise and blur do not show in the overview.
            later = {str(other.command.surveys) for other in steps[number + 1 :]}
            for other in later & {"samples", "detail"} - {name}:
                apply(step, other)
        result.append(step)
    return result


def _margin(step: Step) -> int:
    if step.mask and not step.mask.detect:
        return HOLE_MARGIN
    kernels = [step.measured.get("psf")]
    for spec in step.operators:
        if isinstance(spec, BlurSpec) and spec.kernel is not None:
            kernels.append(kernel_of(spec, step.arrays))
    return ALIGN + PSF_WIDTHS * sum(max(kernel.shape) for kernel in kernels if kernel is not None)


def _total(reports: Sequence[StepReport]) -> StepReport:
    """Return one report of all the regions. A mask may be empty in some, and that is no fault."""
    report = combined(reports)
    counts = {"marks": sum(int(each.estimates.get("marks", 0)) for each in reports)}
    warnings = [
        text
        for text in report.warnings
        if not text.startswith("no pixel") or all(text in each.warnings for each in reports)
    ]
    counts = counts if "marks" in report.estimates else {}
    return report._replace(estimates={**report.estimates, **counts}, warnings=warnings)


def _joined(rows: Sequence[Sequence[Picture]]) -> Picture:
    names = [key for key in ("pixels", "alpha", "infrared") if getattr(rows[0][0], key) is not None]
    planes: dict[str, Any] = {
        key: np.vstack([np.hstack([getattr(page, key) for page in row]) for row in rows])
        for key in names
    }
    return bare(replace(rows[0][0], **planes))


def _busyness(crop: Picture) -> float:
    plane = np.where(voids(crop), np.nan, crop.pixels)[::4, ::4, 0]
    return float(np.nan_to_num(np.abs(np.diff(plane))).sum())
