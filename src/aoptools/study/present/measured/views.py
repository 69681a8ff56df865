"""Which points a measurement's figure shows, and the marks that all such figures share."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, MaxNLocator, MultipleLocator

from aoptools.models.line import Line
from aoptools.study.config.grids import Study
from aoptools.study.kinds.cylinder import CYLINDER
from aoptools.study.measures.base import ERROR, MOMENTA, UNDEFINED, VALUE
from aoptools.study.points import Point
from aoptools.study.present.drawing import crosses, error_bars, look
from aoptools.study.present.frames import in_pi, where
from aoptools.study.present.lines import MAX_CURVES, family
from aoptools.study.present.scales import draw_references, wrapped
from aoptools.study.present.sections import Panel, Section, shortened
from aoptools.study.present.sweep import Sweep

SYMBOLS = {"k": "$k$", "kx": "$k_x$", "ky": "$k_y$", "omega": r"$\omega$"}
_CROSSES = 7  # along a curve that did not converge
_MAX_PANELS = 12
_T = TypeVar("_T")


def evenly(items: Sequence[_T], count: int = MAX_CURVES) -> list[_T]:
    places = np.unique(np.linspace(0, len(items) - 1, count).round().astype(int))
    return [items[i] for i in places] if len(items) else []


def joined(*labels: str) -> str:
    return ", ".join(filter(None, labels))


def limited(caption: str, panels: list[Panel], count: int) -> Section:
    """`count` is how many panels all the data would need."""
    shown = evenly(panels, _MAX_PANELS)
    notes = [f"{len(shown)} of {count} panels."] if len(shown) < count else []
    return Section(caption, shown, notes)


@dataclass(frozen=True)
class Trace:
    """The measurement on one point, or a cut through it."""

    label: str
    index: int  # of its colour, which is the same in all panels
    data: xr.Dataset  # named as in the measurement's own file
    converged: bool
    point: int  # its place among the study's points

    def cuts(self, *kept: str) -> list["Trace"]:
        """One for each value of the other axes."""
        others = {str(x): self.data[x].values for x in self.data[VALUE].dims if x not in kept}
        keys = [dict(zip(others, x, strict=True)) for x in itertools.product(*others.values())]
        return [
            Trace(
                joined(*(f"{axis} = {in_pi(x)}" for axis, x in key.items())),
                index,
                self.data.sel(key),
                self.converged,
                self.point,
            )
            for index, key in enumerate(evenly(keys))
        ]


@dataclass(frozen=True)
class PointView:
    """One physical point."""

    label: str
    settings: list[Trace]  # along the weightiest numerical axis
    best: Trace  # labelled by its setting, if that is not the one in the caption


class Measured:
    def __init__(self, dataset: xr.Dataset, name: str) -> None:
        self._study, self.name = Study.from_json(dataset.attrs["settings"]), name
        self.kind = self._study.measurements[name]
        self._axes = {self._study.dimension(x): x for x in self.kind.dimensions}
        dataset = dataset.sel({self._study.dimension(x): y for x, y in self.kind.axes.items()})
        self._parts = {
            str(key): [self._axes[str(x)] for x in variable.dims if x in self._axes]
            for key, variable in dataset.data_vars.items()
            if variable.attrs.get("measurement") == name
        }
        self.sweep = sweep = Sweep(dataset)
        has_values = sweep.frame[name].map(lambda x: np.isfinite(x).any())
        self.notes = self._lacking(sweep.frame[~has_values])
        self.is_cylinder = self._study.kind is CYLINDER
        self.skipped: list[str] = []  # a note, if the views are not all the points
        self._pinned: dict[str, Any] = {}
        self.views: list[PointView] = []
        if has_values.any():
            sweep.frame = sweep.frame[has_values]
            self.views = self._views()

    def _lacking(self, rows: pd.DataFrame) -> list[str]:
        if not len(rows):
            return []
        cause = shortened(rows[f"{self.name}_problem"].iloc[0].removeprefix(UNDEFINED), 200)
        return [f"No value for {len(rows)} of {len(self.sweep.frame)} points. The first: {cause}"]

    def _trace(self, label: str, index: int, rows: pd.DataFrame) -> Trace:
        row = rows.iloc[0]
        own = {self.name: VALUE, self._study.error_of(self.name): ERROR}
        parts = {own.get(x, x[len(self.name) + 1 :]): (y, row[x]) for x, y in self._parts.items()}
        data = xr.Dataset(parts, self.kind.axes)
        return Trace(label, index, data, row[f"{self.name}_converged"], rows.index[0])

    def traces(self, rows: pd.DataFrame) -> list[Trace]:
        """One for each row, without a label."""
        return [self._trace("", 0, rows.iloc[[i]]) for i in range(len(rows))]

    @cached_property
    def _points(self) -> list[Point]:
        return list(self._study.points())

    def model_of(self, trace: Trace) -> Line:
        return self._study.kind.measurable(
            self._points[trace.point // (len(self._study.places) or 1)]
        )

    def _views(self) -> list[PointView]:
        sweep, setting = self.sweep, self.sweep.numerical[:1]
        points, self._pinned, count = family(sweep, "", sweep.physical)
        if len(points) < count:
            self.skipped.append(f"{len(points)} of {count} points.")
        fixed = {axis: x for axis, x in self._pinned.items() if axis not in setting}
        keys = evenly(list(itertools.product(*(np.unique(sweep.frame[x]) for x in setting))))
        views = []
        for point in points:
            rows = where(sweep.frame, **fixed, **point.key)
            if len(rows):
                curves = enumerate(sweep.curves(rows, setting, keys))
                traces = [self._trace(x.label, i, x.rows) for i, x in curves if len(x.rows)]
                key = sweep.slice_at(setting, rows)
                label = "" if key.items() <= self._pinned.items() else sweep.label(key)
                views.append(
                    PointView(point.label, traces, self._trace(label, 0, where(rows, **key)))
                )
        return views

    def shared(self, with_setting: bool = True) -> str:
        """What all views have in common. `with_setting` is false where the curves differ in it."""
        varied = [] if with_setting else self.sweep.numerical[:1]
        pinned = {axis: x for axis, x in self._pinned.items() if axis not in varied}
        singles = [f"{x} = {in_pi(y)}" for x, y in self.kind.single_values.items()]
        return joined(self.sweep.shared(pinned), *singles)

    def caption(self, with_setting: bool = True) -> str:
        subject = shortened(self.kind.long_name, 150)
        lines = [subject[0].upper() + subject[1:], self.shared(with_setting), *self.skipped]
        return "\n".join(lines)

    def longest(self, axes: Sequence[str] = ()) -> str:
        """Of these axes, if it has any of them."""
        own = self.kind.axes
        return max([x for x in own if x in axes] or own, key=lambda axis: len(own[axis]))

    def at_best(self, *kept: str) -> list[Trace]:
        """Each point at its best setting, cut so that only these axes are left."""
        return [
            replace(cut, label=joined(view.label, view.best.label, cut.label))
            for view in self.views
            for cut in view.best.cuts(*kept)
        ]

    def rule(self, ax: Axes, axis: str) -> None:
        """Label the horizontal axis."""
        values = self.kind.axes[axis]
        own = self.sweep.labels.get(self._study.dimension(axis))
        ax.set_xlabel(own or SYMBOLS.get(axis) or wrapped(axis))
        if axis in MOMENTA and 0.7 < (span := np.ptp(values)) < 13 * math.pi:
            step = math.pi * 2.0 ** math.ceil(math.log2(span / math.pi / 5))
            ax.xaxis.set_major_locator(MultipleLocator(step))
            ax.xaxis.set_major_formatter(FuncFormatter(lambda x, _: in_pi(x)))
        elif isinstance(values[0], int) and ax.get_xscale() == "linear":
            ax.xaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10], integer=True))
        self.references(ax, axis, "x")

    @property
    def symbol(self) -> str:
        """The user's label for its values; empty if there is none."""
        return self.sweep.labels.get(self.name, "")

    def references(self, ax: Axes, axis: str, direction: Any) -> None:
        draw_references(ax, self.sweep, self._study.dimension(axis), direction)


def flag(ax: Axes, x: Any, y: Any, trace: Trace) -> None:
    """A few crosses, since one on each value would hide the curve."""
    if not trace.converged:
        places = evenly(np.flatnonzero(np.isfinite(y)).tolist(), _CROSSES)
        crosses(ax, np.asarray(x)[places], np.asarray(y)[places], size=7)


def draw_bars(ax: Axes, along: str, trace: Trace, sizes: bool = False) -> None:
    """About its real values, or about their `sizes`."""
    if ERROR in trace.data:
        data = trace.data
        values = abs(data[VALUE] + 1j * data.get("imag", 0)) if sizes else data[VALUE]
        columns = (x.values.ravel() for x in xr.broadcast(data[along], values, data[ERROR]))
        x, y, bars = columns
        error_bars(ax, x, y, bars, look(trace.index)["color"])


def titled(trace: Trace) -> str:
    """For a panel that has no curve to put crosses on."""
    return joined(trace.label, "" if trace.converged else "not converged")
