"""Putting pages of two files side by side, however each was stored."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from imrestore.compare.criteria import Criteria
from imrestore.core.arrays import Bools
from imrestore.core.convert import to_mode
from imrestore.core.picture import Picture
from imrestore.metrics.boxes import Box
from imrestore.metrics.pair import Operand, Pair
from imrestore.reports.record import Failure


def frame_of(page: Picture) -> Box:
    """Return the box of the whole page."""
    return Box(0, 0, page.pixels.shape[1], page.pixels.shape[0])


def operand_of(page: Picture) -> Operand:
    """Return a page as the metrics take it."""
    return Operand(page.pixels, page.value_range, page.alpha, page.nodata)


def mismatch(
    references: Sequence[Picture], tests: Sequence[Picture], tolerance: int = 0
) -> Failure | None:
    """Return why two files cannot be compared, if they cannot. Sides may differ by `tolerance`."""
    if len(references) != len(tests):
        return Failure("pages", f"pages changed from {len(references)} to {len(tests)}")
    for number, (reference, test) in enumerate(zip(references, tests, strict=True), 1):
        page = number if len(tests) > 1 else None
        modes = {reference.mode, test.mode}
        before, after = reference.pixels.shape, test.pixels.shape
        if "bands" in modes and before[2] != after[2]:
            return Failure(
                "channels", f"channels changed from {before[2]} to {after[2]}", page=page
            )
        if max(abs(before[0] - after[0]), abs(before[1] - after[1])) > tolerance:
            sizes = f"{before[1]}x{before[0]} to {after[1]}x{after[0]}"
            return Failure("size", f"size changed from {sizes}", page=page)
    return None


def pair_of(
    reference: Picture, test: Picture, criteria: Criteria, mask: Bools | None = None
) -> Pair:
    """Pair two pages at their top left corner. Sizes within the tolerance are cut to one."""
    is_one_page = reference is test
    if reference.mode != test.mode and "bands" not in (reference.mode, test.mode):
        reference, test = without_ink(reference), without_ink(test)
    if reference.infrared is not None and test.infrared is not None and reference.mode == test.mode:
        reference, test = (
            replace(page, pixels=np.dstack([page.pixels, np.asarray(page.infrared)]))
            for page in (reference, test)
        )
    old, new = operand_of(reference), operand_of(test)
    if old.pixels.dtype == new.pixels.dtype:
        # A writer that drops the tag leaves the value's meaning as it was.
        old = old._replace(nodata=new.nodata if old.nodata is None else old.nodata)
        new = new._replace(nodata=old.nodata if new.nodata is None else new.nodata)
        if new.pixels.itemsize > 2:
            # The range of wide integers is inferred from their values, so it may differ by chance.
            ends = (*old.value_range, *new.value_range)
            old, new = (side._replace(value_range=(min(ends), max(ends))) for side in (old, new))
    if not mismatch([reference], [test], criteria.size_tolerance):
        common = frame_of(reference).within(frame_of(test))
        old, new = old.part(*common.slices), new.part(*common.slices)
    return Pair(
        old,
        old if is_one_page else new,
        data_range=criteria.data_range,
        ignore=criteria.ignore,
        ignore_mask=mask,
    )


def without_ink(page: Picture) -> Picture:
    """Return a CMYK page as RGB, and any other as it is."""
    return to_mode(page, "rgb") if page.mode == "cmyk" else page
