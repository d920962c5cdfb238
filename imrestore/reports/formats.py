"""Choosing a report's format by its suffix, and writing it."""

from importlib import import_module
from pathlib import Path

from imrestore.core.errors import InputError
from imrestore.io.files.atomic import check_writable, write_atomically
from imrestore.reports.record import Report

# By name, so that a run imports only the writers that it uses.
_WRITERS = {
    ".json": "json_report",
    ".csv": "csv_report",
    ".xml": "junit_report",
    ".md": "markdown_report",
    ".html": "html_report",
}


def check_report(path: Path) -> None:
    """Raise `InputError` unless a report can be written at `path`. Call it before the work."""
    if path.suffix.lower() not in _WRITERS:
        raise InputError(f"{path}: unknown kind of report; end it in {', '.join(_WRITERS)}")
    check_writable(path)


def shows_pictures(path: Path) -> bool:
    """Whether the report at `path` needs each record's previews."""
    return path.suffix.lower() == ".html"


def render_report(report: Report, suffix: str) -> str:
    """Return the text of a report, such as that of ".json" for ``--json``."""
    text: str = import_module(f"imrestore.reports.{_WRITERS[suffix.lower()]}").render(report)
    return text


def write_report(path: Path, report: Report) -> None:
    """Write `report` in the format that the suffix of `path` names."""
    write_atomically(path, render_report(report, path.suffix).encode())
