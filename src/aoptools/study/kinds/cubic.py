"""Three-dimensional classical networks."""

from collections.abc import Mapping
from typing import Any

from aoptools.algorithms.run import History, Iterate, Settings
from aoptools.linalg.arrays import Array
from aoptools.models.catalogue import CUBIC_NETWORKS
from aoptools.peps.slab import Slab
from aoptools.peps.solve import check_cubic, solve_cubic
from aoptools.states.result import Run
from aoptools.study.kinds import layers
from aoptools.study.kinds.base import Cost
from aoptools.study.kinds.classical import Classical, check_observables, tensor_of
from aoptools.study.points import Point


class _Cubes(Classical, layers.Layered):
    name, entries, keys = "cubic network", CUBIC_NETWORKS, layers.KEYS

    def check(self, point: Point, measure: Mapping[str, str]) -> None:
        check_observables(point.model, measure)
        check_cubic(tensor_of(point.model), point.settings["D"], self._checked_chi(point))

    def _optimised(self, point: Point, settings: Settings, log: History, initial: Any) -> Slab:
        return solve_cubic(tensor_of(point.model), point.settings["D"], settings, log, initial)

    def _unfinished(self, point: Point, subject: Any, iterate: Iterate, run: Run) -> Slab:
        return Slab(tensor_of(point.model), iterate.state[0, 0], layers.environment_chi(point), run)

    def _by_site(self, result: Slab, tensor: Array) -> list[complex]:
        return [result.expect(tensor)]

    def cost(self, point: Point) -> Cost:
        return layers.layered_cost(point, max(tensor_of(point.model).shape[2:]))


CUBIC = _Cubes()
