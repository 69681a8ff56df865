"""The tensor ring of a stack of layers, as the environment of a row of its tensors."""

import math
from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np

from aoptools.linalg.arrays import Array, norm
from aoptools.ring.cells.cluster import Cluster
from aoptools.ring.networks import solve_network
from aoptools.ring.solvers.canonical import CANONICAL
from aoptools.ring.solvers.iteration import Log, Settings
from aoptools.ring.states.network import Ring

CHECK_FACTOR = 2  # results are checked at this multiple of chi
LARGEST_SHIFT = 1e-4  # in units of the energy scale, or of ln Z
TURNED = (1, 0, 3, 2)  # the legs of a stack, with rows and columns swapped
_ATTEMPTS = 12
_SAME_PHASE = 1e-2  # the difference in the mean of an operator of norm one


class Environment:
    """Solved afresh from the tensor alone, unless a nearby environment is given."""

    def __init__(
        self,
        a: Array,
        chi: int,
        near: "Environment | None" = None,
        balance: bool = True,
        seed: int = 0,
    ) -> None:
        self.a, self.chi, self._seed = a, chi, seed
        identities = tuple(np.eye(size) for size in a.shape[:2])
        self._cluster = Cluster.checked(a, False, chi, (1, 1))
        if not balance:
            self._cluster = Cluster(self._cluster.tensor, 1, 1, gauge=identities)
        self._initial = near.ring if near and near.a.shape == a.shape else None

    @cached_property
    def ring(self) -> Ring:
        initial, self._initial = self._initial, None  # so that old environments can be freed
        settings = Settings(self.chi, seed=self._seed, compare=initial is None)
        return solve_network(self._cluster, CANONICAL, settings, Log(), initial)

    def turned(self, probes: Sequence[Array]) -> tuple["Environment", bool]:
        """That of the network with rows and columns swapped, and whether it is in the same phase.

        A superposition of phases has an environment for each. The `probes` tell them apart.
        """
        a = self.a.transpose(TURNED)
        if a.shape == self.a.shape and norm(a - self.a) < 1e-12 * norm(a):
            return self, True
        wanted = [self.expect({0: probe}) for probe in probes]
        for seed in range(_ATTEMPTS):
            other = Environment(a, self.chi, seed=seed)
            if not seed:  # the bath of a row is the boundary of a column, in the same phase
                other._initial = Ring._product(other._cluster, self.ring.L[:, 0, 0])
            found = [other.expect({0: probe.transpose(TURNED)}) for probe in probes]
            if np.allclose(found, wanted, rtol=0, atol=_SAME_PHASE):
                return other, True
        return other, False

    def expect(self, replaced: Mapping[int, Array]) -> complex:
        """The network with these tensors in one row, by their place in it, over the plain one."""
        ring, usual = self.ring, self.ring._transfer(self.a)
        L, R = ring._baths
        L, position = L / np.sum(L * R), min(replaced, default=0)
        value = np.sum(usual(L) * R)
        for place in sorted(replaced):
            for _ in range(place - position):
                L, before = usual(L) / value, L
                if math.isclose(norm(L - before), 0, abs_tol=1e-14 * norm(L)):
                    break
            L, position = ring._transfer(replaced[place])(L) / value, place + 1
        return complex(np.sum(L * R))
