"""A table of numbers, as spreadsheets and instruments save it."""

import csv
import re
import unicodedata
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from aoptools.errors import InputError, brief

_DELIMITERS = ("\t", ";", "|", ",", " ")  # the first wins a tie
_MARKS = ".,' "  # before decimals, or between thousands
_NUMBER = re.compile(rf"[-+]?(?:\d[\d{_MARKS}]*|[.,]\d+)(?:e[-+]?\d{{1,3}})?")
_GROUPED = re.compile(rf"[-+]?[1-9]\d{{0,2}}([{_MARKS}])\d{{3}}(?:\1\d{{3}})*")
_TWO_NUMBERS = re.compile(r"\d+ +[-+]?\d+")  # as a comma cuts them out of "0,5 1,2"
_MISSING = {"", "-", "--", "?", "na", "n/a", "#n/a", "nan", "null", "none"}
_HEADER_ROWS = 2  # names, and perhaps units


def is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell))


def is_missing(cell: str) -> bool:
    return cell in _MISSING


class Row(NamedTuple):
    """Its cells are in lower case."""

    line: int
    cells: list[str]
    is_comment: bool

    def cell(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""

    @property
    def filled(self) -> int:
        return sum(map(bool, self.cells))

    @property
    def numbers(self) -> int:
        return 0 if self.is_comment else sum(map(is_number, self.cells))

    @property
    def is_data(self) -> bool:
        is_cut_wrongly = any(
            _TWO_NUMBERS.fullmatch(x) and not _GROUPED.fullmatch(x) for x in self.cells
        )
        return self.numbers > 1 and 2 * self.numbers >= self.filled and not is_cut_wrongly


class Sheet(NamedTuple):
    header: list[Row]
    rows: list[Row]  # those below it that hold a number


def _rows(lines: Sequence[str], delimiter: str) -> list[Row]:
    rows = []
    for number, line in enumerate(lines, 1):
        text = re.sub(r"^\s*[#%](?!n/a|\w+/0!)[#% ]*", "", line)
        spaced = " ".join(text.split()) if delimiter == " " else text
        cells = next(csv.reader([spaced], delimiter=delimiter, skipinitialspace=True), [])
        rows.append(Row(number, [x.strip().lstrip("'") for x in cells], text != line))
    return [x for x in rows if x.filled]


def sheet_of(text: str) -> Sheet:
    """Cut by the delimiter that gives the most rows of numbers."""
    plain = re.sub("[\u2212\u2013]", "-", unicodedata.normalize("NFKC", text)).lower()
    cuts = (_rows(plain.split("\n"), x) for x in _DELIMITERS)
    rows = max(cuts, key=lambda rows: sum(x.is_data for x in rows))
    first = next((i for i, x in enumerate(rows) if x.is_data), len(rows))
    names = [x for x in rows[:first] if x.filled > 1 and not x.numbers][-_HEADER_ROWS:]
    start = rows.index(names[-1]) + 1 if names else first
    return Sheet(names, [x for x in rows[start:] if x.numbers])


def decimal_mark(cells: Iterable[str]) -> str:
    """A mark before three digits may as well group thousands, unless another cell tells."""
    mantissas = [x.partition("e")[0] for x in cells if is_number(x)]
    marks = (re.findall("[.,]", x) for x in mantissas if not _GROUPED.fullmatch(x))
    telling = {x[-1] for x in marks if x}
    if len(telling) > 1:
        raise InputError("it has both decimal points and decimal commas. Use one of them")
    if telling:
        return telling.pop()
    for doubt in (x for x in mantissas if "," in x):
        raise InputError(f"{doubt} could have a decimal comma, or thousands. Use decimal points")
    return "."


def number_of(cell: str, mark: str, line: int) -> float:
    mantissa, _, exponent = cell.partition("e")
    whole, _, decimals = mantissa.partition(mark)
    if _GROUPED.fullmatch(whole):
        whole = re.sub(f"[{_MARKS}]", "", whole)
    if is_number(cell) and not set(whole + decimals) & set(_MARKS):
        value = float(f"{whole}.{decimals}e{exponent or 0}")
        if abs(value) < 1e100:
            return value
    raise InputError(f"{brief(cell)} in line {line} is no number. Mend it, or leave the cell empty")
