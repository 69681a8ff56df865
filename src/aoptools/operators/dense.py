"""MPO tensors without charges, which act on plain arrays."""

import math
from abc import abstractmethod
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from aoptools.linalg.arrays import Array, Map, in_precision_of
from aoptools.linalg.blocks import Blocks
from aoptools.linalg.legs import pipe, plain_leg
from aoptools.operators.mpo import MPO
from aoptools.operators.row import fused
from aoptools.operators.tensor import MPOTensor

_BLOCK = 32  # the terms within a tensor are summed into dense blocks up to this dimension


class DenseTensor(MPOTensor):
    """The paper's algorithms use `H` and `M` directly: `effective` and `transfer` on arrays."""

    def __init__(self, dimensions: Sequence[int], before: int, after: int, dtype: np.dtype) -> None:
        self.dimensions, self.dtype = tuple(dimensions), dtype
        self.dimension = math.prod(dimensions)
        self.before, self.after, self.physical = map(plain_leg, (before, after, self.dimension))
        self.width = before
        self.mirror_signs = np.ones(before)  # R = signs[a] L, if W and A are mirror-symmetric

    @abstractmethod
    def H(self, L: Array, R: Array) -> Map: ...

    @abstractmethod
    def M(self, ket: Array, bra: Array) -> Map: ...

    @abstractmethod
    def backwards(self) -> "DenseTensor":
        """Its mirror image, in which the sites come in reverse order too."""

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
    def reversed_sites(self) -> Array:
        return np.arange(self.dimension).reshape(self.dimensions).T.ravel()

    def reflected(self, A: Array) -> Array:
        """A with left and right swapped, and its sites in reverse order."""
        return A.T.take(self.reversed_sites, axis=1)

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

    def _reflect(self) -> MPOTensor:
        return self.backwards() if len(self.dimensions) == 1 else _Mirrored(self)


class _Mirrored(MPOTensor):
    """A dense tensor passes its sites in their order. So its mirror image has to reverse S."""

    def __init__(self, original: DenseTensor) -> None:
        self._backwards = original.backwards()
        self._order = original.reversed_sites
        self._undo = self._backwards.reversed_sites
        self.dimensions, self.physical = original.dimensions, original.physical
        self.before, self.after, self.dtype = original.after, original.before, original.dtype

    def _reversed(self, A: Blocks) -> Blocks:
        return Blocks.plain(A.dense().take(self._order, axis=1))

    def _permuted(self, flat: Array, bond: int, order: Array) -> Array:
        return flat.reshape(bond, len(order), -1).take(order, axis=1).ravel()

    def effective(self, L: Blocks, R: Blocks) -> Map:
        H, bond = self._backwards.effective(L, R), L.columns.dimension
        return lambda A: self._permuted(H(self._permuted(A, bond, self._order)), bond, self._undo)

    def transfer(self, ket: Blocks, bra: Blocks) -> Map:
        top = self._reversed(ket)
        return self._backwards.transfer(top, top if bra is ket else self._reversed(bra))

    def extended(self, L: Blocks, ket: Blocks) -> Blocks:
        x = self._backwards.extended(L, self._reversed(ket))
        return x.like(self._permuted(x.flat, L.legs[0].dimension, self._undo))

    def _reflect(self) -> MPOTensor:
        return self._backwards.backwards()


def sole_tensor(mpo: MPO) -> DenseTensor:
    """Of a supercell as the paper has it."""
    (W,) = mpo.tensors
    assert isinstance(W, DenseTensor)
    return W


class DenseRow(DenseTensor):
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

    def backwards(self) -> DenseTensor:
        return DenseRow([w.swapaxes(0, 1) for w in reversed(self.tensors)])


class ShortTerms(DenseRow):
    """Of a Hamiltonian whose terms cannot pass through: matrices on the two ends beat a sweep."""

    def __init__(self, tensors: Sequence[Array], span: int) -> None:
        super().__init__(tensors)
        self._span = span

    @cached_property
    def _parts(self) -> tuple[Array, Array, list[tuple[int, Array]]]:
        """The terms across each end, and blocks of the terms inside."""
        N, reach = len(self.tensors), max(self._span - 1, 1)
        entering = fused(self.tensors[:reach])[:, -1].copy()
        leaving = fused(self.tensors[-reach:])[0].copy()
        entering[0] = leaving[-1] = 0
        size = min(N, max(self._span, int(math.log(_BLOCK + 0.5, max(self.dimensions)))))
        blocks, counted = [], 0  # the terms that begin before site `counted` have a block
        while counted < N:
            first = min(counted, N - size)
            until = N if first + size == N else first + size - self._span + 1
            row = [w.copy() for w in self.tensors[first : first + size]]
            for site, w in enumerate(row, first):
                w[0, 1:] *= counted <= site < until
            blocks.append((math.prod(self.dimensions[:first]), fused(row)[0, -1].copy()))
            counted = until
        return entering, leaving, blocks

    def effective(self, L: Blocks, R: Blocks) -> Map:
        return self._ends(L.dense(), R.dense())

    def _ends(self, L: Array, R: Array) -> Map:
        entering, leaving = (in_precision_of(L, x) for x in self._parts[:2])
        blocks = [(len(L) * before, in_precision_of(L, x)) for before, x in self._parts[2]]
        left = (L.mT @ entering.reshape(len(entering), -1)).reshape(len(L), -1, *entering.shape[1:])
        left = left.transpose(0, 2, 1, 3).reshape(len(L) * entering.shape[1], -1)  # [(n t), (m s)]
        right = (R.mT @ leaving.reshape(len(leaving), -1)).reshape(len(R), -1, *leaving.shape[1:])
        right = right.transpose(3, 1, 2, 0).reshape(len(R) * leaving.shape[1], -1)  # [(s m), (t n)]

        height, width = len(left), len(right)

        def apply(A: Array) -> Array:
            image = left.dot(A.reshape(height, -1)).ravel()
            image += A.reshape(-1, width).dot(right).ravel()
            for rows, block in blocks:
                image += (block @ A.reshape(rows, len(block), -1)).ravel()
            return image

        return apply
