"""A state at one time of an evolution. A product state is one at time 0."""

import math
from collections.abc import Callable, Mapping
from functools import cached_property, partial
from typing import Any

import numpy as np

from aoptools.algorithms.evolution.driver import Snapshot
from aoptools.algorithms.excitations.spectroscopy import Spectroscopy
from aoptools.errors import InputError
from aoptools.files import Record
from aoptools.linalg.arrays import Array
from aoptools.models.line import Line
from aoptools.models.measured import words_at
from aoptools.mps.canonical import exact_form
from aoptools.mps.environments import environments
from aoptools.mps.hidden_charges import with_found_charges
from aoptools.mps.site_form import SiteForm
from aoptools.mps.uniform import CanonicalMPS
from aoptools.operators.supercell import Supercell
from aoptools.states.products import site_vectors
from aoptools.states.records import stored_supercell
from aoptools.states.result import Run
from aoptools.states.state import State
from aoptools.states.storage import store_mps, stored_mps
from aoptools.states.uncertainty import shaped_like

KIND = "evolved state"
_UNTRUSTED_START = "The evolution started from a state that was past its own end of trust."
_TOL = 1e-10  # of the environments that tell the residual


class EvolvedState(State):
    """What `evolve` yields: a `State` with a `time`, whose `error` is that of its local means."""

    _kind = KIND
    _snapshot: Snapshot

    @classmethod
    def of(
        cls, supercell: Supercell, snapshot: Snapshot, method: str, problem: str = ""
    ) -> "EvolvedState":
        state = cls(supercell, snapshot.mps, Run(method, (), math.nan, problem, snapshot.error))
        state._snapshot = snapshot
        return state

    @property
    def time(self) -> float:
        return self._snapshot.time

    @cached_property
    def residual(self) -> float:
        """How far it is from being stationary."""
        return environments(self._supercell.hamiltonian, self._mps, _TOL).residual

    @cached_property
    def _coarse(self) -> CanonicalMPS:
        return self._snapshot.coarse() if self._snapshot.coarse else self._mps

    def _error_bar(self, function: Callable[[State], Any], own: Array) -> Array:
        """From the same function of the coarse state. That may agree by chance."""
        coarse = EvolvedState.of(self._supercell, Snapshot(self.time, self._coarse), "")
        seen = abs(shaped_like(own, function, coarse) - own) / self._snapshot.excess
        return np.fmax(seen, self.error * abs(own))

    def _least_bar(self, formula: str, indices: Mapping[str, Array], own: Array) -> Array:
        sizes = [
            sum(abs(x.coefficient) for x in words)
            for words in words_at(self._line, formula, indices)
        ]
        return self.error * np.reshape(sizes, own.shape)

    @cached_property
    def _spectroscopy(self) -> Spectroscopy:
        if self.time or self._line.drive:
            raise InputError(
                "Excitations lie above a ground state, and this state has evolved in time. "
                "Ask the result of ground_state."
            )
        return super()._spectroscopy

    def _record(self) -> Record:
        record = super()._record()
        record.add("time", self.time)
        if self._snapshot.coarse:
            store_mps(record, self._coarse, "coarse_")
            record.add("coarse_excess", self._snapshot.excess)
        return record

    @classmethod
    def _stored(cls, record: Record) -> "EvolvedState":
        cell, run = stored_supercell(record), Run.stored(record)
        time = float(record.tensor("time", ()))
        snapshot = Snapshot(time, stored_mps(record, cell.physical), run.error)
        if "coarse_excess" in record.arrays:
            coarse = stored_mps(record, cell.physical, "coarse_")
            excess = float(record.tensor("coarse_excess", ()))
            snapshot = snapshot._replace(coarse=partial(exact_form, coarse), excess=excess)
        return cls.of(cell, snapshot, run.method, run.problem)

    def __repr__(self) -> str:
        charges = f" charges={self.charges}" if self.charges else ""
        return (
            f"<State time={self.time:g} error={self.error:.1e} N={self.N} chi={self.chi}{charges} "
            f"converged={self.converged}>"
        )


def state_of_product(line: Line, states: Any) -> EvolvedState:
    vectors = site_vectors(line, states)
    tensors, values = [x[None, :, None] for x in vectors], [np.ones(1)] * len(vectors)
    form = SiteForm(line, tensors, values, Supercell(line, ()).frame)
    cell, mps = with_found_charges(form, line)
    return EvolvedState.of(cell, Snapshot(0.0, mps), "product")


def inherited(initial: State) -> tuple[float, str]:
    """The error and the problem that an evolution takes over from its start."""
    if not isinstance(initial, EvolvedState):
        return 0.0, ""
    return initial.error, "" if initial.converged else _UNTRUSTED_START
