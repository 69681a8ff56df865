"""The susceptibility of a thermal state."""

from aoptools.files import Record
from aoptools.models.fields import field_of
from aoptools.models.line import Line
from aoptools.states.thermal import ThermalState
from aoptools.study.measures.base import VALUE, Measurement


class Susceptibility(Measurement):
    key = "susceptibility"
    library = ("aoptools.measure.structure",)
    takes_pure_states, takes_thermal_states = False, True

    @property
    def long_name(self) -> str:
        return f"susceptibility of {self.subject}"

    def check(self, model: Line) -> None:
        field_of(model, self.subject)

    def _solves(self) -> float:
        return 4.0

    def _measure(self, state: ThermalState, record: Record) -> None:
        record.add(VALUE, state.susceptibility(self.subject))
