"""What ground states and decomposed networks have in common."""

import math
import warnings
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self, TypeVar

import numpy as np

from aoptools.algorithms.run import History, Outcome, Step
from aoptools.errors import ConvergenceWarning
from aoptools.files import PathLike, Record
from aoptools.linalg.arrays import Array, normalised
from aoptools.linalg.blocks import Blocks, Values, falling
from aoptools.measure.correlation_length import correlation_length
from aoptools.measure.entanglement import entropy, falling_order
from aoptools.memory import check_room
from aoptools.mps.boundary import left_environments
from aoptools.mps.uniform import CanonicalMPS
from aoptools.operators.hamiltonian import Hamiltonian
from aoptools.operators.mpo import MPO


@dataclass(frozen=True)
class Run:
    """How a solve went."""

    method: str
    history: tuple[Step, ...]
    residual: float
    problem: str = ""  # why the result is not to be trusted; empty if it converged
    error: float = math.nan  # of the energy, relative, if the run has estimated it
    chi: int = 0  # that it was asked to use; 0 if it was not told

    @classmethod
    def of(
        cls, method: str, history: History, outcome: Outcome, problem: str | None = None
    ) -> "Run":
        """`problem` stands in for the outcome's own."""
        iterate, problem = outcome.iterate, outcome.warning if problem is None else problem
        return cls(method, tuple(history.steps), iterate.residual, problem, iterate.error)

    def store(self, record: Record) -> None:
        record.attributes |= {"method": self.method, "problem": self.problem}
        record.add("converged", not self.problem)
        record.add("residual", self.residual)
        if self.chi:
            record.add("chi_asked", self.chi)
        record.add("iterations", len(self.history))
        for name in Step._fields[1:]:
            record.add(f"history_{name}", [getattr(step, name) for step in self.history], "step")

    @classmethod
    def stored(cls, record: Record) -> "Run":
        columns = [record.arrays[f"history_{name}"].tolist() for name in Step._fields[1:]]
        history = tuple(Step(i, *row) for i, row in enumerate(zip(*columns, strict=True), 1))
        method, problem = record.attributes["method"], record.attributes["problem"]
        error = float(record.arrays.get("error_estimate", math.nan))
        chi = int(record.arrays.get("chi_asked", 0))
        return cls(method, history, float(record.arrays["residual"]), problem, error, chi)


class Solution(ABC):
    """What every result tells about how it came to be."""

    _run: Run

    @abstractmethod
    def _record(self) -> Record: ...

    @classmethod
    @abstractmethod
    def _stored(cls, record: Record) -> Self: ...

    def _checkpoint(self) -> Record:
        """Enough to go on from. It leaves out what takes long to measure."""
        return self._record()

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


_Solution = TypeVar("_Solution", bound=Solution)


def record_of(result: Solution) -> Record:
    return result._record()


def checkpoint_of(result: Solution) -> Record:
    return result._checkpoint()


def restored(kind: type[_Solution], record: Record) -> _Solution:
    return kind._stored(record)


def problem_of(result: Solution) -> str:
    """Why it is not to be trusted; empty if it has converged."""
    return result._problem


def warned(result: _Solution, stacklevel: int = 3) -> _Solution:
    """For public calls to return: it warns their caller if the result is flagged."""
    if result._problem:
        warnings.warn(result._problem, ConvergenceWarning, stacklevel=stacklevel)
    return result


class TensorRing(Solution):
    """The tensors A, L and R of the paper's Eq. (14)."""

    _mps: CanonicalMPS

    @property
    @abstractmethod
    def _mpo(self) -> MPO: ...

    @property
    @abstractmethod
    def A(self) -> Array:
        """A[S, m, m'], in the gauge where <A|A> has the fixed point diag(spectrum) both ways."""

    @cached_property
    def L(self) -> Array:
        """L[a, m, n] of Eq. (10): the left environment, and the state along imaginary time."""
        return self._environment(self._mpo, self._mps.AL, slice(1, None))

    @cached_property
    def R(self) -> Array:
        """R[a', m', n'] of Eq. (11)."""
        return self._environment(self._mpo.mirrored, self._mps.mirrored_AR[::-1], slice(1))

    def _environment(self, mpo: MPO, AL: Sequence[Blocks], linear: slice) -> Array:
        """The `linear` channels of a Hamiltonian take the minus of the paper's I - epsilon H."""
        values = self._mps.schmidt_values[0]
        root, order = np.sqrt(falling(values)), falling_order(values)
        entries = mpo.tensors[0].before.dimension * len(root) ** 2
        itemsize = np.result_type(mpo.dtype, self._mps.dtype).itemsize
        copies = 3  # as it is made dense, sorted and scaled
        check_room("L or R", copies * entries * itemsize, "Use `expect`, which needs neither")
        L = left_environments(mpo, AL, self._mps.C[0], None, 0.0)[0][0].dense()
        L = L.transpose(1, 2, 0)[:, order][:, :, order] * np.outer(root, root)
        if isinstance(mpo, Hamiltonian):
            L[linear] *= -1
        largest = L.flat[np.argmax(abs(L))]  # an eigenvector has no sign of its own
        return normalised(L * (abs(largest) / largest))

    @property
    def chi(self) -> int:
        """The bond dimension: below the one asked for, if the state needs no more."""
        return self._mps.chi

    @property
    def _first_cut(self) -> Values:
        return self._mps.schmidt_values[0]

    @property
    def spectrum(self) -> Array:
        """The Schmidt values between two supercells, falling; their squares sum to one."""
        return falling(self._first_cut).copy()

    @property
    def entropy(self) -> float:
        """The entanglement entropy between two supercells, with the natural logarithm."""
        return entropy(self._first_cut)

    @cached_property
    def correlation_length(self) -> float:
        """In sites."""
        return self._mpo.N * correlation_length(self._mps)

    def _common_record(self, kind: str) -> Record:
        record = Record({"kind": kind})
        self._run.store(record)
        record.add("entropy", self.entropy)
        return record


def mps_of(ring: TensorRing) -> CanonicalMPS:
    return ring._mps
