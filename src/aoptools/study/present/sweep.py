"""What a study sweeps and what it finds: physical and numerical axes, quantities and slices."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pandas as pd
import xarray as xr

from aoptools.study.config.grids import Study
from aoptools.study.present.frames import (
    as_frame,
    definition,
    label,
    measurements,
    where,
)
from aoptools.study.variables import RATE, potential_name

# The settings that make a result better as they rise (1) or fall (-1), the weightiest first.
REFINEMENTS = {
    "D": 1,
    "chi": 1,
    "error_asked": -1,
    "N": 1,
    "Lx": 1,
    "Ly": 1,
    "epsilon": -1,
    "tol": -1,
    "max_iterations": 1,
}
_GEOMETRY = ("width", "wrap")  # settings that change the model, and not how well it is solved
_FROM_BEST = "distance from the best"  # no variable's name has a space
_ERRORS = {
    "error": "relative error",
    "error_estimate": "estimated relative error",
    "variance": "energy variance per site",
}
_ROUNDING = 1e-12
_DRIFT = 30  # times its error: the energy of a quench may drift so much, over its size
LEAST_SIZE = 0.1  # to measure noise against, for a value that a symmetry forbids is all noise
BOTH_SIGNS = 0.05  # of a range: less on one side of zero is taken for noise
_VISIBLE = 0.03  # of a panel's height: a curve that changes by less looks flat


@dataclass(frozen=True)
class Quantity:
    name: str  # of its column
    label: str
    scale: Literal["linear", "log", "either"] = "linear"
    noise: float = 1e-6  # relative changes below this mean nothing
    formula: str = ""
    measurement: str = ""  # that it belongs to, if that has flags of its own
    symbol: str = ""  # the user's label, which may hold mathematics
    error: str = ""  # the columns of its error bar,
    falseness: str = ""  # and of whether only truncation has made it

    def bars(self, rows: pd.DataFrame) -> pd.Series:
        return rows[self.error] if self.error in rows else rows.failed * np.nan

    def is_false(self, rows: pd.DataFrame) -> pd.Series:
        return rows[self.falseness] if self.falseness in rows else rows.failed & False

    def converged(self, rows: pd.DataFrame) -> pd.Series:
        return rows[f"{self.measurement}_converged" if self.measurement else "converged"]

    def in_continuum(self, rows: pd.DataFrame) -> pd.Series:
        column = f"{self.measurement}_in_continuum"
        return rows[column] if self.measurement and column in rows else rows.failed & False


@dataclass(frozen=True)
class Curve:
    key: dict[str, Any]
    rows: pd.DataFrame
    label: str


class Sweep:
    def __init__(self, dataset: xr.Dataset, compared: xr.Dataset | None = None) -> None:
        self.compared = None if compared is None else Sweep(compared)
        self.study, self.frame = definition(dataset), as_frame(dataset)
        self._study = Study.from_json(dataset.attrs["settings"])
        self.columns, self.labels = self._study.columns, self._study.labels  # by parameter; by name
        self.references: dict[str, dict[str, float]] = self.study["references"]
        # By the study's own list, because a parameter may have the name of a setting.
        self._settings = [name for name in self.study["settings"] if name not in _GEOMETRY]
        self.sizes = {x: dataset.sizes[x] for x in self.frame.attrs["axes"] if dataset.sizes[x] > 1}
        self.walked, self.reference_points = self._study.walked, self._study.reference_points
        longest_first = sorted(
            self.sizes, key=lambda x: (x != self.walked, self.is_text(x), -self.sizes[x])
        )
        self.physical = [x for x in longest_first if x not in self._settings]
        ranked = dict.fromkeys([*REFINEMENTS, *longest_first])
        self.numerical = [x for x in ranked if x in self.sizes and x in self._settings]

        name = "energy" if "energy" in self.frame else "free_energy"
        noise = _DRIFT * self.frame.error_asked.max() if self._study.times else _ROUNDING
        self.value = self._quantity(name, f"{name.replace('_', ' ')} per site", noise=noise)
        self.measured = [self._measured(dataset[x]) for x in measurements(dataset)]
        self.error = self._error()

    def _quantity(self, name: str, label: str, **more: Any) -> Quantity:
        error, falseness = self._study.error_of(name), self._study.falseness_of(name)
        symbol = self.labels.get(name, "")
        return Quantity(name, label, symbol=symbol, error=error, falseness=falseness, **more)

    def _measured(self, variable: xr.DataArray) -> Quantity:
        name, owner = str(variable.name), variable.attrs.get("measurement", "")
        formula = variable.attrs["long_name"] if owner else self.study["measure"].get(name, "")
        return self._quantity(name, name.replace("_", " "), formula=formula, measurement=owner)

    def is_compared(self, quantity: Quantity) -> bool:
        others = [self.compared.value, *self.compared.measured] if self.compared else []
        own = self.compared._study.of_walk if self.compared else []
        own += ["susceptibility", "entropy"] * ("temperature" in own)
        return quantity.name in [*(x.name for x in others), *own]

    def has_reference(self, quantity: Quantity) -> bool:
        return quantity.name in self.references or self.is_compared(quantity)

    def columns_shared_with(self, other: "Sweep") -> dict[str, str]:
        """From the other study's name for each common parameter or filling to this one's."""
        names = [name for name in self.columns if name in other.columns]
        pairs = [(other.columns[name], self.columns[name]) for name in names]
        pairs += [(x, x) for x in self.study["fixed"] if x in other.study["fixed"]]
        pairs += [(self.walked, other.walked)] * (self.walked == other.walked)
        return {x: y for x, y in pairs if x in other.frame and y in self.frame}

    def best_like(self, other: "Sweep", rows: pd.DataFrame, along: str) -> Curve:
        """At the parameters of another study's rows, the greatest width and the best settings."""
        shared = self.columns_shared_with(other)
        key = {own: rows[theirs].iloc[0] for theirs, own in shared.items() if theirs != along}
        common = shared.values()
        if "width" in self.study["settings"]:
            key["width"] = self.frame.width.max()
        free = [x for x in (*self.physical, *self.numerical) if x not in key and x not in common]
        key |= self.slice_at(free, where(self.frame, **key))
        shown = {x: value for x, value in key.items() if x in self.sizes or x == "width"}
        name = ": ".join(filter(None, (self.study["name"], self.label(shown))))
        return Curve(key, where(self.frame, **key), name)

    def is_text(self, axis: str) -> bool:
        return self.frame[axis].dtype.kind not in "iuf"

    def has(self, name: str, rows: pd.DataFrame) -> bool:
        """Whether the solver gives this variable for any of the rows."""
        is_taken = name in (*self._study.measure, *self._study.derive, *self._study.grid)
        return not is_taken and name in rows and bool(rows[name].notna().any())

    def _error(self) -> Quantity | None:
        """Of the gauges of the error that the most points have, the most direct."""
        if self.walked:
            return Quantity("error_estimate", "estimated error", "log", noise=0.1)
        counts = {name: self.frame[name].count() for name in _ERRORS if self.has(name, self.frame)}
        name = max(counts, key=counts.__getitem__, default=None)
        if name and 2 * counts[name] >= self.frame[self.value.name].count():
            return Quantity(name, _ERRORS[name], "log", noise=0.1)
        return self._distance_from_best()

    def _distance_from_best(self) -> Quantity | None:
        """Without a gauge, this shows at which parameters the settings matter."""
        frame, values = self.frame, self.frame[self.value.name]
        setting = self.slice_at([axis for axis in self.numerical if axis in REFINEMENTS])
        if not (setting and self.physical):
            return None
        is_best = frame.index.isin(where(frame, **setting).index)
        others = [frame[axis] for axis in self.sizes if axis not in setting]
        best = values.where(is_best).groupby(others).transform("max")
        frame[_FROM_BEST] = abs(values / best.where(best != 0) - 1).mask(is_best)
        text = f"relative distance from {self.label(setting)}"
        return Quantity(_FROM_BEST, text, "log", noise=0.1)

    def _thermodynamics(self, rows: pd.DataFrame) -> list[Quantity]:
        labels = {
            "specific_heat": "specific heat per site",
            "susceptibility": "susceptibility of Sz",
        }
        labels |= {potential_name(x): f"chemical potential of {x}" for x in self._study.fixed}
        own = [self._quantity(x, label) for x, label in labels.items() if self.has(x, rows)]
        energy = [self.value] * (self.has_reference(self.value) or not own)
        if self.has_reference(free := self._quantity("free_energy", "free energy per site")):
            energy.append(free)
        return [*own, *self.measured, *energy]

    def quantities(self, rows: pd.DataFrame) -> list[Quantity]:
        """Those that the rows have: the physics first, then how good it is."""
        state = [
            self._quantity(
                "entropy",
                "entropy per site" if self._study.temperatures else "entanglement entropy",
            ),
            self._quantity(
                "correlation_length", "correlation length \u03be", scale="either", noise=1e-3
            ),
            *([self.error] if self.error else []),
        ]
        if "error_asked" in self._settings:
            state.append(Quantity("chi_used", "\u03c7 needed", "either"))
        first = [self.value, *self.measured]
        if self.walked == "time":
            first = [*self.measured, self._quantity(RATE, "Loschmidt rate"), self.value]
        if self.walked == "temperature":
            first = self._thermodynamics(rows)
        given = [x for x in first if rows[x.name].notna().any()]
        return given + [x for x in state if self.has(x.name, rows)]

    def _preference(self, axis: str, values: pd.Series) -> pd.Series:
        """Lowest for the value to show if there is room for only one."""
        if axis in self.numerical and axis in REFINEMENTS:
            return -REFINEMENTS[axis] * values
        if axis == self.walked:
            return -values if axis == "time" else values
        if axis in self.physical and not self.is_text(axis):
            return abs(values.rank(method="dense") - (values.nunique() + 1) / 2)
        return values != "canonical"  # the default method; of other values, the first

    def slice_at(self, axes: Sequence[str], rows: pd.DataFrame | None = None) -> dict[str, Any]:
        """The best settings and the middle parameters, among those that have any result."""
        rows = self.frame if rows is None else rows
        solved = rows.loc[~rows.failed, list(axes)]
        for axis in axes if len(solved) else ():
            chosen = solved.loc[self._preference(axis, solved[axis]).idxmin(), axis]
            solved = solved[solved[axis] == chosen]
        return {axis: solved[axis].iloc[0] for axis in axes if len(solved)}

    def shared(self, pinned: dict[str, Any]) -> str:
        """The model and the settings that decide a result, where all that is shown shares them."""
        names = ["model", *self.columns.values(), *self.study["grid"], self.walked]
        minor = {"seed", "start", "trace", "conserve", "max_iterations"} - self.columns.keys()
        single = [x for x in names if x in self.frame and x not in (*self.sizes, *minor)]
        values = {name: self.frame[name].iloc[0] for name in single} | pinned
        if "wrap" in self.study["settings"]:
            values["wrap"] = "periodic" if values["wrap"] else "open edges"
        return self.label(dict(sorted(values.items(), key=lambda item: item[0] != "model")))

    def name(self, axis: str) -> str:
        return "error asked" if axis == "error_asked" and axis in self._settings else axis

    def label(self, key: dict[str, Any]) -> str:
        return label({self.name(axis): value for axis, value in key.items()})

    def curves(self, rows: pd.DataFrame, axes: Sequence[str], keys: Iterable[Any]) -> list[Curve]:
        named = (dict(zip(axes, key, strict=True)) for key in keys)
        return [Curve(key, where(rows, **key), self.label(key)) for key in named]


def is_flat(quantity: Quantity, curves: Sequence[Curve]) -> bool:
    """Whether its panel would show nothing but level lines, or rounding."""
    measured = (x.rows[quantity.name] for x in curves if f"{quantity.name}_problem" in x.rows)
    if any(x.isna().any() and x.notna().any() for x in measured):  # it exists in some phases only
        return False
    columns = [curve.rows[quantity.name].dropna().to_numpy(float) for curve in curves]
    if quantity.scale == "log":
        columns = [np.log(np.maximum(x, _ROUNDING)) for x in columns]
    if any(np.isinf(x).any() and np.isfinite(x).any() for x in columns):
        return False
    columns = [x for x in columns if len(x) and np.isfinite(x).all()]
    if not columns:
        return True
    every = np.concatenate(columns)
    size = 1 if quantity.scale == "log" else max(abs(every).max(), LEAST_SIZE)
    return bool(max(map(np.ptp, columns)) <= max(quantity.noise * size, _VISIBLE * np.ptp(every)))
