"""The isothermal susceptibility of an operator that H does not conserve.

The model is cooled again under H - h O, for h and 2h with either sign. The slope of <O> through
those four is exact up to the fourth power of h. Fields are powers of two times the scale of H, so
that neighbouring temperatures share their runs.
"""

import itertools
import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

from aoptools.algorithms.evolution.choice import prepared, purified_cell
from aoptools.algorithms.evolution.cooling import Cooling
from aoptools.algorithms.evolution.driver import Goal, Snapshot
from aoptools.measure.expectation import Means, mean_of_field
from aoptools.models.fields import Field
from aoptools.models.line import Line

_FIELD = 1.5  # times error^(1/5): the field that balances its fourth power against noise
_STRONGEST = 1 / 8  # field, over the scale of H
_BENT, _HALVINGS = 0.03, 4  # it is halved while the two slopes differ by more than this share
_DOUBTFUL = "The susceptibility has not converged"


class _Response(NamedTuple):
    value: float
    is_trusted: bool


def _responses(line: Line, field: Field, h: float, goal: Goal) -> Iterator[_Response]:
    """<O> at each time of the goal."""
    method, cell = purified_cell(line.with_terms(field.times(-h)))
    stepper, ceiling = prepared(method, cell, goal, first_chi=1)
    driver = Cooling(stepper, replace(goal, chi=ceiling))
    for now in driver.run(driver.beginning):
        if isinstance(now, Snapshot):
            mean = mean_of_field(Means(cell, now.mps), field)
            yield _Response(mean, now.time <= now.trusted_until)


class Susceptibilities:
    """At the times of a goal, which are beta / 2. A run goes only as far as it is needed."""

    def __init__(self, line: Line, goal: Goal) -> None:
        self._line, self.goal = line, goal
        self._runs: dict[tuple[str, float], tuple[Iterator[_Response], list[_Response]]] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        """For pickles and copies, without its runs."""
        return Susceptibilities, (self._line, self.goal)

    def alone(self, line: Line, time: float, error: float) -> "Susceptibilities":
        """For one time, under the same ceiling."""
        return Susceptibilities(line, replace(self.goal, times=[time], error=error))

    def _mean(self, field: Field, h: float, time: float) -> _Response:
        key, place = (field.text, h), self.goal.times.index(time)
        fresh = _responses(self._line, field, h, self.goal)
        run, known = self._runs.pop(key, (fresh, []))  # an interrupt would leave it dead
        known += itertools.islice(run, max(place + 1 - len(known), 0))
        self._runs[key] = run, known
        return known[place]

    def _slope(self, field: Field, h: float, time: float) -> _Response:
        up, down = (self._mean(field, x, time) for x in (h, -h))
        return _Response((up.value - down.value) / (2 * h), up.is_trusted and down.is_trusted)

    def _weak(self, field: Field, susceptibility: float, energy: float) -> float:
        """The h at which a copy of the operator gains a small share of this energy."""
        unit = self.goal.unit / field.size
        h = _FIELD * self.goal.error ** (1 / 5) * math.sqrt(energy / susceptibility)
        return unit * 2.0 ** math.floor(math.log2(min(h / unit, _STRONGEST)))

    def at(self, field: Field, time: float, fluctuation: float) -> tuple[float, str]:
        """With its problem. `fluctuation` is S(0), which is at least T times the result."""
        temperature, error = 1 / (2 * time), self.goal.error
        # The response is linear while a correlated region gains much less than T.
        energy = min(temperature / max(fluctuation / field.size**2, 1), self.goal.unit)
        bound = fluctuation / temperature
        rough = self._slope(field, self._weak(field, bound, energy), time).value
        h = self._weak(field, min(max(rough, error * bound), bound), energy)
        problem = f"{_DOUBTFUL}: the response is not linear. Lower error."
        for _ in range(_HALVINGS):
            near, far = (self._slope(field, x, time) for x in (h, 2 * h))
            if abs(near.value - far.value) <= _BENT * abs(near.value) + error * field.size / h:
                problem = ""
                break
            h /= 2
        if not (near.is_trusted and far.is_trusted):
            problem = f"{_DOUBTFUL}: the runs in a field missed the error. Raise chi or error."
        return (4 * near.value - far.value) / 3, problem
