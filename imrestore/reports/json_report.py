"""The JSON report, whose schema docs/reports.md gives."""

import json
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from imrestore import __version__
from imrestore.metrics import ssim
from imrestore.reports.record import Record, Report

SCHEMA = 1

_SHARED = (
    "input", "reference", "status", "identical", "metrics", "layout", "failures", "warnings",
    "error", "parameters", "seconds",
)  # fmt: skip
_COMPARING = ("diff", "updated", "changes", "moves", "worst_page", "page_kind")
_RESTORING = (
    "output", "solver", "estimates", "iterations", "stopped", "metrics_before", "steps", "findings",
    "changed", "backup",
)  # fmt: skip


def render(report: Report) -> str:
    """Return strict JSON in ASCII, ending in a newline."""
    changed = [record.changed for record in report.records]
    effects = {"changed": changed.count(True), "unchanged": changed.count(False)}
    document = {
        "schema": SCHEMA,
        "version": __version__,
        "command": report.command,
        "passed": report.passed,
        "summary": report.counts,
        "ssim_variant": ssim.VARIANT,
        **({"config": plain(report.config or {})} if report.compares else effects),
        "results": [_result(record, report.compares) for record in report.records],
    }
    return json.dumps(document, indent=2, allow_nan=False) + "\n"


def _result(record: Record, compares: bool) -> dict[str, Any]:
    keys = _SHARED + (_COMPARING if compares else _RESTORING)
    return {key: plain(getattr(record, key)) for key in keys}


def plain(value: Any) -> Any:
    """Return `value` as JSON's own types, with None for a number that is not finite."""
    if isinstance(value, np.generic | np.ndarray):
        value = value.tolist()
    if hasattr(value, "_asdict"):
        value = value._asdict()
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    return value if value is None or isinstance(value, str | int) else str(value)
