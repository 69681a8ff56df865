"""What all solvers share: their settings, their history, and the rule for stopping."""

import math
import time
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from aoptools.errors import InputError, real_number, whole_number
from aoptools.linalg.blocks import Blocks
from aoptools.ring.cells.cell import Cell
from aoptools.ring.rules import RULES

DEFAULT_TOL = 1e-8
DEFAULT_MAX_ITERATIONS = 2000


class Stage(NamedTuple):
    """Where a smaller chi ended."""

    chi: int
    value: float
    gauge: float  # the square of what H leads out of the state


class Start(NamedTuple):
    """Left isometries, or nearly so, and the matrix of each bond."""

    lefts: Sequence[Blocks]
    centres: Sequence[Blocks]
    residual: float = 1.0  # as far as it is known
    baths: tuple[Blocks | None, Blocks | None] = (None, None)  # on bond 0, if they are known
    stages: tuple[Stage, ...] = ()  # of a run that estimates its error
    may_suffice: bool = False  # its chi, for it comes from an earlier run

    @classmethod
    def product(cls, tensors: Sequence[Blocks]) -> "Start":
        return cls(tensors, [Blocks.identity(A.legs[0]) for A in tensors])


def less_doubt(value: float, residual: float) -> float:
    """The value, less what the residual leaves in doubt."""
    return value - 0.1 * residual**2


class Iterate(NamedTuple):
    A: Any  # a Start in canonical gauge, and else the method's own array
    chi: int
    residual: float
    final: bool = True  # chi is as large as it will get
    smallest: float = 1.0  # Schmidt value, as the solver estimates it
    # The rest is known in canonical gauge only.
    value: float = math.nan  # what is maximised, per cell and in the cell's scale
    truncation: float = math.nan  # the residual that only a larger chi can remove, if measured
    frustrated: bool = False  # the eigenproblems led nowhere
    error: float = math.nan  # of the energy, relative, if `Settings.error` asks for one
    wanted: int = 0  # the chi that this would take
    fit: float = 0.0  # the part of that error that is due to the fits of infinite sums

    @property
    def sure_value(self) -> float:
        return less_doubt(self.value, self.residual)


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
    stage_iterations: int = 10  # at most, before chi grows
    # In canonical gauge, as fractions of the truncation residual:
    ready: float | None = None  # chi grows once the residual is below this; see `Rules`
    enough: float = 0.0  # the run may end here, whatever `tol` is
    negligible: float = RULES.negligible  # without a `tol`, a residual that falls slowly ends here
    patience: float = math.inf  # frustrated iterations, before the run has filled its bonds
    compare: bool = True  # the phase of a network with its rivals
    error: float | None = None  # of the energy, relative: chi grows no further than this needs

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

    def briefly(self, log: "Log") -> "Settings":
        """For a run that only shows where its start leads."""
        last = min(self.max_iterations, len(log.steps) + RULES.brief)
        return replace(
            self,
            max_iterations=last,
            enough=RULES.thorough.settled,
            stage_iterations=RULES.thorough.stage_iterations,
        )

    def target(self, cell: Cell) -> float:
        """No residual can be told from rounding, and I - epsilon H loses digits of H."""
        return max(self.tol or DEFAULT_TOL, 1e-14 * (1 + cell.offset) / cell.scale, 1e-13)

    def cutoff(self, cell: Cell) -> float:
        """A Schmidt value below this is lost in the residual, and the state sheds it."""
        return min(3 * self.target(cell), 1e-7)


@dataclass(frozen=True)
class Method:
    name: str
    iterates: Callable[[Cell, Settings, Start | None], Iterator[Iterate]]
    needs_mirror: bool = False


class Log:
    """The history of a run. Its clock stops while the observers work."""

    def __init__(self, *observers: Callable[[Step, Iterate], object]) -> None:
        self.steps: list[Step] = []
        self.observers = list(observers)
        self.frustrated = False
        self.work = Counter[int]()  # in iterations, by the `size` of their cell
        self.subject: Any = None  # the supercell or cluster that the search is solving
        self._origin = time.process_time()

    def continue_from(self, steps: tuple[Step, ...]) -> None:
        self.steps = list(steps)
        self.work[0] = len(steps)  # their cells are not on record
        self._origin -= steps[-1].cpu_time

    def record(self, iterate: Iterate) -> None:
        now = time.process_time()
        step = Step(len(self.steps) + 1, iterate.chi, iterate.residual, now - self._origin)
        self.steps.append(step)
        self.frustrated |= iterate.frustrated
        for observer in self.observers:
            observer(step, iterate)
        self._origin += time.process_time() - now


class Outcome(NamedTuple):
    iterate: Iterate
    problem: str = ""  # empty if it converged
    truncation: float = math.nan  # as last measured
    needs_more: bool = False  # the problem is only that `error` takes a larger chi
    gave_up: bool = False  # see `Settings.patience`

    @property
    def is_at_rest(self) -> bool:
        """Whether a brief run has reached the floor of a valley."""
        return self.iterate.residual < self.truncation or not self.problem


def _short_of(settings: Settings, iterate: Iterate) -> str:
    mend = f"Raise chi to about {iterate.wanted}" if iterate.chi > settings.chi / 2 else "Lower tol"
    mend += ", or ask for less"
    if settings.error and iterate.fit >= settings.error:
        mend = f"The fit of the infinite sums alone may cost {iterate.fit:.1e}: ask for less"
    return (
        f"The error of the energy is about {iterate.error:.1e} at chi = {iterate.chi}, and "
        f"{settings.error:.1e} was asked for. {mend}."
    )


def converge(
    method: Method, cell: Cell, settings: Settings, start: Start | None, log: Log
) -> Outcome:
    """Iterate until the residual meets `tol`.

    Without a `tol`, a residual that falls only slowly is also accepted once it is negligible
    beside the truncation: what then remains are nearly flat directions of the energy.
    """
    tol, best = settings.target(cell), None
    mark, value, truncation, slow, stalled, frustrated = math.inf, -math.inf, math.nan, 0, 0, 0
    for iterate in method.iterates(cell, settings, start):
        log.record(iterate)
        log.work[cell.size] += 1
        residual = iterate.residual
        if not iterate.final or residual < mark / 2:
            mark, slow, stalled = residual if iterate.final else math.inf, 0, 0
        # A frustrated state creeps towards a superposition: its value rises for ever.
        rise = max(0.1 * residual**2, RULES.rough * truncation**2)
        if not (iterate.value <= value + rise or residual > truncation):
            value, stalled = iterate.value, 0
        truncation = truncation if math.isnan(iterate.truncation) else iterate.truncation
        slow, stalled = slow + 1, stalled + 1
        enough = settings.enough
        if settings.tol is None and slow > RULES.slow:
            enough = max(enough, settings.negligible, RULES.settled_share * (slow > RULES.stalled))
        if settings.error and settings.tol is None:
            enough = max(enough, RULES.measurable * (1 if iterate.error <= settings.error else 0.2))
        if iterate.final and (residual <= tol or residual < enough * truncation):
            if settings.error and iterate.error > settings.error:
                return Outcome(iterate, _short_of(settings, iterate), truncation, needs_more=True)
            return Outcome(iterate, "", truncation)
        if best is None or not (cell.variational and iterate.value < best.value - residual**2):
            best = iterate
        frustrated += iterate.frustrated and residual > RULES.measurable * truncation
        if frustrated > settings.patience:
            problem = "The cell frustrates the state: try another N."
            return Outcome(best, problem, truncation, gave_up=True)
        if len(log.steps) >= settings.max_iterations or stalled > RULES.stalled:
            break
    assert best is not None
    mend = (
        "It stalled: try another N, chi or seed."
        if stalled > RULES.stalled
        else "Raise max_iterations."
    )
    return Outcome(
        best,
        f"Not converged after {len(log.steps)} iterations: the residual is {best.residual:.1e} "
        f"at chi = {best.chi}, and tol is {tol:.1e}. {mend}",
        truncation,
    )
