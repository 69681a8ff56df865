"""The limit epsilon -> 0 of the Trotter cell, taken exactly.

To first order a row of cells is I - epsilon H. The part that is linear in epsilon is a row of
triangular operators, and the eigenproblem of L becomes a linear system.
"""

import itertools
import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from aoptools.formulas.terms import Terms
from aoptools.linalg.arrays import Array, Map, in_precision_of
from aoptools.linalg.blocks import Blocks
from aoptools.linalg.krylov import geometric_sum
from aoptools.linalg.legs import Leg, leg, pipe
from aoptools.linalg.moves import in_turn
from aoptools.models.mpo import Link
from aoptools.ring.cells.cell import Baths, Cell, Segment, overlap_transfer
from aoptools.ring.cells.dense import Row
from aoptools.ring.cells.sparse import SparseSegment
from aoptools.ring.cells.tails import Passage, Tails
from aoptools.ring.cells.vacuum import Vacuum
from aoptools.ring.rules import RULES

_BLOCK = 32  # terms inside a segment are summed into dense blocks up to this dimension


def fused(tensors: Sequence[Array]) -> Array:
    """Neighbouring W's as one."""
    row = tensors[0]
    for w in tensors[1:]:
        size = row.shape[2] * w.shape[2]
        row = np.tensordot(row, w, (1, 0)).transpose(0, 3, 1, 4, 2, 5)
        row = row.reshape(len(row), w.shape[1], size, size)
    return row


class _Windows(Row):
    """If no term passes through, dense matrices on the two ends beat a sweep of the row."""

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


def segment_of(links: Sequence[Link], physical: Leg, span: int = 0) -> Segment:
    """The quickest form of a row. `span` is that of its terms, if it is a whole Hamiltonian."""
    if physical.group.moduli or links[0].loopings:
        return SparseSegment.of(links, physical)
    tensors, reach = [link.tensor for link in links], max(span - 1, 1)
    d, width = max(link.site.dimension for link in links), len(tensors[0])
    if span and reach <= len(links) and d**reach <= 2 * width:
        return _Windows(tensors, span)
    return Row(tensors)


def _unfinished(channels: Leg) -> tuple[slice, Leg]:
    """If there is no such channel, a leg keeps the first: it adds nothing."""
    kept = slice(channels.dimension > 2, -1)
    return kept, leg(channels.group, channels.charges[kept])


def _covering(lengths: Sequence[int], sites: int) -> int:
    """How many tensors of these repeating lengths it takes to cover the sites; at least one."""
    ends = itertools.accumulate(itertools.cycle(lengths))
    return next(count for count, end in enumerate(ends, 1) if end >= sites)


class HamiltonianCell(Cell):
    """It holds -H in units of the energy scale, so that the largest eigenvalue is wanted."""

    hermitian = True
    begun, ended = 0, -1  # the channels
    tails: Tails | None = None

    def __init__(
        self, rows: Sequence[Sequence[Link]], physical: Sequence[Leg], terms: Terms, constant: float
    ) -> None:
        super().__init__(
            [segment_of(*pair, terms.span) for pair in zip(rows, physical, strict=True)]
        )
        self.rows, self.constant = rows, constant  # what the cell leaves out of its value
        lengths = [len(row) for row in rows]
        turns = (lengths[i:] + lengths[:i] for i in range(len(rows)))
        self.crossings = max(_covering(turn, terms.span - 1) for turn in turns)
        self.lead_in, self.lead_out = map(_covering, (lengths[::-1], lengths), terms.overhangs)
        self.missed = sum(lengths) * terms.missed / terms.scale  # of the value, by the fits
        self._overhangs, self._period = terms.overhangs, terms.period
        if loopings := rows[0][0].loopings:
            self.crossings = max(self.crossings, 2)  # also where one tensor holds a whole span
            self.tails = Tails(loopings, rows, self.cut, self._passes(*terms.overhangs))
            self.offset = sum(
                float(np.sum((x.amplitudes / (1 - abs(x.ratios))) ** 2)) for x in loopings
            )

    def cut(self, rows: Sequence[Sequence[Link]]) -> list[SparseSegment]:
        """Other rows on the tensors of a cell that has tails."""
        return [
            SparseSegment.of(row, x.physical) for row, x in zip(rows, self.segments, strict=True)
        ]

    def _passes(self, before: int, after: int) -> tuple[int, int]:
        """As `Tails` takes them, for terms with these sites before and after a cut."""
        heads, feet = (
            math.ceil((x - self._period) / len(self.dimensions)) for x in (before, after)
        )
        return 1 + heads, feet

    @cached_property
    def mirrored(self) -> Cell:
        return _MirroredCell(self)

    @cached_property
    def reaching(self) -> Sequence[Segment]:
        segments = []
        for (*links, last), whole in zip(self.rows, self.segments, strict=True):
            kept, after = _unfinished(last.after)
            links.append(last._replace(tensor=last.tensor[:, kept], after=after))
            segments.append(segment_of(links, whole.physical))
        return segments

    def baths(
        self, lefts: Sequence[Blocks], centre: Blocks, guess: Blocks | None, tol: float
    ) -> Baths:
        count, dtype, weight = len(lefts), lefts[0].dtype, centre @ centre.H
        lead_in = 0 if self.tails else self.lead_in
        bond = lefts[-lead_in % count].legs[0]
        L = Blocks.zeros(pipe(bond, self.segments[-lead_in % count].before, True), bond, dtype)
        L.sheet(self.begun).assign(Blocks.identity(bond))
        baths, transfers = [], [x.transfer(A, A) for x, A in zip(self.segments, lefts, strict=True)]
        if self.tails:
            way, cell = Passage(lefts, lefts, weight=weight), in_turn(*transfers)
            L = self.tails.arrived(L, lambda x: x.like(cell(x.flat)), way, RULES.tails * tol)
        for i in range(-lead_in, count):
            if i == 0:  # every unfinished term has arrived
                L.sheet(self.ended).assign(None)
            baths += [L] * (i >= 0)
            bond, channels = lefts[i % count].columns, self.segments[i % count].after
            L = Blocks.of_flat(pipe(bond, channels, True), bond, transfers[i % count](L.flat))
        source = L.sheet(self.ended)
        if centre.rows.dimension == 1:  # nothing is carried, and a constant changes nothing
            return Baths(baths, float(source.flat[0].real))

        carries = [overlap_transfer([A], [A]) for A in lefts]
        start = source if guess is None else guess.sheet(self.ended).astype(dtype)
        X = first = self._energy_so_far(lefts, in_turn(*carries), source, weight, start, tol)
        for bath, carry in zip(baths, carries, strict=True):
            sheet = bath.sheet(self.ended)
            sheet.assign(sheet + sheet.like(X))
            X = carry(X)
        return Baths(
            baths, float(np.sum(weight.flat.conj() * (source.flat + X - first), dtype=complex).real)
        )

    @staticmethod
    def _energy_so_far(
        lefts: Sequence[Blocks],
        carry: Map,
        source: Blocks,
        weight: Blocks,
        start: Blocks,
        tol: float,
    ) -> Array:
        """X = source + T X diverges with the energy of each cell.

        Taking <X> times the identity from the right side cures that, and makes <X> the energy,
        whatever the weight is.
        """
        identity, mean = Blocks.identity(source.rows).astype(source.dtype).flat, weight.flat

        def damped(carry: Map, mean: Array, identity: Array) -> Map:
            return lambda X: carry(X) - np.vdot(mean, X) * identity

        def rough(dtype: np.dtype) -> Map:
            tensors = [A.astype(dtype) for A in lefts]
            return damped(
                overlap_transfer(tensors, tensors), mean.astype(dtype), identity.astype(dtype)
            )

        target, guess = source.flat, start.flat
        guess = guess + np.vdot(mean, target - guess) * identity
        exact, shortcut = damped(carry, mean, identity), Vacuum(lefts, lefts).summed
        X = source.like(geometric_sum(exact, target, guess, tol, rough=rough, shortcut=shortcut))
        return (X + X.H).flat / 2


class _MirroredCell(HamiltonianCell):
    begun, ended = -1, 0

    def __init__(self, cell: HamiltonianCell) -> None:
        Cell.__init__(self, [segment.mirrored for segment in reversed(cell.segments)])
        self.crossings, self.lead_in = cell.crossings, cell.lead_out
        self._rows, self._originals = cell.rows, cell.segments
        if cell.tails:
            loopings = [x.transposed for x in cell.tails.loopings]
            passes = cell._passes(*cell._overhangs[::-1])
            self.tails = Tails(
                loopings, cell.rows, lambda x: [y.mirrored for y in cell.cut(x)[::-1]], passes
            )

    @cached_property
    def reaching(self) -> Sequence[Segment]:
        segments = []
        for (first, *links), whole in zip(self._rows, self._originals, strict=True):
            kept, before = _unfinished(first.before)
            links.insert(0, first._replace(tensor=first.tensor[kept], before=before))
            segments.append(segment_of(links, whole.physical).mirrored)
        return segments[::-1]
