"""Panels of a walk: curves along it, and light cones. Both show where trust ends."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import CenteredNorm, Normalize

from aoptools.linalg.arrays import Array
from aoptools.study.present.drawing import GREY, key, plain
from aoptools.study.present.scales import HALO, draw_references, wrapped
from aoptools.study.present.sections import Panel
from aoptools.study.present.sweep import BOTH_SIGNS, Curve, Sweep

END_OF_TRUST, UNTRUSTED = "end of trust", "error above the one asked for"
_FEW_TIMES = 25  # get markers
_SATURATED = 98  # the percentile of its sizes at which the colours of a light cone end


def end_of_trust(times: Array, converged: Array) -> float | None:
    """The last time before the first that is flagged. None if none is."""
    return None if converged.all() else times[max(int(np.argmin(converged)) - 1, 0)]


def draw_series(ax: Axes, times: Array, values: Any, converged: Any, **style: Any) -> None:
    """In the order of the walk. It is dotted from the end of trust on."""
    values, converged = np.asarray(values, float), np.asarray(converged, bool)
    style |= {"marker": ""} if len(times) > _FEW_TIMES else {}
    ax.plot(times, np.where(converged, values, np.nan), **style)
    if (end := end_of_trust(times, converged)) is None or np.isnan(values).all():
        return
    colour = style["color"]
    faint: dict[str, Any] = {"linestyle": ":", "marker": "x" * (len(times) == 1)}
    later = slice(times.tolist().index(end), None)
    ax.plot(times[later], values[later], color=colour, **faint)
    ax.axvline(end, color=colour, linewidth=0.8, linestyle="--", zorder=1)
    key(ax, END_OF_TRUST, linewidth=0.8, linestyle="--")
    key(ax, UNTRUSTED, **faint)
    if not converged.any():  # its colour needs a name
        key(ax, style["label"], color=colour, **faint)


def _colours(values: Array) -> tuple[str, Normalize]:
    """A mean on one site would outshine the front of the cone."""
    finite = values[np.isfinite(values)]
    top = float(np.percentile(abs(finite), _SATURATED)) or float(abs(finite).max()) or 1.0
    if finite.min() < -BOTH_SIGNS * top:
        return "RdBu_r", CenteredNorm(halfrange=top)
    return "magma", Normalize(0, top)


def _draw_cone(
    ax: Axes,
    sweep: Sweep,
    rows: pd.DataFrame,
    values: Array,
    along: pd.Index,
    name: str,
    title: str,
) -> None:
    times, axis = rows.time.to_numpy(), str(along.name)
    colours, norm = _colours(values)
    mesh = ax.pcolormesh(
        along, times, values, cmap=colours, norm=norm, shading="nearest", rasterized=True
    )
    bar = ax.figure.colorbar(
        mesh, ax=ax, pad=0.02, aspect=16, extend="both" if colours == "RdBu_r" else "max"
    )
    bar.set_label(sweep.labels.get(name) or wrapped(name.replace("_", " ")))
    if (end := end_of_trust(times, rows[f"{name}_converged"].to_numpy())) is not None:
        top = ax.get_ylim()[1]
        ax.axhspan(end, top, fc=(1, 1, 1, 0.5), ec=GREY, hatch="///", lw=0, label=UNTRUSTED)
        ax.axhline(end, color="k", lw=1, ls="--", label=END_OF_TRUST, path_effects=HALO)
        ax.set_ylim(top=top)
    ax.set(xlabel=sweep.labels.get(axis) or wrapped(axis), ylabel=sweep.labels.get("time", "time"))
    ax.set_title(plain(title))
    ax.tick_params(which="both", direction="out", top=False, right=False)
    draw_references(ax, sweep, axis, "x")
    draw_references(ax, sweep, "time", "y")


def light_cone(
    sweep: Sweep, curve: Curve, values: Array, along: pd.Index, name: str, title: str
) -> list[Panel]:
    """A map of values[time, along] of one quench; or none, if it has none."""
    known = np.isfinite(values).any(axis=0)
    if not known.any():
        return []
    shown = {"values": values[:, known], "along": along[known], "name": name, "title": title}
    return [partial(_draw_cone, sweep=sweep, rows=curve.rows, **shown)]
