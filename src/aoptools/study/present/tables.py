"""Write a table as CSV, Markdown and LaTeX. Text stays text in each of them."""

import re
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from aoptools.files import write_text
from aoptools.study import layout
from aoptools.study.config.grids import Study
from aoptools.study.present.frames import as_frame, axes_of, measurements
from aoptools.study.present.latex import as_latex

_FORMULA_START = ("=", "+", "-", "@", "\t", "\r")
_ALL_DIGITS = (
    "energy",
    "free_energy",
    "log_z",
    "exact",
    "energy_extrapolated",
    "free_energy_extrapolated",
)
_PROSE = 30  # characters; a longer cell has to wrap


def _has_values(column: pd.Series) -> bool:
    return bool((column.notna() & column.ne("")).any())


def _existing(frame: pd.DataFrame, columns: list[str]) -> pd.DataFrame:
    return frame[[x for x in dict.fromkeys(columns) if x in frame and _has_values(frame[x])]]


def points_table(dataset: xr.Dataset) -> pd.DataFrame:
    """One row a point, or one for each time or temperature."""
    study = Study.from_json(dataset.attrs["settings"])
    values = [
        *study.of_walk,
        *["susceptibility"] * bool(study.temperatures),
        "energy",
        "free_energy",
        "error",
        "error_estimate",
        "shift",
        "variance",
        "entropy",
        "entropy_error",
        "correlation_length",
        "correlation_length_error",
    ]
    run = [
        "charges",
        "spiral",
        "broken",
        "N_used",
        "Lx_used",
        "Ly_used",
        "chi_used",
        "converged",
        "residual",
        "iterations",
        "cpu_time",
    ]
    columns = [
        *axes_of(dataset),
        "D",
        "chi",
        *values,
        *measurements(dataset, with_doubts=True),
        *run,
    ]
    return _existing(as_frame(dataset), columns)


def extrapolation_table(dataset: xr.Dataset) -> pd.DataFrame:
    """One row for each sweep of chi; empty if there are no extrapolations."""
    fitted = [
        str(x) for x in dataset.data_vars if "chi" not in dataset[x].dims and "chi" in dataset.dims
    ]
    if not fitted:
        return pd.DataFrame()
    last = dataset.isel(chi=-1)
    return _existing(as_frame(last), [*axes_of(last), *fitted, "exact"])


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


def markdown(table: pd.DataFrame) -> str:
    special = re.compile(r"([\\`*|<>\[\]&$]|\b_|_\b)")
    rows = [[special.sub(r"\\\1", cell) for cell in row] for row in cells(table)]
    rows.insert(1, ["---"] * len(rows[0]))
    return "".join(f"| {' | '.join(row)} |\n" for row in rows)


def _latex(table: pd.DataFrame) -> str:
    rows = cells(table)
    wraps = [max(map(len, column)) > _PROSE for column in zip(*rows, strict=True)]
    paragraph = f"p{{{0.6 / max(sum(wraps), 2):.2f}\\linewidth}}"
    lines = [" & ".join(map(as_latex, row)) + r" \\" for row in rows]
    columns = "".join(paragraph if wrap else "l" for wrap in wraps)
    parts = [rf"\begin{{tabular}}{{{columns}}}", r"\hline", lines[0], r"\hline", *lines[1:]]
    return "\n".join([*parts, r"\hline", r"\end{tabular}", ""])


def write_table(name: str, table: pd.DataFrame) -> None:
    for path, render in zip(layout.table(name), (_csv, markdown, _latex), strict=True):
        write_text(path, render(table))
