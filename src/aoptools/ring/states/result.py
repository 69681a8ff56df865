"""What ground states and decomposed networks have in common."""

import math
import warnings
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from aoptools.errors import ConvergenceWarning
from aoptools.files import PathLike, Record
from aoptools.linalg.arrays import Array, normalised
from aoptools.linalg.blocks import Blocks
from aoptools.memory import check_room
from aoptools.ring.cells.cell import Cell
from aoptools.ring.solvers.iteration import Log, Outcome, Step
from aoptools.ring.solvers.uniform import UniformState


@dataclass(frozen=True)
class Run:
    """How a solve went."""

    method: str
    history: tuple[Step, ...]
    residual: float
    problem: str = ""  # why the result is not to be trusted; empty if it converged
    error: float = math.nan  # of the energy, relative, if the run has estimated it

    @classmethod
    def of(cls, method: str, log: Log, outcome: Outcome) -> "Run":
        iterate = outcome.iterate
        return cls(method, tuple(log.steps), iterate.residual, outcome.problem, iterate.error)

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
        method, problem = record.attributes["method"], record.attributes["problem"]
        error = float(record.arrays.get("error_estimate", math.nan))
        return cls(method, history, float(record.arrays["residual"]), problem, error)


class Solution(ABC):
    """What every result tells about how it came to be."""

    _run: Run

    @abstractmethod
    def _record(self) -> Record: ...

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
        return self._bath(self._cell, self._uniform.lefts)

    @cached_property
    def R(self) -> Array:
        """R[a', m', n'] of Eq. (11)."""
        pairs = zip(self._cell.segments, self._uniform.weighed(1), strict=True)
        return self._bath(self._cell.mirrored, [segment.mirror(A) for segment, A in pairs][::-1])

    @cached_property
    def _falling(self) -> Array:
        """The states of the bond between two cells, in the order of `spectrum`."""
        return np.argsort(-np.concatenate(list(self._uniform.spectra[0].values())), kind="stable")

    def _bath(self, cell: Cell, isometries: Sequence[Blocks]) -> Array:
        entries = cell.segments[0].before.dimension * len(self._uniform.spectrum) ** 2
        itemsize = np.result_type(cell.dtype, isometries[0].dtype).itemsize
        copies = 3  # as it is made dense, sorted and scaled
        check_room("L or R", copies * entries * itemsize, "Use `expect`, which needs neither")
        root, order = np.sqrt(self._uniform.spectrum), self._falling
        bath = cell.baths(isometries, self._uniform.centres[0], None, 0.0).tensors[0].dense()
        bath = bath.transpose(1, 2, 0)[:, order][:, :, order] * np.outer(root, root)
        largest = bath.flat[np.argmax(abs(bath))]  # an eigenvector has no sign of its own
        return normalised(bath * (abs(largest) / largest))

    @property
    def chi(self) -> int:
        """The bond dimension: below the one asked for, if the state needs no more."""
        return self._uniform.chi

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
        record.add("entropy", self.entropy)
        return record
