"""Comparing one test file with its reference: read, score, draw, update."""

import time
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from imrestore.compare.criteria import Criteria
from imrestore.compare.difference_map import Marks, difference_map
from imrestore.compare.matching import Match, Request
from imrestore.compare.outputs import accept, remove_difference, write_difference
from imrestore.compare.pages import frame_of, mismatch, pair_of
from imrestore.compare.reading import read_sides
from imrestore.compare.scores import score
from imrestore.core.arrays import Bools
from imrestore.core.channels import with_channels
from imrestore.core.errors import InputError
from imrestore.core.picture import Picture
from imrestore.metrics.alignment import align
from imrestore.metrics.boxes import Box, union
from imrestore.metrics.pair import Pair
from imrestore.metrics.visible_changes import find_changes
from imrestore.reports.record import Failure, Record

_MOST_CHANGES = 100  # In a record. More tell a reviewer nothing, and swell the reports.

Masks = Mapping[Path, Sequence[Bools]]


def compare(match: Match, criteria: Criteria, masks: Masks, request: Request) -> Record:
    """Return the record of one comparison; a bad file is an error in that record."""
    start = time.perf_counter()
    record = replace(
        match.record(),
        parameters=criteria.as_config(),
        gated=bool(criteria.gates or request.update),
    )
    try:
        try:
            record = _compare(record, match, criteria, masks, request)
        finally:
            if match.diff and not record.diff:
                remove_difference(match.diff)
    except InputError as error:
        record = replace(record, status="error", error=str(error))
    except MemoryError:
        record = replace(record, status="error", error=f"{match.test}: out of memory; lower --jobs")
    return replace(record, seconds=round(time.perf_counter() - start, 4))


def _compare(
    record: Record, match: Match, criteria: Criteria, masks: Masks, request: Request
) -> Record:
    need_pixels = criteria.channels != "auto" or bool(match.diff and match.is_alone)
    reference, test = read_sides(match, request.limits, request.update, need_pixels)
    # A damaged reference matters only if it is to be compared and kept.
    if error := test.error or (None if request.update or not test.pages else reference.error):
        raise error
    if reference.pages and test.pages:
        old, new = reference.pages, test.pages
        try:
            if criteria.channels != "auto":
                old, new = ([with_channels(p, criteria.channels) for p in s] for s in (old, new))
            record = _judge(record, match, old, new, criteria, masks, request.previews)
        except InputError as error:
            named = str(error).startswith(str(match.diff))
            raise InputError(str(error) if named else f"{match.test}: {error}") from None
    else:
        failure = (
            Failure("added", "added: it has no reference; accept it with --update")
            if match.has_test
            else Failure("deleted", "deleted: only the reference exists; drop it with --update")
        )
        record = replace(record, identical=False, failures=[failure])
        if request.previews and (reference.pages or test.pages):
            from imrestore.compare.previews import comparison_previews

            before, after = (next(iter(file.pages), None) for file in (reference, test))
            record = replace(record, previews=comparison_previews(before, after))
    if request.update and not record.identical:
        updated = accept(match, test.data, test.pages, request.limits)
        record = replace(record, failures=(), updated=updated)
    return replace(record, status="failed" if record.failures else "passed")


def _judge(
    record: Record,
    match: Match,
    references: Sequence[Picture],
    tests: Sequence[Picture],
    criteria: Criteria,
    masks: Masks,
    previews: bool,
) -> Record:
    """Score two files that both exist, and draw their worst page."""
    if failure := mismatch(references, tests, criteria.size_tolerance):
        record = replace(record, identical=False, failures=[failure])
        index, worst, pair = (failure.page or 1) - 1, None, None
        obstacle = mismatch([references[index]], [tests[index]])
        if not obstacle or obstacle.gate == "size":
            pair = pair_of(references[index], tests[index], criteria)
    else:
        ignored = _ignored_pixels(references, tests, criteria, masks)
        scores = score(references, tests, criteria, ignored)
        record = replace(
            record,
            identical=scores.identical,
            metrics=scores.metrics,
            layout=scores.layout,
            failures=scores.failures,
            warnings=scores.warnings,
        )
        index, worst, pair = scores.worst_page, scores.worst_region, scores.worst_pair
    if record.identical and not (match.diff and match.is_alone):
        return record
    reference, test = references[index], tests[index]
    canvas = union([frame_of(reference), frame_of(test)]) or frame_of(test)
    marks = None
    if pair:
        record, marks = _with_changes(record, pair, criteria, worst, bool(match.diff) or previews)
    if match.diff and marks:
        indices, palette, _ = difference_map(marks, canvas)
        write_difference(match.diff, match.reference, indices, palette)
        record = replace(record, diff=str(match.diff))
    if previews and not record.identical:
        from imrestore.compare.previews import comparison_previews

        record = replace(record, previews=comparison_previews(reference, test, marks))
    return record


def _with_changes(
    record: Record, pair: Pair, criteria: Criteria, worst: Box | None, is_drawn: bool
) -> tuple[Record, Marks]:
    """Return the record with the regions and moves that it calls for, and what to draw."""
    if any(metric.name == "visible-changes" for metric in criteria.wanted()):
        changes, alignment = pair.once(find_changes)
        regions = [change.region for change in changes if change.strength]
        marks = Marks(pair, alignment, regions, None if changes else worst)
        record = replace(record, changes=changes[:_MOST_CHANGES])
    else:
        alignment = pair.once(align) if is_drawn else None
        marks = Marks(pair, alignment, None, None if alignment else worst)
    return replace(record, moves=alignment.moves if alignment else ()), marks


def _ignored_pixels(
    references: Sequence[Picture], tests: Sequence[Picture], criteria: Criteria, masks: Masks
) -> list[Bools | None]:
    """Return the union of the ignore masks for each page; a mask of one page serves them all."""
    combined: list[Bools | None] = [None] * len(tests)
    for path in criteria.ignore_mask:
        pages = masks[path]
        if len(pages) not in (1, len(tests)):
            raise InputError(
                f"the ignore mask {path} has {len(pages)} pages; give 1 or {len(tests)}"
            )
        for index, earlier in enumerate(combined):
            mask = pages[index % len(pages)]
            _, _, width, height = frame_of(tests[index]).within(frame_of(references[index]))
            if np.abs(np.subtract(mask.shape, (height, width))).max() > criteria.size_tolerance:
                raise InputError(
                    f"is {width}x{height} and the ignore mask {path} is "
                    f"{mask.shape[1]}x{mask.shape[0]}; make them equal"
                )
            if criteria.size_tolerance:
                mask = np.pad(mask, (0, criteria.size_tolerance), "edge")[:height, :width]
            combined[index] = mask if earlier is None else mask | earlier
    return combined
