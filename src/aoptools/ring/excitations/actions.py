"""Symmetries that the tensors do not carry as charges: turns of each site, and of each ring.

Each is a row of operators G with no channels between two cells. The least Schmidt states of a
bond seldom have the symmetry, and B lies mostly on those. So G moves B between cells, as H does.
"""

import cmath
import itertools
import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from aoptools.linalg.arrays import Array, dagger
from aoptools.linalg.blocks import Blocks
from aoptools.linalg.krylov import geometric_sum
from aoptools.linalg.legs import Leg, leg, pipe
from aoptools.linalg.moves import in_turn, mirrored, shifted, tall, wide
from aoptools.models.charges import Charge, basis
from aoptools.models.mpo import Link
from aoptools.ring.cells.cell import Segment
from aoptools.ring.cells.hamiltonian import segment_of
from aoptools.ring.cells.sparse import fused_leg
from aoptools.ring.cells.supercell import Supercell
from aoptools.ring.excitations.ground import Ground
from aoptools.ring.excitations.overlaps import fixed_point
from aoptools.ring.solvers.tangent import Sector, Tangent

MAX_CHANNELS = 256


def site_legs(supercell: Supercell) -> list[Leg]:
    return supercell.symmetry.legs(supercell.model.dimensions(supercell.N))


def counters(supercell: Supercell, axis: str, charge: Charge) -> list[Array]:
    """The counts of a charge, as an operator on each site of the cell in the solver's frame."""
    sites, operators = supercell.model.sites, []
    for i in range(supercell.N):
        states = dagger(supercell.frame(i)) @ basis(sites[i % len(sites)], axis)
        operators.append(states * charge.counts[i % len(charge.counts)] @ dagger(states))
    return operators


def turns_about(supercell: Supercell, axis: str, charge: Charge, angle: float) -> list[Array]:
    """By this angle for each count."""
    pairs = map(np.linalg.eigh, counters(supercell, axis, charge))
    return [np.real_if_close(u * np.exp(1j * angle * np.rint(x)) @ dagger(u)) for x, u in pairs]


def row_of_turns(supercell: Supercell, turns: Sequence[Array]) -> list[Link]:
    none = leg(supercell.symmetry.group, [0])
    pairs = zip(turns, site_legs(supercell), strict=True)
    return [Link(np.where(abs(u) > 1e-14, u, 0)[None, None], none, none, x) for u, x in pairs]


def _crossing(targets: Sequence[int], bond: int) -> list[int]:
    return [i for i, target in enumerate(targets) if (i < bond) != (target < bond)]


def channels_of(supercell: Supercell, targets: Sequence[int]) -> int:
    sizes = supercell.terms.dimensions
    return max(math.prod(sizes[i] for i in _crossing(targets, x)) for x in range(len(targets)))


def row_of_permutation(supercell: Supercell, targets: Sequence[int]) -> list[Link]:
    """In every period, the state of site i moves along a wire to site targets[i].

    The channels are the states of the wires on a bond. Two fermions that cross give a sign.
    """
    sites, none = site_legs(supercell), leg(supercell.symmetry.group, [0])
    signs = supercell.model.parities or [np.eye(x.dimension) for x in sites]
    starts = [min(pair) for pair in enumerate(targets)]

    def channels(wires: Sequence[int]) -> Leg:
        return fused_leg([none, *(sites[i] if targets[i] > i else sites[i].dual for i in wires)])

    links = []
    for site, physical in enumerate(sites[: len(targets)]):
        ends = _crossing(targets, site), _crossing(targets, site + 1), [targets.index(site)], [site]
        wires = sorted({*itertools.chain(*ends)})
        states = np.indices([sites[i].dimension for i in wires]).reshape(len(wires), -1)
        of_wire, values = dict(zip(wires, states, strict=True)), np.ones(states.shape[1])
        for i, j in itertools.combinations(wires, 2):
            if targets[i] > targets[j] and max(starts[i], starts[j]) == site:
                both = np.maximum(signs[i].diagonal()[of_wire[i]], signs[j].diagonal()[of_wire[j]])
                values = values * both
        places = [0 * states[0]] * 4
        for axis, end in enumerate(ends):
            for i in end:
                places[axis] = places[axis] * sites[i].dimension + of_wire[i]
        before, behind = map(channels, ends[:2])
        w = np.zeros((before.dimension, behind.dimension, *2 * [physical.dimension]))
        w[tuple(places)] = values
        links.append(Link(w, before, behind, physical))
    return links * (supercell.N // len(targets))


def _passed(segments: Sequence[Segment], bath: Blocks, lefts: Sequence[Blocks]) -> list[Blocks]:
    """The bath on each bond, and behind the last tensor."""
    baths = [bath]
    for segment, A in zip(segments, lefts, strict=True):
        baths.append(segment.carried(baths[-1], A, A))
    return baths


class _Side:
    """The baths of G that hold B on one side. On the right, all is mirrored.

    .-- bra -- B --- ket -- ket --
    L -- G --- G ---- G ---- G ---
    '-- bra*- bra* - bra* - bra* -
    """

    def __init__(
        self,
        segments: Sequence[Segment],
        first: Blocks,
        bras: Sequence[Blocks],
        kets: Sequence[Blocks],
    ) -> None:
        self.baths, self._rows = (
            _passed(segments, first, bras)[:-1],
            [*zip(segments, bras, kets, strict=True)],
        )
        self._transfer = in_turn(*(x.transfer(ket, bra) for x, bra, ket in self._rows))
        self._empty = Blocks.zeros(first.rows, kets[0].legs[0], complex)
        self._state: tuple[Array, Array] | None = None

    def leave_out(self, centre: Blocks, opposite: Blocks) -> None:
        """The state itself, whose sum over distance would diverge."""
        own, weight = (self.baths[0] @ centre).flat, (centre @ opposite.sheet(0).conj()).flat
        self._state = own / np.vdot(weight, own), weight

    def _connected(self, X: Array) -> Array:
        return X - self._state[0] * np.vdot(self._state[1], X) if self._state else X

    def _swept(self, bath: Blocks, created: Sequence[Blocks]) -> tuple[list[Blocks], Blocks]:
        passed = []
        for (segment, bra, ket), own in zip(self._rows, created, strict=True):
            passed.append(segment.extended(bath, ket))
            bath = tall(bra.H @ (passed[-1] + own))
        return passed, bath

    def extended(
        self, tensors: Sequence[Blocks], weight: complex, tol: float
    ) -> tuple[list[Blocks], list[Blocks]]:
        """Each tensor with its bath, if B lies on it, and if B lies before it.

        Each cell that lies between gives the factor `weight`.
        """
        rows = zip(self._rows, self.baths, tensors, strict=True)
        created = [segment.extended(bath, B) for (segment, _, _), bath, B in rows]
        X = weight * self._connected(self._swept(self._empty, created)[1].flat)
        if X.size:
            X = geometric_sum(lambda x: weight * self._connected(self._transfer(x)), X, X, tol)
        return created, self._swept(self._empty.like(X), created)[0]


class InTangent:
    """The operator G on excitations, with the state's own eigenvalue divided out."""

    def __init__(
        self,
        segments: Sequence[Segment],
        tangent: Tangent,
        first: Blocks,
        last: Blocks,
        overlap: complex,
    ) -> None:
        self._segments, self._overlap, mirrors = segments, overlap, [x.mirrored for x in segments]
        lefts = [x.mirror(A) for x, A in zip(segments, tangent.lefts, strict=True)]
        self._left = _Side(segments, first, tangent.lefts, tangent.rights)
        self._right = _Side(mirrors[::-1], last, tangent.ring.rights[::-1], lefts[::-1])
        if centre := tangent.ground:
            self._left.leave_out(centre, last)
            self._right.leave_out(centre.T, first)
        baths = zip(self._left.baths, self._right.baths[::-1], strict=True)
        self._closings = [(wide(L).T, wide(R).T) for L, R in baths]

    def image(self, tensors: Sequence[Blocks], phase: complex, tol: float) -> list[Blocks]:
        """As `Tangent.image`."""
        mirrors = [x.mirror(B) for x, B in zip(self._segments, tensors, strict=True)][::-1]
        here, before = self._left.extended(tensors, 1 / (phase * self._overlap), tol)
        behind = self._right.extended(mirrors, phase / self._overlap, tol)[1][::-1]
        return [
            (here[i] + before[i]) @ R + self._segments[i].mirrored.mirror(behind[i] @ L)
            for i, (L, R) in enumerate(self._closings)
        ]


class Action:
    """Of a symmetry whose power `order` is the identity."""

    def __init__(self, ground: Ground, row: Sequence[Link], order: int) -> None:
        self._ground, self._row, self.order = ground, row, order
        self._segments = self._cut(row)
        self.overlap, self._first = self._fixed_point(self._segments, ground.ring.lefts)

    def _cut(self, row: Sequence[Link]) -> list[Segment]:
        pairs = zip(self._ground.supercell.sites, self._ground.supercell.physical, strict=True)
        return [segment_of(row[x.start : x.stop], physical) for x, physical in pairs]

    @staticmethod
    def _fixed_point(
        segments: Sequence[Segment], lefts: Sequence[Blocks]
    ) -> tuple[complex, Blocks]:
        bond = lefts[0].legs[0]
        transfer = in_turn(*(x.transfer(A, A) for x, A in zip(segments, lefts, strict=True)))
        return fixed_point(transfer, Blocks.identity(pipe(bond, segments[0].before, True), bond))

    @cached_property
    def turns(self) -> list[Blocks]:
        """What a turn of all sites to its left does to each bond, but for one phase."""
        ring = self._ground.ring
        baths = _passed(self._segments, self._first, ring.lefts)[:-1]
        size = (baths[0].sheet(0) @ ring.centres[0]).norm()
        return [1 / size * bath.sheet(0) for bath in baths]

    @cached_property
    def _last(self) -> Blocks:
        """The fixed point from the right, scaled so that a cell between the two gives 1."""
        ring = self._ground.ring
        last = self._fixed_point([x.mirrored for x in self._segments[::-1]], ring.rights[::-1])[1]
        C = ring.centres[0]
        return 1 / (self.overlap * C.vdot(self._first.sheet(0) @ C @ last.sheet(0).T)) * last

    def is_even(self, angle: float) -> bool:
        """Whether complex conjugation keeps the sector of this eigenvalue."""
        tensors = [link.tensor for link in self._row]
        is_real = all(map(np.isrealobj, tensors)) and abs(math.sin(angle)) < 1e-9
        return is_real or all(np.allclose(w, w.mT) for w in tensors)

    def in_tangent(self, tangent: Tangent, sector: Sector) -> tuple[InTangent, InTangent]:
        """G and its adjoint."""
        first = self._first
        if sector.shift:
            share = cmath.exp(-cmath.log(self.overlap) * sector.shift / len(self._segments))
            first = share * _passed(self._segments, first, self._ground.ring.lefts)[sector.shift]
        first = shifted(first, -sector.charge) if sector.charge else first
        adjoint = [Link(w.conj().mT, a.dual, b.dual, site) for w, a, b, site, _ in self._row]
        ends = mirrored(first).conj(), mirrored(self._last).conj()
        return (
            InTangent(self._segments, tangent, first, self._last, self.overlap),
            InTangent(self._cut(adjoint), tangent, *ends, self.overlap.conjugate()),
        )
