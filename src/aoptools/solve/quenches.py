"""From a state, a model and times to the states at those times."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from aoptools.algorithms.evolution.choice import (
    LARGEST_CHI,
    cause_of_distrust,
    checked_limits,
    prepared,
)
from aoptools.algorithms.evolution.driver import Driver, Goal, Progress, Snapshot, check_bounded
from aoptools.algorithms.evolution.gates import Gates
from aoptools.algorithms.evolution.stepper import NewTermError, later
from aoptools.algorithms.evolution.tdvp import TDVP
from aoptools.errors import InputError, brief
from aoptools.files import Record
from aoptools.models.fillings import MAX_CELL
from aoptools.models.line import Line
from aoptools.models.measured import check_same_sites
from aoptools.models.momenta import real_array
from aoptools.mps.regroup import recut
from aoptools.mps.uniform import CanonicalMPS
from aoptools.operators.gates import group_size
from aoptools.operators.supercell import Supercell
from aoptools.solve.common_cell import in_common_cell, repeated
from aoptools.states.correlated import supercell_of
from aoptools.states.evolved import EvolvedState, inherited
from aoptools.states.paused import Paused
from aoptools.states.result import mps_of
from aoptools.states.state import State

DEFAULT_ERROR = 1e-4
_ADDED_UP = 3  # times the error: the most that several calls in a row may build up unflagged
_LONGEST = 1e6  # time, times the scale of H
_GENERIC = (0.618034, 0.236068, 0.854102, 0.0, 1.0)  # shares of a run at which a drive is read


def _checked_times(times: Any) -> list[float]:
    if isinstance(times, Iterator):
        raise InputError(
            "times must be a list or an array: the last one sets the step. Use list()."
        )
    array = np.atleast_1d(real_array("times", times))
    if array.ndim > 1 or not array.size:
        raise InputError(
            f"times must be a flat list of at least one, such as [0, 1, 2], not {brief(times)}."
        )
    if array.min() < 0:
        raise InputError(
            f"Times count from 0, and {array.min():g} lies before. To go back, evolve under -H."
        )
    for i in np.flatnonzero(np.diff(array) < 0):
        raise InputError(f"times must rise, and {array[i + 1]:g} follows {array[i]:g}. Sort them.")
    return array.tolist()


def _telling_times(line: Line, duration: float) -> list[float]:
    """Those at which H is likely to show all its terms, and its largest scale."""
    if not line.drive:
        return [0.0]
    peaks = [x - line.time for x in line.drive.peaks(line.time, duration)]
    return [*(duration * x for x in _GENERIC), *peaks]


def checked_goal(line: Line, times: Any, error: Any, chi: Any) -> tuple[Goal, list[Line]]:
    """With H at some telling times."""
    times = _checked_times(times)
    error, chi = checked_limits(error, chi, DEFAULT_ERROR)
    telling = _telling_times(line, times[-1])
    lines = [line.at(line.time + x) for x in telling]
    sizes = [x.terms.size for x in lines]
    if (scale := float(np.median(sizes[: len(_GENERIC)]))) * times[-1] > _LONGEST:
        raise InputError(
            f"The time {times[-1]:g} is too long for an H of the scale {scale:.3g}. Their product "
            f"may be {_LONGEST:g} at most. Take a shorter time."
        )
    check_bounded(max(sizes), telling[np.argmax(sizes)], times[-1])
    return Goal(times, error, chi, max(sizes) or 1 / (times[-1] or 1)), lines


class _Setup(NamedTuple):
    method: str
    cell: Supercell  # with the H of time 0
    start: CanonicalMPS


def _setup(cell: Supercell, mps: CanonicalMPS, line: Line, lines: Sequence[Line]) -> _Setup:
    """Gates are far quicker, wherever they can serve."""
    screw = cell.line.screw if all(x.has_screws for x in lines) else 0
    lines = [x.with_screw(screw) for x in lines]
    cell, mps = in_common_cell(cell, mps, lines)
    cell = cell.on_line(line.with_screw(screw)) if line.drive else cell
    size = group_size([x.terms for x in lines])
    if not size or math.lcm(cell.N, 2 * size) > 2 * MAX_CELL:
        target = cell.with_cell(cell.N, cell.symmetry, cell.totals)
        return _Setup(TDVP.name, target, recut(mps, cell, target, LARGEST_CHI))
    cell, mps = repeated(cell, mps, 2 * size)
    target = replace(cell, sizes=(size,) * (cell.N // size))
    return _Setup(Gates.name, target, recut(mps, cell, target, LARGEST_CHI))


class Quench:
    """Its arguments are checked at once. It starts from a state, or goes on after a pause."""

    def __init__(
        self, start: State | Paused, line: Line, times: Any, error: Any, chi: Any, problem: str = ""
    ) -> None:
        """`problem` is a reason to distrust the start."""
        self._line, self._now = line, None
        self._goal, self._lines = checked_goal(line, times, error, chi)
        if isinstance(start, Paused):
            self._inherited, self._now = start.inherited, start.progress
            self._use(_Setup(start.method, start.cell, start.start))
        else:
            check_same_sites(supercell_of(start).line, line, "The state and the model")
            earlier_error, earlier_problem = inherited(start)
            self._inherited = earlier_error, problem or earlier_problem
            self._use(_setup(supercell_of(start), mps_of(start), line, self._lines))

    def _use(self, setup: _Setup) -> None:
        self._setup, (method, cell, start) = setup, setup
        self._stepper, self._ceiling = prepared(method, cell, self._goal, start.chi)

    @cached_property
    def initial(self) -> EvolvedState:
        return self._state(Snapshot(0.0, self._setup.start))

    def _problem(self, snapshot: Snapshot) -> str:
        if snapshot.time <= snapshot.trusted_until:
            if snapshot.error <= _ADDED_UP * self._goal.error:
                return ""
            return (
                f"With the error of its start, the evolution has built up {snapshot.error:.1g}, "
                f"far above error = {self._goal.error:g}. Give all times to one call."
            )
        cause = cause_of_distrust(snapshot.mps.chi, self._ceiling, self._goal)
        return (
            f"The evolution holds to error = {self._goal.error:g} only up to time "
            f"{snapshot.trusted_until:.4g}. {cause}, or stop there."
        )

    def _state(self, snapshot: Snapshot) -> EvolvedState:
        (error, problem), cell = self._inherited, later(self._setup.cell, snapshot.time)
        snapshot = snapshot._replace(error=error + snapshot.error)
        problem = problem or self._problem(snapshot)
        return EvolvedState.of(cell, snapshot, self._setup.method, problem)

    def _driver(self, done: int = 0) -> Driver:
        goal = replace(self._goal, times=self._goal.times[done:], chi=self._ceiling)
        return Driver(self._stepper, self._setup.start, goal)

    def record(self) -> Record:
        """The state after its last step, and all to go on with."""
        driver, (method, cell, start) = self._driver(), self._setup
        now = self._now or driver.beginning
        state = self._state(driver.snapshot(now.time, [now]))
        return Paused(state, method, cell, start, now, self._inherited).record()

    def states(
        self, done: int = 0, observer: Callable[[Progress], object] = lambda _: None
    ) -> Iterator[EvolvedState]:
        """For all times but the first `done`. The observer sees each step."""
        error = 0.0
        while done < len(self._goal.times):
            driver = self._driver(done)
            try:
                for event in driver.run(self._now or driver.beginning):
                    if isinstance(event, Progress):
                        self._now = event
                        observer(event)
                    else:
                        error = max(error, event.error)  # a new start lowers it
                        yield self._state(event._replace(error=error))
                        done += 1
            except NewTermError as found:
                self._lines.insert(0, self._line.at(self._line.time + found.time))
                self._use(_setup(self._setup.cell, self._setup.start, self._line, self._lines))
                self._now = None
