"""A table of numbers in text, as instruments, scripts and spreadsheets of any locale write it."""

import cmath
import csv
import re
from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from imrestore.core.arrays import Array
from imrestore.core.errors import InputError

# A spreadsheet's #DIV/0! or #N/A is a missing value, not a comment.
_COMMENT = re.compile(r"\s*(#(?![A-Z/0]+[!?]|N/A)|%)")
_NUMBER_START = re.compile(r"[(\s]*[-+]?[.,]?\d")
_MISSING = re.compile(r"(?i)[-+]?(nan|inf(inity)?|na|n/a|null|none|#.+|-)")
_ENDS_IN_DECIMALS = re.compile(r"\S*?\s*[-+]?\d+[.,]\d+")
_DECIMAL_COMMA = re.compile(r"[-+]?\d+(,\d+)?([eE][-+]?\d+)?")
_COMPLEX_HEADINGS = re.compile(r"(?i)(re|real|real.part),(im|imag|imaginary|imag\w*.part)")
_INDEX_HEADINGS = ("", "index", "idx", "i", "k", "n", "no", "no.", "id", "#", "row", "sample")
_EMPTY_CELL = '""'  # as a CSV writer puts an empty row of one column
_MOST_QUOTED = 8  # lines in a warning, which must stay readable
_OTHER = {".": ",", ",": "."}
_EITHER_WAY = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_GROUPED = {
    ".": re.compile(r"[-+]?[1-9]\d{0,2}([,' ])\d{3}(?:\1\d{3})*(?:\.\d*)?"),
    ",": re.compile(r"[-+]?[1-9]\d{0,2}([.' ])\d{3}(?:\1\d{3})*(?:,\d*)?"),
}


class Row(NamedTuple):
    """The cells of one line."""

    line: int
    cells: list[str]


def parse_table(text: str) -> tuple[Array, list[str]]:
    """Return (rows, columns) of float64 or complex128, or say which line is in the way.

    Titles and headings above the numbers, comments, blank rows, remarks and an index column are
    left out. Columns headed "real" and "imag" are one complex column. A line that is left out may
    be a lost reading, which shifts all after it, so a warning that names them is returned too.
    """
    every = text.replace("\N{MINUS SIGN}", "-").split("\n")
    lines = [(n, line) for n, line in enumerate(every, 1) if not _is_blank_or_comment(line)]
    stated = re.fullmatch(r'"?sep=(.)"?', lines[0][1]) if lines else None
    if stated:
        every[lines.pop(0)[0] - 1] = ""
    while lines and lines[-1][1].strip() == _EMPTY_CELL:
        lines.pop()
    separator = stated[1] if stated else _separator(lines)
    rows = [Row(number, _cells(line, separator)) for number, line in lines]
    first = next((place for place, row in enumerate(rows) if not _is_heading(row, rows[-1])), None)
    if first is None:
        raise InputError("holds no numbers; give a table of numbers, .npy or .mat")
    heading = next((row.cells for row in reversed(rows[:first]) if any(row.cells)), [])
    lines, rows = lines[first:], rows[first:]
    if len(rows[0].cells) > 1:  # In a single column, an empty cell is a missing value.
        rows = [row for row in rows if any(row.cells)]
    if separator == "," and not stated and _has_decimal_commas(lines, heading):
        separator, rows = ";", [Row(number, [line.strip()]) for number, line in lines]
    heading, rows = _without_margins(heading, rows)
    table = _read_numbers(rows, comma_is_likely=separator == ";")
    if len(heading) == table.shape[1] > 1 and _is_index(heading[0], table[:, 0]):
        heading, table = heading[1:], table[:, 1:]
    if table.shape[1] == 2 and _COMPLEX_HEADINGS.fullmatch(",".join(heading)):
        table = table[:, :1] + 1j * table[:, 1:]
    return table, _passed_over(every, [row.line for row in rows])


def _is_blank_or_comment(line: str) -> bool:
    return not line.strip().strip(" \t,;|") or bool(_COMMENT.match(line))


def _passed_over(every: Sequence[str], read: Sequence[int]) -> list[str]:
    """Name the lines that were not `read`: those with text, and blank ones among the numbers."""
    is_double_spaced = len(read) > 2 and set(np.diff(read)) == {2}
    among = range(0) if is_double_spaced else range(read[0], read[-1])
    unread = sorted(set(range(1, len(every) + 1)) - set(read))
    named = [number for number in unread if every[number - 1].strip() or number in among]
    if not named:
        return []
    # Those nearest to the numbers are the likeliest to have been one.
    shown = sorted(sorted(named, key=lambda n: abs(n - read[0]) * (n not in among))[:_MOST_QUOTED])
    parts = [f"{number} ({every[number - 1].strip()[:40]!r})" for number in shown]
    rest = sorted(set(named) - set(shown))
    more = f", and {len(rest)} more from line {rest[0]} to {rest[-1]}" if rest else ""
    return [
        f"passed over line{'s' * (len(named) > 1)} {', '.join(parts)}{more}; "
        "check that no number is lost"
    ]


def _separator(lines: Sequence[tuple[int, str]]) -> str:
    """Judge by the last lines, which are no heading. A comma may be part of a number."""
    sample = "\n".join(line.strip() for _, line in lines[-20:] if not line.lstrip()[0].isalpha())
    unquoted = re.sub(r'"[^"]*"', "0", sample)
    if "\t" in unquoted and ",\t" not in unquoted and ";" not in unquoted:
        return "\t"
    for separator in ";|":
        if separator in unquoted:
            return separator
    is_spaced = re.search(r"[\d)ij] +[-+.(]?\d", unquoted) and not re.search(r", |\.\d*,", unquoted)
    return " " if is_spaced else ","


def _cells(line: str, separator: str) -> list[str]:
    if separator == " ":
        line = " ".join(line.split())
    if '"' not in line:
        return [cell.strip() for cell in line.split(separator)]
    cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    return [cell.strip() for cell in cells]


def _is_value(cell: str) -> bool:
    return bool(_NUMBER_START.match(cell) or _MISSING.fullmatch(cell))


def _is_heading(row: Row, last: Row) -> bool:
    """Whether a row above the numbers is words, and not a first row with a mistake in it."""
    first, *rest = row.cells
    if not first and rest and rest == [str(column) for column in range(len(rest))]:
        return True  # pandas numbers columns that have no names.
    filled = [cell for cell in row.cells if cell]
    if not filled or _is_value(filled[0]):
        return not filled
    if len(filled) != len([cell for cell in last.cells if cell]):
        return True
    return not any(map(_is_value, filled)) and not _ENDS_IN_DECIMALS.fullmatch(filled[0])


def _has_decimal_commas(lines: Sequence[tuple[int, str]], heading: list[str]) -> bool:
    """Whether lines such as ``1,5`` are one number each; with no sign either way, an error."""
    split = [(number, line.strip()) for number, line in lines if "," in line]
    if not split or not all(_DECIMAL_COMMA.fullmatch(line.strip()) for _, line in lines):
        return False
    if len(heading) == 2:
        return False
    if len(heading) == 1 or len(split) < len(lines) or any(re.search(r",0\d", s) for _, s in split):
        return True
    number, line = split[0]
    raise InputError(
        f"line {number}: {line!r} may be one number with a decimal comma, or two columns; "
        "add a first line `sep=;` for one number, or `sep=,` for two"
    )


def _without_margins(heading: list[str], rows: list[Row]) -> tuple[list[str], list[Row]]:
    """Drop empty columns at either side and remarks at the right; check the rows' lengths."""
    while len(heading) > 1 and not any(
        _is_value(cell) for row in rows for cell in row.cells[len(heading) - 1 :]
    ):
        heading = heading[:-1]
        rows = [Row(line, cells[: len(heading)]) for line, cells in rows]
    left = 0
    while all(len(row.cells) > left + 1 and not row.cells[left] for row in rows):
        left += 1
    for cells in (heading, *(row.cells for row in rows)):
        del cells[:left]
        while len(cells) > 1 and not cells[-1]:
            cells.pop()
    for row in rows:
        if len(row.cells) != len(rows[0].cells):
            raise InputError(
                f"line {row.line}: {len(row.cells)} values, but line {rows[0].line} has "
                f"{len(rows[0].cells)}; give every row the same number"
            )
    return heading, rows


def _is_index(heading: str, column: Array) -> bool:
    counts = column[0] in (0, 1) and (np.diff(column) == 1).all()
    return heading.lower() in _INDEX_HEADINGS and bool(counts)


def _read_numbers(rows: Sequence[Row], comma_is_likely: bool) -> Array:
    """Return the cells as numbers. One such as 1,234 is read only as the others bear out."""
    mark = _decimal_mark(rows, comma_is_likely)
    if mark == ".":
        with suppress(ValueError):  # Most files need no more than this.
            table = np.array([row.cells for row in rows], np.float64)
            if np.isfinite(table).all():
                return table
    is_grouped = any(
        _OTHER[mark] in cell and _GROUPED[mark].fullmatch(cell) and not _EITHER_WAY.fullmatch(cell)
        for row in rows
        for cell in row.cells
    )
    return np.array([[_number(c, mark, is_grouped, line) for c in cells] for line, cells in rows])


def _decimal_mark(rows: Sequence[Row], comma_is_likely: bool) -> str:
    doubtful: dict[str, tuple[int, str]] = {}
    for line, cells in rows:
        for cell in cells:
            place = max(cell.rfind("."), cell.rfind(","))
            if place < 0:
                continue
            mark = cell[place]
            if not _EITHER_WAY.fullmatch(cell):
                return _OTHER[mark] if cell.count(mark) > 1 and cell[-1].isdigit() else mark
            doubtful.setdefault(mark, (line, cell))
    if "," not in doubtful:
        return "."
    if comma_is_likely:
        return ","
    line, cell = doubtful[","]
    raise InputError(
        f"line {line}: the comma in {cell!r} may mark decimals or thousands; "
        "save the numbers with a decimal point and no grouping"
    )


def _number(cell: str, mark: str, is_grouped: bool, line: int) -> float | complex:
    text = cell
    if (grouped := _GROUPED[mark].fullmatch(cell)) and (is_grouped or grouped[1] not in _OTHER):
        text = text.replace(grouped[1], "")
    if _OTHER[mark] in text:
        raise InputError(
            f"line {line}: {cell[:40]!r} does not have the decimal mark {mark!r} of the other "
            "numbers; use one mark throughout"
        )
    text = text.replace(",", ".")
    try:
        if text.endswith(("i", "j", "j)")):
            value: float | complex = complex(re.sub(r" ?([-+]) ?", r"\1", text).replace("i", "j"))
        else:
            value = float(text.replace("D", "e"))  # Fortran's exponent.
    except ValueError:
        value = cmath.nan
    if not cmath.isfinite(value):
        raise InputError(f"line {line}: {cell[:40]!r} is not a finite number; correct it")
    return value
