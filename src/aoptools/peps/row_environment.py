"""The tensor ring of a stack of layers, as the environment of a row of its tensors."""

from functools import cached_property

import numpy as np

from aoptools.algorithms.run import History, Settings
from aoptools.algorithms.vumps.schedule import VUMPS
from aoptools.linalg.arrays import Array
from aoptools.operators.cluster import Cluster
from aoptools.solve.networks import solve_network
from aoptools.states.network import Ring


class RowEnvironment:
    """Solved afresh from the tensor alone, unless a nearby environment is given."""

    def __init__(
        self,
        a: Array,
        chi: int,
        near: "RowEnvironment | None" = None,
        balance: bool = True,
    ) -> None:
        self.a, self.chi = a, chi
        identities = tuple(np.eye(size) for size in a.shape[:2])
        self._cluster = Cluster.checked(a, False, chi, (1, 1))
        if not balance:
            self._cluster = Cluster(self._cluster.tensor, 1, 1, gauge=identities)
        self._initial = near.ring if near and near.a.shape == a.shape else None

    @cached_property
    def ring(self) -> Ring:
        initial, self._initial = self._initial, None  # so that old environments can be freed
        settings, follow = Settings(self.chi), initial is not None
        return solve_network(self._cluster, VUMPS, settings, History(), initial, follow)
