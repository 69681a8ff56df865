"""The decomposition of a uniform two-dimensional network, and what can be read off it."""

import functools
import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from aoptools.errors import InputError, brief
from aoptools.files import Record
from aoptools.linalg.arrays import Array, Map, gaussian, on_site
from aoptools.linalg.blocks import Blocks
from aoptools.linalg.krylov import Eigenpair, leading_eigenpair
from aoptools.linalg.legs import plain_leg
from aoptools.ring.cells.cell import Cell, initial_bath, overlap_transfer
from aoptools.ring.cells.cluster import (
    Cluster,
    check_cluster_size,
    checked_size,
    checked_tensor,
    column,
)
from aoptools.ring.cells.dense import Row, sole_segment
from aoptools.ring.solvers.uniform import UniformState
from aoptools.ring.states.result import Result, Run
from aoptools.ring.states.storage import check_enough_entries, store_uniform, stored_uniform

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

    @classmethod
    def _product(cls, cluster: Cluster, vector: Array) -> "Ring":
        """A state to start from, with this vector on every up leg."""
        A = Blocks.plain(np.linalg.solve(cluster.gauge[0].T, vector)[None, :, None]).normalised()
        return cls(cluster, UniformState([A], [{0: np.ones(1)}]), Run("", (), 1.0))

    @property
    def _cell(self) -> Cell:
        return self._cluster.cell

    @cached_property
    def _sides(self) -> tuple[Array, Array]:
        """The ket and the bra, in the paper's gauge."""
        return self._uniform.weighed(0.5)[0].dense(), self._below.weighed(0.5)[0].dense()

    @property
    def cluster(self) -> tuple[int, int]:
        """(Lx, Ly)."""
        return self._cluster.Lx, self._cluster.Ly

    @property
    def A(self) -> Array:
        """A[S, m, m']; S fuses the up legs of a cluster, the leftmost slowest."""
        vertical = self._cluster.gauge[0].T
        A = self._sides[0]
        for site in range(self._cluster.Lx):
            A = on_site(vertical, A, len(vertical) ** site)
        return A.transpose(1, 0, 2)

    def _bath(self, cell: Cell, isometries: Sequence[Blocks]) -> Array:
        horizontal = self._cluster.gauge[1]
        back = horizontal.T if cell is self._cell else np.linalg.inv(horizontal)
        return np.tensordot(_power(back, self._cluster.Ly), super()._bath(cell, isometries), 1)

    @cached_property
    def _between(self) -> tuple[Eigenpair, complex]:
        """The fixed point of one row between the two states, and their overlap, per cluster."""
        (ket, bra), F = self._sides, sole_segment(self._cell)
        row = _fixed_point(F.M(ket, bra), initial_bath(F.width, len(bra), len(ket)))
        if self._below is self._uniform:
            return row, 1.0
        overlap = overlap_transfer([Blocks.plain(ket)], [Blocks.plain(bra)])
        return row, _fixed_point(overlap, np.eye(len(bra), len(ket)).ravel()).value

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
        L, mirrored = self._between[0].vector, sole_segment(self._cell.mirrored)
        ket, bra = map(sole_segment(self._cell).reflected, self._sides)
        return L, _fixed_point(mirrored.M(ket, bra), L.conj()).vector

    def _transfer(self, tensor: Array, at: tuple[int, int] = (0, 0)) -> Map:
        """M of a cluster that has `tensor` in one place."""
        cluster = self._cluster
        stack = [cluster.working(cluster.tensor)] * cluster.Ly
        row = [column(stack)] * cluster.Lx
        stack[at[1]] = cluster.working(tensor)
        row[at[0]] = column(stack)
        return Row(row).M(*self._sides)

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
        store_uniform(record, self._uniform)
        if self._below is not self._uniform:
            store_uniform(record, self._below, "below_")
        return record

    @classmethod
    def _stored(cls, record: Record) -> "Ring":
        tensor = checked_tensor(record.arrays["tensor"])
        Lx, Ly = checked_size((record.attributes["Lx"], record.attributes["Ly"]))
        check_cluster_size(tensor, Lx, Ly, chi=1)
        d, width = tensor.shape[:2]
        check_enough_entries(record, d**Lx)
        vertical = record.tensor("vertical_gauge", (d, d))
        horizontal = record.tensor("horizontal_gauge", (width, width))
        cluster = Cluster(tensor, Lx, Ly, gauge=(vertical, horizontal))
        if not 0 < cluster.unit < math.inf:
            raise InputError("it is damaged, as its network is zero or infinite")
        legs, has_bra = [plain_leg(d**Lx)], "below_spectrum" in record.arrays
        below = stored_uniform(record, legs, "below_") if has_bra else None
        return cls(cluster, stored_uniform(record, legs), Run.stored(record), below)

    def __repr__(self) -> str:
        return (
            f"<Ring log_z={self.log_z:.12g} cluster={self.cluster} chi={self.chi} "
            f"converged={self.converged}>"
        )
