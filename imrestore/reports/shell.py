"""The commands that a report offers, written so that sh and PowerShell read them alike."""

import re
import shlex
from collections.abc import Iterable
from pathlib import PurePath

from imrestore.reports.record import Record, Report


def join(words: Iterable[str | PurePath]) -> str:
    """Return the words as a command line."""
    return " ".join(_quoted(_path(word) if isinstance(word, PurePath) else word) for word in words)


def actions(record: Record, report: Report) -> dict[str, str]:
    """Return what a tick on the record can add to the page's command, by the name of the action."""
    if report.compares:
        is_due = record.status == "failed" or (record.status == "passed" and not record.gated)
        if not (report.approval and is_due and record.identical is False):
            return {}
        return {"approve": join([f"--only={record.name}"]) if record.name else ""}
    if record.status != "passed" or record.changed is False or not record.output:
        return {}
    source, result = PurePath(record.input), PurePath(record.output)
    if "-" in (record.input, record.output) or (source == result and not record.backup):
        return {}
    if record.backup:
        undo = join(["cp", PurePath(record.backup), source])
    else:
        undo = join(["cp", source, result] if source.suffix == result.suffix else ["rm", result])
    if not report.dial:
        return {"undo": undo}
    option, value = report.dial
    # A config may have set it, and only the record knows.
    less = f"--{option}={(record.parameters.get(option) or value) / 2:g}"
    place: list[str | PurePath] = ["--in-place"] if record.backup else ["-o", result]
    again = join(["imrestore", report.command, source, *place, *report.options, less])
    return {"undo": undo, "again": f"{undo}; {again}" if record.backup else again}


def _path(path: PurePath) -> str:
    return f"./{path.as_posix()}" if str(path).startswith("-") else path.as_posix()


def _quoted(word: str) -> str:
    if re.fullmatch(r"[\w./=:+-]+", word, re.ASCII):
        return word
    # PowerShell also takes typographic quotes for quotes.
    if not re.search('["$`!\\\\\u201c-\u201e]', word):
        return f'"{word}"'
    return shlex.quote(word)  # PowerShell reads this too, unless the word holds an apostrophe.
