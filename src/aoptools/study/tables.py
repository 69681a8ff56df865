"""Write a table as CSV, Markdown and LaTeX. Text stays text in each of them."""

import re
from typing import Any

import numpy as np
import pandas as pd

from aoptools.files import write_text
from aoptools.study import layout

_FORMULA_START = ("=", "+", "-", "@", "\t", "\r")
_ALL_DIGITS = ("energy", "free_energy", "log_z", "exact", "energy_extrapolated")
_LATEX = {c: f"\\{c}" for c in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": "$<$",
    ">": "$>$",
    "|": "$|$",
    "[": "{[}",
    "*": "{*}",
    "\u03c7": r"$\chi$",
    "\u03b5": r"$\varepsilon$",
    "\u0394": r"$\Delta$",
    "\u00b1": r"$\pm$",
    "\u00b2": "$^2$",
}
_PROSE = 30  # characters; a longer cell has to wrap


def shown(value: Any, column: str = "") -> str:
    """A cell for people to read. The CSV file keeps every digit."""
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if pd.isna(value):
        return ""
    if isinstance(value, float):
        whole = value.is_integer() and abs(value) < 1e9
        return format(value, ".12g" if whole or column in _ALL_DIGITS else ".5g")
    return " ".join(str(value).split())


def cells(table: pd.DataFrame) -> list[list[str]]:
    """The header, then the rows."""
    header = [str(column) for column in table.columns]
    return [header, *(list(map(shown, row, header)) for row in table.itertuples(index=False))]


def _csv(table: pd.DataFrame) -> str:
    def inert(value: Any) -> Any:
        return f"'{value}" if isinstance(value, str) and value.startswith(_FORMULA_START) else value

    return table.map(inert).to_csv(index=False, lineterminator="\n")


def _markdown(table: pd.DataFrame) -> str:
    special = re.compile(r"([\\`*|<>\[\]&$]|\b_|_\b)")
    rows = [[special.sub(r"\\\1", cell) for cell in row] for row in cells(table)]
    rows.insert(1, ["---"] * len(rows[0]))
    return "".join(f"| {' | '.join(row)} |\n" for row in rows)


def _latex_character(character: str) -> str:
    if character in _LATEX or character.isascii():
        return _LATEX.get(character, character)
    return f"U+{ord(character):04X}"  # pdflatex stops at a letter that it has no font for


def _latex(table: pd.DataFrame) -> str:
    rows = cells(table)
    wraps = [max(map(len, column)) > _PROSE for column in zip(*rows, strict=True)]
    paragraph = f"p{{{0.6 / max(sum(wraps), 2):.2f}\\linewidth}}"
    lines = [" & ".join("".join(map(_latex_character, x)) for x in row) + r" \\" for row in rows]
    columns = "".join(paragraph if wrap else "l" for wrap in wraps)
    parts = [rf"\begin{{tabular}}{{{columns}}}", r"\hline", lines[0], r"\hline", *lines[1:]]
    return "\n".join([*parts, r"\hline", r"\end{tabular}", ""])


def write_table(name: str, table: pd.DataFrame) -> None:
    for path, render in zip(layout.table(name), (_csv, _markdown, _latex), strict=True):
        write_text(path, render(table))
