"""Estimate the error of the energy, and the chi that a smaller error takes.

The error is nearly proportional to the square of what H leads out of the state. Two values of chi
give the factor between them.
"""

import math
from collections.abc import Sequence

from aoptools.ring.cells.hamiltonian import HamiltonianCell
from aoptools.ring.rules import RULES
from aoptools.ring.solvers.growth import truncated
from aoptools.ring.solvers.iteration import Stage, Start
from aoptools.ring.solvers.mixed import MixedRing
from aoptools.ring.solvers.relaxation import settled
from aoptools.ring.solvers.uniform import UniformState
from aoptools.ring.solvers.variance import variance

_ROUNDING = 1e-15
_NOISE = 1e-8  # a residual whose square is lost in the rounding of the energy
_EXACT = 1e-11  # the rounding of a variance
_SMALLEST_ENERGY = 1e-6  # of the scale: an energy of zero has no relative error


def stage_of(ring: MixedRing) -> Stage:
    return Stage(ring.chi, ring.value, ring.truncation**2 + RULES.unsettled * ring.residual**2)


def _is_settled(ring: MixedRing) -> bool:
    return ring.residual < RULES.settled_share * ring.truncation + _NOISE


def _smaller(ring: MixedRing) -> Stage | None:
    """Soft modes take long to settle, and it is they that make the error large."""
    cut = ring.chi > 1 and truncated(ring, -(-ring.chi // 3), 0.0, 0.1 * ring.truncation)
    return stage_of(settled(cut, RULES.thorough.last_iterations, _is_settled)) if cut else None


def estimated_error(ring: MixedRing, doubt: float = 0.0) -> float:
    """Of a ring whose past is not known. A few more iterations show what a loose `tol` has left."""
    better = max(ring, settled(ring, RULES.patience, _is_settled), key=lambda x: x.value)
    is_gapless = UniformState.of(ring.lefts, ring.centres[0]).is_correlated_beyond(1 + ring.chi)
    return Accuracy(better, drift=better.value - ring.value + doubt, is_gapless=is_gapless).error


class Accuracy:
    """Of a ring. It is compared with one of the `stages` before it, or else with a cut of itself.

    Slow modes hardly show in the residual. So the `drift` of the value, over the last few
    iterations, stands for what is still to be gained at this chi.
    """

    def __init__(
        self,
        ring: MixedRing,
        stages: Sequence[Stage] = (),
        drift: float = 0.0,
        is_gapless: bool = False,
    ) -> None:
        cell, now = ring.cell, stage_of(ring)
        assert isinstance(cell, HamiltonianCell)
        earlier = [x for x in stages if x.chi < now.chi] or [_smaller(ring) or now]
        before = next((x for x in earlier[::-1] if x.gauge > RULES.lever * now.gauge), earlier[0])
        loss, self._exponent = RULES.least_loss * now.gauge, RULES.exponents[0]
        is_cheap = not cell.tails or now.chi * cell.segments[0].before.dimension <= RULES.paired
        is_cheap &= now.chi <= RULES.large
        if cell.crossings > 1 and is_cheap:  # two tensors may not show it all
            loss = max(loss, RULES.least_loss * variance(ring, tol=RULES.settled_share))
        if max(loss, ring.truncation) < _EXACT:  # an eigenstate, whose past tells nothing
            drift = 0.0
        elif now.gauge < RULES.apart * before.gauge:
            is_remote = is_gapless and before.gauge > RULES.lever**2 * now.gauge
            least = RULES.gapless_loss if is_remote else RULES.least_loss
            slope = max((now.value - before.value) / (before.gauge - now.gauge), least)
            loss = max(loss, slope * now.gauge * (slope / RULES.least_loss) ** RULES.softening)
            self._exponent = math.log(before.gauge / now.gauge, now.chi / before.chi)
        elif now.gauge > _EXACT:  # chi has not begun to pay
            loss = max(loss, now.gauge, now.value - before.value)
        if is_gapless:  # this holds also where stiff modes keep the smaller chi from settling
            loss = max(loss, (now.value - before.value) * (before.chi / now.chi) ** RULES.ising)
        self._chi, self.loss = now.chi, loss  # of the cell's value
        energy = max(abs(now.value + cell.constant), _SMALLEST_ENERGY * len(cell.dimensions))
        self.floor, self.drift = loss / energy + _ROUNDING, drift / energy
        self.fit = 2 * cell.missed / energy  # it may raise this state, and lower the true one
        self.error = self.floor + self.drift + self.fit

    def is_limited(self, error: float) -> bool:
        """Whether it is chi, rather than patience, that keeps the ring from this error."""
        return self.floor > max(RULES.aim * error, self.drift) or self.floor > RULES.far * error

    def chi_for(self, error: float) -> int:
        exponent = min(max(self._exponent, RULES.exponents[0]), RULES.exponents[1])
        factor = (self.floor / (RULES.aim * error)) ** (1 / exponent)
        return math.ceil(self._chi * min(max(factor, RULES.least_growth), 1e3))


class Goal:
    """The error that a run is to reach, and what the run has shown on its way."""

    def __init__(self, error: float, start: Start | None, first: MixedRing) -> None:
        self.error, self.stages = error, start.stages if start else ()
        self._values = [self.stages[-1].value if self.stages else first.value]
        self._may_suffice = bool(start and start.may_suffice)

    def is_early(self) -> bool:
        """Whether a given state has yet to show if its chi is enough."""
        return self._may_suffice and len(self._values) <= 3

    def judged(self, ring: MixedRing, is_due: bool, is_last: bool) -> Accuracy | None:
        """Call it with every ring. It answers at the last chi, and where a later one is due."""
        self._values.append(ring.value)
        if is_due and self._may_suffice and not self.stages:
            self.stages = (_smaller(ring) or stage_of(ring),)
        if not (is_last or (is_due and self.stages)):
            return None
        drift = max(self._values) - min(self._values[-RULES.window - 1 :])
        return Accuracy(ring, self.stages, drift)

    def is_met(self, accuracy: Accuracy, iterations: int) -> bool:
        """The first iterations at a chi hide their slow modes, so they count only by far."""
        margin = 1 if iterations > 1 else RULES.far
        return accuracy.error - accuracy.fit <= self.left_by(accuracy) / margin

    def left_by(self, accuracy: Accuracy) -> float:
        """The error that a fit of tails leaves to chi. If it takes all, chi need only match it."""
        return self.error - accuracy.fit if accuracy.fit < self.error else accuracy.fit
