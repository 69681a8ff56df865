"""What all solvers share: their settings, their history, and the rule for stopping."""

import enum
import math
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

from aoptools.errors import InputError, real_number, whole_number
from aoptools.mps.environments import Guess
from aoptools.mps.uniform import MPS
from aoptools.operators.mpo import MPO

DEFAULT_TOL = 1e-8
DEFAULT_MAX_ITERATIONS = 2000
MODERATE_CHI = 16  # below which iterations cost less than the rest of a search

# Residuals as shares of the two-site residual, which only a larger chi can remove.
MEASURABLE = 0.5  # the energy shows what this chi is worth
SETTLED = 0.1  # two chi can be compared without their history
STEADY = 0.05  # a state that has stopped moving is as good as this chi allows
NEGLIGIBLE = 0.01  # what remains are nearly flat directions of the energy

_SLOW = 15  # iterations in which the residual does not halve
_STALLED = 100  # slow iterations in which the energy hardly falls either
_CREEP = 0.03  # of the two-site variance: a smaller fall of the energy is no progress
_DOUBT = 0.1  # of the squared residual: how far rough environments may move the energy


class Stage(NamedTuple):
    """Where a smaller chi ended."""

    chi: int
    energy: float
    variance: float  # as far as one and two tensors show it


class Origin(enum.Enum):
    """Where a start comes from. The last three are states of an earlier call."""

    OWN = enum.auto()  # this call has made it
    OTHER_H = enum.auto()
    UNCONVERGED = enum.auto()  # for the same H
    CONVERGED = enum.auto()  # for the same H


class Start(NamedTuple):
    """A state, and what is known that helps to go on from it."""

    mps: MPS
    residual: float = 1.0
    guess: Guess | None = None  # of its environments
    stages: tuple[Stage, ...] = ()  # of a run that estimates its error
    origin: Origin = Origin.OWN


def upper_energy(energy: float, residual: float) -> float:
    """The energy, plus what the residual leaves in doubt."""
    return energy + _DOUBT * residual**2


class Iterate(NamedTuple):
    """What a method yields in each iteration."""

    state: Any  # a Start for VUMPS, and else the method's own array
    chi: int
    residual: float
    final: bool = True  # chi is as large as it will get
    smallest_value: float = 1.0  # of the Schmidt values, as the solver estimates it
    # The rest is known to VUMPS only.
    energy: float = math.nan  # of a cell, in the unit of the MPO
    two_site_residual: float = math.nan  # if this iteration has measured it
    frustrated: bool = False  # the eigenproblems led nowhere
    is_steady: bool = False  # its entanglement and its energy have stopped moving
    error: float = math.nan  # of the energy, relative, if `Settings.error` asks for one
    needed_chi: int = 0  # for the error that was asked for
    fit_error: float = 0.0  # the part of `error` that is due to the fits of infinite sums

    @property
    def upper_energy(self) -> float:
        return upper_energy(self.energy, self.residual)


class Step(NamedTuple):
    """One iteration, as `history` lists it and `callback` receives it."""

    iteration: int
    chi: int
    residual: float
    cpu_time: float


@dataclass(frozen=True)
class Settings:
    chi: int
    tol: float | None = None
    seed: int = 0
    max_iterations: int = DEFAULT_MAX_ITERATIONS
    grow: bool = True  # else start at the full chi, as the paper does
    error: float | None = None  # of the energy, relative: chi grows no further than this needs
    is_compared: bool = False  # with states of a nearby H, for which a steady one is too rough
    stage_iterations: int = 10  # at most, before chi grows
    patience: float = math.inf  # frustrated iterations, before the run has filled its bonds
    # Residuals as shares of the two-site residual:
    ready: float | None = None  # chi grows once it is below this; by default the schedule decides
    enough: float = 0.0  # the run may end here, whatever `tol` is
    negligible: float = NEGLIGIBLE  # without a `tol`, a residual that falls slowly ends here

    def __post_init__(self) -> None:
        for name, least in (("chi", 1), ("seed", 0), ("max_iterations", 1)):
            object.__setattr__(self, name, whole_number(name, getattr(self, name), least))
        if self.tol is not None and not 0 < real_number("tol", self.tol) < 1:
            raise InputError(f"tol must lie between 0 and 1, not {self.tol}. Try {DEFAULT_TOL}.")
        if self.error is not None and not 1e-14 <= real_number("error", self.error) < 1:
            raise InputError(f"error must lie between 1e-14 and 1, not {self.error}. Try 1e-6.")

    @property
    def least_chi(self) -> int:
        """That the run must have room for. With `error`, chi is only a ceiling."""
        return 1 if self.error else self.chi

    def target(self, mpo: MPO) -> float:
        """No residual can be told from rounding, and I - epsilon H loses digits of H."""
        return max(self.tol or DEFAULT_TOL, 1e-14 * mpo.rounding / mpo.step, 1e-13)

    def cutoff(self, mpo: MPO) -> float:
        """A Schmidt value below this is lost in the residual, and the state sheds it."""
        return min(3 * self.target(mpo), 1e-7)


@dataclass(frozen=True)
class Method:
    name: str
    iterates: Callable[[MPO, Settings, Start | None], Iterator[Iterate]]
    needs_mirror: bool = False


class History:
    """The iterations of a call. Its clock stops while the observers work."""

    def __init__(self, *observers: Callable[[Step, Iterate], object]) -> None:
        self.steps: list[Step] = []
        self.observers = list(observers)
        self.subject: Any = None  # what the iterates belong to, such as their supercell
        self._origin = time.process_time()

    def continue_from(self, steps: tuple[Step, ...]) -> None:
        self.steps = list(steps)
        self._origin -= steps[-1].cpu_time

    def record(self, iterate: Iterate) -> None:
        now = time.process_time()
        step = Step(len(self.steps) + 1, iterate.chi, iterate.residual, now - self._origin)
        self.steps.append(step)
        for observer in self.observers:
            observer(step, iterate)
        self._origin += time.process_time() - now


class Stop(enum.Enum):
    """Why a run has ended."""

    CONVERGED = enum.auto()
    SMALL_CHI = enum.auto()  # it has converged, but `error` takes a larger chi
    FRUSTRATED = enum.auto()  # for longer than `patience` allows
    STALLED = enum.auto()
    EXHAUSTED = enum.auto()  # its iterations are used up


class Outcome(NamedTuple):
    iterate: Iterate  # the last if it has converged, and else the best
    stop: Stop = Stop.CONVERGED
    warning: str = ""  # for the user; empty if it has converged
    two_site_residual: float = math.nan  # as last measured
    was_frustrated: bool = False  # at any time

    @property
    def has_converged(self) -> bool:
        """At its chi."""
        return self.stop in (Stop.CONVERGED, Stop.SMALL_CHI)


class _Progress:
    """How a run has gone so far."""

    def __init__(self) -> None:
        self.slow = 0  # iterations since the residual has last halved
        self.stalled = 0  # and since that, or since the energy has last fallen
        self.frustrated = 0  # iterations, before the bonds were filled
        self.was_frustrated = False
        self.two_site_residual = math.nan
        self._residual, self._energy = math.inf, math.inf  # at those two times

    def note(self, iterate: Iterate) -> None:
        residual = iterate.residual
        if not iterate.final or residual < self._residual / 2:
            self._residual = residual if iterate.final else math.inf
            self.slow = self.stalled = 0
        # A frustrated state creeps towards a superposition: its energy falls for ever.
        creep = max(_DOUBT * residual**2, _CREEP * self.two_site_residual**2)
        if not (iterate.energy >= self._energy - creep or residual > self.two_site_residual):
            self._energy, self.stalled = iterate.energy, 0
        if not math.isnan(iterate.two_site_residual):
            self.two_site_residual = iterate.two_site_residual
        self.was_frustrated |= iterate.frustrated
        self.slow += 1
        self.stalled += 1
        self.frustrated += iterate.frustrated and residual > MEASURABLE * self.two_site_residual

    def enough(self, iterate: Iterate, settings: Settings) -> float:
        """The residual at which a run may end short of its `tol`."""
        shares = [settings.enough]
        if settings.tol is None and iterate.is_steady:
            shares.append(STEADY)
        if settings.tol is None and self.slow > _SLOW:
            shares.append(settings.negligible)
        if settings.tol is None and self.slow > _STALLED:
            shares.append(SETTLED)
        if settings.tol is None and settings.error:
            shares.append(MEASURABLE if iterate.error <= settings.error else SETTLED)
        return max(shares) * self.two_site_residual


def _short_of(error: float, iterate: Iterate, settings: Settings) -> str:
    if iterate.fit_error >= error:
        mend = f"The fit of the infinite sums alone may cost {iterate.fit_error:.1e}: ask for less"
    elif iterate.chi > settings.chi / 2:
        mend = f"Raise chi to about {iterate.needed_chi}, or ask for less"
    else:
        mend = "Lower tol, or ask for less"
    return (
        f"The error of the energy is about {iterate.error:.1e} at chi = {iterate.chi}, and "
        f"{error:.1e} was asked for. {mend}."
    )


def _unconverged(stop: Stop, best: Iterate, goal: str, iterations: int) -> str:
    if stop is Stop.FRUSTRATED:
        return "The cell frustrates the state: try another N."
    is_stalled = stop is Stop.STALLED
    mend = "It stalled: try another N, chi or seed." if is_stalled else "Raise max_iterations."
    return (
        f"Not converged after {iterations} iterations: the residual is {best.residual:.1e} "
        f"at chi = {best.chi}, and {goal}. {mend}"
    )


def converge(
    method: Method, mpo: MPO, settings: Settings, start: Start | None, history: History
) -> Outcome:
    """Iterate until the residual meets `tol`, or the history holds `max_iterations`.

    Without a `tol`, a residual that is small beside the two-site residual is enough, once the
    state has stopped moving or the residual falls only slowly.
    """
    tol, progress, best = settings.target(mpo), _Progress(), None
    for iterate in method.iterates(mpo, settings, start):
        history.record(iterate)
        progress.note(iterate)
        residual, past = iterate.residual, (progress.two_site_residual, progress.was_frustrated)
        if iterate.final and (residual <= tol or residual < progress.enough(iterate, settings)):
            if settings.error and iterate.error > settings.error:
                warning = _short_of(settings.error, iterate, settings)
                return Outcome(iterate, Stop.SMALL_CHI, warning, *past)
            return Outcome(iterate, Stop.CONVERGED, "", *past)
        if not (best and mpo.is_hermitian and iterate.energy > best.energy + best.residual**2):
            best = iterate
        limits = {
            Stop.FRUSTRATED: progress.frustrated > settings.patience,
            Stop.STALLED: progress.stalled > _STALLED,
            Stop.EXHAUSTED: len(history.steps) >= settings.max_iterations,
        }
        for stop in filter(limits.get, limits):
            goal = f"tol is {tol:.1e}"
            if settings.error and not settings.tol:
                goal = f"an error of {settings.error:.1e} was asked for"
            return Outcome(best, stop, _unconverged(stop, best, goal, len(history.steps)), *past)
    raise AssertionError("a method yields iterates without end")
