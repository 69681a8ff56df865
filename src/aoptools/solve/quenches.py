"""From a state, a model and times to the states at those times."""

import bisect
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from aoptools.algorithms.evolution.driver import Driver, Goal, Progress, Snapshot
from aoptools.algorithms.evolution.gates import Gates
from aoptools.algorithms.evolution.stepper import NewTermError, Stepper, later
from aoptools.algorithms.evolution.tdvp import TDVP
from aoptools.errors import InputError, brief, real_number, whole_number
from aoptools.measure.energy import FINE_FIT
from aoptools.memory import available_bytes, check_room
from aoptools.models.fillings import MAX_CELL
from aoptools.models.line import Line
from aoptools.models.measured import check_same_sites
from aoptools.models.momenta import real_array
from aoptools.mps.regroup import recut
from aoptools.mps.uniform import CanonicalMPS
from aoptools.operators.gates import group_size
from aoptools.operators.supercell import Supercell
from aoptools.solve.common_cell import in_common_cell, repeated
from aoptools.states.evolved import EvolvedState, inherited
from aoptools.states.result import mps_of
from aoptools.states.state import State, supercell_of

DEFAULT_ERROR = 1e-4
_LEAST_ERROR = 1e-10
_LONGEST = 1e6  # time, times the scale of H
_LARGEST_CHI = 2**15
_GENERIC = (0.618034, 0.236068, 0.854102, 0.0, 1.0)  # shares of a run at which a drive is read
_FIT_SHARE, _COARSEST_FIT = 0.02, 1e-4  # of the error, that the fits of infinite sums may take

Observer = Callable[[Stepper, Progress], object]


def checked_times(times: Any) -> list[float]:
    if isinstance(times, Iterator):
        raise InputError(
            "times must be a list or an array: the last one sets the step. Use list()."
        )
    array = np.atleast_1d(real_array("times", times))
    if array.ndim > 1 or not array.size:
        raise InputError(
            f"times must list at least one, as np.linspace(0, 5, 51) does, not {brief(times)}."
        )
    if array.min() < 0:
        raise InputError(
            f"times count from 0, and {array.min():g} lies before. To go back, evolve under -H."
        )
    for i in np.flatnonzero(np.diff(array) < 0):
        raise InputError(f"times must rise, and {array[i + 1]:g} follows {array[i]:g}. Sort them.")
    return array.astype(float).tolist()


def check_accuracy(error: Any, chi: Any) -> None:
    if not _LEAST_ERROR <= real_number("error", error) < 1:
        raise InputError(
            f"error must lie between {_LEAST_ERROR:g} and 1, not {error}. Try {DEFAULT_ERROR:g}."
        )
    if chi is not None:
        whole_number("chi", chi)


def telling_times(line: Line, duration: float) -> list[float]:
    """Those at which H is likely to show all its terms, and its largest scale."""
    if not line.drive:
        return [0.0]
    peaks = [x - line.time for x in line.drive.peaks(line.time, duration)]
    return [*(duration * x for x in _GENERIC), *peaks]


def scale_of(lines: Iterable[Line], duration: float) -> float:
    """The largest. It has to be small enough for a run of this duration."""
    scale = max((x.terms.scale for x in lines if x.terms.trains or x.tails), default=0.0)
    if scale * duration > _LONGEST:
        raise InputError(
            f"The time {duration:g} is too long for an H of the scale {scale:.3g}. Their product "
            f"may be {_LONGEST:g} at most. Take a shorter time."
        )
    return scale or 1 / (duration or 1)


def _cut_for_stepper(
    cell: Supercell, mps: CanonicalMPS, lines: Sequence[Line]
) -> tuple[type[Stepper], Supercell, CanonicalMPS]:
    """Gates are far quicker, wherever they can serve."""
    size = group_size([x.terms for x in lines])
    if not size or math.lcm(cell.N, 2 * size) > 2 * MAX_CELL:
        target = cell.with_cell(cell.N, cell.symmetry, cell.totals)
        return TDVP, target, recut(mps, cell, target, _LARGEST_CHI)
    cell, mps = repeated(cell, mps, 2 * size)
    target = replace(cell, sizes=(size,) * (cell.N // size))
    return Gates, target, recut(mps, cell, target, _LARGEST_CHI)


class _Plan(NamedTuple):
    cell: Supercell  # of the results. The stepper's has only as fine fits as the error needs.
    stepper: Stepper
    start: CanonicalMPS
    goal: Goal


class Quench:
    """Its arguments are checked at once."""

    def __init__(self, initial: State, line: Line, times: Any, error: Any, chi: Any) -> None:
        self._initial, self._times = initial, checked_times(times)
        check_accuracy(error, chi)
        check_same_sites(supercell_of(initial).line, line)
        self._error, self._chi = float(error), int(chi or _LARGEST_CHI)
        self._line, self._telling = line, telling_times(line, self._times[-1])
        self._plan = self._planned()

    def _planned(self) -> _Plan:
        old, duration = supercell_of(self._initial), self._times[-1]
        lines = [self._line.at(self._line.time + time) for time in self._telling]
        screw = old.line.screw if all(x.has_screws for x in lines) else 0
        lines, unit = [x.with_screw(screw) for x in lines], scale_of(lines, duration)
        kind, cell, start = _cut_for_stepper(
            *in_common_cell(old, mps_of(self._initial), lines), lines
        )
        if self._line.drive:
            cell = cell.on_line(self._line.with_screw(screw))
        fit = _FIT_SHARE * self._error / (1 + unit * duration)
        stepper = kind(cell.refitted(min(max(fit, FINE_FIT), _COARSEST_FIT)))
        check_room("This evolution", stepper.needed_bytes(start.chi), "Start from a smaller chi")
        fitting = bisect.bisect(
            range(1, self._chi + 1), available_bytes(), key=stepper.needed_bytes
        )
        return _Plan(cell, stepper, start, Goal(self._times, self._error, fitting, unit))

    def _problem(self, snapshot: Snapshot) -> str:
        if snapshot.time <= snapshot.trusted_until:
            return ""
        ceiling = self._plan.goal.chi
        if snapshot.mps.chi < ceiling / 2:
            cause = "No shorter step or lower cutoff has mended that. Allow a larger error"
        elif ceiling == self._chi:
            cause = f"After that, chi = {ceiling} is too small. Raise chi or error"
        else:
            cause = f"The memory holds no more than chi = {ceiling}. Allow more, or a larger error"
        return (
            f"The evolution holds to error = {self._error:g} only up to time "
            f"{snapshot.trusted_until:.4g}. {cause}, or stop there."
        )

    def states(
        self, done: int = 0, now: Progress | None = None, observer: Observer = lambda *_: None
    ) -> Iterator[EvolvedState]:
        """For all times but the first `done`."""
        (earlier, problem), error = inherited(self._initial), 0.0
        while done < len(self._times):
            cell, stepper, start, goal = self._plan
            driver = Driver(stepper, start, replace(goal, times=self._times[done:]))
            try:
                for snapshot in driver.snapshots(now, partial(observer, stepper)):
                    error, problem = max(error, snapshot.error), problem or self._problem(snapshot)
                    snapshot = snapshot._replace(error=earlier + error)
                    yield EvolvedState.of(
                        later(cell, snapshot.time), snapshot, stepper.name, problem
                    )
                    done += 1
            except NewTermError as found:
                self._telling.insert(0, found.time)
                self._plan, now = self._planned(), None
