"""Cells: what applies the paper's operators M and H without forming them."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from aoptools.linalg.arrays import Array, Map
from aoptools.linalg.krylov import Eigenpair, leading_eigenpair


class Cell(ABC):
    """The tensor F of one supercell. Solvers see nothing else of a model."""

    dimensions: tuple[int, ...]  # of its sites
    width: int  # of the legs a and a'
    dtype: np.dtype
    scale: float = 1.0  # of the part of F that tells states apart; residuals are in this unit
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

    def fixed_point(self, ket: Array, bra: Array, guess: Array | None = None) -> Eigenpair:
        """L of Eq. (10), to rounding."""
        if guess is None:
            guess = self.initial_bath(len(ket), len(bra))
        return leading_eigenpair(self.transfer(ket, bra), guess, which="magnitude")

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
            x = self._sweep(L.transpose(2, 0, 1).reshape(-1, L.shape[1]), ket)
            return (x.T @ closing).reshape(-1, ket.shape[2], bra.shape[2])

        return apply

    def _reflect(self) -> Cell:
        return RowCell([w.swapaxes(0, 1) for w in reversed(self.tensors)], self.scale)


def cluster_cell(tensor: Array, Lx: int, Ly: int) -> RowCell:
    """Lx x Ly copies of tensor[up, left, down, right]. The state sits on the `up` legs."""
    column = single = tensor.transpose(1, 3, 2, 0)
    for _ in range(Ly - 1):
        width = len(column) * len(single)
        column = np.einsum("abji,cdkj->acbdki", column, single)
        column = column.reshape(width, width, *single.shape[2:])
    return RowCell([column] * Lx)
