"""Segments that keep only the entries of F which are not zero, and so any charges."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from aoptools.linalg.arrays import Array, Map
from aoptools.linalg.blocks import Blocks
from aoptools.linalg.legs import Leg, Space, leg, pipe, space
from aoptools.linalg.moves import (
    Coupling,
    in_turn,
    mirrored,
    move,
    tall,
    times_left,
    times_right,
    to_tall,
    to_wide,
    wide,
)
from aoptools.models.mpo import Link
from aoptools.ring.cells.cell import Segment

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


def fused_leg(legs: Sequence[Leg], offset: int = 0) -> Leg:
    """The first leg slowest, and every charge less `offset`."""
    charges = np.array([-offset])
    for part in legs:
        charges = (charges[:, None] + part.charges).ravel()
    return leg(legs[0].group, charges)


class SparseSegment(Segment):
    def __init__(self, coupling: Coupling, dimensions: Sequence[int]) -> None:
        self._coupling, self.dimensions = coupling, tuple(dimensions)
        self.before, self.after, self.physical, _ = coupling.legs
        self.dtype = coupling.values.dtype

    @classmethod
    def of(cls, links: Sequence[Link], physical: Leg) -> "SparseSegment":
        """A row of sites as one; `physical` is their fused leg."""
        indices, size = np.array(np.nonzero(links[0].tensor)), links[0].site.dimension
        values = links[0].tensor[tuple(indices)]
        for link in links[1:]:
            entries, d = np.array(np.nonzero(link.tensor)), link.site.dimension
            i, j = _matches(indices[1], entries[0])
            fused = (indices[0, i], entries[1, j], *(indices[2:, i] * d + entries[2:, j]))
            size *= d
            shape = (links[0].before.dimension, link.after.dimension, size, size)
            indices, values = _summed(fused, values[i] * link.tensor[tuple(entries)][j], shape)
        legs = (links[0].before, links[-1].after, physical, physical)
        return cls(Coupling(legs, indices, values), [link.site.dimension for link in links])

    def squared(self) -> "SparseSegment":
        """F^+ F. The channel of F^+ is the slower one."""
        (a, b, t, s), values = self._coupling.indices, self._coupling.values
        i, j = _matches(t, t)
        before, after = (fused_leg([x.dual, x]) for x in (self.before, self.after))
        legs = (before, after, self.physical, self.physical)
        both = (a[i] * self.before.dimension + a[j], b[i] * self.after.dimension + b[j], s[i], s[j])
        entries = _summed(both, values[i].conj() * values[j], [x.dimension for x in legs])
        return SparseSegment(Coupling(legs, *entries), self.dimensions)

    def effective(self, L: Blocks, R: Blocks) -> Map:
        bra, right = L.legs[0], R.columns
        return in_turn(
            to_wide(L.columns, self.physical, right),  # [m, (S m')]
            times_left(L, pipe(right, self.physical, False)),  # [(n a), (S m')]
            move(self._coupling, bra, right),  # [(n S'), (a' m')]
            times_right(pipe(bra, self.physical, True), wide(R).T),  # [(n S'), n']
        )

    def _extension(self, bra: Space, ket: Blocks) -> Map:
        absorb = times_right(pipe(bra, self.before, True), wide(ket))
        return in_turn(absorb, move(self._coupling, bra, ket.columns))

    def transfer(self, ket: Blocks, bra: Blocks) -> Map:
        return in_turn(
            self._extension(bra.legs[0], ket),  # [(n S'), (a' m')]
            times_left(bra.H, pipe(ket.columns, self.after, False)),  # [n', (a' m')]
            to_tall(bra.columns, self.after, ket.columns),  # [(n' a'), m']
        )

    def extended(self, L: Blocks, ket: Blocks) -> Blocks:
        rows, columns = pipe(L.legs[0], self.physical, True), pipe(ket.columns, self.after, False)
        return Blocks.of_flat(rows, columns, self._extension(L.legs[0], ket)(L.flat))

    def carried_in_pieces(self, L: Blocks, A: Blocks) -> Blocks:
        """`carried`, for a bath of very many channels."""
        bond, forms, total = A.legs[0], (wide(L), wide(A)), None
        for q, size in bond.sizes.items():
            for first in range(0, size, _PIECE):
                part = slice(first, min(first + _PIECE, size))
                piece = space(bond.group, {q: part.stop - part.start})
                bath, bra = (tall(Blocks(piece, x.columns, {q: x.blocks[q][part]})) for x in forms)
                image = self.carried(bath, A, bra)
                total = image if total is None else total + image
        assert total is not None
        return total

    @cached_property
    def _reversed_sites(self) -> Array:
        """Without charges, a mirror also reverses the sites of S, as that of a dense segment."""
        states = np.arange(self.physical.dimension)
        return states if self.physical.group.moduli else states.reshape(self.dimensions).T.ravel()

    def mirror(self, A: Blocks) -> Blocks:
        if self.physical.group.moduli:
            return mirrored(A)
        return Blocks.plain(A.dense().T.take(self._reversed_sites, axis=1))

    def _reflect(self) -> Segment:
        legs = (self.after, self.before, self.physical.dual, self.physical.dual)
        a, b, *states = self._coupling.indices
        indices = np.array([b, a, *np.argsort(self._reversed_sites)[np.array(states)]])
        return SparseSegment(Coupling(legs, indices, self._coupling.values), self.dimensions[::-1])
