"""Estimate the error of the energy, and the chi that a smaller error takes.

The error is nearly proportional to the variance. Two values of chi give the slope between them.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

from aoptools.algorithms.run import SETTLED, Stage, upper_energy
from aoptools.algorithms.vumps.relaxation import PATIENCE, relaxed
from aoptools.measure.correlation_length import is_correlated_beyond
from aoptools.measure.variance import variance
from aoptools.mps.canonical import exact_form
from aoptools.mps.environments import Environments
from aoptools.mps.truncation import truncated
from aoptools.operators.hamiltonian import Hamiltonian

_ROUNDING = 1e-15
_NOISE = 1e-8  # a residual whose square is lost in the rounding of the energy
_EXACT = 1e-11  # the rounding of a variance
_SMALLEST_ENERGY = 1e-6  # per site: an energy of zero has no relative error

# The slope of the energy against the variance.
_LEAST_SLOPE = 0.15  # no local excitation costs more than its inverse
_GAPLESS_SLOPE = 1.0  # the same for soft modes, which stiff ones hide at a smaller chi
_SOFTENING = 0.3  # a slope that has grown keeps growing by this power of it, as gaps close
_DISTINCT = 0.7  # the ratio of two variances from which their energies tell a slope
_LEVER = 8.0  # the fall of the variance over which unsettled modes hardly bend that slope
_RECENT_LEVER = 2.0  # and that over which it shows whether a gap has been resolved since
_SMALLER, _SETTLING = 3, 60  # a state without a past is compared with 1/3 of it, so long relaxed

# The whole variance is measured up to this chi; with infinite sums, up to this chi times channels.
_AFFORDABLE_CHI, _AFFORDABLE_PAIRS = 64, 640

# How the error falls with chi.
_EXPONENTS = (1.7, 5.0)  # the least and the most
_LAGGING = 0.85  # the error falls with this power of the variance, as soft modes lag behind
_ISING_EXPONENT = 4.1  # for c = 1/2: no gapless chain gains faster
_AIM = 0.9  # of the error asked for, so that a last small step is rarely needed
_GROWTH = (1.3, 1e3)  # of chi: a smaller step would not pay for itself, a larger is no forecast
_FAR = 10.0  # an error is clearly above, or below, the one asked for by this factor
_WINDOW = 2  # iterations that gain about as much as all the later ones together


class Accuracy(NamedTuple):
    chi: int
    loss: float  # the energy of a cell that a larger chi would gain
    exponent: float  # with which that falls
    # The three parts of the relative error:
    truncation: float
    drift: float  # what is still to be gained at this chi
    fit: float  # of the infinite sums

    @property
    def error(self) -> float:
        return self.truncation + self.drift + self.fit

    def is_limited(self, error: float) -> bool:
        """Whether it is chi, rather than patience, that keeps the state from this error."""
        return self.truncation > min(max(_AIM * error, self.drift), _FAR * error)

    def chi_for(self, error: float) -> int:
        """The next chi will have its drift too."""
        exponent = min(max(_LAGGING * self.exponent, _EXPONENTS[0]), _EXPONENTS[1])
        present = self.truncation + min(self.drift, self.truncation)
        factor = (present / (_AIM * error)) ** (1 / exponent)
        return math.ceil(self.chi * min(max(factor, _GROWTH[0]), _GROWTH[1]))


def stage_of(env: Environments) -> Stage:
    return Stage(env.mps.chi, env.energy, env.two_site_variance + env.residual**2)


def _is_settled(env: Environments) -> bool:
    return env.residual < SETTLED * env.two_site_residual + _NOISE


def _smaller_stage(env: Environments) -> Stage:
    """Soft modes take long to settle, and it is they that make the error large.

    A residual that is left does not count: it would make the slope seem smaller than it is.
    """
    chi, tol = math.ceil(env.mps.chi / _SMALLER), SETTLED * env.two_site_residual
    cut = truncated(env, chi, tol) if env.mps.chi > 1 else None
    smaller = relaxed(cut, _SETTLING, _is_settled) if cut else env
    return Stage(smaller.mps.chi, smaller.energy, smaller.two_site_variance)


def _whole_variance(env: Environments, H: Hamiltonian) -> float:
    """If terms reach further than the next tensor, two tensors may not show all the variance."""
    pairs = env.mps.chi * H.tensors[0].before.dimension if H.loopings else 0
    is_affordable = env.mps.chi <= _AFFORDABLE_CHI and pairs <= _AFFORDABLE_PAIRS
    return variance(env, tol=SETTLED) if H.reach > 1 and is_affordable else 0.0


def _before(now: Stage, earlier: Sequence[Stage], fall: float) -> Stage:
    """The last stage with so many times its variance, or else the first."""
    return next((x for x in earlier[::-1] if x.variance > fall * now.variance), earlier[0])


def _extrapolated(now: Stage, before: Stage, is_gapless: bool) -> tuple[float, float]:
    """The loss, and the exponent with which it falls."""
    gain = before.energy - now.energy
    if now.variance >= _DISTINCT * before.variance:  # chi has not begun to pay
        return max(now.variance, gain) if now.variance > _EXACT else 0.0, _EXPONENTS[0]
    is_remote = is_gapless and before.variance > _LEVER**2 * now.variance
    slope = gain / (before.variance - now.variance)
    slope = max(slope, _GAPLESS_SLOPE if is_remote else _LEAST_SLOPE)
    loss = slope * now.variance * (slope / _LEAST_SLOPE) ** _SOFTENING
    return loss, math.log(before.variance / now.variance, now.chi / before.chi)


def accuracy(
    env: Environments,
    stages: Sequence[Stage] = (),
    drift: float = 0.0,
    is_gapless: bool = False,
    of_interest: float = math.inf,
) -> Accuracy:
    """The state is compared with one of the `stages` before it, or else with a cut of itself.

    Slow modes hardly show in the residual. So the `drift` of the energy, over the last few
    iterations, stands for what is still to be gained at this chi. An error above
    the one `of_interest` is only a lower estimate, which spares the whole variance.
    """
    H, now = env.mpo, stage_of(env)
    assert isinstance(H, Hamiltonian)
    earlier = [x for x in stages if x.chi < now.chi] or [_smaller_stage(env)]
    before, last = (_before(now, earlier, fall) for fall in (_LEVER, _RECENT_LEVER))
    size = max(abs(now.energy + H.constant), _SMALLEST_ENERGY * H.N)
    extrapolated, exponent = min(_extrapolated(now, x, is_gapless) for x in (before, last))
    is_blind = env.two_site_residual < _EXACT
    whole = _whole_variance(env, H) if is_blind or extrapolated <= of_interest * size else 0.0
    loss = _LEAST_SLOPE * max(now.variance, whole)
    if is_blind and loss < _EXACT:  # an eigenstate, whose past tells nothing
        drift = 0.0
    else:
        loss = max(loss, extrapolated)
    if is_gapless:  # this holds also where stiff modes keep the smaller chi from settling
        loss = max(loss, (before.energy - now.energy) * (before.chi / now.chi) ** _ISING_EXPONENT)
    fit = 2 * H.fit_error / size  # it may raise this state, and lower the true one
    return Accuracy(now.chi, loss, exponent, loss / size + _ROUNDING, drift / size, fit)


def estimated_error(env: Environments, doubt: float = 0.0) -> float:
    """Of a state whose past is not known. A few more iterations show what a loose `tol` has left.

    `doubt` is an energy that the caller knows to be missing besides.
    """
    better = min(env, relaxed(env, PATIENCE, _is_settled), key=lambda x: x.energy)
    is_gapless = is_correlated_beyond(exact_form(env.mps), 1 + env.mps.chi)
    return accuracy(better, drift=env.energy - better.energy + doubt, is_gapless=is_gapless).error


class Goal:
    """The error that a run is to reach, and what the run has shown on its way."""

    def __init__(self, error: float, stages: Sequence[Stage], is_given: bool) -> None:
        """A start that `is_given` by the user may have all the chi that it needs."""
        self.error, self.stages, self._is_given = error, tuple(stages), is_given
        self._energies = [stage.energy for stage in stages[-1:]]
        # The lowest energy so far, plus what rounding and its residual leave in doubt.
        self._lowest = min(self._energies, default=math.inf)
        self._iterations = 0

    @property
    def is_early(self) -> bool:
        """Whether a given state has yet to show if its chi is enough."""
        return self._is_given and self._iterations <= _WINDOW

    def judged(self, env: Environments, is_due: bool, is_last: bool) -> Accuracy | None:
        """Call it in every iteration. It answers at the last chi, and where a later one is due."""
        self._energies.append(env.energy)
        self._lowest = min(self._lowest, upper_energy(env.energy, env.residual) + env.rounding)
        self._iterations += 1
        if is_due and self._is_given and not self.stages:
            self.stages = (_smaller_stage(env),)
        if not (is_last or (is_due and self.stages)):
            return None
        recent = self._energies[-_WINDOW - 1 :]
        drift = max(recent) - min(*recent, self._lowest)
        may_end = is_last and is_due
        return accuracy(env, self.stages, drift, of_interest=math.inf if may_end else self.error)

    def is_met(self, found: Accuracy) -> bool:
        """A given state hides its slow modes at first, so it counts only by far.

        After a growth, the drift holds all that it has gained.
        """
        margin = _FAR if self.is_early else 1
        return found.truncation + found.drift <= self.left_by(found) / margin

    def left_by(self, found: Accuracy) -> float:
        """The error that a fit of tails leaves to chi. If it takes all, chi need only match it."""
        return self.error - found.fit if found.fit < self.error else found.fit
