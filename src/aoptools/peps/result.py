"""What the results of a 3D decomposition share: a value that is checked at a larger chi."""

from abc import abstractmethod
from dataclasses import replace

from aoptools.files import Record
from aoptools.linalg.arrays import Array
from aoptools.states.result import Solution

CHECK_FACTOR = 2  # results are checked at this multiple of chi
LARGEST_SHIFT = 1e-4  # in units of the energy scale, or of ln Z
LEGS = ("physical", "up", "left", "down", "right")  # as files name them


class Checked(Solution):
    _A: Array
    _chi: int
    _unit = 1.0

    @property
    @abstractmethod
    def _faults(self) -> list[str]:
        """Of each environment; empty where it has converged."""

    @property
    @abstractmethod
    def _values(self) -> list[float]:
        """At chi, and at the larger chi."""

    @property
    def A(self) -> Array:
        """A[S, up, left, down, right]."""
        return self._A.copy()

    @property
    def D(self) -> int:
        return max(self._A.shape[1:])

    @property
    def chi(self) -> int:
        """The bond dimension of the environment."""
        return self._chi

    @property
    def shift(self) -> float:
        """How far the energy, or ln Z, moves when chi is doubled."""
        return self._values[1] - self._values[0]

    @property
    def _problem(self) -> str:
        problems = [self._run.problem, *(f"Its environment: {x}" for x in self._faults if x)]
        if not abs(self.shift) <= LARGEST_SHIFT * self._unit:
            larger = CHECK_FACTOR * self._chi
            problems.append(f"The result moves by {self.shift:.1e} at chi = {larger}. Raise chi.")
        return next(filter(None, problems), "")

    def _common_record(self, kind: str) -> Record:
        record = Record({"kind": kind, "chi": self._chi})
        self._run.store(record)
        record.add("A", self._A, *LEGS)
        return record

    def _measured_record(self) -> Record:
        record = self._checkpoint()
        replace(self._run, problem=self._problem).store(record)
        record.add("shift", self.shift)
        return record
