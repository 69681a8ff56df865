"""The decomposition of a uniform two-dimensional network, and what can be read off it."""

import functools
import math
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from aoptools.errors import InputError, brief
from aoptools.files import Record
from aoptools.linalg.arrays import Array, Map, gaussian
from aoptools.linalg.krylov import Eigenpair, leading_eigenpair
from aoptools.ring.cells import Cell, RowCell, column
from aoptools.ring.cluster import Cluster, checked_tensor
from aoptools.ring.mps import UniformState, on_site, overlap_transfer
from aoptools.ring.result import Result, Run, store_uniform, stored_uniform

KIND = "network ring"


def _fixed_point(apply: Map, guess: Array) -> Eigenpair:
    start = guess + 1e-3 * gaussian(np.random.default_rng(0), guess.shape)
    pair = leading_eigenpair(apply, start, which="magnitude")
    if isinstance(pair.value, complex) and np.isrealobj(pair.vector):
        return leading_eigenpair(apply, pair.vector + 1e-3j * start, which="magnitude")
    return pair


def _power(matrix: Array, times: int) -> Array:
    return functools.reduce(np.kron, [matrix] * times)


class Ring(Result):
    """What `trd` returns: the tensors A, L and R of Eq. (14), and the network's value."""

    def __init__(
        self, cluster: Cluster, uniform: UniformState, run: Run, below: UniformState | None = None
    ) -> None:
        self._cluster, self._uniform, self._run = cluster, uniform, run
        self._below = below or uniform  # the boundary state on the other side of a row

    @property
    def _cell(self) -> Cell:
        return self._cluster.cell

    @property
    def cluster(self) -> tuple[int, int]:
        """(Lx, Ly)."""
        return self._cluster.Lx, self._cluster.Ly

    @property
    def A(self) -> Array:
        """A[S, m, m']; S fuses the up legs of a cluster, the leftmost slowest."""
        vertical = self._cluster.gauge[0].T
        A = self._uniform.balanced
        for site in range(self._cluster.Lx):
            A = on_site(vertical, A, site)
        return A.transpose(1, 0, 2)

    def _bath(self, cell: Cell, isometry: Array) -> Array:
        horizontal = self._cluster.gauge[1]
        back = horizontal.T if cell is self._cell else np.linalg.inv(horizontal)
        return np.tensordot(_power(back, self._cluster.Ly), super()._bath(cell, isometry), 1)

    @cached_property
    def _between(self) -> tuple[Eigenpair, complex]:
        """The fixed point of one row between the two states, and their overlap, per cluster."""
        ket, bra = self._uniform.balanced, self._below.balanced
        row = _fixed_point(
            self._cell.transfer(ket, bra), self._cell.initial_bath(len(ket), len(bra))
        )
        if self._below is self._uniform:
            return row, 1.0
        return row, _fixed_point(overlap_transfer(ket, bra), np.eye(len(bra), len(ket))).value

    @property
    def _eigenvalue(self) -> complex:
        row, overlap = self._between
        return complex(row.value / overlap) if overlap else 0j

    @property
    def log_z(self) -> float:
        """ln Z per tensor, measured afresh on the states that are returned."""
        cluster, size = self._cluster, abs(self._eigenvalue)
        logarithm = math.log(size) if size else -math.inf
        return logarithm / (cluster.Lx * cluster.Ly) + math.log(cluster.unit)

    @cached_property
    def _baths(self) -> tuple[Array, Array]:
        """The fixed points of a row between the two states, from the left and from the right."""
        cell, L = self._cell, self._between[0].vector
        ket, bra = cell.mirror(self._uniform.balanced), cell.mirror(self._below.balanced)
        return L, _fixed_point(cell.mirrored.transfer(ket, bra), L.conj()).vector

    def _transfer(self, tensor: Array, at: tuple[int, int] = (0, 0)) -> Map:
        """M of a cluster that has `tensor` in one place."""
        cluster = self._cluster
        stack, row = [cluster.working(cluster.tensor)] * cluster.Ly, list(cluster.cell.tensors)
        stack[at[1]] = cluster.working(tensor)
        row[at[0]] = column(stack)
        return RowCell(row).transfer(self._uniform.balanced, self._below.balanced)

    def expect(self, tensor: ArrayLike, at: tuple[int, int] = (0, 0)) -> float | complex:
        """Z with `tensor` in place of one tensor, over Z. `at` is its (x, y) in the cluster."""
        cluster, other = self._cluster, checked_tensor(tensor)
        if other.shape != cluster.tensor.shape:
            raise InputError(f"The tensor has shape {other.shape}, not {cluster.tensor.shape}.")
        if not isinstance(at, tuple) or at not in set(np.ndindex(self.cluster)):
            raise InputError(f"at = {brief(at)} must be a pair (x, y) below {self.cluster}.")
        L, R = self._baths
        changed, usual = (np.sum(self._transfer(x, at)(L) * R) for x in (other, cluster.tensor))
        value = complex(changed / usual)
        return value if abs(value.imag) > 1e-9 * max(1, abs(value)) else value.real

    def _record(self) -> Record:
        record = self._common_record(KIND)
        record.attributes |= {"Lx": self._cluster.Lx, "Ly": self._cluster.Ly}
        record.add("tensor", self._cluster.tensor, "leg_up", "leg_left", "leg_down", "leg_right")
        record.add("vertical_gauge", self._cluster.gauge[0], "leg_up", "leg_down")
        record.add("horizontal_gauge", self._cluster.gauge[1], "leg_left", "leg_right")
        record.add("log_z", self.log_z)
        if self._below is not self._uniform:
            store_uniform(record, self._below, "below_")
        return record

    @classmethod
    def _stored(cls, record: Record) -> "Ring":
        Lx, Ly = (int(record.attributes[name]) for name in ("Lx", "Ly"))
        gauge = (record.arrays["vertical_gauge"], record.arrays["horizontal_gauge"])
        cluster = Cluster(record.arrays["tensor"], Lx, Ly, gauge=gauge)
        below = stored_uniform(record, "below_") if "below_spectrum" in record.arrays else None
        return cls(cluster, stored_uniform(record), Run.stored(record), below)

    def __repr__(self) -> str:
        return (
            f"<Ring log_z={self.log_z:.12g} cluster={self.cluster} chi={self.chi} "
            f"converged={self.converged}>"
        )
