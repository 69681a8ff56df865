"""Segments without charges, which apply M and H to plain arrays."""

import math
from abc import abstractmethod
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from aoptools.linalg.arrays import Array, Map, in_precision_of
from aoptools.linalg.blocks import Blocks
from aoptools.linalg.legs import pipe, plain_leg
from aoptools.ring.cells.cell import Cell, Segment


class DenseSegment(Segment):
    """The paper's algorithms use `H` and `M` directly."""

    def __init__(self, dimensions: Sequence[int], before: int, after: int, dtype: np.dtype) -> None:
        self.dimensions, self.dtype = tuple(dimensions), dtype
        self.dimension = math.prod(dimensions)
        self.before, self.after, self.physical = map(plain_leg, (before, after, self.dimension))
        self.width = before
        self.mirror_signs = np.ones(before)  # R = signs[a] L, if F and A are mirror-symmetric

    @abstractmethod
    def H(self, L: Array, R: Array) -> Map: ...

    @abstractmethod
    def M(self, ket: Array, bra: Array) -> Map: ...

    def mirror_H(self, L: Array) -> Map:
        """H between L and its mirror image. All is real, and all bonds have one dimension."""
        return self.H(L, self.mirror_signs[:, None] * L)

    def rough_increment(self, L: Array) -> Map | None:
        """`mirror_H` less the identity, on flat arrays of single precision; if that is quicker."""
        return None

    def mirror_maps(self, A: Array) -> tuple[Map, Map]:
        """Two maps of L that share their work on a real A: M, and `mirror_H` applied to A."""
        return self.M(A, A), lambda L: self.mirror_H(L)(A)

    def _extended(self, L: Array, ket: Array) -> Array:
        size = self.after.dimension * ket.shape[2]
        return self.H(L, np.eye(size).reshape(size, self.after.dimension, -1))(ket)

    @cached_property
    def _reversed_sites(self) -> Array:
        return np.arange(self.dimension).reshape(self.dimensions).T.ravel()

    def reflected(self, A: Array) -> Array:
        """A with left and right swapped, and its sites in reverse order."""
        return A.T.take(self._reversed_sites, axis=1)

    def effective(self, L: Blocks, R: Blocks) -> Map:
        H, shape = self.H(L.dense(), R.dense()), (L.columns.dimension, self.dimension, -1)
        return lambda flat: H(flat.reshape(shape)).ravel()

    def transfer(self, ket: Blocks, bra: Blocks) -> Map:
        top = ket.dense()
        bottom = top if bra is ket else bra.dense()
        M, shape = self.M(top, bottom), (len(bottom), self.width, len(top))
        return lambda flat: M(flat.reshape(shape)).ravel()

    def extended(self, L: Blocks, ket: Blocks) -> Blocks:
        rows, columns = pipe(L.legs[0], self.physical, True), pipe(ket.columns, self.after, False)
        return Blocks.of_flat(rows, columns, self._extended(L.dense(), ket.dense()).ravel())

    def mirror(self, A: Blocks) -> Blocks:
        return Blocks.plain(self.reflected(A.dense()))


def sole_segment(cell: Cell) -> DenseSegment:
    """Of a supercell as the paper has it."""
    (segment,) = cell.segments
    assert isinstance(segment, DenseSegment)
    return segment


class Row(DenseSegment):
    """A row of dense tensors W, one for each site."""

    def __init__(self, tensors: Sequence[Array]) -> None:
        dimensions, dtype = [w.shape[3] for w in tensors], np.result_type(*tensors)
        super().__init__(dimensions, len(tensors[0]), tensors[-1].shape[1], dtype)
        self.tensors = list(tensors)

    @cached_property
    def _matrices(self) -> list[Array]:
        """From (a, in) to (out, a')."""
        return [w.transpose(2, 1, 0, 3).reshape(w.shape[2] * w.shape[1], -1) for w in self.tensors]

    def _like(self, other: Array) -> list[Array]:
        return [in_precision_of(other, matrix) for matrix in self._matrices]

    def _sweep(self, L: Array, A: Array, matrices: Sequence[Array]) -> Array:
        """The leg a stays next to the site that it meets next, so nothing is ever transposed."""
        x, done = L.reshape(-1, len(A)).dot(A.reshape(len(A), -1)), len(L)
        for matrix, d in zip(matrices, self.dimensions, strict=True):
            x = matrix @ x.reshape(done, matrix.shape[1], -1)
            done *= d
        return x.reshape(done, -1)

    def _extended(self, L: Array, ket: Array) -> Array:
        return self._sweep(L, ket, self._like(ket))

    def H(self, L: Array, R: Array) -> Map:
        L, right, shape = np.ascontiguousarray(L), R.reshape(len(R), -1).T, (len(L), -1, len(R))
        matrices = self._like(L)
        return lambda A: (self._sweep(L, A, matrices) @ right).reshape(shape)

    def M(self, ket: Array, bra: Array) -> Map:
        closing, shape = bra.reshape(-1, bra.shape[2]).conj().T, (bra.shape[2], -1, ket.shape[2])
        matrices = self._like(ket)
        return lambda L: closing.dot(self._sweep(L, ket, matrices)).reshape(shape)

    def _reflect(self) -> Segment:
        return Row([w.swapaxes(0, 1) for w in reversed(self.tensors)])
