"""Panels of heat maps: a quantity over two parameters."""

from typing import Any

import matplotlib as mpl
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import CenteredNorm, LogNorm, Normalize, SymLogNorm

from aoptools.linalg.arrays import Array
from aoptools.study.present.drawing import continuum_levels, crosses, false_means, key
from aoptools.study.present.scales import (
    HALO,
    Ruler,
    draw_references,
    formula_title,
    scale_of,
    wrapped,
)
from aoptools.study.present.sweep import BOTH_SIGNS, Quantity, Sweep

_HATCH: dict[str, Any] = {"facecolor": "0.9", "edgecolor": "0.55", "hatch": "////"}
_INFINITE = "#d62728"  # a colour that the scale lacks


def _colours(sweep: Sweep, quantity: Quantity, finite: Array) -> tuple[str, Normalize]:
    scale, low, high = scale_of(quantity, finite), finite.min(), finite.max()
    if scale == "log":
        name = "magma" if quantity == sweep.error else "viridis"
        return name, LogNorm(finite[finite > 0].min(), high)
    if scale == "symlog":
        return "viridis", SymLogNorm(1, vmin=low, vmax=high)
    if quantity in sweep.measured and min(-low, high) > BOTH_SIGNS * (high - low):
        return "RdBu_r", CenteredNorm()
    return "viridis", Normalize(low, high)


def draw_map(
    ax: Axes, sweep: Sweep, quantity: Quantity, axes: tuple[str, str], rows: pd.DataFrame
) -> None:
    across, up = (Ruler(sweep, axis) for axis in axes)
    values = rows.pivot(index=up.axis, columns=across.axis, values=quantity.name).to_numpy(float)
    name, norm = _colours(sweep, quantity, values[np.isfinite(values)])
    colours = mpl.colormaps[name].with_extremes(over=_INFINITE)
    is_infinite = np.isposinf(values)
    # Neither an infinite length nor an error of zero may look like a missing value.
    shown = np.where(is_infinite, 2 * abs(values[np.isfinite(values)]).max() + 1, values)
    if isinstance(norm, LogNorm):
        shown = np.maximum(shown, norm.vmin or 0)
    mesh = ax.pcolormesh(
        across.edges(), up.edges(), shown, cmap=colours, norm=norm, rasterized=True
    )
    extend = "max" if is_infinite.any() else "neither"
    bar = ax.figure.colorbar(mesh, ax=ax, extend=extend, pad=0.02, aspect=16)
    bar.set_label(quantity.symbol or wrapped(quantity.label))
    if is_infinite.any():
        ax.fill([], [], color=_INFINITE, label="infinite")
    if np.isnan(values).any():  # the background shows through these cells
        ax.patch.set(**_HATCH)
        only_failed = rows.failed[rows[quantity.name].isna()].all()
        ax.fill([], [], label="failed" if only_failed else "failed, or no value", **_HATCH)
    doubtful = rows[~quantity.converged(rows) & rows[quantity.name].notna()]
    bounds = rows[quantity.in_continuum(rows)]
    size = float(np.clip(80 / max(values.shape), 2, 8))
    crosses(ax, doubtful[across.axis], doubtful[up.axis], size, path_effects=HALO)
    continuum_levels(ax, bounds[across.axis], bounds[up.axis], "k", 0.7 * size)
    false = rows[quantity.is_false(rows)]
    false_means(ax, false[across.axis], false[up.axis], 0.7 * size)
    across.apply(ax, "x")
    up.apply(ax, "y")
    ax.tick_params(which="both", direction="out", top=False, right=False)
    draw_references(ax, sweep, across.axis, "x")
    draw_references(ax, sweep, up.axis, "y")
    draw_references(bar.ax, sweep, quantity.name, "y")
    low, high = bar.ax.get_ylim()
    for line in bar.ax.lines:  # the legend is made from the panels, and not from their bars
        if low <= np.max(line.get_ydata()) <= high:
            key(ax, "").update_from(line)
    ax.set_title(formula_title(quantity))
