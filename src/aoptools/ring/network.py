"""The decomposition of a uniform two-dimensional network."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from aoptools.errors import InputError, brief, whole_number
from aoptools.files import Record
from aoptools.linalg.arrays import Array
from aoptools.models.chain import numeric_array
from aoptools.models.mirror import check_mirror_tensor
from aoptools.ring.cells import Cell, cluster_cell
from aoptools.ring.iteration import Method
from aoptools.ring.limits import check_size
from aoptools.ring.mps import UniformState
from aoptools.ring.result import Result, Run, stored_uniform

KIND = "network ring"


@dataclass(frozen=True, eq=False)
class Cluster:
    """Lx x Ly copies of tensor[up, left, down, right]."""

    tensor: Array
    Lx: int
    Ly: int

    @classmethod
    def checked(cls, values: ArrayLike, method: Method, chi: int, size: Any) -> "Cluster":
        tensor = numeric_array("tensor", values)
        if tensor.ndim != 4 or tensor.shape[:2] != tensor.shape[2:]:
            raise InputError(
                f"The tensor has shape {tensor.shape}. It must be tensor[up, left, down, right], "
                "with opposite legs of equal size."
            )
        if not tensor.any():
            raise InputError("The tensor is zero, so ln Z does not exist. Check its weights.")
        if not isinstance(size, tuple | list) or len(size) != 2:
            raise InputError(f"cluster must be a pair (Lx, Ly), not {brief(size)}.")
        Lx, Ly = whole_number("Lx", size[0]), whole_number("Ly", size[1])
        d, log2_width = len(tensor), min(Ly, 10**6) * math.log2(max(tensor.shape[1], 2))
        check_size(d, Lx, chi, log2_width, "the cluster or chi")
        check_size(d, 2, 1, 2 * log2_width, "Ly")  # one column of the cluster is formed
        if method.needs_mirror:
            check_mirror_tensor(tensor / abs(tensor).max())
        return cls(tensor, Lx, Ly)

    @cached_property
    def unit(self) -> float:
        """The cell holds the tensor in this unit, so that nothing overflows."""
        return float(abs(self.tensor).max())

    @cached_property
    def cell(self) -> Cell:
        return cluster_cell(self.tensor / self.unit, self.Lx, self.Ly)


class Ring(Result):
    """What `trd` returns: the tensors A, L and R of Eq. (14), and the network's value."""

    def __init__(self, cluster: Cluster, uniform: UniformState, run: Run) -> None:
        self._cluster, self._uniform, self._run = cluster, uniform, run

    @property
    def _cell(self) -> Cell:
        return self._cluster.cell

    @cached_property
    def _eigenvalue(self) -> complex:
        """Of a row of clusters, per cluster, measured afresh on the state that is returned."""
        A = self._uniform.balanced
        return complex(self._cell.fixed_point(A, A).value)

    @property
    def log_z(self) -> float:
        """ln Z per tensor."""
        cluster, size = self._cluster, abs(self._eigenvalue)
        logarithm = math.log(size) if size else -math.inf
        return logarithm / (cluster.Lx * cluster.Ly) + math.log(cluster.unit)

    def _record(self) -> Record:
        record = self._common_record(KIND)
        record.attributes |= {"Lx": self._cluster.Lx, "Ly": self._cluster.Ly}
        record.add("tensor", self._cluster.tensor, "leg_up", "leg_left", "leg_down", "leg_right")
        record.add("log_z", self.log_z)
        return record

    @classmethod
    def _stored(cls, record: Record) -> "Ring":
        Lx, Ly = (int(record.attributes[name]) for name in ("Lx", "Ly"))
        cluster = Cluster(np.asarray(record.arrays["tensor"]), Lx, Ly)
        return cls(cluster, stored_uniform(record), Run.stored(record))

    def __repr__(self) -> str:
        return f"<Ring log_z={self.log_z:.12g} chi={self.chi} converged={self.converged}>"
