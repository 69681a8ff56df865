"""The polarisation and the projective index."""

import math
from typing import ClassVar

from aoptools.errors import InputError
from aoptools.files import Record
from aoptools.models.charges import named_charges
from aoptools.models.line import Line
from aoptools.models.operations import unitaries_of
from aoptools.states.correlated import supercell_of
from aoptools.states.state import State, polarisation_of
from aoptools.study.measures.base import VALUE, Measurement

_LIBRARY = ("aoptools.measure.topology",)


class Polarisation(Measurement):
    key = "polarisation"
    parts: ClassVar = {"step": "the step of the charge, modulo which it is defined"}
    always = (VALUE, "step")
    library = _LIBRARY

    @property
    def long_name(self) -> str:
        return f"{self.subject} on the left of a cut"

    def check(self, model: Line) -> None:
        named_charges(model, [self.subject], "pumped")

    def _solves(self) -> float:
        return 0.02

    def _measure(self, state: State, record: Record) -> None:
        symmetry = named_charges(supercell_of(state).line, [self.subject], "pumped")
        if math.isnan(value := polarisation_of(state, symmetry)):
            raise InputError(f"It breaks {self.subject}. Give that a value under `fixed`.")
        record.add(VALUE, value)
        record.add("step", symmetry.charges[0].step)


class ProjectiveIndex(Measurement):
    key = "projective_index"
    parts: ClassVar = {"imag": "imaginary part"}
    library = _LIBRARY

    @property
    def long_name(self) -> str:
        return f"projective index of {' and '.join(self.subject)}"

    def check(self, model: Line) -> None:
        for formula in self.subject:
            unitaries_of(model, formula)

    def _solves(self) -> float:
        return 0.05

    def _measure(self, state: State, record: Record) -> None:
        index = state.projective_index(*self.subject)
        record.add(VALUE, index.real)
        if index.imag:
            record.add("imag", index.imag)
