"""Panels on the way to the limit. Each is offered only if its data say something."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from aoptools.study.present.drawing import series
from aoptools.study.present.frames import with_error
from aoptools.study.present.lines import curve_style, draw_curves, draw_exact, draw_limits
from aoptools.study.present.scales import plain_log_ticks, wrapped
from aoptools.study.present.sections import Panel
from aoptools.study.present.sweep import Curve, Quantity, Sweep, is_flat

_MAX_POINTS = 5
_FILLING = 0.2  # of a panel's height: curves that change by less are not shown together
_VARIANCE = Quantity("variance", "energy variance per site", "log", noise=math.log(2))


def slowest(sweep: Sweep, rows: pd.DataFrame, axes: Sequence[str]) -> tuple[list[Curve], int]:
    """A curve for each of the points whose value moves the most, and the number of all points."""
    values = rows.groupby(list(axes))[sweep.value.name]
    gains = values.max() - values.min()
    keys = (
        gains.dropna().nlargest(_MAX_POINTS).sort_index().index.to_frame().itertuples(index=False)
    )
    return [x for x in sweep.curves(rows, axes, keys) if not is_flat(sweep.value, [x])], len(gains)


def _legible(sweep: Sweep, curves: Sequence[Curve]) -> list[Curve]:
    """All curves, if their values on one scale show a slope; or else the one that moves most.

    The others stay in the list without rows, so that each keeps its colour.
    """
    values = [curve.rows[sweep.value.name] for curve in curves]
    gains, every = np.nan_to_num([x.max() - x.min() for x in values]), pd.concat(values)
    together = gains.max() > _FILLING * (every.max() - every.min())
    return [
        curve if together or i == gains.argmax() else replace(curve, rows=curve.rows[:0])
        for i, curve in enumerate(curves)
    ]


def _charge(sweep: Sweep, curve: Curve) -> tuple[float, float] | None:
    if not sweep.has("central_charge", curve.rows):
        return None
    return curve.rows.central_charge.iloc[0], curve.rows.central_charge_error.iloc[0]


def in_limit_panels(sweep: Sweep, curves: Sequence[Curve]) -> list[Curve]:
    """Those of the curves that `limit_panels` has room for."""
    pairs = zip(curves, _legible(sweep, curves), strict=True)
    return [curve for curve, shown in pairs if len(shown.rows) or _charge(sweep, curve)]


def with_charges(sweep: Sweep, curves: Sequence[Curve]) -> list[Curve]:
    """The legend is the one place where the central charges cover no data."""

    def named(curve: Curve) -> Curve:
        charge = _charge(sweep, curve)
        parts = [curve.label, f"c = {with_error(*charge)}" if charge else ""]
        if charge and sweep.has("central_charge_length", curve.rows):
            parts[1] += f" up to \u03be = {curve.rows.central_charge_length.iloc[0]:.0f}"
        return replace(curve, label=": ".join(filter(None, parts)))

    return list(map(named, curves))


def _name_limit(ax: Axes, sweep: Sweep, curves: Sequence[Curve]) -> None:
    """For a panel of one curve: which it is, and where it ends."""
    curve, *others = (curve for curve in curves if len(curve.rows))
    name, title = f"{sweep.value.name}_extrapolated", [sweep.label(curve.key)]
    if not others:
        if sweep.has(name, curve.rows):
            title.append(f"limit {with_error(*curve.rows[[name, f'{name}_error']].iloc[0])}")
        draw_exact(ax, curve.rows)
        ax.set_title(wrapped(": ".join(filter(None, title)), 44))


def _draw_against_variance(ax: Axes, sweep: Sweep, curves: Sequence[Curve]) -> None:
    name = sweep.value.name
    for i, curve in enumerate(curves):
        rows, style = curve.rows, curve_style(sweep, curves, i)
        series(ax, rows.variance, rows[name], rows.converged, **style)
        if sweep.has(f"{name}_extrapolated", rows):
            last = rows[rows.converged].tail(1)
            ends = last[[f"{name}_extrapolated", name]].iloc[0]
            ax.plot([0, last.variance.iloc[0]], ends, color=style["color"], linestyle=":")
            draw_limits(ax, [0], last, name)
    _name_limit(ax, sweep, curves)
    ax.set(xlabel=_VARIANCE.label, ylabel=sweep.value.label)
    ax.locator_params(axis="x", nbins=5)


def _draw_against_chi(ax: Axes, sweep: Sweep, curves: Sequence[Curve]) -> None:
    draw_curves(ax, sweep, sweep.value, "chi", curves)
    _name_limit(ax, sweep, curves)


def _draw_scaling(ax: Axes, sweep: Sweep, curves: Sequence[Curve]) -> None:
    """The entropy that the central charge is fitted to, which is (c/4) ln(length) + constant."""
    for i, curve in enumerate(curves):
        if not (charge := _charge(sweep, curve)):
            continue
        rows = curve.rows[curve.rows.correlation_length.between(0, np.inf, "neither")]
        length = rows.correlation_length.to_numpy()
        entropy = 2 * np.log(np.nansum(np.stack(rows.spectrum), axis=1))
        style = curve_style(sweep, curves, i)
        series(ax, length, entropy, rows.converged, linestyle="none", **style)
        last = np.flatnonzero(rows.converged)[-1]
        line = entropy[last] + charge[0] / 4 * np.log(length / length[last])
        ax.plot(length, line, color=style["color"], linestyle=":")
    ax.set(xscale="log", xlabel="correlation length \u03be", ylabel="R\u00e9nyi entropy $S_{1/2}$")
    ax.set_title("slope c/4")
    plain_log_ticks(ax.xaxis)


def limit_panels(sweep: Sweep, curves: Sequence[Curve]) -> list[Panel]:
    """For curves along chi: the extrapolation of the value, and the scaling of the entropy."""
    shown, panels = _legible(sweep, curves), list[Panel]()
    rows = pd.concat([curve.rows for curve in shown])
    if not is_flat(sweep.value, shown):
        if sweep.has("variance", rows) and not is_flat(_VARIANCE, shown):
            panels.append(partial(_draw_against_variance, sweep=sweep, curves=shown))
        # Without a physical axis, the value is drawn against chi anyway.
        elif sweep.physical and sweep.has(f"{sweep.value.name}_extrapolated", rows):
            panels.append(partial(_draw_against_chi, sweep=sweep, curves=shown))
    if any(_charge(sweep, curve) for curve in curves):
        panels.append(partial(_draw_scaling, sweep=sweep, curves=curves))
    return panels
