"""Comparing one test file with its reference: read, score, draw, update."""

import math
import time
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from imrestore.compare.criteria import Criteria
from imrestore.compare.difference_map import Marks, difference_map
from imrestore.compare.matching import Match, Request
from imrestore.compare.outputs import accept, remove_difference, write_difference
from imrestore.compare.pages import canvas_of, converted, mismatch, pair_of
from imrestore.compare.reading import read_sides
from imrestore.compare.scores import Masks, judge
from imrestore.core.channels import with_channels
from imrestore.core.errors import InputError
from imrestore.core.picture import Picture
from imrestore.metrics.alignment import align
from imrestore.metrics.visible_changes import find_changes
from imrestore.reports.record import Failure, Record

_MOST_CHANGES = 100  # In a record. More tell a reviewer nothing, and swell the reports.
_MOST_DRAWN = 2**26  # Pixels of the difference picture of pages on disk; viewers open no more.


def compare(match: Match, criteria: Criteria, masks: Masks, request: Request) -> Record:
    """Return the record of one comparison; a bad file is an error in that record."""
    start = time.perf_counter()
    record = match.record(parameters=criteria.as_config(), gated=bool(criteria.gates))
    try:
        if match.diff:
            remove_difference(match.diff)
        record = _compare(record, match, criteria, masks, request)
    except InputError as error:
        is_named = str(error).startswith(tuple(map(str, (match.reference, match.test, match.diff))))
        message = str(error) if is_named else f"{match.test}: {error}"
        record = replace(record, status="error", error=message)
    except MemoryError:
        record = replace(record, status="error", error=f"{match.test}: out of memory; lower --jobs")
    seconds = round(time.perf_counter() - start, 4)
    return replace(record, gated=record.gated or request.update, seconds=seconds)


def _compare(
    record: Record, match: Match, criteria: Criteria, masks: Masks, request: Request
) -> Record:
    if match.is_same_unread_picture():
        return replace(record, identical=True)
    always_draws = bool(match.diff and match.is_alone)
    need_pixels = criteria.channels != "auto" or always_draws
    old, new, data = read_sides(match, request, need_pixels, criteria.finds_changes)
    marks, index = None, 0
    if old and new:
        change = partial(with_channels, channels=criteria.channels)
        shown = [[converted(page, change) for page in side] for side in (old, new)]
        record, index, marks = _judged(record, shown[0], shown[1], criteria, masks)
    else:
        failure = (
            Failure("added", "added: it has no reference; accept it with --update")
            if match.has_test
            else Failure("deleted", "deleted: only the reference exists; drop it with --update")
        )
        record, shown = replace(record, identical=False, failures=[failure]), [old, new]
    before, after = (pages[index] if pages else None for pages in shown)
    if marks and (always_draws or not record.identical):
        record, marks = _with_changes(record, marks, criteria, bool(match.diff) or request.previews)
        if match.diff:
            canvas, factor = canvas_of(before, after), 1
            if marks.pair.is_on_disk and canvas.area > _MOST_DRAWN:
                factor = math.ceil(math.sqrt(canvas.area / _MOST_DRAWN))
                warning = f"the difference picture is reduced {factor} times"
                record = replace(record, warnings=[*record.warnings, warning])
            indices, palette, _ = difference_map(marks, canvas, factor)
            write_difference(match.diff, match.reference, indices, palette)
            record = replace(record, diff=str(match.diff))
    if request.previews and not record.identical and (before or after):
        from imrestore.compare.previews import comparison_previews

        record = replace(record, previews=comparison_previews(before, after, marks))
    # With no gate nothing fails, and then the baseline is to be the same as the test image.
    if request.update and (record.failures or not (criteria.gates or record.identical)):
        record = replace(record, failures=(), updated=accept(match, data, new, request.limits))
    return replace(record, status="failed" if record.failures else "passed")


def _judged(
    record: Record, old: Sequence[Picture], new: Sequence[Picture], criteria: Criteria, masks: Masks
) -> tuple[Record, int, Marks | None]:
    """Return the record of two files that both exist, their worst page, and what to draw of it."""
    if not (failure := mismatch(old, new, criteria.size_tolerance)):
        record, index, pair, worst = judge(record, old, new, criteria, masks)
        return record, index, Marks(pair, worst=worst)
    index = (failure.page or 1) - 1
    obstacle = mismatch([old[index]], [new[index]])
    can_draw = not obstacle or obstacle.gate == "size"
    marks = Marks(pair_of(old[index], new[index], criteria)) if can_draw else None
    return replace(record, identical=False, failures=[failure]), index, marks


def _with_changes(
    record: Record, marks: Marks, criteria: Criteria, is_drawn: bool
) -> tuple[Record, Marks]:
    """Return the record and its marks with the regions and moves that are called for."""
    if criteria.finds_changes:
        changes, alignment = find_changes(marks.pair, criteria.sensitivity)
        regions = [change.region for change in changes if change.strength]
        marks = Marks(marks.pair, alignment, regions, None if changes else marks.worst)
        record = replace(record, changes=changes[:_MOST_CHANGES])
    elif is_drawn and not marks.pair.is_on_disk and (alignment := marks.pair.once(align)):
        marks = Marks(marks.pair, alignment)
    return replace(record, moves=marks.alignment.moves if marks.alignment else ()), marks
