"""Numbers written with a decimal point or a decimal comma, grouped or not, real or complex."""

import cmath
import re
from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from imrestore.core.arrays import Array
from imrestore.core.errors import InputError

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


def read_numbers(rows: Sequence[Row], comma_is_likely: bool) -> Array:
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
