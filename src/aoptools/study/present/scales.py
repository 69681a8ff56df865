"""The scales, ticks and labels of the panels' axes, and the reference lines across them."""

import textwrap
from collections.abc import Callable
from typing import Any, Literal

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.patheffects import withStroke
from matplotlib.ticker import LogFormatterSciNotation, MaxNLocator, NullLocator
from numpy.typing import ArrayLike

from aoptools.linalg.arrays import Array
from aoptools.study.present.drawing import GREY, error_bars, look, plain
from aoptools.study.present.frames import SYMBOLS, short
from aoptools.study.present.sections import entry, shortened
from aoptools.study.present.sweep import Quantity, Sweep

BOND_DIMENSIONS = ("chi", "D")  # drawn as reciprocals, so that their limit is at zero
# An unbroken white edge keeps a mark visible on any colour.
HALO = [withStroke(linewidth=2, foreground="white", dashes={"dash_offset": 0, "dash_list": None})]
_DASHES = ((6, 3), (1, 2), (6, 2, 1, 2), (3, 2), (12, 3), (6, 2, 1, 2, 1, 2))
_WIDE = 30  # a range of this ratio takes a logarithmic scale
_LONGEST_TITLE = 38
_MAX_SLANTED = 8  # more names along an axis fit only upright
_TICK_GAP = 0.13  # of the axis, between two labels
Direction = Literal["x", "y"]


def wrapped(text: str, letters: int = 30) -> str:
    return plain(textwrap.fill(text, letters))


def scale_of(quantity: Quantity, values: ArrayLike) -> str:
    """A length may be zero or huge in one sweep: `symlog` is linear below 1."""
    numbers = np.asarray(values, float)
    positive = numbers[np.isfinite(numbers) & (numbers > 0)]
    if quantity.scale == "linear" or not len(positive):
        return "linear"
    if quantity.scale == "log":
        return "log"
    if positive.max() < _WIDE * max(positive.min(), 1):
        return "linear"
    return "symlog" if numbers[np.isfinite(numbers)].min() < 0.1 else "log"


def label_quantity(ax: Axes, quantity: Quantity, values: ArrayLike) -> None:
    scale = scale_of(quantity, values)
    options: dict[str, dict[str, Any]] = {
        "log": {"nonpositive": "mask"},
        "symlog": {"linthresh": 1},
    }
    ax.set_yscale(scale, **options.get(scale, {}))
    ax.set_ylabel(quantity.symbol or wrapped(quantity.label))
    ax.set_title(formula_title(quantity))


def formula_title(quantity: Quantity) -> str:
    """Half a formula would mislead; the report has the long ones."""
    formula = " ".join(quantity.formula.split())
    return plain(formula) if formula != quantity.name and len(formula) <= _LONGEST_TITLE else ""


def plain_log_ticks(axis: Axis) -> None:
    """Over a decade or so, label 2 and 5 too, and without powers of ten."""
    low, high = axis.get_view_interval()
    if low > 1e-2 and high < min(1e4, 300 * low):
        ticks = np.outer(10.0 ** np.arange(-2, 4), (1, 2, 5)).ravel()
        ticks = ticks[(low <= ticks) & (ticks <= high)]
        if len(ticks) > 1:
            axis.set_ticks(ticks, [f"{tick:g}" for tick in ticks])
            axis.set_minor_formatter("")


def _are_short(values: Array) -> bool:
    return all(len(short(value)) < 6 for value in values)


class Ruler:
    """Where the values of a swept axis lie along a panel's edge."""

    def __init__(self, sweep: Sweep, axis: str, log: bool = False) -> None:
        """`log` asks for a logarithmic scale of a bond dimension, to show a power law."""
        self.axis, self.is_text = axis, sweep.is_text(axis)
        self._values = np.asarray(sweep.frame[axis].unique())
        self._name, self._symbol = SYMBOLS.get(axis, sweep.name(axis)), sweep.labels.get(axis)
        self._is_temperature = axis == sweep.walked == "temperature"
        self.is_reciprocal = axis in BOND_DIMENSIONS and axis in sweep.numerical
        self.is_log = log if self.is_reciprocal else self._is_geometric()

    def _is_geometric(self) -> bool:
        """Whether the values are wide apart, and spaced more evenly in their logarithm."""
        values = self._values
        if self._is_temperature and len(values) > 2:
            gaps, ratios = np.diff(values), np.diff(np.log(values))
            return bool(np.ptp(ratios) / ratios.mean() < np.ptp(gaps) / gaps.mean())
        if self.is_text or not 0 < _WIDE * values.min() < values.max():
            return False
        return bool(np.median(values) < np.ptp(values) / 5) or len(values) == 2

    def at(self, values: ArrayLike) -> Array:
        if self.is_text:
            return pd.Index(self._values).get_indexer(values).astype(float)
        numbers = np.asarray(values, float)
        return 1 / np.where(numbers, numbers, np.nan) if self.is_reciprocal else numbers

    def edges(self) -> Array:
        """Of the cells of a map: half way between the values."""
        x = np.log(self._values) if self.is_log else self._values.astype(float)
        edges = np.concatenate(
            [[1.5 * x[0] - x[1] / 2], (x[1:] + x[:-1]) / 2, [1.5 * x[-1] - x[-2] / 2]]
        )
        return np.exp(edges) if self.is_log else edges

    def _ticks_at_values(self, axis: Axis, text: Callable[[Any], str]) -> None:
        """Leave out those whose labels would meet."""
        places = self.at(self._values)
        spots = np.log(places) if self.is_log else places
        span = spots.max() if self.is_reciprocal and not self.is_log else np.ptp(spots)
        kept = [0]
        for i, spot in enumerate(spots):
            if abs(spot - spots[kept[-1]]) > _TICK_GAP * span:
                kept.append(i)
        ticks = {places[i]: text(self._values[i]) for i in kept}
        if self.is_reciprocal and not self.is_log:
            ticks = {0: "0"} | {x: name for x, name in ticks.items() if x > 0.08 * span}
        axis.set_ticks(list(ticks), list(ticks.values()))
        axis.set_minor_locator(NullLocator())

    def apply(self, ax: Axes, direction: Direction = "x") -> None:
        axis, values = getattr(ax, f"{direction}axis"), self._values
        ax.set(**{f"{direction}scale": "log" if self.is_log else "linear"})
        axis.set_label_text("1/" * self.is_reciprocal + (self._symbol or wrapped(self._name)))
        if self.is_text:
            names = [plain(shortened(name, 24)) for name in values]
            angle = 30 if len(names) <= _MAX_SLANTED else 90
            slant = {"rotation": angle, "ha": "right", "rotation_mode": "anchor"}
            is_crowded = len(names) * max(map(len, names)) > 36
            axis.set_ticks(range(len(names)), names, **(slant if is_crowded else {}))
            ax.set_xlim(-0.5, len(names) - 0.5)
        elif self.is_reciprocal:
            self._ticks_at_values(axis, lambda value: f"1/{value}".removesuffix("/1"))
            if not self.is_log:
                ax.set_xlim(-0.05 / values.min(), 1.07 / values.min())
        elif self.is_log:
            axis.set_major_formatter(LogFormatterSciNotation())
            if self._is_temperature:
                plain_log_ticks(axis)
        elif np.diff(values).min() > _TICK_GAP * np.ptp(values) and _are_short(values):
            self._ticks_at_values(axis, lambda value: short(value).replace("-", "\u2212"))
        else:
            axis.set_major_locator(
                MaxNLocator(6, steps=[1, 2, 5, 10], integer=values.dtype.kind == "i")
            )


def draw_references(
    ax: Axes, sweep: Sweep, name: str, direction: Direction, ruler: Ruler | None = None
) -> None:
    """Each label keeps its dashes in all panels, so that one legend serves them."""
    labels = list(dict.fromkeys(text for lines in sweep.references.values() for text in lines))
    if ruler and ruler.is_text:
        return
    for text, value in sweep.references.get(name, {}).items():
        place = ruler.at([value])[0] if ruler else value
        line = ax.axvline(place) if direction == "x" else ax.axhline(place)
        turn, dashes = divmod(labels.index(text), len(_DASHES))
        line.set(color=f"C{turn}" if turn else GREY, linewidth=0.8, dashes=_DASHES[dashes])
        line.set(label=entry(text), zorder=1.5, path_effects=HALO)


def draw_points(ax: Axes, sweep: Sweep, name: str) -> None:
    """The references that are measured points. Each label keeps its marker in all panels."""
    labels = list(
        dict.fromkeys(text for files in sweep.reference_points.values() for text in files)
    )
    for text, rows in sweep.reference_points.get(name, {}).items():
        x, y, *bars = np.transpose(rows)
        marker = look(labels.index(text))["marker"]
        ax.plot(x, y, "k", ls="", marker=marker, mfc="none", ms=3.5, mew=0.6, label=entry(text))
        for sizes in bars:
            error_bars(ax, x, y, sizes, "k")
