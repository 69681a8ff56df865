"""Panels of curves: a quantity against one axis, with a curve for each value of the others."""

import itertools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from aoptools.study.present.drawing import (
    UNCONVERGED,
    continuum_levels,
    crosses,
    error_bars,
    false_means,
    look,
    series,
)
from aoptools.study.present.frames import where
from aoptools.study.present.scales import (
    Ruler,
    draw_points,
    draw_references,
    label_quantity,
    plain_log_ticks,
)
from aoptools.study.present.sections import entry
from aoptools.study.present.sweep import Curve, Quantity, Sweep
from aoptools.study.present.times import draw_series

MAX_CURVES = 6  # the colours of the style; its black is for limits and exact values
_LIMIT = "\u03c7 \u2192 \u221e"
_VISIBLE = 0.01  # of a panel's height


def family(
    sweep: Sweep, along: str, axes: Sequence[str]
) -> tuple[list[Curve], dict[str, Any], int]:
    """Curves for as many of `axes` as fit; where the other axes are cut; and how many there are."""
    sizes = [sweep.sizes[axis] for axis in axes]
    varied = [x for i, x in enumerate(axes) if not i or math.prod(sizes[: i + 1]) <= MAX_CURVES]
    pinned = sweep.slice_at(
        [x for x in (*sweep.physical, *sweep.numerical) if x not in (along, *varied)]
    )
    rows = where(sweep.frame, **pinned)
    keys = list(itertools.product(*(rows[axis].unique() for axis in varied)))
    shown = np.unique(np.linspace(0, len(keys) - 1, MAX_CURVES).round().astype(int))
    return sweep.curves(rows, varied, (keys[i] for i in shown)), pinned, len(keys)


def curve_style(sweep: Sweep, curves: Sequence[Curve], index: int) -> dict[str, Any]:
    """Curves that differ in a setting often coincide, so their markers nest in each other."""
    curve = curves[index]
    layer = len(curves) - 1 - index if curve.key.keys() & set(sweep.numerical) else 0
    size = 4.5 + layer * min(1, 2.5 / len(curves))
    return look(index) | {
        "label": entry(curve.label),
        "markersize": size * min(1, (20 / max(len(curve.rows), 1)) ** 0.5),
        "markerfacecolor": "none" if layer else None,
        "markeredgewidth": 0.9,
    }


def draw_limits(ax: Axes, x: Any, rows: pd.DataFrame, name: str) -> None:
    value, error = rows[f"{name}_extrapolated"], rows[f"{name}_extrapolated_error"]
    if value.notna().any():
        # Without caps: on a short bar they would look like the cross.
        ax.errorbar(x, value, error, fmt="ko", ms=3.5, lw=0.9, zorder=4, label=_LIMIT)


def draw_exact(ax: Axes, rows: pd.DataFrame) -> None:
    if rows.exact.nunique() == 1:
        ax.axhline(rows.exact.max(), color="k", linewidth=0.7, label="exact", zorder=1)


def _draw_what_it_tends_to(ax: Axes, sweep: Sweep, ruler: Ruler, curves: Sequence[Curve]) -> None:
    name, rows = sweep.value.name, pd.concat([curve.rows for curve in curves])
    if not sweep.physical:
        draw_exact(ax, rows)
    if not sweep.has(f"{name}_extrapolated", rows):
        return
    if ruler.axis == "chi":
        limits = rows[rows.chi == rows.chi.max()]
        draw_limits(ax, np.zeros(len(limits)), limits, name)
    elif list(curves[-1].key) == ["chi"]:
        last = curves[-1].rows
        if abs(last[f"{name}_extrapolated"] - last[name]).max() > _VISIBLE * np.ptp(ax.get_ylim()):
            draw_limits(ax, ruler.at(last[ruler.axis]), last, name)


def _mark_infinite(ax: Axes, x: Any, rows: pd.DataFrame) -> None:
    """At the top of the panel, since no scale holds them."""
    if len(rows):
        top, edge = np.full(len(rows), 0.96), ax.get_xaxis_transform()
        ax.plot(
            x, top, "k", ls="none", marker=r"$\uparrow$", ms=9, label="infinite", transform=edge
        )
        doubtful = ~rows.converged.to_numpy()
        crosses(ax, x[doubtful], top[doubtful], transform=edge)
        ax.set_ymargin(0.12)


def _draw_compared(
    ax: Axes, sweep: Sweep, other: Sweep, quantity: Quantity, ruler: Ruler, curve: Curve
) -> None:
    """As a curve if the other study has this parameter too, and else as a level."""
    best = other.best_like(sweep, curve.rows, ruler.axis)
    y = best.rows[quantity.name]
    style: dict[str, Any] = {"color": "k", "ls": "--", "label": entry(best.label)}
    if axis := other.columns_shared_with(sweep).get(ruler.axis):
        x, marks = ruler.at(best.rows[axis]), {"marker": "o", "mfc": "none", "ms": 7}
        series(ax, x, y, best.rows.converged, lw=0.8, **style, **marks)
    elif y.notna().any():
        doubt = "" if best.rows.converged.all() else f" ({UNCONVERGED})"
        ax.axhline(y.iloc[0], lw=0.8, **style | {"label": style["label"] + doubt})


def draw_curves(
    ax: Axes, sweep: Sweep, quantity: Quantity, along: str, curves: Sequence[Curve]
) -> None:
    rows = pd.concat([curve.rows for curve in curves])
    label_quantity(ax, quantity, rows[quantity.name])
    ruler = Ruler(sweep, along, log=ax.get_yscale() == "log")
    is_ordered = not ruler.is_text and along != "seed"
    for i, curve in enumerate(curves):
        x, y = ruler.at(curve.rows[along]), curve.rows[quantity.name]
        style = curve_style(sweep, curves, i)
        style |= {} if is_ordered else {"linestyle": "none"}
        if along == sweep.walked:
            way = slice(None, None, 1 if along == "time" else -1)
            draw_series(ax, x[way], y.iloc[way], quantity.converged(curve.rows).iloc[way], **style)
        else:
            series(ax, x, y, quantity.converged(curve.rows), **style)
        is_inside = quantity.in_continuum(curve.rows).to_numpy()
        continuum_levels(ax, x[is_inside], y[is_inside], style["color"], style["markersize"] + 2.5)
        error_bars(ax, x, y, quantity.bars(curve.rows), style["color"])
        is_false = quantity.is_false(curve.rows).to_numpy()
        false_means(ax, x[is_false], y[is_false], style["markersize"] + 8)
    for curve in curves:
        if sweep.compared and sweep.is_compared(quantity) and len(curve.rows):
            _draw_compared(ax, sweep, sweep.compared, quantity, ruler, curve)
    infinite = rows[np.isposinf(rows[quantity.name])]
    _mark_infinite(ax, ruler.at(infinite[along]), infinite)
    if quantity == sweep.value and not sweep.walked:
        _draw_what_it_tends_to(ax, sweep, ruler, curves)
    # Failed points at an end keep their room, so that all panels have the same axis.
    ax.update_datalim([(x, 1) for x in ruler.at(rows[along].unique())], updatey=False)
    draw_references(ax, sweep, along, "x", ruler)
    draw_references(ax, sweep, quantity.name, "y")
    if along == sweep.walked or (not sweep.walked and along in sweep.physical and is_ordered):
        draw_points(ax, sweep, quantity.name)
    ax.autoscale()  # a reference near the edge gets its margin too
    ruler.apply(ax)
    if ax.get_yscale() == "log" and quantity.scale == "either":
        plain_log_ticks(ax.yaxis)
