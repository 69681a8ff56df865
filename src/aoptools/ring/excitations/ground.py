"""A state as its excitations need it."""

import copy
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

from aoptools.linalg.blocks import Blocks
from aoptools.linalg.legs import Space, space
from aoptools.linalg.moves import after
from aoptools.models.charges import NO_SYMMETRY
from aoptools.ring.cells.supercell import Supercell
from aoptools.ring.excitations.shortest import in_usual_frame, moved, one_phase, shorter_cells
from aoptools.ring.rules import RULES
from aoptools.ring.solvers.growth import leading_part
from aoptools.ring.solvers.iteration import Start
from aoptools.ring.solvers.mixed import MixedRing, following
from aoptools.ring.solvers.relaxation import settled
from aoptools.ring.solvers.uniform import UniformState
from aoptools.ring.states.cuts import recut

BATHS = 1e-10
_SETTLED = 1e-7
_ROUNDING = 1e-9  # of an overlap


def _unfused(rows: Space) -> Space:
    return space(rows.group, rows.sizes)


def _as_matrix(A: Blocks) -> Blocks:
    return Blocks(_unfused(A.rows), A.columns, A.blocks)


def _delayed(isometries: Sequence[Blocks]) -> list[Blocks]:
    """The same state, whose bonds keep every state of the tensor before them."""
    pairs = zip([isometries[-1], *isometries[:-1]], isometries, strict=True)
    return [
        after(_as_matrix(before), Blocks.identity(A.rows, _unfused(A.rows))) for before, A in pairs
    ]


class _Widened(MixedRing):
    """With states of no weight on its bonds, through which an excitation spans more tensors."""

    def __init__(self, ring: MixedRing) -> None:
        lefts, rights, cell = ring.lefts, ring.rights, ring.cell
        self._isometries = _delayed(lefts), _delayed(rights[::-1])[::-1]
        centres = [
            _as_matrix(lefts[i - 1]) @ C @ _as_matrix(rights[i]).T
            for i, C in enumerate(ring.centres)
        ]
        middles = list(map(Blocks.__matmul__, self._isometries[0], following(centres)))
        super().__init__(cell, middles, centres, BATHS)

    def _gauge(self) -> None:
        self.lefts, self.rights = self._isometries


def _is_settled(ring: MixedRing) -> bool:
    return ring.residual < max(RULES.rough * ring.truncation, _SETTLED)


class Ground:
    """A level is off by the state's residual, not by its square. So that is settled first."""

    def __init__(self, supercell: Supercell, state: UniformState, settle: bool = True) -> None:
        self.supercell, self.state = supercell, state
        self._charged: Ground | None = None  # the same, if this is `plain`
        self._ring = self._exact_ring()
        if settle and not _is_settled(self._ring):
            ring = settled(self._ring, RULES.thorough.last_iterations, _is_settled)
            self.state = UniformState.of(ring.lefts, ring.centres[0])
            self._ring = self._exact_ring()
        self.truncation = self._ring.truncation

    def _exact_ring(self) -> MixedRing:
        start = Start(self.state.lefts, self.state.centres)
        return MixedRing.of(self.supercell.hamiltonian, start, BATHS)

    @classmethod
    def of(cls, supercell: Supercell, state: UniformState) -> "Ground":
        """In the shortest cell that holds it."""
        supercell, state = one_phase(*in_usual_frame(supercell, state))
        for (short, closed), defect in shorter_cells(supercell, state):
            rough = MixedRing.of(short.hamiltonian, Start(closed.lefts, closed.centres), 1e-6)
            if defect < RULES.symmetric * rough.truncation**2 + _ROUNDING:
                return cls(short, closed)
        return cls(supercell, state)

    def keeps(self, overlap: complex, nearly: bool = False) -> bool:
        """Whether it has a symmetry, given its overlap per cell with its image."""
        allowed = RULES.symmetric * self.truncation**2 + nearly * RULES.nearly * self.truncation
        return 1 - abs(overlap) < min(allowed + _ROUNDING, 0.5)

    @cached_property
    def _rings(self) -> list[MixedRing]:
        """An exact state may need a far smaller chi than its excitations do."""
        rings = [self._ring]
        while self.truncation < RULES.gapless:
            chi = max(A.columns.dimension for A in rings[-1].lefts)
            wider = max(A.rows.dimension for A in (*rings[-1].lefts, *rings[-1].rights))
            if not chi < min(RULES.scout, wider) or wider > 2 * RULES.scout:
                break
            rings.append(_Widened(rings[-1]))
        return rings

    @property
    def ring(self) -> MixedRing:
        return self._rings[-1]

    @cached_property
    def narrower(self) -> list["Ground"]:
        """The same with one and with two widenings less, if it has had so many."""
        grounds = [copy.copy(self) for _ in range(2 * (len(self._rings) > 2))]
        for fewer, ground in enumerate(grounds, 1):
            ground._rings = self._rings[:-fewer]
        return grounds

    def cut(self, chi: int) -> "Ground":
        """Settled at a smaller chi; or this one, if its charges would not join up."""
        if self._charged:
            return self._charged.cut(chi).plain
        part = leading_part(self._ring.cell, self.state, max(chi, 1), 1e-4)
        return (
            Ground(self.supercell, UniformState.of(part.lefts, part.centres[0])) if part else self
        )

    @cached_property
    def guide(self) -> "Ground":
        """A smaller state, which shows roughly where the levels lie."""
        chi = max(RULES.scout, self.state.chi // RULES.smaller)
        return self if chi > RULES.apart * self.state.chi else self.cut(chi)

    @cached_property
    def plain(self) -> "Ground":
        """Without charges, and cut alike in every period, so that a shift only turns the list.

        It is settled before it lets go of them, or else a fixed filling would drift.
        """
        supercell, period, ground = self.supercell, self.supercell.terms.period, self
        sizes = supercell.with_cell(period, NO_SYMMETRY, ()).sizes * (supercell.N // period)
        if sizes != supercell.sizes:
            alike, chi = replace(supercell, sizes=sizes), max(self.state.chi, RULES.scout)
            ground = Ground(alike, recut(supercell, self.state, alike, chi))
        if not supercell.totals:
            return ground
        bare = replace(ground.supercell, symmetry=NO_SYMMETRY, totals=(), fixed=0)
        plain = Ground(*moved(ground.supercell, ground.state, bare), settle=False)
        plain._charged = ground
        return plain
