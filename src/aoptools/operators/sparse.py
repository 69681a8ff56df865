"""MPO tensors that keep only the entries which are not zero, and so any charges."""

import functools
import operator
from collections.abc import Sequence

import numpy as np

from aoptools.linalg.arrays import Array, Map
from aoptools.linalg.blocks import Blocks
from aoptools.linalg.legs import Leg, Space, fused_leg, pipe
from aoptools.linalg.moves import Coupling, composed, move, to_tall, to_wide, wide
from aoptools.linalg.products import times_left, times_right
from aoptools.linalg.sectors import in_pieces
from aoptools.operators.row import SiteTensor
from aoptools.operators.tensor import MPOTensor

_PIECE = 64  # states of the bra that are carried at a time, to save memory


def _matches(first: Array, second: Array) -> tuple[Array, Array]:
    """All pairs (i, j) with first[i] == second[j]."""
    order = np.argsort(second, kind="stable")
    low, high = (np.searchsorted(second[order], first, side) for side in ("left", "right"))
    i = np.repeat(np.arange(len(first)), high - low)
    return i, order[np.arange(len(i)) - (np.cumsum(high - low) - high)[i]]


def _summed(indices: Sequence[Array], values: Array, shape: Sequence[int]) -> tuple[Array, Array]:
    """Add up the entries that lie in one place."""
    places, inverse = np.unique(np.ravel_multi_index(indices, shape), return_inverse=True)
    sums = np.zeros(len(places), values.dtype)
    np.add.at(sums, inverse, values)
    kept = abs(sums) > 1e-15
    return np.array(np.unravel_index(places[kept], shape)), sums[kept]


class SparseTensor(MPOTensor):
    def __init__(self, coupling: Coupling, dimensions: Sequence[int]) -> None:
        self._coupling, self.dimensions = coupling, tuple(dimensions)
        self.before, self.after, self.physical, _ = coupling.legs
        self.dtype = coupling.values.dtype

    @classmethod
    def of(cls, row: Sequence[SiteTensor], physical: Leg) -> "SparseTensor":
        """Neighbouring sites as one; `physical` is their fused leg."""
        indices, size = np.array(np.nonzero(row[0].W)), row[0].site.dimension
        values = row[0].W[tuple(indices)]
        for W, _, after, site, _ in row[1:]:
            entries, d = np.array(np.nonzero(W)), site.dimension
            i, j = _matches(indices[1], entries[0])
            fused = (indices[0, i], entries[1, j], *(indices[2:, i] * d + entries[2:, j]))
            size *= d
            shape = (row[0].before.dimension, after.dimension, size, size)
            indices, values = _summed(fused, values[i] * W[tuple(entries)][j], shape)
        legs = (row[0].before, row[-1].after, physical, physical)
        return cls(Coupling(legs, indices, values), [x.site.dimension for x in row])

    def squared(self) -> "SparseTensor":
        """W^+ W. The channel of W^+ is the slower one."""
        (a, b, t, s), values = self._coupling.indices, self._coupling.values
        i, j = _matches(t, t)
        before, after = (fused_leg([x.dual, x]) for x in (self.before, self.after))
        legs = (before, after, self.physical, self.physical)
        both = (a[i] * self.before.dimension + a[j], b[i] * self.after.dimension + b[j], s[i], s[j])
        entries = _summed(both, values[i].conj() * values[j], [x.dimension for x in legs])
        return SparseTensor(Coupling(legs, *entries), self.dimensions)

    def effective(self, L: Blocks, R: Blocks) -> Map:
        bra, right = L.legs[0], R.columns
        return composed(
            to_wide(L.columns, self.physical, right),  # [m, (S m')]
            times_left(L, pipe(right, self.physical, False)),  # [(n a), (S m')]
            move(self._coupling, bra, right),  # [(n S'), (a' m')]
            times_right(pipe(bra, self.physical, True), wide(R).T),  # [(n S'), n']
        )

    def _extension(self, bra: Space, ket: Blocks) -> Map:
        absorb = times_right(pipe(bra, self.before, True), wide(ket))
        return composed(absorb, move(self._coupling, bra, ket.columns))

    def transfer(self, ket: Blocks, bra: Blocks) -> Map:
        return composed(
            self._extension(bra.legs[0], ket),  # [(n S'), (a' m')]
            times_left(bra.H, pipe(ket.columns, self.after, False)),  # [n', (a' m')]
            to_tall(bra.columns, self.after, ket.columns),  # [(n' a'), m']
        )

    def extended(self, L: Blocks, ket: Blocks) -> Blocks:
        rows, columns = pipe(L.legs[0], self.physical, True), pipe(ket.columns, self.after, False)
        return Blocks.of_flat(rows, columns, self._extension(L.legs[0], ket)(L.flat))

    def carried_in_pieces(self, L: Blocks, A: Blocks) -> Blocks:
        """`carried`, for an environment of very many channels."""
        parts = (self.carried(piece, A, bra) for piece, bra in in_pieces(L, A, _PIECE))
        return functools.reduce(operator.add, parts)

    def _reflect(self) -> MPOTensor:
        legs = (self.after, self.before, self.physical.dual, self.physical.dual)
        indices = self._coupling.indices[[1, 0, 2, 3]]
        return SparseTensor(Coupling(legs, indices, self._coupling.values), self.dimensions)
