"""The outer loop that all solvers share: grow chi in stages, iterate, know when to stop."""

import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from aoptools.errors import InputError, real_number, whole_number
from aoptools.linalg.arrays import Array
from aoptools.ring.cells import Cell

DEFAULT_TOL = 1e-8
DEFAULT_MAX_ITERATIONS = 2000
_STAGE_ITERATIONS = 10


class Iterate(NamedTuple):
    A: Array
    spectrum: Array  # the solver's estimate
    residual: float


class Step(NamedTuple):
    """One iteration, as `history` lists it and `callback` receives it."""

    iteration: int
    chi: int
    residual: float
    cpu_time: float


Observer = Callable[[Step, Iterate], object]


@dataclass(frozen=True)
class Method:
    name: str
    start: Callable[[Cell, int, np.random.Generator], Array]  # a random A of this chi
    steps: Callable[[Cell, Array, float], Iterator[Iterate]]  # may shed weights below a cutoff
    grow: Callable[[Cell, Iterate, int, np.random.Generator], Array]
    needs_mirror: bool = False


@dataclass(frozen=True)
class Settings:
    chi: int
    tol: float = DEFAULT_TOL
    seed: int = 0
    max_iterations: int = DEFAULT_MAX_ITERATIONS
    grow: bool = True  # else start at the full chi, as the paper does

    def __post_init__(self) -> None:
        for name, least in (("chi", 1), ("seed", 0), ("max_iterations", 1)):
            object.__setattr__(self, name, whole_number(name, getattr(self, name), least))
        if not 0 < real_number("tol", self.tol) < 1:
            raise InputError(f"tol must lie between 0 and 1, not {self.tol}. Try {DEFAULT_TOL}.")


class Outcome(NamedTuple):
    iterate: Iterate
    history: tuple[Step, ...]
    problem: str  # empty if it converged


class Log:
    """The history of a run. Its clock stops while the observer works."""

    def __init__(self, observer: Observer | None) -> None:
        self.steps: list[Step] = []
        self._observer = observer
        self._origin = time.process_time()

    def record(self, iterate: Iterate) -> None:
        now = time.process_time()
        step = Step(len(self.steps) + 1, len(iterate.A), iterate.residual, now - self._origin)
        self.steps.append(step)
        if self._observer:
            self._observer(step, iterate)
            self._origin += time.process_time() - now


def rounding_floor(cell: Cell) -> float:
    """The smallest residual that can be told from zero: I - epsilon H loses digits of H."""
    return 1e-14 / cell.scale


def solve(
    cell: Cell,
    method: Method,
    settings: Settings,
    start: Array | None = None,
    observer: Observer | None = None,
) -> Outcome:
    log = Log(observer)
    rng = np.random.default_rng(settings.seed)
    tol = max(settings.tol, rounding_floor(cell))
    A = method.start(cell, 1 if settings.grow else settings.chi, rng) if start is None else start
    reached = 0
    while True:
        for count, iterate in enumerate(method.steps(cell, A, min(tol, 1e-7)), 1):
            log.record(iterate)
            # A state that sheds all that the last stage added needs no more.
            final = not reached < len(iterate.A) < settings.chi
            if final and iterate.residual <= tol:
                return Outcome(iterate, tuple(log.steps), "")
            if len(log.steps) >= settings.max_iterations:
                problem = (
                    f"Not converged after {len(log.steps)} iterations: the residual is "
                    f"{iterate.residual:.1e} at chi = {len(iterate.A)}, and tol is {tol:.1e}. "
                    "Raise max_iterations."
                )
                return Outcome(iterate, tuple(log.steps), problem)
            ready = iterate.residual < max(tol, 0.1 * iterate.spectrum[-1])
            if not final and count > 1 and (ready or count >= _STAGE_ITERATIONS):
                break
        reached = len(iterate.A)
        A = method.grow(cell, iterate, min(2 * reached, settings.chi), rng)
