"""The isothermal susceptibility of an operator that H does not conserve.

The model is cooled again under H - h O, for h and 2h with either sign. The slope of <O> through
those four is exact up to the fourth power of h. Fields are powers of two times the scale of H, so
that neighbouring temperatures share their runs.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from aoptools.algorithms.evolution.choice import prepared, purified_cell
from aoptools.algorithms.evolution.cooling import Cooling
from aoptools.algorithms.evolution.driver import Goal, Snapshot
from aoptools.formulas.products import Product
from aoptools.measure.expectation import Means
from aoptools.models.fields import Field, field_of
from aoptools.models.line import Line

_FIELD = 1.5  # times error^(1/5): the field that balances its fourth power against noise
_BENT, _HALVINGS = (
    0.03,
    4,
)  # the field is halved while the two slopes differ by more than this share
_DOUBTFUL = "The susceptibility has not converged"


class _Response(NamedTuple):
    mean: float
    is_trusted: bool


def _responses(line: Line, field: Field, h: float, goal: Goal) -> Iterator[_Response]:
    """At each time of the goal."""
    method, cell = purified_cell(line.with_terms(field.times(-h)))
    stepper, ceiling = prepared(method, cell, goal, first_chi=1)
    driver, shifts = Cooling(stepper, replace(goal, chi=ceiling)), range(0, cell.N, len(line.sites))
    for now in driver.run(driver.beginning):
        if isinstance(now, Snapshot):
            means = Means(cell, now.mps)
            total = sum(means.of(x.shifted(i)) for x in field.products for i in shifts)
            yield _Response(total.real / len(shifts) / field.copies, now.time <= now.trusted_until)


class Susceptibilities:
    """At the times of a goal, which are beta / 2. A run goes only as far as it is needed."""

    def __init__(self, line: Line, goal: Goal) -> None:
        self._line, self.goal = line, goal
        self._runs: dict[tuple[str, float], tuple[Iterator[_Response], dict[float, _Response]]] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        """For pickles and copies, without its runs."""
        return Susceptibilities, (self._line, self.goal)

    def alone(
        self, time: float, terms: Sequence[Product] = (), error: float = 0
    ) -> "Susceptibilities":
        """For one time, with more terms in H or a larger error."""
        goal = replace(self.goal, times=[time], error=error or self.goal.error)
        return Susceptibilities(self._line.with_terms(terms), goal)

    def _response(self, operator: str, h: float, time: float) -> _Response:
        fresh = _responses(self._line, field_of(self._line, operator), h, self.goal)
        run, known = self._runs.pop((operator, h), (fresh, {}))  # an interrupt would end it
        while time not in known:
            known[self.goal.times[len(known)]] = next(run)
        self._runs[operator, h] = run, known
        return known[time]

    def _slope(self, operator: str, h: float, time: float) -> _Response:
        up, down = (self._response(operator, x, time) for x in (h, -h))
        return _Response((up.mean - down.mean) / (2 * h), up.is_trusted and down.is_trusted)

    def at(self, operator: str, time: float, bound: float, length: float) -> tuple[float, str]:
        """With its problem. It is at most `bound`, and correlations reach over `length` copies."""
        unit = self.goal.unit / field_of(self._line, operator).size

        def field_for(susceptibility: float) -> float:
            """At which a correlated region gains a small share of T; or a site, of H's scale."""
            energy = min(1 / (2 * time * max(length, 1)), self.goal.unit)
            h = _FIELD * self.goal.error ** (1 / 5) * math.sqrt(energy / susceptibility)
            return unit * 2.0 ** math.floor(math.log2(min(h / unit, 1 / 8)))

        first = self._slope(operator, field_for(bound), time).mean
        h = field_for(min(max(first, self.goal.error * bound), bound))
        for _ in range(_HALVINGS):
            near, far = (self._slope(operator, x, time) for x in (h, 2 * h))
            if (
                is_linear := abs(near.mean - far.mean)
                <= _BENT * abs(near.mean)
                + self.goal.error / h * field_of(self._line, operator).size
            ):
                break
            h /= 2
        problem = "" if is_linear else f"{_DOUBTFUL}: the response is not linear. Lower error."
        if not (near.is_trusted and far.is_trusted):
            problem = f"{_DOUBTFUL}: the runs in a field missed the error. Raise chi or error."
        return (4 * near.mean - far.mean) / 3, problem
