"""Correlators and structure factors."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from aoptools.linalg.arrays import Array
from aoptools.study.measures.base import VALUE
from aoptools.study.present.drawing import key, look, plain
from aoptools.study.present.measured.decay import ROUNDING, decay_of
from aoptools.study.present.measured.views import Measured, Trace, draw_bars, flag, joined
from aoptools.study.present.scales import draw_points, draw_references, wrapped
from aoptools.study.present.sections import Panel, Section, entry

_MAX_MARKERS = 40
_MAX_TURNS = 10


def _style(trace: Trace, count: int) -> dict[str, Any]:
    marker = {"markersize": 3.5} if count <= _MAX_MARKERS else {"marker": ""}
    return look(trace.index) | {"label": entry(trace.label)} | marker


def _values(trace: Trace) -> Array:
    return (trace.data[VALUE] + 1j * trace.data.get("imag", 0)).values


def _draw_plain(ax: Axes, along: str, traces: Sequence[Trace]) -> None:
    for trace in traces:
        x, y = trace.data[along].values, _values(trace)
        ax.plot(x, y.real, **_style(trace, len(x)))
        flag(ax, x, y.real, trace)
        draw_bars(ax, along, trace)
        if y.imag.any():
            ax.plot(x, y.imag, color=look(trace.index)["color"], linestyle="--")
            key(ax, "imaginary part", linestyle="--")


def _draw_sizes(ax: Axes, along: str, traces: Sequence[Trace]) -> None:
    """The markers show the sign."""
    for trace in traces:
        x, y = trace.data[along].values, _values(trace)
        sizes = np.where(abs(y) > ROUNDING * abs(y).max(), abs(y), np.nan)
        shown = np.isfinite(sizes) & ((x > 0) | (ax.get_xscale() == "linear"))
        x, y, sizes = x[shown], y[shown], sizes[shown]
        style = look(trace.index)
        style.update(mew=0.6, ms=np.clip(25 / max(len(x), 1) ** 0.5, 0.5, 3.5))
        ax.plot(x, sizes, linewidth=0.6, label=entry(trace.label), **style)
        if (negative := y.real < 0).any() and not y.imag.any():
            ax.plot(x[negative], sizes[negative], ls="", mfc="w", **style)
            key(ax, "negative", marker="o", linestyle="", mfc="w", markersize=3.5)
        flag(ax, x, sizes, trace)
        draw_bars(ax, along, trace, sizes=True)


def _draw_correlator(
    ax: Axes, measured: Measured, title: str, traces: Sequence[Trace], lead: Trace
) -> None:
    along = measured.longest()
    r, name = lead.data[along].values, measured.name.replace("_", " ")
    decay = decay_of(r, abs(_values(lead)))
    # Staggered order would fill the panel with a zigzag.
    has_sign = decay == "none" and np.count_nonzero(np.diff(_values(lead).real < 0)) <= _MAX_TURNS
    ax.set_yscale("linear" if decay == "none" else "log")
    ax.set_xscale("log" if decay == "power law" and r.min() >= 0 else "linear")
    (_draw_plain if has_sign else _draw_sizes)(ax, along, traces)
    label = measured.symbol or wrapped(name)
    ax.set_ylabel(label if has_sign else f"|{label}|")
    _finish(ax, measured, along, title)


def _finish(ax: Axes, measured: Measured, along: str, title: str) -> None:
    if ax.get_yscale() == "linear":  # from zero, so that no small change fills the panel
        ax.update_datalim([(0, 0)], updatex=False)
        ax.autoscale()
    ax.set_title(plain(title))
    measured.rule(ax, along)
    draw_references(ax, measured.sweep, measured.name, "y")
    draw_points(ax, measured.sweep, measured.name)


def _draw_weights(
    ax: Axes, measured: Measured, title: str, traces: Sequence[Trace], along: str, label: str
) -> None:
    _draw_plain(ax, along, traces)
    ax.set_ylabel(measured.symbol or label)
    _finish(ax, measured, along, title)


def _cut_notes(measured: Measured, along: str) -> list[str]:
    count = measured.kind.size // len(measured.kind.axes[along])
    shown = len(measured.views[0].best.cuts(along))
    return [f"{shown} of {count} curves."] if shown < count else []


def correlators(measured: Measured) -> list[Section]:
    """A panel for each point, because each has the scales that fit its decay."""
    along, is_cut = measured.longest(), len(measured.kind.axes) > 1
    panels: list[Panel] = []
    for view in measured.views:
        cuts = view.best.cuts(along)
        lead = max(cuts, key=lambda cut: abs(_values(cut)).sum())
        title = joined(view.label, view.best.label * is_cut)
        traces = cuts if is_cut else view.settings
        panels.append(
            partial(_draw_correlator, measured=measured, title=title, traces=traces, lead=lead)
        )
    return [Section(measured.caption(is_cut), panels, _cut_notes(measured, along))]


def weights(measured: Measured, along: str, label: str) -> list[Section]:
    """All points in one panel, and the settings in another. With more axes, a panel for each."""
    views, draw = (
        measured.views,
        partial(_draw_weights, measured=measured, along=along, label=label),
    )
    if len(measured.kind.axes) > 1:
        panels: list[Panel] = [
            partial(draw, title=joined(x.label, x.best.label), traces=x.best.cuts(along))
            for x in views
        ]
        return [Section(measured.caption(), panels, _cut_notes(measured, along))]
    if len(views) == 1:
        alone = partial(draw, title=views[0].label, traces=views[0].settings)
        return [Section(measured.caption(with_setting=False), [alone])]
    points = [replace(x, index=i) for i, x in enumerate(measured.at_best(along))]
    sections = [Section(measured.caption(), [partial(draw, title="", traces=points)])]
    slowest = max(views, key=lambda x: abs(_values(x.settings[0]) - _values(x.settings[-1])).max())
    if len(slowest.settings) > 1:
        panel = partial(draw, title=slowest.label, traces=slowest.settings)
        sections.append(Section("Convergence, where it is slowest", [panel]))
    return sections


def structure_factors(measured: Measured) -> list[Section]:
    return weights(measured, measured.longest(), "$S(k)$")
