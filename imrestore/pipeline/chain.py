"""Steps applied in turn to the pages of one file, in floating point between them."""

from collections.abc import Sequence

import numpy as np

from imrestore.config.operators import Size
from imrestore.config.step import Step
from imrestore.core.arrays import Bools
from imrestore.core.pages import Pages, header
from imrestore.core.picture import Picture
from imrestore.core.progress import Progress, part_of
from imrestore.io.metadata.resizing import resized
from imrestore.pipeline.holes import drawn_holes
from imrestore.pipeline.page import restore_page
from imrestore.pipeline.solve import StepReport, combined

# What errors call a mask, and its pages.
DrawnMask = tuple[str, Sequence[Picture]]


class Chain:
    """The work on one file. Making it checks each step's mask, before any step has run.

    It is made from the sizes and types of the pages, so their pixels may come later.

    Attributes
    ----------
    headers : list of Picture
        The result's pages, but for their pixels.
    warnings : list of str
        About the masks.
    page_reports : dict
        For the index of each page that is done, the report of each step.
    """

    def __init__(
        self, pages: Sequence[Picture], steps: Sequence[Step], masks: Sequence[DrawnMask | None]
    ) -> None:
        self._steps = steps
        self._drawn: list[Sequence[Bools | None]] = []
        self.headers = [header(page) for page in pages]
        self.warnings: list[str] = []
        self.page_reports: dict[int, list[StepReport]] = {}
        for step, mask in zip(steps, masks, strict=True):
            drawn: Sequence[Bools | None] = [None] * len(pages)
            if step.mask and mask:
                drawn, warnings = drawn_holes(*mask, self.headers, step.mask)
                self.warnings += warnings
            self._drawn.append(drawn)
            self.headers = [header_after(step, page) for page in self.headers]

    def run(
        self, pages: Sequence[Picture], progress: Progress
    ) -> tuple[list[Picture], list[StepReport]]:
        """Return the restored pages, and one report for each step."""
        return [self._restore(pages, n, progress) for n in range(len(pages))], self.reports()

    def lazily(self, pages: Sequence[Picture], progress: Progress) -> Pages:
        """Return pages that are restored when they are asked for, and of which nothing is held."""

        def restore(index: int) -> Picture:
            page = self._restore(pages, index, progress)
            reports = self.page_reports[index]
            reports[:] = [report._replace(holes=None, history=()) for report in reports]
            return page

        return Pages(self.headers, restore)

    def reports(self) -> list[StepReport]:
        """Return one report for each step, of all the pages that are done."""
        return [combined(each) for each in zip(*self.page_reports.values(), strict=True)]

    def _restore(self, pages: Sequence[Picture], index: int, progress: Progress) -> Picture:
        page, stored, reports = pages[index], self.headers[index].pixels.dtype, []
        progress = part_of(progress, index, len(pages))
        for number, step in enumerate(self._steps):
            is_last = number == len(self._steps) - 1
            page, report = restore_page(
                page,
                step,
                self._drawn[number][index],
                part_of(progress, number, len(self._steps)),
                integer=stored.kind != "f",
                dtype=stored if is_last else np.promote_types(stored, np.float32),
            )
            reports.append(report)
        self.page_reports[index] = reports
        return page


def size_of(page: Picture) -> Size:
    """Return the page's height and width."""
    return page.pixels.shape[0], page.pixels.shape[1]


def header_after(step: Step, page: Picture) -> Picture:
    """Return what the step will make of a page, but for its pixels."""
    blank = header(page, step.result_size(size_of(page)))
    if size_of(blank) == size_of(page):
        return blank
    return resized(header(page), blank.pixels, blank.alpha)
