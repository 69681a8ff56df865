"""Measured points to draw beside a curve, from a file."""

import csv
import re
from pathlib import Path

from aoptools.errors import InputError
from aoptools.study.config.reading import read_text
from aoptools.study.config.sheets import (
    Sheet,
    decimal_mark,
    is_missing,
    is_number,
    number_of,
    sheet_of,
)

_MAX_POINTS = 10_000
_SUFFIXES = (".csv", ".tsv", ".txt", ".dat")
_ERROR = re.compile(r"err|sigma|uncert|std|\u00b1|\u03c3|^(?:delta|d|\u03b4)_?\w{1,3}$")
_SYMBOLS = {
    "temperature": ("t", "temp"),
    "specific_heat": ("c", "cv", "cp", "heat_capacity"),
    "susceptibility": ("chi", "\u03c7"),
    "entropy": ("s",),
    "correlation_length": ("xi", "\u03be"),
}


def is_table_file(text: object) -> bool:
    return isinstance(text, str) and text.strip().lower().endswith(_SUFFIXES)


def _name(cell: str) -> str:
    """Without its unit, as in "T (K)" or "T / K"."""
    return re.sub(r"[\s-]+", "_", re.split(r"[(\[/,]", cell)[0].strip())


def _numeric_columns(sheet: Sheet) -> dict[int, set[str]]:
    """With their names. The unnamed row numbers of pandas and R are left out."""
    width = max(len(x.cells) for x in sheet.rows)
    numeric = [i for i in range(width) if any(is_number(x.cell(i)) for x in sheet.rows)]
    names = {i: {_name(x.cell(i)) for x in sheet.header} for i in numeric}
    has_row_numbers = names.get(0) == {""} and all(x.cell(0).isdigit() for x in sheet.rows)
    return {i: x for i, x in names.items() if i or not has_row_numbers or len(names) < 3}


def _columns(sheet: Sheet, axis: str, quantity: str) -> list[int]:
    """Those of the axis, of the quantity and perhaps of its error bar."""
    names = _numeric_columns(sheet)

    def named(key: str) -> list[int]:
        return [i for i in names if names[i] & {key.lower(), *_SYMBOLS.get(key, ())}]

    x, y = named(axis), named(quantity)
    bars = [i for i in names if i not in x + y and any(map(_ERROR.search, names[i]))]
    if not sheet.header and len(names) == 3:
        bars = [max(names)]
    others = [i for i in names if i not in x + y + bars]
    x = x or others[:1]
    y = y or [i for i in others if i not in x]
    if len(x) != 1 or len(y) != 1:
        raise InputError(
            f"it is not clear which of its {len(names)} columns of numbers to draw. Name one "
            f"{axis} and one {quantity} in its header"
        )
    return [*x, *y, *(i for i in bars if len(names) == 3 or i == y[0] + 1)]


def _points(sheet: Sheet, axis: str, quantity: str) -> list[list[float]]:
    data = [x for x in sheet.rows if x.is_data]
    if not 0 < len(data) <= _MAX_POINTS:
        raise InputError(
            f"it has {len(data)} rows with two numbers. Give from 1 to {_MAX_POINTS}, each with "
            f"the {axis} and the value"
        )
    columns = _columns(sheet, axis, quantity)
    # Below the last point, a row without a place is a footer.
    rows = [x for x in sheet.rows if x.line <= data[-1].line or is_number(x.cell(columns[0]))]
    cells = {row.line: [*map(row.cell, columns)] for row in rows}
    cells = {line: x for line, x in cells.items() if not any(map(is_missing, x[:2]))}
    if not cells:
        raise InputError(f"no row has both the {axis} and the value. Check its columns")
    mark = decimal_mark(x for row in cells.values() for x in row)
    return [
        [0.0 if is_missing(x) else number_of(x, mark, line) for x in row]
        for line, row in cells.items()
    ]


def read_points(path: str, axis: str, quantity: str) -> list[list[float]]:
    """Rows of the place along the axis, the value, and perhaps its error bar."""
    text = read_text(Path(path), "Keep fewer points")
    try:
        return _points(sheet_of(text), axis, quantity)
    except (InputError, csv.Error) as error:
        raise InputError(f"Cannot use {path}: {error}.") from None
