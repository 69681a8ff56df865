"""What the driver asks of a stepper."""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import NamedTuple

import numpy as np

from aoptools.formulas.terms import Terms
from aoptools.linalg.blocks import Cut
from aoptools.models.charges import is_conserved
from aoptools.mps.environments import Guess
from aoptools.mps.uniform import MPS, CanonicalMPS
from aoptools.operators.supercell import Supercell


class Evolved(NamedTuple):
    mps: MPS  # in canonical form as far as truncation leaves it
    dropped: float = 0.0  # the largest Schmidt value that the last step has lost
    guess: Guess | None = None  # of its environments, if the stepper needs them
    log_norm: float = 0.0  # of a cell: all that has been divided out of the tensors


class NewTermError(Exception):
    """At this time a drive has a term that the supercell or the stepper was not chosen for."""

    def __init__(self, time: float) -> None:
        self.time = time


def later(cell: Supercell, time: float) -> Supercell:
    """With the H of so much later."""
    if not cell.line.drive:
        return cell
    line = cell.line.at(cell.line.time + time)
    if not all(is_conserved(line, x.symmetry) for x in (cell, cell.spiral) if x):
        raise NewTermError(time)
    return cell.on_line(line)


class Stepper(ABC):
    """Times are in the model's units, and count from the `time` of the supercell's line.

    On a purification they are imaginary.
    """

    name: str
    order: int  # the error at a given time falls as this power of the step
    constant: float  # that error in a typical model, for a step of one over the scale of H
    longest_step: float  # in that unit. The errors of longer ones follow no power of the step.
    keeps_eigenstates: bool  # whatever the step. Then its error fades as a state stops changing.

    def __init__(self, supercell: Supercell) -> None:
        self.supercell = supercell
        self._factor = -1 if supercell.is_purified else -1j  # of H t in the exponent

    @cached_property
    def _itemsize(self) -> int:
        return np.result_type(self._factor, *(x.W for x in self.supercell.row)).itemsize

    def lowest_order(self, mps: MPS) -> float:
        """Of any part of the error on this state. The estimate must hold where that part rules."""
        return self.order

    def terms(self, time: float) -> Terms:
        line = self.supercell.line
        return line.at(line.time + time).terms

    def scale(self, terms: Terms) -> float:
        """That of H, against which steps are measured."""
        return terms.size

    def smooth_duration(self, time: float, longest: float, roughness: float) -> float:
        """How long a step may be, so that it passes over no pulse and no jump of a drive."""
        line = self.supercell.line
        if not line.drive:
            return longest
        return line.drive.smooth_duration(line.time + time, longest, roughness)

    @abstractmethod
    def needed_bytes(self, chi: int) -> float:
        """With the states that the driver holds."""

    @abstractmethod
    def step(self, state: Evolved, time: float, duration: float, cut: Cut) -> Evolved: ...

    def has_jumped(self, before: MPS, after: MPS, cut: Cut) -> bool:
        """Whether a step has brought more than it could follow."""
        return False

    def steps(
        self, state: Evolved, start: float, end: float, cut: Cut
    ) -> tuple[Evolved, list[float]]:
        """One, or halves of it until none jumps. With the times at which they end."""
        whole = self.step(state, start, end - start, cut)
        if not self.has_jumped(state.mps, whole.mps, cut):
            return whole, [end]
        first, early = self.steps(state, start, (start + end) / 2, cut)
        second, late = self.steps(first, early[-1], end, cut)
        return second._replace(dropped=max(first.dropped, second.dropped)), early + late

    @abstractmethod
    def finished(self, state: Evolved) -> CanonicalMPS:
        """For measurements, after steps in real time."""
