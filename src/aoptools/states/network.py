"""The decomposition of a uniform two-dimensional network, as users hold it."""

import functools
import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from aoptools.errors import InputError, brief
from aoptools.files import Record
from aoptools.linalg.arrays import Array, on_sites
from aoptools.linalg.blocks import Blocks
from aoptools.linalg.legs import plain_leg
from aoptools.measure.partition import Sandwich
from aoptools.operators.cluster import Cluster, check_cluster_size, checked_size, checked_tensor
from aoptools.operators.mpo import MPO
from aoptools.states.result import Run, TensorRing
from aoptools.states.storage import check_enough_entries, store_mps, stored_mps

KIND = "network ring"


class Ring(TensorRing):
    """What `trd` returns: the tensors A, L and R of Eq. (14), and the network's value."""

    def __init__(self, sandwich: Sandwich, run: Run) -> None:
        self._sandwich, self._run = sandwich, run
        self._cluster, self._mps = sandwich.cluster, sandwich.ket

    @property
    def _mpo(self) -> MPO:
        return self._cluster.mpo

    @property
    def cluster(self) -> tuple[int, int]:
        """(Lx, Ly)."""
        return self._cluster.Lx, self._cluster.Ly

    @property
    def A(self) -> Array:
        """A[S, m, m']; S fuses the up legs of a cluster, the leftmost slowest."""
        gauges = [self._cluster.gauge[0].T] * self._cluster.Lx
        return on_sites(gauges, self._sandwich.tensors[0]).transpose(1, 0, 2)

    def _environment(self, mpo: MPO, AL: Sequence[Blocks], linear: slice) -> Array:
        horizontal = self._cluster.gauge[1]
        back = horizontal.T if mpo is self._mpo else np.linalg.inv(horizontal)
        whole = functools.reduce(np.kron, [back] * self._cluster.Ly)
        return np.tensordot(whole, super()._environment(mpo, AL, linear), 1)

    @property
    def log_z(self) -> float:
        """ln Z per tensor, measured afresh on the states that are returned."""
        return self._sandwich.log_z

    def expect(self, tensor: ArrayLike, at: tuple[int, int] = (0, 0)) -> float | complex:
        """Z with `tensor` in place of one tensor, over Z. `at` is its (x, y) in the cluster."""
        shape, other = self._cluster.tensor.shape, checked_tensor(tensor)
        if other.shape != shape:
            raise InputError(f"The tensor has shape {other.shape}, not {shape}.")
        if not isinstance(at, tuple) or at not in set(np.ndindex(self.cluster)):
            raise InputError(f"at = {brief(at)} must be a pair (x, y) below {self.cluster}.")
        value = self._sandwich.mean(other, at)
        return value if abs(value.imag) > 1e-9 * max(1, abs(value)) else value.real

    def _record(self) -> Record:
        record, cluster = self._common_record(KIND), self._cluster
        record.attributes |= {"Lx": cluster.Lx, "Ly": cluster.Ly}
        record.add("tensor", cluster.tensor, "leg_up", "leg_left", "leg_down", "leg_right")
        record.add("vertical_gauge", cluster.gauge[0], "leg_up", "leg_down")
        record.add("horizontal_gauge", cluster.gauge[1], "leg_left", "leg_right")
        record.add("log_z", self.log_z)
        store_mps(record, self._mps)
        if self._sandwich.bra is not self._mps:
            store_mps(record, self._sandwich.bra, "below_")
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
        bra = stored_mps(record, legs, "below_") if has_bra else None
        return cls(Sandwich(cluster, stored_mps(record, legs), bra), Run.stored(record))

    def __repr__(self) -> str:
        return (
            f"<Ring log_z={self.log_z:.12g} cluster={self.cluster} chi={self.chi} "
            f"converged={self.converged}>"
        )


def sandwich_of(ring: Ring) -> Sandwich:
    return ring._sandwich
