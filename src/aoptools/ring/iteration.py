"""What all solvers share: their settings, their history, and the rule for stopping."""

import math
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from aoptools.errors import InputError, real_number, whole_number
from aoptools.linalg.arrays import Array, dagger
from aoptools.linalg.factor import svd
from aoptools.ring.cells import Cell
from aoptools.ring.mps import transformed

DEFAULT_TOL = 1e-8
DEFAULT_MAX_ITERATIONS = 2000
_SLOW = 15  # iterations in which the residual does not halve
_STALLED = 150  # the same, while the value does not rise either
_NEGLIGIBLE = 1e-2  # of the truncation residual


class Start(NamedTuple):
    """A left isometry and its bond matrix."""

    left: Array
    centre: Array
    residual: float = 1.0  # as far as it is known

    def truncated(self, chi: int) -> "Start":
        """Keep the largest Schmidt values. `left` is then only nearly an isometry."""
        u, spectrum, _ = svd(self.centre)
        return Start(
            transformed(dagger(u[:, :chi]), self.left, u[:, :chi]), np.diag(spectrum[:chi])
        )


def less_doubt(value: float, residual: float) -> float:
    """The value, less what the residual leaves in doubt."""
    return value - 0.1 * residual**2


class Iterate(NamedTuple):
    A: Array
    spectrum: Array  # the solver's estimate
    residual: float
    final: bool = True  # chi is as large as it will get
    # The rest is known in canonical gauge only.
    value: float = math.nan  # what is maximised, per supercell and in the cell's scale
    truncation: float = math.nan  # the residual that only a larger chi can remove, if measured
    centre: Array | None = None
    frustrated: bool = False  # the eigenproblems led nowhere

    @property
    def sure_value(self) -> float:
        return less_doubt(self.value, self.residual)

    @property
    def start(self) -> Start:
        assert self.centre is not None
        return Start(self.A, self.centre, self.residual)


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
    ready: float = 3.0  # chi grows once the residual is below this
    enough: float = 0.0  # the run may end here, whatever `tol` is

    def __post_init__(self) -> None:
        for name, least in (("chi", 1), ("seed", 0), ("max_iterations", 1)):
            object.__setattr__(self, name, whole_number(name, getattr(self, name), least))
        if self.tol is not None and not 0 < real_number("tol", self.tol) < 1:
            raise InputError(f"tol must lie between 0 and 1, not {self.tol}. Try {DEFAULT_TOL}.")

    def target(self, cell: Cell) -> float:
        """No residual can be told from rounding, and I - epsilon H loses digits of H."""
        return max(self.tol or DEFAULT_TOL, 1e-14 / cell.scale, 1e-13)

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
        self._origin = time.process_time()

    def continue_from(self, steps: tuple[Step, ...]) -> None:
        self.steps = list(steps)
        self._origin -= steps[-1].cpu_time

    def record(self, iterate: Iterate, chi: int = 0) -> None:
        now = time.process_time()
        step = Step(
            len(self.steps) + 1, chi or len(iterate.A), iterate.residual, now - self._origin
        )
        self.steps.append(step)
        self.frustrated |= iterate.frustrated
        for observer in self.observers:
            observer(step, iterate)
        self._origin += time.process_time() - now


class Outcome(NamedTuple):
    iterate: Iterate
    problem: str = ""  # empty if it converged
    truncation: float = math.nan  # as last measured


def converge(
    method: Method, cell: Cell, settings: Settings, start: Start | None, log: Log
) -> Outcome:
    """Iterate until the residual meets `tol`.

    Without a `tol`, a residual that falls only slowly is also accepted once it is negligible
    beside the truncation: what then remains are nearly flat directions of the energy.
    """
    tol, best = settings.target(cell), None
    mark, value, truncation, slow, stalled = math.inf, -math.inf, math.nan, 0, 0
    for iterate in method.iterates(cell, settings, start):
        log.record(iterate)
        residual = iterate.residual
        if not iterate.final or residual < mark / 2:
            mark, slow, stalled = residual if iterate.final else math.inf, 0, 0
        if not iterate.value <= value + 0.1 * residual**2:
            value, stalled = iterate.value, 0
        truncation = truncation if math.isnan(iterate.truncation) else iterate.truncation
        slow, stalled = slow + 1, stalled + 1
        enough = max(settings.enough, _NEGLIGIBLE * (settings.tol is None and slow > _SLOW))
        if iterate.final and (residual <= tol or residual < enough * truncation):
            return Outcome(iterate, "", truncation)
        if best is None or not (cell.variational and iterate.value < best.value - residual**2):
            best = iterate
        if len(log.steps) >= settings.max_iterations or stalled > _STALLED:
            break
    assert best is not None
    mend = (
        "It stalled: try another N, chi or seed." if stalled > _STALLED else "Raise max_iterations."
    )
    return Outcome(
        best,
        f"Not converged after {len(log.steps)} iterations: the residual is {best.residual:.1e} "
        f"at chi = {len(best.A)}, and tol is {tol:.1e}. {mend}",
    )


def product_start(vectors: Array) -> Start:
    """The start with one of these unit vectors on each site."""
    left = np.ones(1)
    for vector in vectors:
        left = np.outer(left, vector).ravel()
    return Start(left.reshape(1, -1, 1), np.ones((1, 1)))
