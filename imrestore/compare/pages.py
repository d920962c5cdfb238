"""Putting pages of two files side by side, however each was stored."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from imrestore.compare.criteria import Criteria
from imrestore.core.arrays import Bools
from imrestore.core.convert import to_mode
from imrestore.core.pages import Pages, cut, header
from imrestore.core.picture import Picture
from imrestore.metrics.boxes import Box
from imrestore.metrics.pair import OnDisk, Pair, frame_of
from imrestore.reports.record import Failure, PageKind


def canvas_of(*pages: Picture | None) -> Box:
    """Return the box that covers the pages."""
    return Box(*map(max, zip(*(frame_of(page) for page in pages if page), strict=True)))


def page_kind(*files: Sequence[Picture]) -> PageKind:
    """Return what the pages of these files are called."""
    firsts = (Pages.of(pages).headers[0] for pages in files if pages)
    return "page" if all(page.storage.duration is None for page in firsts) else "frame"


def mismatch(
    references: Sequence[Picture], tests: Sequence[Picture], tolerance: int = 0
) -> Failure | None:
    """Return why two files cannot be compared, if they cannot. Sides may differ by `tolerance`."""
    if len(references) != len(tests):
        counts = f"{len(references)} to {len(tests)}"
        return Failure("pages", f"{page_kind(references, tests)}s changed from {counts}")
    headers = zip(Pages.of(references).headers, Pages.of(tests).headers, strict=True)
    for number, (reference, test) in enumerate(headers, 1):
        page = number if len(tests) > 1 else None
        before, after = reference.pixels.shape, test.pixels.shape
        if "bands" in (reference.mode, test.mode) and before[2] != after[2]:
            counts = f"{before[2]} to {after[2]}"
            return Failure("channels", f"channels changed from {counts}", page=page)
        if max(abs(before[0] - after[0]), abs(before[1] - after[1])) > tolerance:
            sizes = f"{before[1]}x{before[0]} to {after[1]}x{after[0]}"
            return Failure("size", f"size changed from {sizes}", page=page)
    return None


def pair_of(old: Picture, new: Picture, criteria: Criteria, mask: Bools | None = None) -> Pair:
    """Pair two pages at their top left corner. Sizes within the tolerance are cut to one."""
    is_one_page = old is new
    if old.mode != new.mode and "bands" not in (old.mode, new.mode):
        old, new = without_ink(old), without_ink(new)
    if old.infrared is not None and new.infrared is not None and old.mode == new.mode:
        old, new = _converted(old, _with_infrared), _converted(new, _with_infrared)
    if old.pixels.dtype == new.pixels.dtype:
        # A writer that drops the tag leaves the value's meaning as it was.
        old = replace(old, nodata=new.nodata if old.nodata is None else old.nodata)
        new = replace(new, nodata=old.nodata if new.nodata is None else new.nodata)
        if new.pixels.itemsize > 2:
            # The range of wide integers is inferred from their values, so it may differ by chance.
            ends = (*old.value_range, *new.value_range)
            old, new = (replace(side, value_range=(min(ends), max(ends))) for side in (old, new))
    if not mismatch([old], [new], criteria.size_tolerance):
        common = frame_of(old).within(frame_of(new)).slices
        old, new = cut(old, common), cut(new, common)
    return Pair(old, old if is_one_page else new, criteria.data_range, criteria.ignore, mask)


def _with_infrared(page: Picture) -> Picture:
    return replace(page, pixels=np.dstack([page.pixels, np.asarray(page.infrared)]))


def without_ink(page: Picture) -> Picture:
    """Return a CMYK page as RGB, and any other as it is."""
    return _converted(page, lambda part: to_mode(part, "rgb")) if page.mode == "cmyk" else page


def _converted(page: Picture, change: Callable[[Picture], Picture]) -> Picture:
    """Make a change that looks at each pixel alone; to a page on disk, as it is read."""
    if not isinstance(page, OnDisk):
        return change(page)
    changed = header(change(cut(page, (slice(1), slice(1)))), page.pixels.shape[:2])
    assert isinstance(changed, OnDisk)
    return replace(changed, region=lambda window: change(page.region(window)))
