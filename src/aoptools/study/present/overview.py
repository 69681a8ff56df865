"""The figure that any study gets: each quantity against each axis that it sweeps."""

import itertools
import json
import textwrap
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.legend import Legend
from matplotlib.ticker import MaxNLocator

from aoptools.study.present.drawing import GREY, legend, log_ticks, look, panels, plain, series
from aoptools.study.present.frames import SYMBOLS, as_frame, axes_of, curves, label, measurements

_MAX_CURVES = 7  # the colours of the style
_MAX_AXES = 4
_MAX_MEASUREMENTS = 12
_DASHES = ((6, 3), (1, 2), (6, 2, 1, 2), (3, 2), (12, 3), (6, 2, 1, 2, 1, 2))
_LOGARITHMIC = ("chi", "epsilon", "tol", "error", "error_asked", "error_estimate", "variance")


def _panel(ax: Axes, frame: pd.DataFrame, along: str, quantity: str, long_name: str) -> None:
    every = list(curves(frame, along))
    shown = np.unique(np.linspace(0, len(every) - 1, _MAX_CURVES).round().astype(int))
    for i, (key, rows) in enumerate(every[index] for index in shown):
        style = look(i) | {"label": plain(label(key)), "markersize": 4.5 if len(rows) < 30 else 2}
        series(ax, rows[along], rows[quantity], rows.converged, **style)
    if frame[along].dtype.kind == "i":
        ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    if along in _LOGARITHMIC and frame[along].min() > 0:
        log_ticks(ax, frame[along])
    if quantity in _LOGARITHMIC and (frame[quantity] > 0).any():
        ax.set_yscale("log", nonpositive="mask")
    if len(every) > len(shown):
        ax.text(0.03, 0.04, f"{len(shown)} of {len(every)} curves", size=8, transform=ax.transAxes)
    ax.set(xlabel=plain(SYMBOLS.get(along, along)), ylabel=plain(textwrap.fill(long_name, 34)))


def _draw_references(ax: Axes, upright: dict[str, float], level: dict[str, float]) -> None:
    """Named in a legend of their own, because close lines leave no room for labels."""
    lines = [*map(ax.axvline, upright.values()), *map(ax.axhline, level.values())]
    for line, dashes in zip(lines, itertools.cycle(_DASHES), strict=False):
        line.set(color=GREY, linewidth=0.7, dashes=dashes, zorder=1)
    if lines:
        names = [plain(name) for name in (*upright, *level)]
        style: dict[str, Any] = {"frameon": True, "edgecolor": "none", "handlelength": 3.5}
        ax.add_artist(Legend(ax, lines, names, loc="best", fontsize=7, **style))


def draw_overview(canvas: Figure, dataset: xr.Dataset) -> None:
    frame, references = as_frame(dataset), json.loads(dataset.attrs["settings"])["references"]
    swept = sorted(axes_of(dataset), key=lambda axis: -dataset.sizes[axis])
    swept = [axis for axis in swept if dataset.sizes[axis] > 1][:_MAX_AXES]
    swept = swept or ["chi" if "chi" in frame else "model"]

    def known(name: str) -> bool:
        return name in frame and bool(frame[name].notna().any())

    gauge = "error" if known("error") and frame.error.notna().all() else "variance"
    value = "energy" if "energy" in frame else "free_energy"
    gauges = [gauge]
    if "error_asked" in dataset.coords:
        gauges = ["error_estimate" if gauge == "variance" else gauge, "chi_used"]
    others = (*gauges, "entropy", *measurements(dataset)[:_MAX_MEASUREMENTS])
    quantities = [value, *filter(known, others)]
    pairs = [(along, quantity) for quantity in quantities for along in swept]
    columns = len(swept) if len(swept) > 1 else min(len(pairs), 2 if len(pairs) == 4 else 3)
    axes = panels(canvas, -(-len(pairs) // columns), columns, 2.6)
    for ax, (along, quantity) in zip(axes, pairs, strict=False):
        long_name = quantity if quantity in measurements(dataset) else dataset[quantity].long_name
        _panel(ax, frame, along, quantity, long_name)
        _draw_references(ax, references.get(along, {}), references.get(quantity, {}))
    for ax in axes[: len(swept)]:  # the panels of one axis all have the same curves
        longest = max(map(len, ax.get_legend_handles_labels()[1]), default=1)
        legend(ax, loc="lower center", bbox_to_anchor=(0.5, 1), ncols=max(1, 42 // (longest + 5)))
    for ax in axes[len(pairs) :]:
        ax.remove()
