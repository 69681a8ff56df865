"""What every kind of measurement provides."""

import math
import warnings
from abc import ABC, abstractmethod
from collections.abc import Mapping
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from aoptools.errors import ConvergenceWarning, InputError
from aoptools.files import Record
from aoptools.formulas.formula import outline
from aoptools.linalg.arrays import Array
from aoptools.models.cylinder import CylinderLine
from aoptools.models.line import Line
from aoptools.models.measured import placed_over_cell
from aoptools.models.momenta import checked_momenta
from aoptools.states.correlated import Correlated
from aoptools.states.state import State, has_error_bars, series_of
from aoptools.study import layout
from aoptools.study.kinds.base import Cost
from aoptools.study.points import digest

MOMENTA = ("k", "kx", "ky")
VALUE = "value"  # in a measurement's file; the dataset has it under the measurement's own name
ERROR = "value_error"  # there too: its error bar
UNDEFINED = "Not defined for this state. "  # and the reason
_WITH_ERROR_BARS = 2.5  # times the time of a measurement alone
STATUS = {  # the parts that the dataset adds
    "converged": "whether it and its state converged",
    "failed": "whether its job, or that of its point, failed",
    "problem": "why it failed, did not converge, or has no value",
}


def check_operator(model: Line, operator: str) -> None:
    """Unlike a mean, it may change the parity of the fermions."""
    placed_over_cell(model, operator, model.terms.period)


def _complex_value(record: Record) -> Array:
    return np.asarray(record.arrays[VALUE] + 1j * record.arrays.get("imag", 0))


class Measurement(ABC):
    """One mapping under `measure`. It is taken on the stored state of a chain or a cylinder."""

    key: ClassVar[str]  # that asks for it
    grids: ClassVar[tuple[str, ...]] = ()  # its keys that take lists, in the order of its axes
    options: ClassVar[Mapping[str, Any]] = {}  # its other keys, with their defaults
    parts: ClassVar[Mapping[str, str]] = {}  # its variables beside the value, with long names
    always: ClassVar[tuple[str, ...]] = (VALUE,)  # the variables that no state is without
    needs_ground_state = False
    takes_pure_states, takes_thermal_states = True, False
    takes_indices = False  # whether any other key names an index of its formula
    library: ClassVar[tuple[str, ...]] = ()  # what it runs of the code that only measures

    def __init__(self, given: Mapping[str, Any]) -> None:
        self.given = {self.key: given[self.key], **self.options, **given}

    @property
    def subject(self) -> Any:
        """What stands after its key: a formula, a count, or True."""
        return self.given[self.key]

    @cached_property
    def _grids(self) -> dict[str, Any]:
        return {key: self.given[key] for key in self.grids if key in self.given}

    @property
    def axes(self) -> dict[str, list[Any]]:
        """Its dimensions, with their coordinates. A single value makes none."""
        return {key: values for key, values in self._grids.items() if isinstance(values, list)}

    @property
    def single_values(self) -> dict[str, float]:
        return {key: value for key, value in self._grids.items() if key not in self.axes}

    @property
    def dimensions(self) -> tuple[str, ...]:
        return tuple(self.axes)

    def dimensions_of(self, part: str) -> tuple[str, ...]:
        return self.dimensions

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.axes.values()))

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @cached_property
    def standard(self) -> dict[str, Any]:
        """`given`, with its formula in one spelling."""
        is_formula = isinstance(self.subject, str)
        return self.given | ({self.key: outline(self.subject)[0]} if is_formula else {})

    @cached_property
    def digest(self) -> str:
        return digest(self.standard)

    def name_on(self, point: str) -> str:
        """Of its file. Without the user's name for it, so that studies share it."""
        return f"{point}{layout.ON}{self.key}_{self.digest}"

    def _mesh(self, *keys: str) -> dict[str, Array]:
        """Those of these grids that are given, as arrays that broadcast to all their pairs."""
        axes = {key: values for key, values in self.axes.items() if key in keys}
        spread = dict(zip(axes, np.ix_(*axes.values()), strict=True))
        return {key: spread.get(key, self.given[key]) for key in keys if key in self.given}

    def _momenta(self, model: Line, may_omit_ky: bool = False) -> Any:
        """As the library takes them."""
        k, example = self._mesh(*MOMENTA), "{from: 0, to: pi, steps: 21}"
        on_cylinders = [["kx", "ky"], ["kx"]] if may_omit_ky else [["kx", "ky"]]
        if not isinstance(model, CylinderLine) and list(k) != ["k"]:
            raise InputError(f"On a chain, {self.key} takes the momentum k, as in k: {example}.")
        if isinstance(model, CylinderLine) and list(k) not in on_cylinders:
            raise InputError(
                f"On a cylinder, {self.key} takes the momenta kx and ky, "
                f"as in kx: {example}, ky: [0, pi]."
            )
        momenta = k["k"] if "k" in k else (k["kx"], k.get("ky"))
        checked_momenta(model, momenta, may_omit_ky)
        return momenta

    @property
    @abstractmethod
    def long_name(self) -> str: ...

    @abstractmethod
    def check(self, model: Line) -> None:
        """Raise what it would on any state of this model."""

    @abstractmethod
    def _solves(self) -> float:
        """The time that it takes, roughly, in units of the estimate for its point."""

    def cost(self, of_point: Cost) -> Cost:
        return of_point._replace(seconds=_WITH_ERROR_BARS * self._solves() * of_point.seconds)

    @abstractmethod
    def _measure(self, state: Any, record: Record) -> None:
        """Add `VALUE` and the `parts`. A ConvergenceWarning flags them."""

    def _uncertainty(self, state: State, own: Record) -> Array:
        def value_on(truncation: State) -> Array:
            self._measure(truncation, record := Record({}))
            return _complex_value(record)

        return series_of(state).error_bar(value_on, _complex_value(own))

    def values(self, state: Correlated) -> Record:
        """A state that lacks what is asked for gives only a reason."""
        record = Record({"kind": "measurement"})
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", ConvergenceWarning)
            try:
                self._measure(state, record)
            except InputError as error:
                return Record({"kind": "measurement", "problem": f"{UNDEFINED}{error}"})
        problems = [str(x.message) for x in caught if issubclass(x.category, ConvergenceWarning)]
        record.attributes["problem"] = " ".join(dict.fromkeys(problems))
        return record

    def record(self, state: State) -> Record:
        """All that its file holds."""
        record = self.values(state)
        if not record.arrays:
            return record
        if has_error_bars(state):
            record.add(ERROR, self._uncertainty(state, record), *self.dimensions)
        for axis, values in self.axes.items():
            record.add(axis, values, axis)
        return record
