"""The entanglement spectrum, by charge where the state has one."""

from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from aoptools.linalg.arrays import Array
from aoptools.study.measures.base import VALUE
from aoptools.study.present.drawing import look, plain
from aoptools.study.present.frames import short
from aoptools.study.present.measured.views import Measured, Trace, titled
from aoptools.study.present.sections import Panel, Section

_MAX_CUTS = 4
_MAX_LEVELS = 60
_MAX_TICKS = 11
_SAME = 0.02  # of a panel's height: closer levels stand side by side, to show their multiplicity
_LEVEL = r"$-\ln \lambda^2$"


def _charges(trace: Trace) -> list[str]:
    parts = trace.data.drop_vars(VALUE).data_vars.items()
    return [str(part) for part, x in parts if "schmidt" in x.dims and x.notnull().any()]


def _cuts(trace: Trace) -> dict[int, Array]:
    """The lowest levels of the first cuts that the cell has."""
    values = trace.data[VALUE].values[:_MAX_CUTS, :_MAX_LEVELS]
    return {i: -2 * np.log(x[x > 0]) for i, x in enumerate(values) if (x > 0).any()}


def _label(cut: int, count: int) -> str:
    return f"cut {cut}" if count > 1 else ""


def _draw_in_order(ax: Axes, trace: Trace) -> None:
    for cut, levels in (cuts := _cuts(trace)).items():
        size, face = (2.5 + 1.5 * cut, "none") if cut else (2.5, None)  # cuts often coincide
        ax.plot(
            levels, ls="", ms=size, mew=0.7, mfc=face, label=_label(cut, len(cuts)), **look(cut)
        )
    ax.set(xlabel="index", ylabel=_LEVEL, title=plain(titled(trace)))
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))


def _draw_by_charge(ax: Axes, trace: Trace, name: str) -> None:
    cuts = _cuts(trace)
    charges = {i: trace.data[name].values[i, : len(x)].round(9) for i, x in cuts.items()}
    ticks = np.unique(np.concatenate(list(charges.values())))
    width = 0.8 * np.diff(ticks).min(initial=1) / len(cuts)
    close = _SAME * max(*map(np.ptp, cuts.values()), 1)
    for place, (cut, levels) in enumerate(cuts.items()):
        starts, widths = charges[cut] + (place - len(cuts) / 2) * width, np.empty(len(levels))
        for charge in np.unique(charges[cut]):
            tower = np.flatnonzero(charges[cut] == charge)
            for row in np.split(tower, np.flatnonzero(np.diff(levels[tower]) > close) + 1):
                widths[row] = width / len(row)
                starts[row] += widths[row] * np.arange(len(row))
        ends = starts + 0.1 * widths, starts + 0.9 * widths
        ax.hlines(levels, *ends, color=look(cut)["color"], lw=1.4, label=_label(cut, len(cuts)))
    ticks = ticks[:: -(-len(ticks) // _MAX_TICKS)]
    ax.set_xticks(ticks, [short(round(x, 2) + 0.0).replace("-", "\u2212") for x in ticks])
    ax.set(xlabel=name.replace("_", " "), ylabel=_LEVEL, title=plain(titled(trace)))


def spectra(measured: Measured) -> list[Section]:
    panels, traces = list[Panel](), measured.at_best("cut", "schmidt")
    for trace in traces:
        by_charge = [partial(_draw_by_charge, trace=trace, name=x) for x in _charges(trace)]
        panels += by_charge or [partial(_draw_in_order, trace=trace)]
    cuts, levels = np.max([np.argwhere(x.data[VALUE].values > 0).max(0) + 1 for x in traces], 0)
    notes = [f"The first {_MAX_CUTS} of {cuts} cuts."] * bool(cuts > _MAX_CUTS)
    notes += [f"The lowest {_MAX_LEVELS} levels."] * bool(levels > _MAX_LEVELS)
    return [Section(measured.caption(), panels, notes)]
