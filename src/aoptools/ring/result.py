"""What ground states and decomposed networks have in common."""

import warnings
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from aoptools.errors import ConvergenceWarning
from aoptools.files import PathLike, Record
from aoptools.linalg.arrays import Array, normalised
from aoptools.ring.cells import Cell
from aoptools.ring.iteration import Log, Outcome, Step
from aoptools.ring.mps import UniformState


@dataclass(frozen=True)
class Run:
    """How a solve went."""

    method: str
    history: tuple[Step, ...]
    residual: float
    problem: str = ""  # why the result is not to be trusted; empty if it converged

    @classmethod
    def of(cls, method: str, log: Log, outcome: Outcome) -> "Run":
        return cls(method, tuple(log.steps), outcome.iterate.residual, outcome.problem)

    def store(self, record: Record) -> None:
        record.attributes |= {"method": self.method, "problem": self.problem}
        record.add("converged", not self.problem)
        record.add("residual", self.residual)
        record.add("iterations", len(self.history))
        for name in Step._fields[1:]:
            record.add(f"history_{name}", [getattr(step, name) for step in self.history], "step")

    @classmethod
    def stored(cls, record: Record) -> "Run":
        columns = [record.arrays[f"history_{name}"].tolist() for name in Step._fields[1:]]
        history = tuple(Step(i, *row) for i, row in enumerate(zip(*columns, strict=True), 1))
        residual = float(record.arrays["residual"])
        return cls(record.attributes["method"], history, residual, record.attributes["problem"])


def store_uniform(record: Record, uniform: UniformState, prefix: str = "") -> None:
    legs = (f"{prefix}left", f"{prefix}physical", f"{prefix}right")
    record.add(f"{prefix}isometry", uniform.left, *legs)
    record.add(f"{prefix}spectrum", uniform.spectrum, f"{prefix}schmidt")


def stored_uniform(record: Record, prefix: str = "") -> UniformState:
    return UniformState(record.arrays[f"{prefix}isometry"], record.arrays[f"{prefix}spectrum"])


class Solution(ABC):
    """What every result tells about how it came to be."""

    _run: Run

    @abstractmethod
    def _record(self) -> Record: ...

    @property
    def _problem(self) -> str:
        return self._run.problem

    @property
    def converged(self) -> bool:
        return not self._problem

    @property
    def residual(self) -> float:
        """How far the equations are from holding; `tol` bounds it."""
        return self._run.residual

    @property
    def iterations(self) -> int:
        return len(self._run.history)

    @property
    def history(self) -> tuple[Step, ...]:
        """The `iteration`, `chi`, `residual` and `cpu_time` of each iteration."""
        return self._run.history

    def save(self, path: PathLike) -> None:
        """Write a netCDF file that `aoptools.load` reads."""
        self._record().write(path)

    def _warned(self, stacklevel: int = 3) -> Self:
        """For public calls to return: it warns their caller if the result is flagged."""
        if self._problem:
            warnings.warn(self._problem, ConvergenceWarning, stacklevel=stacklevel)
        return self


class Result(Solution):
    """A tensor ring."""

    _uniform: UniformState

    @property
    @abstractmethod
    def _cell(self) -> Cell: ...

    @property
    @abstractmethod
    def A(self) -> Array:
        """A[S, m, m'], in the gauge where <A|A> has the fixed point diag(spectrum) both ways."""

    @cached_property
    def L(self) -> Array:
        """L[a, m, n] of Eq. (10): the bath on the left, and the state along imaginary time."""
        return self._bath(self._cell, self._uniform.left)

    @cached_property
    def R(self) -> Array:
        """R[a', m', n'] of Eq. (11)."""
        return self._bath(self._cell.mirrored, self._cell.mirror(self._uniform.right))

    def _bath(self, cell: Cell, isometry: Array) -> Array:
        root = np.sqrt(self._uniform.spectrum)
        bath = cell.bath(isometry, np.diag(self._uniform.spectrum), None, 0.0) * np.outer(
            root, root
        )
        largest = bath.flat[np.argmax(abs(bath))]  # an eigenvector has no sign of its own
        return normalised(bath * (abs(largest) / largest))

    @property
    def chi(self) -> int:
        """The bond dimension: below the one asked for, if the state needs no more."""
        return len(self._uniform.spectrum)

    @property
    def spectrum(self) -> Array:
        """The Schmidt values between two supercells, falling; their squares sum to one."""
        return self._uniform.spectrum.copy()

    @property
    def entropy(self) -> float:
        """The entanglement entropy between two supercells, with the natural logarithm."""
        return self._uniform.entropy

    @cached_property
    def correlation_length(self) -> float:
        """In sites."""
        return len(self._cell.dimensions) * self._uniform.correlation_length()

    def _common_record(self, kind: str) -> Record:
        record = Record({"kind": kind})
        self._run.store(record)
        store_uniform(record, self._uniform)
        record.add("entropy", self.entropy)
        return record
