"""Scoring the pages of a file against those of its reference, and applying the gates."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from imrestore.compare.criteria import Criteria
from imrestore.compare.pages import mismatch, pair_of
from imrestore.core.arrays import Bools
from imrestore.core.errors import InputError
from imrestore.core.picture import Picture
from imrestore.core.progress import Progress, ignore_progress
from imrestore.core.threads import thread_map
from imrestore.metrics.boxes import Box
from imrestore.metrics.differences import differences, locate, mse
from imrestore.metrics.pair import Pair, frame_of
from imrestore.metrics.table import Metric
from imrestore.metrics.visible_changes import passing_sensitivity
from imrestore.reports.record import Failure, Layout, Record
from imrestore.reports.text import gate_message

Masks = Mapping[Path, Sequence[Bools]]


class Worst(NamedTuple):
    """The page that failed, or else differs most, in both files; and its worst region."""

    reference: Picture
    test: Picture
    pair: Pair
    region: Box | None


def score(references: Sequence[Picture], tests: Sequence[Picture]) -> Record:
    """Return a record of the default scores."""
    if failure := mismatch(references, tests):
        raise InputError(
            f"cannot be scored against its reference ({failure.message}); give one that matches"
        )
    return judge(Record(input=""), references, tests, Criteria(), {})[0]


def judge(
    record: Record,
    references: Sequence[Picture],
    tests: Sequence[Picture],
    criteria: Criteria,
    masks: Masks,
    progress: Progress = ignore_progress,
) -> tuple[Record, Worst]:
    """Return the record with each metric at its worst. Only the worst page so far is held."""
    scores = {row: row.perfect for row in criteria.wanted()}
    failures, warnings, identical = [], dict.fromkeys(record.warnings), True
    worst_rank, worst_page = (False, -1.0), None
    for index in range(len(tests)):
        reference, test = _both(references, tests, index)
        page = index + 1 if len(tests) > 1 else None
        frame = frame_of(reference).within(frame_of(test))
        pair = pair_of(reference, test, criteria, _mask(masks, criteria, frame, index, len(tests)))
        found = pair.once(differences)
        if not found.pixels and (criteria.ignore or criteria.ignore_mask):
            raise InputError("every pixel is ignored; leave some of the image to compare")
        values = {
            row: row.measure(pair, **criteria.parameters(row)) if found.changed else row.perfect
            for row in scores
        }
        region, failed = locate(pair) if found.changed else None, False
        for row, limit in criteria.limits(found.pixels).items():
            if row.worst([values[row], limit]) != limit:
                failure = _failure(pair, row, values[row], limit, criteria)
                failures.append(failure._replace(page=page))
                region, failed = region if row.is_count else failure.region, True
        passed = bool(criteria.gates and found.changed and not failed)
        warnings |= dict.fromkeys(_warnings(reference, test, pair, passed))
        scores = {row: row.worst([scores[row], values[row]]) for row in scores}
        identical &= not found.changed and frame_of(reference) == frame_of(test)
        if (rank := (failed, mse(pair))) > worst_rank:
            worst, worst_rank, worst_page = Worst(reference, test, pair, region), rank, page
        progress((index + 1) / len(tests))
    pair = worst.pair
    _, _, width, height = pair.frame
    record = replace(
        record,
        identical=identical,
        metrics={row.name: value for row, value in scores.items()},
        layout=Layout(width, height, pair.channels, pair.has_alpha, len(tests), pair.data_range),
        failures=failures,
        warnings=list(warnings),
        worst_page=None if identical else worst_page,
    )
    return record, worst


def _both(references: Sequence[Picture], tests: Sequence[Picture], index: int) -> list[Picture]:
    """Return a page of each file. Those of two stacks are decoded side by side."""
    if references is tests:
        return [tests[index]] * 2
    if len(tests) == 1:
        return [references[0], tests[0]]
    return thread_map(lambda pages: pages[index], (references, tests))


def _failure(pair: Pair, row: Metric, value: float, limit: float, criteria: Criteria) -> Failure:
    region = row.measure(pair, row.locator, **criteria.parameters(row))
    message, lower = gate_message(row.gate, value, limit, region), None
    if "sensitivity" in row.parameters:
        lower = passing_sensitivity(pair, criteria.sensitivity, int(limit))
        message += f"; it would pass with --sensitivity {lower:g}" if lower else ""
    return Failure(row.gate, message, value, limit, region, passing_sensitivity=lower)


def _mask(masks: Masks, criteria: Criteria, frame: Box, index: int, count: int) -> Bools | None:
    """Return the union of the ignore masks for a page; a mask of one page serves all `count`."""
    combined = None
    for path in criteria.ignore_mask:
        pages = masks[path]
        if len(pages) not in (1, count):
            raise InputError(f"the ignore mask {path} has {len(pages)} pages; give 1 or {count}")
        mask = pages[index % len(pages)]
        if np.abs(np.subtract(mask.shape, frame.shape)).max() > criteria.size_tolerance:
            raise InputError(
                f"is {frame.width}x{frame.height} and the ignore mask {path} is "
                f"{mask.shape[1]}x{mask.shape[0]}; make them equal"
            )
        if criteria.size_tolerance:
            mask = np.pad(mask, (0, criteria.size_tolerance), "edge")[frame.slices]
        combined = mask if combined is None else mask | combined
    return combined


def _warnings(reference: Picture, test: Picture, pair: Pair, passed: bool) -> Iterator[str]:
    if passed and pair.is_dim():
        yield (
            "the picture fills little of its range, in which even a large change passes; "
            "give the true range with `data_range`"
        )
    if pair.exceeds_range():
        yield (
            "float values lie far outside 0 to 1, the range that the scores assume; "
            "give the true one with `imrestore metric --data-range`"
        )
    if reference.mode != test.mode and "cmyk" in (reference.mode, test.mode):
        yield "only one image is CMYK, so it was converted to RGB"
    elif reference.icc and test.icc and reference.icc != test.icc:
        yield "the colour profiles differ; the stored values were compared"
    if (reference.infrared is None) != (test.infrared is None):
        yield "only one image has an infrared channel, so that was not compared"
    for box in pair.ignore:
        if 0 in box.within(pair.frame)[2:]:
            yield f"the ignored rectangle {box} lies outside the image"
