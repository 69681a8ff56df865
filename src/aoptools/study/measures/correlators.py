"""Means with free indices, and structure factors."""

from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from aoptools.errors import InputError, brief
from aoptools.files import Record
from aoptools.formulas.formula import outline
from aoptools.linalg.arrays import Array
from aoptools.models.line import Line
from aoptools.models.measured import checked_indices, words_at
from aoptools.states.correlated import Correlated, supercell_of
from aoptools.states.state import State
from aoptools.study.kinds.quantum import formula_of
from aoptools.study.measures.base import ERROR, MOMENTA, VALUE, Measurement, check_operator

_LIBRARY = (
    "aoptools.measure.correlators",
    "aoptools.measure.averages",
    "aoptools.measure.structure",
)
_NO_INDEX = (VALUE, ERROR, "imag", "cut", "schmidt", "formula", "self")


class Expect(Measurement):
    key = "expect"
    parts: ClassVar = {"imag": "imaginary part"}
    takes_indices = takes_thermal_states = True
    library = _LIBRARY

    @cached_property
    def _grids(self) -> dict[str, Any]:
        return {key: self.given[key] for key in sorted(self.given.keys() - {self.key})}

    @property
    def long_name(self) -> str:
        return f"<{self.subject}>"

    def check(self, model: Line) -> None:
        formula = formula_of(self.subject)[0]
        for index in self._grids:
            if index not in outline(formula)[1]:
                raise InputError(
                    f"The formula has no index {brief(index)}. Use it, as in Sz[0]*Sz[r] with r, "
                    "or remove it."
                )
            if index in _NO_INDEX:
                raise InputError(f"An index cannot be called {index}. Call it r, x or y.")
        # Neighbouring values, because they may lie on different kinds of site.
        ends = {axis: sorted({*values[:2], values[-1]}) for axis, values in self.axes.items()}
        indices = Expect(self.given | ends)._mesh(*self._grids)
        list(words_at(model, formula, checked_indices(formula, indices)))

    def _solves(self) -> float:
        return 2e-3 + 2e-5 * self.size

    def _measure(self, state: Correlated, record: Record) -> None:
        formula, is_absolute = formula_of(self.subject)
        values = state.expect(formula, **self._mesh(*self._grids))
        record.add(VALUE, abs(values) if is_absolute else values.real, *self.dimensions)
        if np.iscomplexobj(values) and not is_absolute:
            record.add("imag", values.imag, *self.dimensions)

    def _uncertainty(self, state: State, own: Record) -> Array:
        return state.uncertainty(formula_of(self.subject)[0], **self._mesh(*self._grids))


class StructureFactor(Measurement):
    key, grids = "structure_factor", MOMENTA
    takes_thermal_states = True
    library = _LIBRARY

    @property
    def long_name(self) -> str:
        return f"structure factor of {self.subject}"

    def check(self, model: Line) -> None:
        self._momenta(model)
        check_operator(model, self.subject)

    def _solves(self) -> float:
        return 5e-3 + 5e-5 * self.size

    def _measure(self, state: Correlated, record: Record) -> None:
        values = state.structure_factor(self.subject, self._momenta(supercell_of(state).line))
        record.add(VALUE, values, *self.dimensions)
