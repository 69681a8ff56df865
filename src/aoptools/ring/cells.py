"""Cells: what applies the paper's operators M and H without forming them."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from aoptools.linalg.arrays import Array, Map, gaussian, norm
from aoptools.linalg.krylov import leading_eigenpair
from aoptools.ring.mps import overlap_transfer


class Cell(ABC):
    """The tensor F of one supercell. Solvers see nothing else of a model."""

    dimensions: tuple[int, ...]  # of its sites
    width: int  # of the legs a and a'
    dtype: np.dtype
    scale: float = 1.0  # of the part of F that tells states apart; residuals are in this unit
    hermitian = False  # whether H is, for any bath
    variational = True  # whether a row of cells is Hermitian
    couples_neighbours_only = True  # among supercells
    mirror_signs: Array  # R = mirror_signs[a] * L, if both F and A are mirror-symmetric

    @abstractmethod
    def effective(self, L: Array, R: Array) -> Map:
        """H of Eq. (9), as a map from A to A."""

    @abstractmethod
    def transfer(self, ket: Array, bra: Array) -> Map:
        """M of Eq. (8), as a map from L to L."""

    @abstractmethod
    def _reflect(self) -> "Cell": ...

    @cached_property
    def mirrored(self) -> "Cell":
        """The cell seen from the right: its L is this cell's R."""
        return self._reflect()

    def bath(self, left: Array, centre: Array, guess: Array | None, tol: float) -> Array:
        """L for an isometry with the bond matrix `centre`."""
        start = self.initial_bath(len(left), len(left)) if guess is None else guess
        return leading_eigenpair(self.transfer(left, left), start, tol * self.scale).vector

    def extended(self, L: Array, A: Array) -> Array:
        """L, A and F contracted into a matrix [(n S'), (a' m')]."""
        size = self.width * A.shape[2]
        return self.effective(L, np.eye(size).reshape(self.width, -1, size))(A).reshape(-1, size)

    def initial_bath(self, ket: int, bra: int) -> Array:
        return np.array([np.eye(ket, bra) / (1 + a) ** 1.5 for a in range(self.width)])

    @property
    def dimension(self) -> int:
        return math.prod(self.dimensions)

    @cached_property
    def _reversed_sites(self) -> Array:
        return np.arange(self.dimension).reshape(self.dimensions).T.ravel()

    def mirror(self, A: Array) -> Array:
        """A with left and right swapped, and its sites in reverse order."""
        return A.T.take(self._reversed_sites, axis=1)


class RowCell(Cell):
    """A row of dense tensors W[a, a', out, in], one for each site."""

    def __init__(self, tensors: Sequence[Array], scale: float = 1.0) -> None:
        self.tensors = list(tensors)
        self.dimensions = tuple(w.shape[3] for w in tensors)
        self.width = len(tensors[0])
        self.dtype = np.result_type(*tensors)
        self.scale = scale
        self.mirror_signs = np.ones(self.width)
        self._matrices = [  # from (a, in) to (out, a')
            w.transpose(2, 1, 0, 3).reshape(w.shape[2] * w.shape[1], -1) for w in tensors
        ]

    def _sweep(self, L: Array, A: Array) -> Array:
        """Contract L[(n a), m], A and the row into [(n S'), (a' m')].

        The leg a stays next to the site that it meets next, so nothing is ever transposed.
        """
        x = L @ A.reshape(len(A), -1)
        done = len(L) // self.width
        for matrix, d in zip(self._matrices, self.dimensions, strict=True):
            x = matrix @ x.reshape(done, matrix.shape[1], -1)
            done *= d
        return x.reshape(done, -1)

    def effective(self, L: Array, R: Array) -> Map:
        left = L.transpose(2, 0, 1).reshape(-1, L.shape[1])
        right = R.reshape(-1, R.shape[2])
        shape = (L.shape[2], self.dimension, R.shape[2])
        return lambda A: (self._sweep(left, A) @ right).reshape(shape)

    def transfer(self, ket: Array, bra: Array) -> Map:
        closing = bra.reshape(-1, bra.shape[2]).conj()

        def apply(L: Array) -> Array:
            return (self.extended(L, ket).T @ closing).reshape(-1, ket.shape[2], bra.shape[2])

        return apply

    def extended(self, L: Array, A: Array) -> Array:
        return self._sweep(L.transpose(2, 0, 1).reshape(-1, L.shape[1]), A)

    def _reflect(self) -> Cell:
        return RowCell([w.swapaxes(0, 1) for w in reversed(self.tensors)], self.scale)


def column(tensors: Sequence[Array]) -> Array:
    """W[a, a', out, in] of tensors[up, left, down, right], listed from the top."""
    fused = tensors[0].transpose(1, 3, 2, 0)
    for tensor in tensors[1:]:
        width = len(fused) * tensor.shape[1]
        fused = np.einsum("abji,jckd->acbdki", fused, tensor).reshape(
            width, width, *fused.shape[2:]
        )
    return fused


def cluster_cell(tensor: Array, Lx: int, Ly: int) -> RowCell:
    """Lx x Ly copies of tensor[up, left, down, right]. The state sits on the `up` legs."""
    cell = RowCell([column([tensor] * Ly)] * Lx)
    cell.variational = is_hermitian_row(tensor)
    return cell


def is_hermitian_row(tensor: Array) -> bool:
    """Whether turning the tensor upside down is no more than a unitary gauge of its side legs."""
    flipped = tensor.swapaxes(0, 2).conj()
    if norm(tensor - flipped) < 1e-9 * norm(tensor):
        return True
    row, image = (
        x.transpose(1, 0, 2, 3).reshape(x.shape[1], -1, x.shape[3]) for x in (tensor, flipped)
    )
    start = gaussian(np.random.default_rng(0), (len(row), len(row)))
    own, mixed = (
        leading_eigenpair(overlap_transfer(row, x), start, which="magnitude").value
        for x in (row, image)
    )
    return bool(abs(own - mixed) < 1e-12 * abs(own))
