"""Panels of a single point, for a study in which nothing changes."""

import re
from functools import partial

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from aoptools.study.present.drawing import look, plain, series
from aoptools.study.present.frames import with_error
from aoptools.study.present.sections import Panel, shortened
from aoptools.study.present.sweep import LEAST_SIZE, Quantity, Sweep

_MAX_LINES = 12
_PROFILES = {  # the labels of their axes, and the scale
    "spectrum": ("index", "Schmidt value", "log"),
    "bond_energies": ("bond", "bond energy", "linear"),
}


def number(quantity: Quantity, value: float) -> str:
    digits = 2 if quantity.scale == "log" else min(10, round(-np.log10(quantity.noise)))
    if abs(value) < quantity.noise * LEAST_SIZE and quantity.scale == "linear":
        return "0"
    return re.sub("^-", "\u2212", f"{value:.{digits}g}").replace("inf", "\u221e")


def marked(quantity: Quantity, rows: pd.DataFrame) -> str:
    """Its last value, with its error bar if that shows, and with any doubt about it."""
    rows = rows[rows[quantity.name].notna()]
    value, bar = rows[quantity.name].iloc[-1], quantity.bars(rows).iloc[-1]
    is_uncertain = bar > quantity.noise * max(abs(value), LEAST_SIZE)
    doubts = {
        "continuum": quantity.in_continuum(rows),
        "truncation": quantity.is_false(rows),
        "not converged": rows.converged & ~quantity.converged(rows),
    }
    remarks = "".join(f" ({text})" for text, flags in doubts.items() if flags.any())
    return (with_error(value, bar) if is_uncertain else number(quantity, value)) + remarks


def _draw_values(ax: Axes, sweep: Sweep, point: pd.DataFrame) -> None:
    ax.set_axis_off()
    for i, quantity in enumerate(sweep.quantities(point)[:_MAX_LINES]):
        height, value = 0.97 - i / _MAX_LINES, marked(quantity, point)
        ax.text(0, height, quantity.symbol or plain(shortened(quantity.label, 26)), va="top")
        ax.text(0.95, height, value, va="top", ha="right")


def _draw_profile(ax: Axes, point: pd.DataFrame, name: str) -> None:
    (xlabel, ylabel, scale), values = _PROFILES[name], point[name].iloc[0]
    series(ax, np.arange(len(values)), values, point.converged.iloc[0], linestyle="none", **look(0))
    ax.set(xlabel=xlabel, ylabel=ylabel, yscale=scale)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))


def portrait(sweep: Sweep, point: pd.DataFrame) -> list[Panel]:
    """Its numbers, and those of its profiles that are not level."""
    panels: list[Panel] = [partial(_draw_values, sweep=sweep, point=point)]
    for name in (name for name in _PROFILES if name in point):
        values = pd.Series(point[name].iloc[0])
        if values.max() - values.min() > 1e-6 * abs(values).max():
            panels.append(partial(_draw_profile, point=point, name=name))
    return panels
