"""The Markdown report, for a job summary or a comment on a pull request."""

import re
from collections.abc import Sequence

from imrestore.reports.record import Record, Report
from imrestore.reports.text import (
    gate_notice,
    label,
    metric_names,
    notes,
    printable,
    score_text,
    status_text,
    summary,
)

# GitHub drops a job summary that is larger than 1 MiB; some is left for the job's other lines.
_MOST_BYTES = 1_000_000
_MOST_ROWS = 1000
_LONGEST_TEXT = 2000  # So that one input leaves room for the others.
_OPEN_ROWS = 20  # A longer table of inputs without fault is folded away.
# Markup, and what GitHub and GitLab would make a link, a mention, an emoji or a formula.
_SPECIAL = re.compile(r"[\\`*_\[\]<>|&~#@$]|:(?=\S)|^ |(?<=www)\.", re.IGNORECASE)


def render(report: Report) -> str:
    """Return a heading, a table of what went wrong, and a table of the rest."""
    records = report.worst_first()
    count = _MOST_ROWS
    while (size := len((text := _page(report, records, count)).encode())) > _MOST_BYTES:
        count = min(count, len(records)) * _MOST_BYTES // size
    return text


def _page(report: Report, records: Sequence[Record], count: int) -> str:
    shown, counts = records[:count], report.counts
    wrong = counts["failed"] + counts["error"]
    blocks = [f"## imrestore {report.command}: {summary(report)}"]
    if notice := gate_notice(report):
        blocks.append(f"**Note:** {notice}.")
    if wrong:
        blocks.append(_table(shown[:wrong], report))
    if rest := shown[wrong:]:
        table = _table(rest, report)
        if wrong or len(rest) > _OPEN_ROWS:
            table = (
                f"<details><summary>{len(rest)} without fault</summary>\n\n{table}\n\n</details>"
            )
        blocks.append(table)
    if len(records) > len(shown):
        blocks.append(f"{len(records) - len(shown)} more are listed in the other kinds of report.")
    return "\n\n".join(blocks) + "\n"


def _table(records: Sequence[Record], report: Report) -> str:
    metrics, compares = metric_names(records), report.compares
    own = [] if compares else ["Output", "Solver", "Seconds"]
    header = ["Status", "Input", *own, *map(label, metrics), "Notes"]
    rows = [header, ["---"] * (2 + len(own)) + ["---:"] * len(metrics) + ["---"]]
    for record in records:
        status = status_text(record, report)
        row = [f"**{status}**" if status in ("failed", "error") else status, _code(record.input)]
        if not compares:
            seconds = "" if record.seconds is None else f"{record.seconds:.2f}"
            row += [_code(record.output or ""), _escaped(record.solver or ""), seconds]
        row += [score_text(record, name).replace("->", "→") for name in metrics]
        rows.append([*row, "<br>".join(_escaped(line[:_LONGEST_TEXT]) for line in notes(record))])
    return "\n".join(f"| {' | '.join(row)} |" for row in rows)


def _code(name: str) -> str:
    """Return a name as a code span if it is plain enough to read well as one."""
    return f"`{name}`" if re.fullmatch(r"[\w./+=,()@-][\w ./+=,()@-]*", name) else _escaped(name)


def _escaped(text: str) -> str:
    return _SPECIAL.sub(
        lambda match: f"&#{ord(match[0])};" if match[0] in "<>| " else f"\\{match[0]}",
        printable(text),
    )
