"""The CSV report: a row for each input."""

import csv
import json
from io import StringIO
from typing import Any

from imrestore.reports.json_report import plain
from imrestore.reports.record import Record, Report
from imrestore.reports.text import metric_names, printable, problems

_FORMULA_STARTS = ("=", "+", "-", "@")


def render(report: Report) -> str:
    """Return comma-separated values with a header row."""
    metrics = metric_names(report.records)
    rows = [_row(record, metrics, report.compares) for record in report.records]
    text = StringIO()

    writer, quoting_all = csv.writer(text), csv.writer(text, quoting=csv.QUOTE_ALL)
    writer.writerow(_row(Record(input=""), metrics, report.compares))
    for row in rows:
        cells = [_cell(value) for value in row.values()]
        # Some spreadsheets also split at semicolons, which could start a formula in mid-name.
        (quoting_all if ";" in str(cells) else writer).writerow(cells)
    return text.getvalue()


def _row(record: Record, metrics: list[str], compares: bool) -> dict[str, Any]:
    row: dict[str, Any] = {
        key: getattr(record, key) for key in ("input", "reference", "status", "identical")
    }
    row |= {name: record.metrics.get(name) for name in metrics}
    if compares:
        row |= {"diff": record.diff, "updated": record.updated}
        last: dict[str, Any] = {"worst_page": record.worst_page}
    else:
        row |= {f"{name}_before": record.metrics_before.get(name) for name in metrics}
        keys = ("output", "solver", "iterations", "stopped", "estimates", "parameters")
        row |= {key: getattr(record, key) for key in keys}
        last = {"changed": record.changed, "findings": " | ".join(record.findings)}
    return row | {
        "data_range": record.layout and record.layout.data_range,
        "seconds": record.seconds,
        "problems": " | ".join(problems(record)),
        "warnings": " | ".join(record.warnings),
        **last,
    }


def _cell(value: Any) -> Any:
    value = plain(value)
    if isinstance(value, bool | dict):
        return "" if value == {} else json.dumps(value)
    if not isinstance(value, str):
        return value
    text = printable(value)
    return f"'{text}" if text.lstrip().startswith(_FORMULA_STARTS) else text
