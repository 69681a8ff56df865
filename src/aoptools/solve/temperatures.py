"""From a model and temperatures to its thermal states."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from aoptools.algorithms.evolution.choice import (
    cause_of_distrust,
    checked_limits,
    prepared,
    purified_cell,
)
from aoptools.algorithms.evolution.cooling import Cooling
from aoptools.algorithms.evolution.driver import Goal, Progress, Snapshot
from aoptools.algorithms.evolution.reservoir import Reservoir
from aoptools.algorithms.evolution.response import Susceptibilities
from aoptools.errors import InputError, brief
from aoptools.files import Record
from aoptools.linalg.arrays import norm
from aoptools.models.charges import NO_SYMMETRY, Symmetry, named_charges
from aoptools.models.fillings import checked_fillings
from aoptools.models.line import Line
from aoptools.models.momenta import real_array
from aoptools.mps.uniform import MPS
from aoptools.states.paused import store_progress, stored_progress
from aoptools.states.result import Run, record_of
from aoptools.states.storage import stored_purification
from aoptools.states.thermal import ThermalState

DEFAULT_ERROR = 1e-5
_COLDEST, _HOTTEST = 1e-5, 1e100  # temperatures, over the scale of H
_MOST_TEMPERATURES = 10_000


def _falling_temperatures(line: Line, temperatures: Any) -> list[float]:
    array, scale = np.atleast_1d(real_array("temperature", temperatures)), line.terms.scale
    if array.ndim > 1 or not 1 <= array.size <= _MOST_TEMPERATURES:
        raise InputError(
            f"temperature must be a number, or a flat list of 1 to {_MOST_TEMPERATURES}, "
            f"not {brief(temperatures)}."
        )
    if (lowest := array.min()) < 0:
        raise InputError(
            f"A temperature must be positive, and {lowest:g} is not. Its state is that of -H at "
            f"{-lowest:g}."
        )
    if not lowest:
        raise InputError("A temperature must be above 0. For 0, use ground_state.")
    if lowest < _COLDEST * scale:
        raise InputError(
            f"The temperature {lowest:g} is below {_COLDEST * scale:.3g}, the limit for an H of "
            "this scale. Use ground_state."
        )
    if array.max() > _HOTTEST * scale:
        raise InputError(f"The temperature {array.max():g} is too high. Check it.")
    return np.unique(array)[::-1].tolist()


def _fixed_charges(line: Line, fillings: dict[str, float]) -> Symmetry:
    symmetry = named_charges(line, list(fillings)) if fillings else NO_SYMMETRY
    for charge, mean in zip(symmetry.charges, fillings.values(), strict=True):
        if not charge.least < mean < charge.most:
            raise InputError(
                f"{charge.operator} = {mean:g} is out of range. At a temperature, its mean per "
                f"site must lie above {charge.least:g} and below {charge.most:g}."
            )
    return symmetry


class CoolingRun:
    """Its arguments are checked at once."""

    def __init__(self, line: Line, temperatures: Any, error: Any, chi: Any, fixed: Any) -> None:
        if line.drive:
            raise InputError(
                "This H depends on `time`, so it has no thermal state. Give time a value under "
                "`parameters`."
            )
        self._temperatures = _falling_temperatures(line, temperatures)
        fillings, times = checked_fillings(fixed), [1 / (2 * x) for x in self._temperatures]
        self._goal = Goal(times, *checked_limits(error, chi, DEFAULT_ERROR), line.terms.scale)
        self._method, self._cell = purified_cell(line, _fixed_charges(line, fillings))
        self._stepper, self._ceiling = prepared(self._method, self._cell, self._goal, first_chi=1)
        self._reservoir = Reservoir(self._stepper.supercell, [*fillings.values()])
        self._susceptibilities = Susceptibilities(line, self._goal)
        self._now = self._driver().beginning
        if not self._is_held(self._now.fine.mps):
            asked = " and ".join(f"{name} = {mean:g}" for name, mean in fillings.items())
            raise InputError(
                f"No thermal state has {asked} at once. Change one of them, or leave it free."
            )

    def _is_held(self, mps: MPS) -> bool:
        return norm(self._reservoir.lacking(mps)) <= self._goal.error

    def _driver(self, done: int = 0) -> Cooling:
        goal = replace(self._goal, times=self._goal.times[done:], chi=self._ceiling)
        return Cooling(self._stepper, goal, self._reservoir.fillings)

    def _problem(self, snapshot: Snapshot) -> str:
        if not self._is_held(snapshot.mps):
            return (
                f"At the temperature {1 / (2 * snapshot.time):.4g}, no chemical potential holds "
                "the filling: the state separates into long domains. Raise the temperature."
            )
        if snapshot.time <= snapshot.trusted_until:
            return ""
        cause = cause_of_distrust(snapshot.mps.chi, self._ceiling, self._goal)
        return (
            f"The thermal states hold to error = {self._goal.error:g} only down to the "
            f"temperature {1 / (2 * snapshot.trusted_until):.4g}. {cause}, or stop there."
        )

    def _state(self, snapshot: Snapshot, temperature: float) -> ThermalState:
        run = Run(self._method, (), math.nan, self._problem(snapshot), snapshot.error)
        parts = self._reservoir, self._susceptibilities
        return ThermalState(self._cell, temperature, snapshot, run, *parts)

    def states(
        self, done: int = 0, observer: Callable[[Progress], object] = lambda _: None
    ) -> Iterator[ThermalState]:
        """From hot to cold, but for the first `done`. The observer sees each step."""
        temperatures = iter(self._temperatures[done:])
        for event in self._driver(done).run(self._now):
            if isinstance(event, Progress):
                self._now = event
                observer(event)
            else:
                yield self._state(event, next(temperatures))

    def record(self) -> Record:
        """The state after its last step, and all to go on with."""
        now, is_last = self._now, self._now.time == self._goal.times[-1]
        temperature = self._temperatures[-1] if is_last else 1 / (2 * now.time)
        record = record_of(self._state(self._driver().snapshot(now.time, [now]), temperature))
        store_progress(record, now)
        record.add("time", now.time)
        return record

    def resume(self, record: Record) -> None:
        """From the `record` of a run that differs only in its temperatures."""
        fine, coarse = (stored_purification(record, self._cell, x) for x in ("", "coarse_"))
        self._now = stored_progress(record, fine.thermodynamics.beta / 2, fine, coarse)
