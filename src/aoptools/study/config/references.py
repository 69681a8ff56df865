"""Measured points to draw beside a curve, from a table as spreadsheets and instruments save it."""

import csv
import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from aoptools.errors import InputError, brief
from aoptools.study.config.reading import read_text

MAX_POINTS = 10_000
_SUFFIXES = (".csv", ".tsv", ".txt", ".dat")
_DELIMITERS = ("\t", ";", "|", ",", " ")
_NUMBER = re.compile(r"[-+]?(?:\d[\d.,' ]*|[.,]\d+)(?:e[-+]?\d{1,3})?")
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}(?:([.,' ])\d{3})(?:\1\d{3})*")
_MISSING = {"", "-", "--", "?", "na", "n/a", "#n/a", "nan", "null", "none"}
_ERROR = re.compile(r"err|sigma|uncert|std|\u00b1|\u03c3|^(?:delta|d|\u03b4)[ _]?\w{1,3}$")
_SYMBOLS = {
    "temperature": ("t", "temp"),
    "specific_heat": ("c", "cv", "cp", "heat_capacity"),
    "susceptibility": ("chi", "\u03c7"),
    "entropy": ("s",),
    "correlation_length": ("xi", "\u03be"),
}


class _Row(NamedTuple):
    line: int
    cells: list[str]

    @property
    def numbers(self) -> int:
        return sum(map(_is_number, self.cells))


def is_table_file(text: object) -> bool:
    return isinstance(text, str) and text.strip().lower().endswith(_SUFFIXES)


def _is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell))


def _rows(lines: Sequence[str], delimiter: str) -> list[_Row]:
    rows = []
    for number, line in enumerate(lines, 1):
        text = " ".join(line.split()) if delimiter == " " else line
        cells = next(csv.reader([text], delimiter=delimiter, skipinitialspace=True), [])
        if any(cells := [x.strip().lstrip("'") for x in cells]):
            rows.append(_Row(number, cells))
    return rows


def _table(text: str) -> list[_Row]:
    """Split by the delimiter that gives the most rows of numbers."""
    lines = re.sub("[\u2212\u2013]", "-", text).replace("\u202f", " ").lower().split("\n")
    lines = [re.sub(r"^\s*[#%]+", "", x) if re.search("[a-df-z]", x) else x for x in lines]
    splits = (_rows(lines, x) for x in _DELIMITERS)
    return max(splits, key=lambda rows: sum(x.numbers > 1 and _is_whole(x) for x in rows))


def _is_whole(row: _Row) -> bool:
    """Whether no cell holds the end of one number and the start of another."""
    return not any(
        re.fullmatch(r"\d+\s+[-+]?\d+", x) and not _GROUPED.fullmatch(x) for x in row.cells
    )


def _names(header: Sequence[_Row], column: int) -> set[str]:
    """Without units, as in "T (K)" or "T / K"."""
    cells = (x.cells[column] for x in header if column < len(x.cells))
    return {re.sub(r"\W+", "_", re.split(r"[(\[/,]", x)[0].strip()) or x for x in cells}


def _columns(header: Sequence[_Row], data: Sequence[_Row], axis: str, quantity: str) -> list[int]:
    """Those of the axis, of the quantity and perhaps of its error bar."""
    width = max(len(x.cells) for x in data)
    numeric = [
        i for i in range(width) if any(_is_number("".join(x.cells[i : i + 1])) for x in data)
    ]
    names = {i: _names(header, i) for i in numeric}
    is_counter = [x.cells[0] for x in data] in (
        [str(i + n) for i in range(len(data))] for n in (0, 1)
    )
    if is_counter and len(numeric) > 2 and names.get(0) == {""}:  # as pandas and R write it
        del names[0]
    x, y = (
        [i for i in names if names[i] & {key.lower(), *_SYMBOLS.get(key, ())}]
        for key in (axis, quantity)
    )
    bars = [i for i in names if i not in x + y and any(map(_ERROR.search, names[i]))]
    rest = [i for i in names if i not in x + y + bars]
    if not header and len(rest) == 3:
        bars = [rest.pop()]
    x = x or rest[:1]
    y = y or [i for i in rest if i not in x]
    if len(x) != 1 or len(y) != 1:
        raise InputError(
            f"it is not clear which of its {len(numeric)} columns of numbers to draw. Name one "
            f"{axis} and one {quantity} in its header"
        )
    return [*x, *y, *(i for i in bars if len(names) == 3 or i == y[0] + 1)]


def _decimal_mark(cells: Sequence[str]) -> str:
    """A mark before three digits may as well group thousands, unless another cell tells."""
    plain = [re.split("e", x)[0] for x in cells if _is_number(x)]
    telling = {m[-1] for x in plain if not _GROUPED.fullmatch(x) and (m := re.findall("[.,]", x))}
    if len(telling) > 1:
        raise InputError("it has both decimal points and decimal commas. Use one of them")
    if not telling and (doubt := next((x for x in plain if "," in x), "")):
        raise InputError(f"{doubt} could have a decimal comma, or thousands. Use decimal points")
    return telling.pop() if telling else "."


def _value(cell: str, mark: str, line: int) -> float:
    whole, *decimals = re.split("e", cell)[0].split(mark)
    is_plain = not re.search("[.,' ]", "".join(decimals)) and len(decimals) < 2
    if (
        _is_number(cell)
        and is_plain
        and (not re.search("[.,' ]", whole) or _GROUPED.fullmatch(whole))
    ):
        value = float(re.sub("[.,' ]".replace(mark, ""), "", cell).replace(mark, "."))
        if abs(value) < 1e100:
            return value
    raise InputError(f"{brief(cell)} in line {line} is no number. Mend it, or leave the cell empty")


def _points(text: str, axis: str, quantity: str) -> list[list[float]]:
    rows = _table(text)
    filled = [
        i
        for i, row in enumerate(rows)
        if row.numbers > 1 and 2 * row.numbers >= sum(map(bool, row.cells))
    ]
    if not 0 < len(filled) <= MAX_POINTS:
        raise InputError(
            f"it has {len(filled)} rows with two numbers. Give from 1 to {MAX_POINTS}, each with "
            f"the {axis} and the value"
        )
    data = rows[filled[0] : filled[-1] + 1]
    header = [x for x in rows[: filled[0]] if sum(map(bool, x.cells)) > 1 and not x.numbers][-2:]
    columns = _columns(header, data, axis, quantity)
    data += [x for x in rows[filled[-1] + 1 :] if _is_number("".join(x.cells[columns[0] :][:1]))]
    cells = {row.line: ["".join(row.cells[i : i + 1]) for i in columns] for row in data}
    cells = {i: x for i, x in cells.items() if any(map(_is_number, x)) and not _MISSING & {*x[:2]}}
    mark = _decimal_mark([x for row in cells.values() for x in row])
    return [
        [0.0 if x in _MISSING else _value(x, mark, line) for x in row]
        for line, row in cells.items()
    ]


def read_points(path: str, axis: str, quantity: str) -> list[list[float]]:
    """Rows of the place along the axis, the value, and perhaps its error bar."""
    text = read_text(Path(path), "Keep fewer points")
    try:
        return _points(text, axis, quantity)
    except (InputError, csv.Error) as error:
        raise InputError(f"Cannot use {path}: {error}.") from None
