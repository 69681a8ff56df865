"""ln Z and means of a classical network, from one row between two boundary states."""

import math
from functools import cached_property

import numpy as np

from aoptools.linalg.arrays import Array, Map
from aoptools.linalg.blocks import Blocks
from aoptools.linalg.krylov import Eigenpair
from aoptools.mps.transfer import fixed_point, generic_environment, transfer_matrix
from aoptools.mps.uniform import CanonicalMPS
from aoptools.operators.cluster import Cluster, column
from aoptools.operators.dense import DenseRow, sole_tensor


class Sandwich:
    """<bra| a row of clusters |ket>. The bra is the ket, if that row is Hermitian."""

    def __init__(self, cluster: Cluster, ket: CanonicalMPS, bra: CanonicalMPS | None) -> None:
        self.cluster, self.ket, self.bra = cluster, ket, bra or ket

    @cached_property
    def tensors(self) -> tuple[Array, Array]:
        """Of the ket and the bra, in the paper's gauge."""
        return self.ket.symmetric[0].dense(), self.bra.symmetric[0].dense()

    @cached_property
    def _left(self) -> Eigenpair:
        (ket, bra), W = self.tensors, sole_tensor(self.cluster.mpo)
        return fixed_point(W.M(ket, bra), generic_environment(W.width, len(bra), len(ket)))

    @cached_property
    def eigenvalue(self) -> complex:
        """Of the row, per cluster and in its unit."""
        if self.bra is self.ket:
            return complex(self._left.value)
        ket, bra = self.tensors
        transfer = transfer_matrix([Blocks.plain(ket)], [Blocks.plain(bra)])
        overlap = fixed_point(transfer, np.eye(len(bra), len(ket)).ravel()).value
        return complex(self._left.value / overlap) if overlap else 0j

    @property
    def energy(self) -> float:
        """Per cluster, as `MPO` defines it."""
        return -math.log(abs(self.eigenvalue)) if self.eigenvalue else math.inf

    @property
    def log_z(self) -> float:
        """Per tensor of the user's."""
        return math.log(self.cluster.unit) - self.energy / self.cluster.size

    @cached_property
    def environments(self) -> tuple[Array, Array]:
        """L and R of the row."""
        L, W = self._left.vector, sole_tensor(self.cluster.mpo)
        ket, bra = map(W.reflected, self.tensors)
        return L, fixed_point(W.backwards().M(ket, bra), L.conj()).vector

    def transfer(self, tensor: Array, at: tuple[int, int] = (0, 0)) -> Map:
        """Of a cluster that has `tensor` in one place."""
        cluster = self.cluster
        stack = [cluster.working(cluster.tensor)] * cluster.Ly
        row = [column(stack)] * cluster.Lx
        stack[at[1]] = cluster.working(tensor)
        row[at[0]] = column(stack)
        return DenseRow(row).M(*self.tensors)

    def mean(self, tensor: Array, at: tuple[int, int]) -> complex:
        """Z with `tensor` in one place, over Z."""
        L, R = self.environments
        changed = np.sum(self.transfer(tensor, at)(L) * R)
        usual = np.sum(self.transfer(self.cluster.tensor, at)(L) * R)
        return complex(changed / usual)
