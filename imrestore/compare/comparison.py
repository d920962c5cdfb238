"""Comparing one test file with its reference: read, score, draw, update."""

import math
import time
from dataclasses import replace

from imrestore.compare.criteria import Criteria
from imrestore.compare.difference_map import Marks, difference_map
from imrestore.compare.matching import Match, Request
from imrestore.compare.outputs import accept, remove_difference, write_difference
from imrestore.compare.pages import canvas_of, mismatch, page_kind, pair_of
from imrestore.compare.reading import read_sides
from imrestore.compare.scores import Masks, judge
from imrestore.core.errors import InputError
from imrestore.core.install import needs_full_install
from imrestore.core.pages import Pages
from imrestore.core.picture import Picture
from imrestore.core.progress import Progress
from imrestore.metrics.alignment import align
from imrestore.metrics.visible_changes import find_changes
from imrestore.reports.record import Failure, Record

_MOST_CHANGES = 100  # In a record. More tell a reviewer nothing, and swell the reports.
_MOST_DRAWN = 2**26  # Pixels of the difference picture of pages on disk; viewers open no more.


def compare(
    match: Match, criteria: Criteria, masks: Masks, request: Request, progress: Progress
) -> Record:
    """Return the record of one comparison; a bad file is an error in that record."""
    start = time.perf_counter()
    record = match.record(parameters=criteria.as_config(), gated=bool(criteria.gates))
    try:
        if match.diff:
            remove_difference(match.diff)
        record = _compare(record, match, criteria, masks, request, progress)
    except InputError as error:
        is_named = str(error).startswith(tuple(map(str, (match.reference, match.test, match.diff))))
        message = str(error) if is_named else f"{match.test}: {error}"
        record = replace(record, status="error", error=message)
    except ModuleNotFoundError as error:
        record = replace(record, status="error", error=needs_full_install(record.input, error.name))
    except MemoryError:
        record = replace(record, status="error", error=f"{match.test}: out of memory; lower --jobs")
    seconds = round(time.perf_counter() - start, 4)
    return replace(record, gated=record.gated or request.update, seconds=seconds)


def _compare(
    record: Record,
    match: Match,
    criteria: Criteria,
    masks: Masks,
    request: Request,
    progress: Progress,
) -> Record:
    if match.is_same_unread_picture():
        return replace(record, identical=True)
    old, new, data = read_sides(match, request, criteria)
    record = replace(record, page_kind=page_kind(old, new))
    before: Picture | None
    after: Picture | None
    marks: Marks | None
    if failure := _obstacle(match, old, new, criteria):
        record = replace(record, identical=False, failures=[failure])
        before, after = (pages[(failure.page or 1) - 1] if pages else None for pages in (old, new))
        marks = _marks_of_unlike(before, after, criteria) if before and after else None
    else:
        record, (before, after, pair, region) = judge(record, old, new, criteria, masks, progress)
        marks = Marks(pair, worst=region)
    if marks and (match.always_draws or not record.identical):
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


def _obstacle(match: Match, old: Pages, new: Pages, criteria: Criteria) -> Failure | None:
    """Return why the files cannot be scored, if they cannot."""
    if not match.has_test:
        return Failure("deleted", "deleted: only the reference exists; drop it with --update")
    if not old:
        return Failure("added", "added: it has no reference; accept it with --update")
    return mismatch(old, new, criteria.size_tolerance)


def _marks_of_unlike(before: Picture, after: Picture, criteria: Criteria) -> Marks | None:
    """Pages of two sizes can still be laid over each other; those of other channels cannot."""
    failure = mismatch([before], [after])
    return None if failure and failure.gate != "size" else Marks(pair_of(before, after, criteria))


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
