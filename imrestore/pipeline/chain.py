"""Steps applied in turn to the pages of one file, in floating point between them."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import product
from typing import Any

import numpy as np

from imrestore.core.arrays import Bools
from imrestore.core.convert import Depth, to_depth
from imrestore.core.errors import InputError
from imrestore.core.pages import Pages, header
from imrestore.core.picture import Picture, Storage
from imrestore.core.progress import Progress, part_of
from imrestore.io.masks import fit_mask, marked
from imrestore.io.metadata.resizing import resized
from imrestore.pipeline.page import restore_page
from imrestore.pipeline.solve import combined
from imrestore.pipeline.step import Step, StepReport, Work

# What errors call a mask, and its pages.
DrawnMask = tuple[str, Sequence[Picture]]


class Chain:
    """The work on one file. Making it checks each step's mask, before any step has run.

    It is made from the headers of the pages, so their pixels may come later.

    Attributes
    ----------
    headers : list of Picture
        Those of the result.
    sources : range
        The page from which each of them comes.
    warnings : list of str
        About the masks.
    page_reports : dict
        For the index of each page that is done, the report of each step.
    """

    def __init__(
        self,
        pages: Sequence[Picture],
        steps: Sequence[Step],
        masks: Sequence[DrawnMask | None],
        depth: Depth | None = None,
    ) -> None:
        self.steps, self.depth = steps, depth
        self._drawn: list[Sequence[Bools | None]] = []
        self.headers = [header(page) for page in pages]
        self.sources = range(len(pages))
        self._types = [page.pixels.dtype for page in pages]
        self.warnings: list[str] = []
        self.page_reports: dict[int, list[StepReport]] = {}
        for step, mask in zip(steps, masks, strict=True):
            drawn: Sequence[Bools | None] = [None] * len(pages)
            if step.mask and mask:
                coverage = [marked(page, mask[0]) for page in mask[1]]
                drawn, warnings = fit_mask(coverage, self.headers, mask[0], step.mask.invert)
                self.warnings += warnings
            self._drawn.append(drawn)
            for (rows, columns), page in product(
                step.mask.boxes() if step.mask else (), self.headers
            ):
                if rows.start >= len(page.pixels) or columns.start >= page.pixels.shape[1]:
                    raise InputError("a `region` lies outside the picture; give X,Y,W,H within it")
            self.headers = [header_after(step, page) for page in self.headers]
        self.headers = [*Pages.of(self.headers).map(partial(to_depth, depth=depth)).headers]

    def restored(self, pages: Sequence[Picture], progress: Progress, hold: bool = True) -> Pages:
        """Return pages that are restored when they are asked for.

        Unless they `hold` them, the reports drop the holes and the history, which take memory.
        """

        def restore(index: int) -> Picture:
            drawn, part = (
                [each[index] for each in self._drawn],
                part_of(progress, index, len(pages)),
            )
            page, reports = run_steps(
                pages[index], self.steps, drawn, part, self.depth, self._types[index]
            )
            self.keep(index, reports, hold)
            return page

        return Pages(self.headers, restore)

    def keep(self, index: int, reports: list[StepReport], hold: bool) -> None:
        """Note a page's reports."""
        light = [report._replace(holes=None, history=(), measured={}) for report in reports]
        self.page_reports[index] = reports if hold else light

    def reports(self) -> list[StepReport]:
        """Return one report for each step, of all the pages that are done."""
        return [combined(each) for each in zip(*self.page_reports.values(), strict=True)]


def run_steps(
    page: Picture,
    steps: Sequence[Step],
    drawn: Sequence[Bools | None],
    progress: Progress,
    depth: Depth | None = None,
    stored: np.dtype[Any] | None = None,
) -> tuple[Picture, list[StepReport]]:
    """Return the page after all the steps, rounded once, and the report of each.

    `stored` is the file's type, where it is not the page's.
    """
    stored, reports = page.pixels.dtype if stored is None else stored, []
    for number in range(len(steps)):
        page, report = restore_page(work_for(page, steps, number, drawn, progress, depth, stored))
        reports.append(report)
    return finished(page, reports, depth, stored)


def work_for(
    page: Picture,
    steps: Sequence[Step],
    number: int,
    masks: Sequence[Bools | None],
    progress: Progress,
    depth: Depth | None,
    stored: np.dtype[Any] | None,
) -> Work:
    """Return the work of one of the steps. Only the last one rounds."""
    assert stored is not None
    is_last = number == len(steps) - 1 and not depth
    dtype = stored if is_last else np.promote_types(stored, np.float32)
    work = Work(
        page, steps[number], part_of(progress, number, len(steps)), stored.kind != "f", dtype
    )
    return work._replace(drawn=masks[number], masks=masks, stored=stored)


def finished(
    page: Picture, reports: list[StepReport], depth: Depth | None, stored: np.dtype[Any] | None
) -> tuple[Picture, list[StepReport]]:
    """Return the last step's page at the `depth` that is wanted."""
    assert stored is not None
    if (
        depth in (8, 16)
        and stored.kind == "f"
        and reports
        and ((page.pixels < -0.01) | (page.pixels > 1.01)).any()
    ):
        reports[-1] = reports[-1].adding(["values beyond 0 and 1 are clipped by `depth`"])
    return to_depth(page, depth), reports


def header_after(step: Step, page: Picture) -> Picture:
    """Return the header of what the step will make of a page."""
    height, width = page.pixels.shape[:2]
    blank = header(page, step.result_size((height, width)))
    if blank.pixels.shape == page.pixels.shape:
        return blank
    return resized(header(page), blank.pixels, blank.alpha)


def bare(page: Picture) -> Picture:
    """Return the page without its open file and its metadata, which need not travel."""
    storage = Storage(lossy_bytes=page.storage.lossy_bytes)
    return replace(page, storage=storage, exif=None, xmp=None, iptc=None)
