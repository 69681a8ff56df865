"""Bands with their continuum, and maps of the spectral function."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm

from aoptools.study.measures.base import MOMENTA, VALUE
from aoptools.study.present.drawing import TRIANGLE, continuum_levels, key, look, plain
from aoptools.study.present.measured.curves import weights
from aoptools.study.present.measured.views import (
    SYMBOLS,
    Measured,
    Trace,
    draw_bars,
    flag,
    joined,
    limited,
    titled,
)
from aoptools.study.present.scales import draw_references
from aoptools.study.present.sections import Panel, Section, entry

_FEW = 3  # so few momenta or frequencies are read best as curves
_DEPTH = 1e-3  # of the colour scale: a magnon's weight changes a hundredfold along its band
_WEIGHT = r"$S(k, \omega)$"


def _panel_count(measured: Measured, *kept: str) -> int:
    others = [len(x) for axis, x in measured.kind.axes.items() if axis not in kept]
    return len(measured.views) * int(np.prod(others))


def _draw_levels(ax: Axes, along: str, trace: Trace, size: float) -> None:
    x, style = trace.data[along].values, look(trace.index)
    levels, bounds = (
        trace.data[part].transpose(..., along).values.reshape(-1, len(x))
        for part in (VALUE, "in_continuum")
    )
    for energies, is_inside in zip(levels, bounds, strict=True):
        sharp, line = np.where(is_inside, np.nan, energies), "" if along == "level" else "-"
        ax.plot(x, sharp, ms=size, ls=line, label=entry(trace.label), **style)
        continuum_levels(ax, x[is_inside], energies[is_inside], style["color"], size + 1)
    if bounds.all():  # the colour of its triangles needs a name
        key(ax, entry(trace.label), color=style["color"], **TRIANGLE)
    flag(ax, x, levels[0], trace)
    draw_bars(ax, along, trace)


def _draw_bands(
    ax: Axes, measured: Measured, along: str, title: str, traces: Sequence[Trace], best: Trace
) -> None:
    x = best.data[along].values
    for layer, trace in enumerate(traces):  # they often coincide, so each is smaller than the last
        size = (3.2 + 1.2 * (len(traces) - 1 - layer)) * min(1, (25 / len(x)) ** 0.5)
        _draw_levels(ax, along, trace, size)
    draw_references(ax, measured.sweep, measured.name, "y")
    edge = np.broadcast_to(best.data["edge"].values, x.shape)
    low, high = ax.dataLim.intervaly
    if np.isfinite(edge).any():  # it stays in sight, unless that would squash the band
        high = max(high, min(np.nanmin(edge), 2.5 * high))
    top = 1.25 * high if high > 0 else 1
    if (edge < top).any():
        ax.fill_between(x, np.minimum(edge, top), top, fc="0.88", lw=0, label="continuum", zorder=0)
    ax.set(ylim=(min(0, 1.1 * low), top), ylabel=measured.symbol or "energy above the ground state")
    ax.set_title(plain(title))
    measured.rule(ax, along)


def bands(measured: Measured) -> list[Section]:
    """A panel for each point and each ky, because each has a continuum of its own."""
    along = measured.longest(MOMENTA)
    draw, panels = partial(_draw_bands, measured=measured, along=along), list[Panel]()
    for view in measured.views:
        for i, best in enumerate(view.best.cuts(along, "level")):
            traces = [replace(x, data=x.cuts(along, "level")[i].data) for x in view.settings]
            title = joined(view.label, best.label)
            panels.append(partial(draw, title=title, traces=traces, best=best))
    count = _panel_count(measured, along, "level")
    return [limited(measured.caption(with_setting=False), panels, count)]


def _draw_map(ax: Axes, measured: Measured, along: str, trace: Trace) -> None:
    values = trace.data[VALUE].transpose("omega", along)
    top = max(float(values.max()), 1e-12)  # an operator that excites nothing leaves it dark
    mesh = ax.pcolormesh(
        values[along],
        values["omega"],
        np.maximum(values, _DEPTH * top),
        norm=LogNorm(_DEPTH * top, top),
        cmap="magma",
        shading="nearest",
        rasterized=True,
    )
    ax.figure.colorbar(mesh, ax=ax, pad=0.02, aspect=16, extend="min").set_label(
        measured.symbol or _WEIGHT
    )
    ax.set(ylabel=SYMBOLS["omega"], title=plain(titled(trace)))
    ax.tick_params(which="both", direction="out", top=False, right=False)
    measured.rule(ax, along)
    measured.references(ax, "omega", "y")


def spectral_functions(measured: Measured) -> list[Section]:
    axes, along = measured.kind.axes, measured.longest(MOMENTA)
    if along == "omega" or min(len(axes.get("omega", ())), len(axes[along])) <= _FEW:
        return weights(measured, measured.longest(), _WEIGHT)
    panels: list[Panel] = [
        partial(_draw_map, measured=measured, along=along, trace=trace)
        for trace in measured.at_best(along, "omega")
    ]
    caption = f"{measured.caption()}\nA continuum shows only roughly, as a few lines."
    return [limited(caption, panels, _panel_count(measured, along, "omega"))]
