"""An evolution between two steps, and its file: the state of that time, and all to go on with."""

from typing import NamedTuple

from aoptools.algorithms.evolution.driver import Progress
from aoptools.algorithms.evolution.stepper import Evolved
from aoptools.files import Record
from aoptools.mps.uniform import CanonicalMPS
from aoptools.operators.supercell import Supercell
from aoptools.states.correlated import supercell_of
from aoptools.states.evolved import EvolvedState
from aoptools.states.result import record_of, restored
from aoptools.states.storage import store_mps, stored_mps

_NUMBERS = ("step", "tightening", "cutoff", "error", "trusted_until")  # of the progress


def store_progress(record: Record, progress: Progress) -> None:
    """Less its time and its two states."""
    for name in _NUMBERS:
        record.add(f"evolution_{name}", getattr(progress, name))


def stored_progress(
    record: Record, time: float, fine: CanonicalMPS, coarse: CanonicalMPS
) -> Progress:
    numbers = {name: float(record.arrays[f"evolution_{name}"]) for name in _NUMBERS}
    return Progress(time, Evolved(fine), Evolved(coarse), **numbers)


class Paused(NamedTuple):
    state: EvolvedState
    method: str
    cell: Supercell  # with the H of time 0
    start: CanonicalMPS
    progress: Progress
    inherited: tuple[float, str]  # the error and the problem of the start

    def record(self) -> Record:
        record = record_of(self.state)
        store_mps(record, self.start, "initial_")
        store_progress(record, self.progress)
        record.add("initial_error", self.inherited[0])
        record.attributes["initial_problem"] = self.inherited[1]
        return record

    @classmethod
    def stored(cls, record: Record) -> "Paused":
        """Of an evolution whose drive, if it has one, began at time 0."""
        state = restored(EvolvedState, record)
        cell = supercell_of(state)
        fine, coarse, start = (
            stored_mps(record, cell.physical, x) for x in ("", "coarse_", "initial_")
        )
        progress = stored_progress(record, state.time, fine, coarse)
        inherited = float(record.arrays["initial_error"]), record.attributes["initial_problem"]
        method = record.attributes["method"]
        return cls(state, method, cell.on_line(cell.line.at(0.0)), start, progress, inherited)
