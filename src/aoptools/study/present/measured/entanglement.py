"""The entanglement spectrum: against a swept parameter, and by charge where the state has one."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from aoptools.linalg.arrays import Array
from aoptools.study.measures.base import ERROR, VALUE
from aoptools.study.present.drawing import crosses, look, plain
from aoptools.study.present.frames import short
from aoptools.study.present.lines import family
from aoptools.study.present.measured.views import Measured, Trace, joined, limited, titled
from aoptools.study.present.scales import Ruler, draw_references
from aoptools.study.present.sections import Panel, Section

_MAX_CUTS = 4
_MAX_LEVELS = 60
_SAME = 0.02  # of a panel's height: closer levels stand side by side, to show their multiplicity
_DEGENERATE = 0.02  # levels whose weights differ by less than 2% count as one multiplet
_MULTIPLETS = ("1 level", "2 levels", "3 levels", "4 or more")
_LEVEL = r"$-\ln \lambda^2$"


@dataclass(frozen=True)
class _Cut:
    name: str
    levels: Array  # all of them, rising
    charges: dict[str, Array]


def _straight_cuts(measured: Measured, trace: Trace) -> list[_Cut]:
    """All cuts of a chain's cell. On a cylinder, only those between two rings are straight."""
    ring = measured.model_of(trace).sites_per_step if measured.is_cylinder else 1
    parts = trace.data.drop_vars([VALUE, ERROR], errors="ignore").data_vars.items()
    charges = {str(name): x.values for name, x in parts if "schmidt" in x.dims and x.count()}
    cuts = []
    for site, values in enumerate(trace.data[VALUE].values):
        kept = values > 0
        if site % ring == 0 and kept.any():
            name = f"cut before ring {site // ring}" if measured.is_cylinder else f"cut {site}"
            own = {charge: x[site, kept] for charge, x in charges.items()}
            own = {charge: x for charge, x in own.items() if np.isfinite(x).any()}
            cuts.append(_Cut(name, -2 * np.log(values[kept]), own))
    return cuts


def _groups(levels: Array, gap: float) -> list[Array]:
    """The indices of rising levels, split wherever two are more than `gap` apart."""
    return np.split(np.arange(len(levels)), np.flatnonzero(np.diff(levels) > gap) + 1)


def _draw_in_order(ax: Axes, cut: _Cut, title: str) -> None:
    ax.plot(cut.levels[:_MAX_LEVELS], ls="", ms=2.5, **look(0))
    ax.set(xlabel="index", ylabel=_LEVEL, title=plain(title))
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))


def _draw_by_charge(ax: Axes, cut: _Cut, name: str, title: str) -> None:
    """A tower of levels for each charge. Those of one cut are whole steps apart."""
    levels, charges = cut.levels[:_MAX_LEVELS], cut.charges[name][:_MAX_LEVELS]
    levels, charges = levels[np.isfinite(charges)], charges[np.isfinite(charges)]  # ky may be NaN
    ticks = np.unique(charges)
    width = 0.8 * np.diff(ticks).min(initial=1)
    starts, widths = charges - width / 2, np.empty(len(levels))
    for charge in ticks:
        tower = np.flatnonzero(charges == charge)
        for group in _groups(levels[tower], _SAME * max(np.ptp(levels), 1)):
            widths[tower[group]] = width / len(group)
            starts[tower[group]] += width / len(group) * np.arange(len(group))
    ax.hlines(levels, starts + 0.1 * widths, starts + 0.9 * widths, color="C0", lw=1.4)
    ax.set_xticks(ticks, [short(round(x, 2) + 0.0).replace("-", "\u2212") for x in ticks])
    ax.set(xlabel=name.replace("_", " "), ylabel=_LEVEL, title=plain(title))


def _panels_of(trace: Trace, cut: _Cut, is_named: bool) -> list[Panel]:
    title = joined(titled(trace), cut.name if is_named else "")
    if not cut.charges:
        return [partial(_draw_in_order, cut=cut, title=title)]
    return [partial(_draw_by_charge, cut=cut, name=name, title=title) for name in cut.charges]


def _draw_flow(
    ax: Axes,
    measured: Measured,
    ruler: Ruler,
    places: Array,
    cuts: Sequence[_Cut],
    converged: Array,
    title: str,
) -> None:
    """A mark for each multiplet of each point."""
    marks: list[list[tuple[float, float]]] = [[] for _ in _MULTIPLETS]
    for place, cut in zip(places, cuts, strict=True):
        for group in _groups(cut.levels, _DEGENERATE):
            if group[0] < _MAX_LEVELS:
                kind = min(len(group), len(_MULTIPLETS)) - 1
                marks[kind].append((place, cut.levels[group].mean()))
    size = float(np.clip(120 / len(places), 1.5, 4))
    for kind, name in enumerate(_MULTIPLETS):
        x, y = np.reshape(marks[kind], (-1, 2)).T
        ax.plot(x, y, ls="", ms=size, mew=0, label=name, **look(kind))
    lowest = np.array([cut.levels[0] for cut in cuts])
    crosses(ax, places[~converged], lowest[~converged])
    draw_references(ax, measured.sweep, ruler.axis, "x", ruler)
    ruler.apply(ax)
    ax.set(ylabel=_LEVEL, title=plain(title))


def _notes(points: Sequence[Sequence[_Cut]], shown: int) -> list[str]:
    """`shown` is how many cuts of each point are drawn."""
    notes, count = [], max(map(len, points))
    if count > shown:
        notes.append(f"The first {shown} of {count} cuts." if shown > 1 else "The first cut.")
    if any(len(cut.levels) > _MAX_LEVELS for cuts in points for cut in cuts[:shown]):
        notes.append(f"The lowest {_MAX_LEVELS} levels.")
    return notes


def _subject(measured: Measured) -> str:
    return "Entanglement spectrum" + (" between two rings" if measured.is_cylinder else "")


def _flow(measured: Measured, along: str) -> Section:
    """All points against a parameter, with a panel for each cut and each value of the others."""
    sweep = measured.sweep
    curves, pinned, count = family(sweep, along, [x for x in sweep.physical if x != along])
    ruler, panels, every = Ruler(sweep, along), list[Panel](), []
    for curve in (curve for curve in curves if len(curve.rows)):
        traces = measured.traces(curve.rows)
        points = [_straight_cuts(measured, trace) for trace in traces]
        every += points
        longest = max(points, key=len)
        for i, cut in enumerate(longest[:_MAX_CUTS]):
            panel = partial(
                _draw_flow,
                measured=measured,
                ruler=ruler,
                places=ruler.at(curve.rows[along]),
                cuts=[cuts[i % len(cuts)] for cuts in points],  # a shorter cell repeats
                converged=np.array([trace.converged for trace in traces]),
                title=joined(curve.label, cut.name if len(longest) > 1 else ""),
            )
            panels.append(panel)
    notes = [f"Levels within {_DEGENERATE} share a mark.", *_notes(every, _MAX_CUTS)]
    if count > len(curves):
        notes.append(f"{len(curves)} of {count} sweeps.")
    section = limited(f"{_subject(measured)}\n{sweep.shared(pinned)}", panels, len(panels))
    return replace(section, notes=notes + section.notes, fills=True)


def spectra(measured: Measured) -> list[Section]:
    sweep, traces = measured.sweep, measured.at_best("cut", "schmidt")
    points = [_straight_cuts(measured, trace) for trace in traces]
    swept = [axis for axis in sweep.physical if sweep.frame[axis].nunique() > 1]
    shown = 1 if swept else _MAX_CUTS
    panels = [
        panel
        for trace, cuts in zip(traces, points, strict=True)
        for cut in cuts[:shown]
        for panel in _panels_of(trace, cut, is_named=len(cuts[:shown]) > 1)
    ]
    notes = _notes(points, shown)
    if not swept:
        return [Section(f"{_subject(measured)}\n{measured.shared()}", panels, notes)]
    single = Section(f"Single points\n{measured.shared()}", panels, measured.skipped + notes)
    return [_flow(measured, swept[0]), single]
