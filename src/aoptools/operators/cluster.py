"""A uniform network cut into clusters, and the checks that the cut can be solved."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from aoptools.errors import InputError, brief, whole_number
from aoptools.linalg.arnoldi import leading_eigenpair
from aoptools.linalg.arrays import Array, gaussian, norm
from aoptools.linalg.gauge import gauged, least_norm_gauge, lost_to_rounding
from aoptools.models.chain import numeric_array
from aoptools.models.mirror import check_mirror_tensor
from aoptools.operators.dense import DenseRow
from aoptools.operators.limits import Outline, check_size, network_outline
from aoptools.operators.mpo import MPO

_BONDS = [((0, 0), (0, 2)), ((0, 1), (0, 3))]  # up with down, and left with right


def column(tensors: Sequence[Array]) -> Array:
    """W[a, a', out, in] of tensors[up, left, down, right], listed from the top."""
    fused = tensors[0].transpose(1, 3, 2, 0)
    for tensor in tensors[1:]:
        width = len(fused) * tensor.shape[1]
        fused = np.einsum("abji,jckd->acbdki", fused, tensor).reshape(
            width, width, *fused.shape[2:]
        )
    return fused


def cluster_mpo(tensor: Array, Lx: int, Ly: int) -> MPO:
    """Lx x Ly copies of tensor[up, left, down, right]. The state sits on the `up` legs."""
    return MPO([DenseRow([column([tensor] * Ly)] * Lx)], is_hermitian=_is_hermitian_row(tensor))


def _is_hermitian_row(tensor: Array) -> bool:
    """Whether turning the tensor upside down is no more than a unitary gauge of its side legs."""
    flipped = tensor.swapaxes(0, 2).conj()
    if norm(tensor - flipped) < 1e-9 * norm(tensor):
        return True
    start = gaussian(np.random.default_rng(0), (tensor.shape[1],) * 2)

    def overlap(other: Array) -> complex:
        """Of two rows, per tensor."""

        def transfer(X: Array) -> Array:
            return np.tensordot(
                other.conj(), np.tensordot(X, tensor, (1, 1)), ((1, 0, 2), (0, 1, 2))
            )

        return leading_eigenpair(transfer, start, which="magnitude").value

    own, mixed = overlap(tensor), overlap(flipped)
    return bool(abs(own - mixed) < 1e-12 * abs(own))


def _gauged(tensor: Array, *gauge: Array) -> Array:
    return gauged([tensor], _BONDS, gauge)[0]


def checked_size(size: Any) -> tuple[int, int]:
    size = (1, 1) if size is None else size
    if not isinstance(size, tuple | list) or len(size) != 2:
        raise InputError(f"cluster must be a pair (Lx, Ly), not {brief(size)}.")
    return whole_number("Lx", size[0]), whole_number("Ly", size[1])


def checked_tensor(values: ArrayLike) -> Array:
    tensor = numeric_array("tensor", values)
    if tensor.ndim != 4 or tensor.shape[:2] != tensor.shape[2:] or not tensor.size:
        raise InputError(
            f"The tensor has shape {tensor.shape}. It must be tensor[up, left, down, right], "
            "with opposite legs of equal size."
        )
    return tensor


def check_cluster_size(tensor: Array, Lx: int, Ly: int, chi: int) -> None:
    d, log2_width = len(tensor), min(Ly, 10**6) * math.log2(max(tensor.shape[1], 2))
    check_size([d], Lx, chi, log2_width, "the cluster or chi")
    check_size([d], 2, 1, 2 * log2_width, "Ly")  # one column of the cluster is formed


@dataclass(frozen=True, eq=False)
class Cluster:
    """Lx x Ly copies of tensor[up, left, down, right]."""

    tensor: Array
    Lx: int
    Ly: int
    free: bool = False  # the solver chooses Lx and Ly
    gauge: tuple[Array, ...] = ()  # on the up and the left leg

    @classmethod
    def checked(cls, values: ArrayLike, mirror: bool, chi: int, size: Any) -> "Cluster":
        """With `mirror`, for a method that relies on that symmetry."""
        tensor, free = checked_tensor(values), size is None and not mirror
        if not tensor.any():
            raise InputError("The tensor is zero, so ln Z does not exist. Check its weights.")
        Lx, Ly = checked_size(size)
        check_cluster_size(tensor, Lx, Ly, chi)
        if mirror:
            check_mirror_tensor(tensor / abs(tensor).max())
        gauge = least_norm_gauge([tensor / abs(tensor).max()], _BONDS)
        return cls(tensor, Lx, Ly, free, tuple(gauge))

    @cached_property
    def unit(self) -> float:
        """The MPO holds the tensor in this unit, so that nothing overflows."""
        largest = abs(self.tensor).max()
        return float(largest * abs(_gauged(self.tensor / largest, *self.gauge)).max())

    @property
    def rounding(self) -> float:
        """The relative error that the tensor has in the solver's gauge."""
        return lost_to_rounding(self.tensor / abs(self.tensor).max(), _BONDS, self.gauge)

    @property
    def size(self) -> int:
        """The tensors that its energy belongs to."""
        return self.Lx * self.Ly

    @property
    def shape(self) -> list[tuple[int, ...]]:
        """The dimensions of the sites of its one tensor."""
        return [(len(self.tensor),) * self.Lx]

    def image(self, site: int) -> int:
        """Where the shift that keeps this cluster takes a site of a row."""
        return site + self.Lx

    def working(self, tensor: Array) -> Array:
        """A tensor of the user's, in the solver's gauge and unit."""
        return _gauged(tensor / self.unit, *self.gauge)

    @property
    def outline(self) -> Outline:
        return network_outline(self.tensor.shape[:2], (self.Lx, self.Ly), self.tensor.itemsize)

    @cached_property
    def mpo(self) -> MPO:
        return cluster_mpo(self.working(self.tensor), self.Lx, self.Ly)

    @cached_property
    def upside_down(self) -> MPO:
        """The adjoint row, whose leading state is the bra."""
        return cluster_mpo(self.working(self.tensor).swapaxes(0, 2).conj(), self.Lx, self.Ly)
