"""Excitations in the tangent space: one tensor B in place of the state's own, in a plane wave.

    sum over cells c, and tensors, of   exp(i k c)   ... - left - left - B - right - right - ...

The state to the left may differ from that to the right, by a charge or by a string: that of a
fermion, or that of a broken symmetry, which makes B a domain wall. So does a shift of a crystal.
B is orthogonal to `left`. So excitations at different places are orthogonal, to each other and
to the state. Energies are in the cell's scale, and momenta are per cell.
"""

import cmath
import copy
from collections.abc import Sequence
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from aoptools.linalg.arrays import Array, normalised, on_sites
from aoptools.linalg.blocks import Blocks, joined, split
from aoptools.linalg.krylov import geometric_sum, lanczos
from aoptools.linalg.legs import pipe
from aoptools.linalg.moves import after, in_turn, shifted, tall, wide
from aoptools.ring.cells.cell import overlap_transfer
from aoptools.ring.cells.hamiltonian import HamiltonianCell
from aoptools.ring.cells.tails import Passage
from aoptools.ring.cells.vacuum import Vacuum
from aoptools.ring.solvers.mixed import MixedRing


class Sector(NamedTuple):
    charge: int = 0  # that the excitation adds, packed
    string: Sequence[Sequence[Array]] = ()  # for each tensor to its left, a matrix on each site
    shift: int = 0  # the tensors by which the state to its left is ahead, in a cell of like periods
    states: tuple[int, int] = (0, 0)  # on its left and right, where a caller has several


class Excitation(NamedTuple):
    energy: float
    k: float
    tensors: list[Blocks]


def _turned(A: Blocks, matrices: Sequence[Array]) -> Blocks:
    return Blocks.of_dense(on_sites(matrices, A.dense()), *A.legs)


def _orthogonal(unit: Array, X: Array) -> Array:
    return X - np.vdot(unit, X) * unit


class _Half:
    """The baths that hold B on one side. On the right, all is mirrored.

    .-- bra -- B --- ket -- ket --
    L -- F --- F ---- F ---- F ---
    '-- bra*- bra* - bra* - bra* -
    """

    def __init__(
        self,
        cell: HamiltonianCell,
        baths: Sequence[Blocks],
        bras: Sequence[Blocks],
        kets: Sequence[Blocks],
        ground: Blocks | None,
    ) -> None:
        """`ground` is a fixed point that all sums leave out."""
        self.cell, self.baths, self.kets, self.ground = cell, baths, kets, ground
        self.bras = bras
        self.vacuum = Vacuum(kets, bras)
        self.closings = [bra.H for bra in bras]
        self.carries = [overlap_transfer([x], [y]) for x, y in zip(kets, bras, strict=True)]
        self.bonds = [(y.legs[0], x.legs[0]) for x, y in zip(kets, bras, strict=True)]

    def created(self, tensors: Sequence[Blocks]) -> list[Blocks]:
        rows = zip(self.cell.segments, self.baths, tensors, strict=True)
        return [segment.extended(bath, B) for segment, bath, B in rows]

    def summed(self, source: Array, phase: complex, tol: float) -> list[Blocks]:
        """On each bond, what all earlier cells send along a channel that only carries."""
        cell = in_turn(*self.carries)
        X, sums = phase * source, []
        if self.ground is not None:
            less_ground = partial(_orthogonal, self.ground.flat)
            cell, X = in_turn(cell, less_ground), less_ground(X)
        if X.size:
            shortcut = partial(self.vacuum.summed, phase=phase)
            X = geometric_sum(lambda x: phase * cell(x), X, X, tol, shortcut=shortcut)
        for bond, carry in zip(self.bonds, self.carries, strict=True):
            sums.append(Blocks.of_flat(*bond, X))
            X = carry(X)
        return sums

    def overlaps(self, tensors: Sequence[Blocks], phase: complex, tol: float) -> list[Blocks]:
        """On each bond, the channel in which no term has begun."""
        within = [Blocks.zeros(*self.bonds[0], tensors[0].dtype)]
        for closing, carry, B in zip(self.closings, self.carries, tensors, strict=True):
            own = closing @ B
            within.append(own + own.like(carry(within[-1].flat)))
        earlier = self.summed(within.pop().flat, phase, tol)
        return [x + y for x, y in zip(within, earlier, strict=True)]

    def passed(
        self, created: Sequence[Blocks], phase: complex, tol: float, begun: Sequence[Blocks] = ()
    ) -> tuple[list[Blocks], Array]:
        """Each ket, extended by the bath that holds B; and what ends within the cell."""
        cell, count = self.cell, len(created)
        lead_in = 0 if cell.tails else cell.lead_in
        cells, first = divmod(-lead_in, count)
        bra, ket = self.bonds[first]
        bath = Blocks.zeros(pipe(bra, cell.segments[first].before, True), ket, created[0].dtype)
        if begun:
            bath.sheet(cell.begun).assign(phase**-cells * begun[first])

        def across(bath: Blocks) -> Blocks:
            for i, segment in enumerate(cell.segments):
                bath = tall(self.closings[i] @ (segment.extended(bath, self.kets[i]) + created[i]))
            bath = phase * bath
            bath.sheet(cell.begun).assign(begun[0] if begun else None)
            return bath

        if cell.tails:
            bath = cell.tails.arrived(bath, across, Passage(self.kets, self.bras, phase), tol)
        passed = []
        for cells, i in (divmod(i, count) for i in range(-lead_in, count)):
            if cells == i == 0:
                bath.sheet(cell.ended).assign(None)
            passed.append(cell.segments[i].extended(bath, self.kets[i]))
            bath = tall(self.closings[i] @ (passed[-1] + phase**-cells * created[i]))
        return passed[-count:], bath.sheet(cell.ended).flat


class Tangent:
    """H - E in the tangent space of a ring."""

    def __init__(
        self,
        ring: MixedRing,
        sector: Sector,
        tol: float,
        left: MixedRing | None = None,
        is_gauged: bool = False,
    ) -> None:
        """`left` is another state of that energy. Then only a cycle of walls has a true energy.

        If the ring `is_gauged` exactly, the state itself drops out of the sums over distance.
        They are then regular at k = 0.
        """
        assert isinstance(ring.cell, HamiltonianCell)
        self.ground = ring.centres[0] if is_gauged and not left and sector == Sector() else None
        self.ring, self.cell, self._tol, left = ring, ring.cell, tol, left or ring
        self.lefts, self.L = left.lefts, left.L
        if sector.string:
            self.lefts = list(map(_turned, self.lefts, sector.string))
            centre, guess = (x.astype(self.lefts[0].dtype) for x in (ring.centres[0], ring.L[0]))
            self.L = self.cell.baths(self.lefts, centre, guess, tol).tensors
        if sector.charge:
            self.lefts, self.L = (
                [shifted(x, -sector.charge) for x in xs] for xs in (self.lefts, self.L)
            )
        segments = self.cell.segments
        self.rights = [x.mirrored.mirror(A) for x, A in zip(segments, ring.rights, strict=True)]
        self.offsets = np.real(np.mean([ring.offsets, left.offsets], axis=0)).tolist()
        if sector.shift:
            count = len(segments)
            ahead = [(i + sector.shift) % count for i in range(count)]
            self.lefts, self.L = ([xs[j] for j in ahead] for xs in (self.lefts, self.L))
            # L holds the energy of the tensors before it in its own cell.
            self.offsets = [
                self.offsets[i] + (j - i) / count * ring.value for i, j in enumerate(ahead)
            ]

    @property
    def size(self) -> int:
        """The excitations of one momentum."""
        return sum(
            (n - left.columns.sizes.get(q, 0)) * right.columns.sizes.get(q, 0)
            for left, right in zip(self.lefts, self.rights, strict=True)
            for q, n in left.rows.sizes.items()
        )

    def random(self, rng: np.random.Generator) -> list[Blocks]:
        pairs = zip(self.lefts, self.rights, strict=True)
        return [Blocks.random(x.rows, y.columns, rng, complex).outside(x) for x, y in pairs]

    @cached_property
    def _halves(self) -> tuple[_Half, _Half]:
        cell, ring = self.cell, self.ring
        assert isinstance(cell.mirrored, HamiltonianCell)
        lefts = [x.mirror(A) for x, A in zip(cell.segments, self.lefts, strict=True)]
        ground = self.ground
        return (
            _Half(cell, self.L, self.lefts, self.rights, ground),
            _Half(cell.mirrored, ring.R[::-1], ring.rights[::-1], lefts[::-1], ground and ground.T),
        )

    def with_tol(self, tol: float) -> "Tangent":
        """The same, with sums over distance of another accuracy."""
        other = copy.copy(self)
        other._tol = tol
        return other

    def carried(self, source: Array, phase: complex) -> list[Blocks]:
        """What a matrix on bond 0 of every earlier cell adds to each tensor."""
        sums = self._halves[0].summed(source, 1 / phase, self._tol)
        return list(map(after, sums, self.rights))

    @cached_property
    def _closings(self) -> list[tuple[Blocks, Blocks]]:
        return [(wide(L).T, wide(R).T) for L, R in zip(self.L, self.ring.R, strict=True)]

    def image(self, tensors: Sequence[Blocks], phase: complex) -> list[Blocks]:
        """Of the cell's operator, which is -H: B lies here, to the left, or to the right.

        `phase` is exp(i k). The part along `lefts` is left in, and means nothing.
        """
        (left, right), segments = self._halves, self.cell.segments
        created = left.created(tensors)
        from_left, ended = left.passed(created, 1 / phase, self._tol)
        finished = self.carried(ended, phase)

        mirrored = [x.mirror(B) for x, B in zip(segments, tensors, strict=True)][::-1]
        from_right = right.passed(
            right.created(mirrored), phase, self._tol, right.overlaps(mirrored, phase, self._tol)
        )[0][::-1]

        images = []
        for i, (L, R) in enumerate(self._closings):
            image = (created[i] + from_left[i]) @ R + finished[i]
            image += segments[i].mirrored.mirror(from_right[i] @ L)
            images.append(image - self.offsets[i] * tensors[i])
        return images

    def lowest(
        self, k: float, start: Sequence[Blocks], tol: float, restarts: int = 4
    ) -> Excitation:
        """Its energy is an upper bound, also if the residual does not reach `tol`."""
        start = [B.outside(A).astype(complex) for B, A in zip(start, self.lefts, strict=True)]
        first, phase = normalised(joined(start)), cmath.exp(1j * k)

        def image(tensors: Sequence[Blocks]) -> Array:
            return joined(map(Blocks.outside, self.image(tensors, phase), self.lefts))

        # What is not orthogonal to `left` has the eigenvalue 0, and must lie below the start.
        lift = 1 - np.vdot(first, image(split(first, start))).real

        def apply(flat: Array) -> Array:
            tensors = [B.outside(A) for B, A in zip(split(flat, start), self.lefts, strict=True)]
            return image(tensors) + lift * joined(tensors)

        value, vector, _ = lanczos(apply, first, tol, restarts)
        return Excitation(lift - value, k, split(vector, start))
