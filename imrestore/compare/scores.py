"""Scoring the pages of a file against those of its reference, and applying the gates."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from imrestore.compare.criteria import Criteria
from imrestore.compare.pages import mismatch, pair_of
from imrestore.core.arrays import Bools
from imrestore.core.errors import InputError
from imrestore.core.picture import Picture
from imrestore.metrics import mse
from imrestore.metrics.boxes import Box
from imrestore.metrics.differences import differences, largest_error
from imrestore.metrics.pair import Pair
from imrestore.reports.record import Failure, Layout
from imrestore.reports.text import gate_message

_DEFAULTS = Criteria()


class Scores(NamedTuple):
    """Each metric at its worst over the pages, and the page and region most worth a look."""

    metrics: Mapping[str, float]
    identical: bool
    layout: Layout
    failures: Sequence[Failure]
    warnings: Sequence[str]
    worst_page: int
    worst_pair: Pair
    worst_region: Box | None


def score(
    references: Sequence[Picture],
    tests: Sequence[Picture],
    criteria: Criteria = _DEFAULTS,
    masks: Sequence[Bools | None] = (),
) -> Scores:
    """Score `tests`; `masks`, if given, has the ignored pixels of each page."""
    if failure := mismatch(references, tests, criteria.size_tolerance):
        raise InputError(
            f"cannot be scored against its reference ({failure.message}); give one that matches"
        )
    total: Scores | None = None
    for index, (reference, test) in enumerate(zip(references, tests, strict=True)):
        page = _score_page(reference, test, criteria, masks[index] if masks else None)
        if len(tests) > 1:
            failures = [failure._replace(page=index + 1) for failure in page.failures]
            layout = page.layout._replace(pages=len(tests))
            page = page._replace(failures=failures, layout=layout, worst_page=index)
        total = _combined(total, page, criteria) if total else page
    assert total
    return total


def _combined(earlier: Scores, page: Scores, criteria: Criteria) -> Scores:
    both = earlier, page
    worst = max(both, key=lambda scores: (bool(scores.failures), mse.measure(scores.worst_pair)))
    return worst._replace(
        metrics={
            row.name: (max if row.lower_is_better else min)(s.metrics[row.name] for s in both)
            for row in criteria.wanted()
        },
        identical=earlier.identical and page.identical,
        failures=[*earlier.failures, *page.failures],
        warnings=list(dict.fromkeys([*earlier.warnings, *page.warnings])),
    )


def _score_page(
    reference: Picture, test: Picture, criteria: Criteria, mask: Bools | None
) -> Scores:
    pair = pair_of(reference, test, criteria, mask)
    found = pair.once(differences)
    metrics = {
        row.name: row.function("measure")(pair, **criteria.parameters(row))
        if found.changed
        else row.perfect
        for row in criteria.wanted()
    }
    failures, worst = [], largest_error(pair) if found.changed else None
    for row, limit in criteria.limits(found.pixels).items():
        value = metrics[row.name]
        if not (value <= limit if row.lower_is_better else value >= limit):
            region = row.function("locate")(pair)
            message = gate_message(row.gate, value, limit, region)
            failures.append(Failure(row.gate, message, value, limit, region))
            worst = worst if row.is_count else region
    _, _, width, height = pair.frame
    return Scores(
        metrics=metrics,
        identical=not found.changed and reference.pixels.shape[:2] == test.pixels.shape[:2],
        layout=Layout(width, height, pair.channels, pair.has_alpha, 1, pair.data_range),
        failures=failures,
        warnings=list(_warnings(reference, test, pair, criteria)),
        worst_page=0,
        worst_pair=pair,
        worst_region=worst,
    )


def _warnings(reference: Picture, test: Picture, pair: Pair, criteria: Criteria) -> Iterator[str]:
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
    for box in criteria.ignore:
        if 0 in box.within(pair.frame)[2:]:
            yield f"the ignored rectangle {box} lies outside the image"
