"""Scores, failures and names as people read them, the same in every report."""

import math
import re
from collections import Counter
from collections.abc import Sequence
from typing import TYPE_CHECKING

from imrestore.metrics.boxes import Box
from imrestore.metrics.table import GATES, METRICS, Metric
from imrestore.reports.record import Record, Report

if TYPE_CHECKING:
    from imrestore.metrics.alignment import Move

_METRICS = METRICS | {"snr": Metric("snr", "", "SNR", math.inf, ".2f", " dB")}
_LISTED_REGIONS, _LISTED_FAILURES = 5, 20  # More would bury the other inputs; JSON has them.
# Control characters, those that reorder text, bytes of a name that is not UTF-8, and what XML bans.
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]")


def printable(text: str) -> str:
    r"""Return `text` on one line, with escapes such as ``\n`` for what cannot be shown."""
    return _UNPRINTABLE.sub(lambda match: ascii(match[0])[1:-1], text)


def label(metric: str) -> str:
    """Return the name of a metric in a sentence or a heading."""
    return _METRICS[metric].label


def number(metric: str, value: float) -> str:
    """Return a score with the digits that matter, never rounded to a perfect one."""
    text = format(value, _METRICS[metric].format)
    if _METRICS[metric].perfect != 1:
        return f"{value:.2g}" if value and not float(text) else text
    if value < 1 and float(text) == 1:
        return f"{value:.{1 - math.floor(math.log10(1 - value))}f}"
    return text


def score_text(record: Record, metric: str) -> str:
    """Return one score, after its value for the damaged input if that is known."""
    values = (
        scores[metric] for scores in (record.metrics_before, record.metrics) if metric in scores
    )
    return " -> ".join(number(metric, value) for value in values)


def scores_text(record: Record) -> str:
    """Return all the scores on one line."""
    return ", ".join(
        f"{label(metric)} {score_text(record, metric)}{_METRICS[metric].unit}"
        for metric in record.metrics
    )


def gate_message(gate: str, value: float, limit: float, region: Box | None) -> str:
    """Say which gate failed, by how much, and where."""
    bound, _, metric = gate.partition("-")
    shown = number(metric, value)
    if (float(shown) >= limit) if bound == "min" else (float(shown) <= limit):
        shown = f"{value:.12g}"
    margin = abs(value - limit)
    digits = ".0f" if margin >= 100 else ".3g"
    message = (
        f"{label(metric)} {shown}{GATES[gate].unit} is {margin:{digits}} "
        f"{'below' if bound == 'min' else 'above'} {gate} {limit:.12g}"
    )
    if region is None:
        return message
    place = "within" if metric == "changed-pixels" else "worst in"
    return f"{message}, {place} {box_text(region)}"


def box_text(box: Box) -> str:
    """Return the size and the place of a box."""
    return f"{box.width}x{box.height} at x={box.x}, y={box.y}"


def move_text(move: "Move", place: bool = True) -> str:
    """Say how many rows were inserted or removed, and how far the rest moved."""
    done = f"{abs(move.rows)} px {'inserted' if move.rows > 0 else 'removed'}"
    rest = f"moved {'down' if move.shift > 0 else 'up'} {abs(move.shift)} px"
    return f"{done}{f' at y={move.y}' * place}; the rest {rest if move.shift else 'is in place'}"


def places(record: Record) -> list[str]:
    """Return which page is the worst, and what moved on it, a line each."""
    lines = [move_text(move) for move in record.moves]
    if record.worst_page and record.layout:
        lines.insert(0, f"worst {record.page_kind}: {record.worst_page} of {record.layout.pages}")
    return lines


def details(record: Record) -> list[str]:
    """Return the `places`, and where the visible changes are."""
    lines = places(record)
    regions = [change for change in record.changes if change.strength]
    listed = [f"{box_text(region)} (strength {strength:.1f})" for region, strength in regions]
    if len(listed) > _LISTED_REGIONS:
        listed[_LISTED_REGIONS:] = ["and more"]
    return [*lines, f"visible: {'; '.join(listed)}"] if listed else lines


def status_text(record: Record, report: Report) -> str:
    """Return the record's status in a word that claims no more than was checked."""
    if record.status != "passed":
        return record.status
    if report.compares:
        return "passed" if record.gated else "compared"
    return {True: "changed", False: "unchanged", None: "done"}[record.changed]


def gate_notice(report: Report) -> str | None:
    """Return the warning that scores were held to no gate, if any were."""
    scored = [record.gated for record in report.records if record.metrics]
    if all(scored):
        return None
    which = f" for {scored.count(False)} of the images" if any(scored) else ""
    return f"no gate is set{which}, so any scores are accepted; try --max-visible-changes 0"


def problems(record: Record) -> list[str]:
    """Return the record's error or failures, a line each."""
    lines = [
        f"{record.page_kind} {failure.page}: {failure.message}" if failure.page else failure.message
        for failure in record.failures
    ]
    if len(lines) > _LISTED_FAILURES:
        lines[_LISTED_FAILURES:] = [f"and {len(lines) - _LISTED_FAILURES} more failures"]
    return [record.error, *lines] if record.error else lines


def notes(record: Record) -> list[str]:
    """Return all that a person should read about the record besides its scores."""
    updated = [f"baseline {record.updated}"] if record.updated else []
    warnings = (f"warning: {text}" for text in record.warnings)
    return [*problems(record), *details(record), *updated, *record.findings, *warnings]


def metric_names(records: Sequence[Record]) -> list[str]:
    """Return every metric that any record has."""
    return list(dict.fromkeys(name for record in records for name in record.metrics))


def summary(report: Report) -> str:
    """Return the counts, such as "2 failed, 10 passed"."""
    words = [status_text(record, report) for record in report.worst_first()]
    counts = Counter(words)
    return ", ".join(f"{n} {word}{'s' * (word == 'error' and n > 1)}" for word, n in counts.items())
