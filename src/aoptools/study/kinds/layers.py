"""What the kinds that a PEPS solves share."""

from abc import abstractmethod
from typing import Any

from aoptools.algorithms.run import History, Settings
from aoptools.files import Record
from aoptools.peps.limits import largest_tensor
from aoptools.peps.slab import Slab
from aoptools.peps.solve import bond_dimensions
from aoptools.peps.state import PEPS
from aoptools.states.result import record_of
from aoptools.study.kinds.base import CALL, FLOPS, Cost, Methods, Stationary
from aoptools.study.points import Point

KEYS = frozenset({"D", "chi", "tol", "seed", "max_iterations"})


def environment_chi(point: Point) -> int:
    return bond_dimensions(point.settings["D"], point.settings["chi"])[1]


def layered_cost(point: Point, width: int) -> Cost:
    """`width` is that of the legs of the layer between the bra and the ket."""
    D, chi = point.settings["D"], environment_chi(point)
    leg = D * D * width
    sweep = 4 * (chi * leg) ** 2 * (chi + leg**2) / FLOPS + 20 * CALL
    return Cost(100 * D * 30 * sweep, 8 * 24 * largest_tensor(D, chi, width), 1 + (D > 3))


class Layered(Stationary):
    methods = Methods()

    def _checked_chi(self, point: Point) -> int:
        return self._settings(point, environment_chi(point)).chi

    @abstractmethod
    def _optimised(
        self, point: Point, settings: Settings, log: History, initial: Any
    ) -> PEPS | Slab: ...

    def _solve(self, point: Point, log: History, initial: Any) -> Record:
        result = self._optimised(point, self._settings(point, environment_chi(point)), log, initial)
        record = record_of(result)
        record.add("chi_used", result.chi)
        record.add("correlation_length", result.correlation_length)
        record.add("cpu_time", result.history[-1].cpu_time)
        return record
