"""A state as its excitations need it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from aoptools.algorithms.excitations.shortest import in_usual_frame, one_phase, shorter_cells
from aoptools.algorithms.run import History, Settings, Start, converge
from aoptools.algorithms.vumps.relaxation import relaxed
from aoptools.algorithms.vumps.schedule import VUMPS
from aoptools.mps.canonical import exact_form
from aoptools.mps.environments import Environments, environments
from aoptools.mps.expansion import complete
from aoptools.mps.regroup import moved, recut
from aoptools.mps.tangent import Sector, Tangent, tangent_space
from aoptools.mps.truncation import leading_part
from aoptools.mps.uniform import CanonicalMPS
from aoptools.operators.supercell import Supercell

FINE_TOL = 1e-10  # of environments, and of sums over distance
_ROUGH_TOL = 1e-6  # of environments that only tell the two-site variance
_ROUNDING = 1e-9  # of an overlap

# A state is relaxed to this share of its two-site residual or to this residual, if so many
# iterations suffice.
_RELAXED_SHARE, _RELAXED, _ITERATIONS = 3e-2, 1e-7, 60

# What the overlap with its image lacks, if a state keeps a symmetry:
_SYMMETRIC = 30.0  # over the two-site variance,
_NEARLY = 3.0  # or over its root, if chi alone can break that symmetry

_EXACT = 1e-6  # the two-site residual of a state that may be too narrow for its excitations
_EIGENSTATE = 1e-11  # and that of one which has shed nothing
_LEAST_CHI = 16  # that they need
# A ground state sheds Schmidt values that no mean would show, but wide bound states need those.
_REFILLED = Settings(2 * _LEAST_CHI, tol=1e-13, max_iterations=60, enough=_RELAXED_SHARE)
_SMALLER = 4  # a state with so many times less chi gives rough bands,
_WORTHWHILE = 0.7  # unless it would keep more than this share


def _is_relaxed(env: Environments) -> bool:
    return env.residual < max(_RELAXED_SHARE * env.two_site_residual, _RELAXED)


@dataclass(frozen=True, eq=False)
class Ground:
    supercell: Supercell
    mps: CanonicalMPS
    # Its environments; and if it is exact, those of the same state with ever wider bonds.
    widths: Sequence[Environments]
    charged: "Ground | None" = None  # the same, if this is `plain`

    @property
    def env(self) -> Environments:
        return self.widths[-1]

    @property
    def two_site_residual(self) -> float:
        return self.widths[0].two_site_residual

    @property
    def is_exact(self) -> bool:
        return self.two_site_residual < _EXACT

    def tangent(self, sector: Sector) -> Tangent:
        return tangent_space(self.env, sector, FINE_TOL, is_exact=True)

    def keeps(self, overlap: complex, nearly: bool = False) -> bool:
        """Whether it has a symmetry, given its overlap per cell with its image."""
        residual = self.two_site_residual
        allowed = _SYMMETRIC * residual**2 + nearly * _NEARLY * residual
        return 1 - abs(overlap) < min(allowed + _ROUNDING, 0.5)

    @cached_property
    def narrower(self) -> list["Ground"]:
        """The same with one and with two widenings less, if it has had so many."""
        if len(self.widths) <= 2:
            return []
        return [replace(self, widths=self.widths[:-fewer]) for fewer in (1, 2)]

    def widened(self, chi: int) -> "Ground":
        """Of an exact state, to at least half of this chi and at most all of it."""
        widths = _widths(self.widths[0], chi // 2)
        return replace(self, widths=widths) if len(widths) > len(self.widths) else self

    def cut(self, chi: int) -> "Ground":
        """Relaxed at a smaller chi; or this one, if its charges would not join up."""
        if self.charged:
            return self.charged.cut(chi).plain
        part = leading_part(self.mps, max(chi, 1)).gauged()
        return relaxed_ground(self.supercell, exact_form(part)) if part.chi < self.mps.chi else self

    @cached_property
    def guide(self) -> "Ground":
        """A smaller state, which shows roughly where the levels lie."""
        chi = max(_LEAST_CHI, self.mps.chi // _SMALLER)
        return self if chi > _WORTHWHILE * self.mps.chi else self.cut(chi)

    @cached_property
    def plain(self) -> "Ground":
        """Without charges, and alike in every true period of H, for walls shift it by those.

        It is relaxed before it lets go of them, or else a fixed filling would drift.
        """
        ground, written = self, self.supercell
        alike = written.on_line(written.line.primitive()).alike_in_periods()
        if alike.sizes != written.sizes or alike.line is not written.line:
            chi = max(self.mps.chi, _LEAST_CHI)
            ground = relaxed_ground(alike, recut(self.mps, self.supercell, alike, chi))
        if not alike.totals:
            return ground
        bare = ground.supercell.without_charges()
        mps = exact_form(moved(ground.mps, ground.supercell, bare))
        return replace(given_ground(bare, mps), charged=ground)


def _widths(env: Environments, chi: int = _LEAST_CHI) -> list[Environments]:
    """An exact state may need a far smaller chi than its excitations do."""
    widths = [env]
    while env.two_site_residual < _EXACT and (mps := widths[-1].mps).chi < chi:
        wider = max(A.rows.dimension for A in (*mps.AL, *mps.mirrored_AR))
        if not mps.chi < wider <= 2 * chi:
            break
        widths.append(environments(env.mpo, complete(mps), FINE_TOL))
    return widths


def given_ground(supercell: Supercell, mps: CanonicalMPS) -> Ground:
    return Ground(supercell, mps, _widths(environments(supercell.hamiltonian, mps, FINE_TOL)))


def relaxed_ground(supercell: Supercell, mps: CanonicalMPS) -> Ground:
    """A level is off by the state's residual, not by its square. So that is lowered first."""
    env = environments(supercell.hamiltonian, mps, FINE_TOL)
    if _is_relaxed(env):
        return Ground(supercell, mps, _widths(env))
    return given_ground(supercell, exact_form(relaxed(env, _ITERATIONS, _is_relaxed).mps))


def _in_shortest_cell(supercell: Supercell, mps: CanonicalMPS) -> Ground:
    supercell, mps = one_phase(*in_usual_frame(supercell, mps))
    for short, closed, defect in shorter_cells(supercell, mps):
        rough = environments(short.hamiltonian, closed, _ROUGH_TOL)
        if defect < _SYMMETRIC * rough.two_site_variance + _ROUNDING:
            return relaxed_ground(short, closed)
    return relaxed_ground(supercell, mps)


def ground_of(supercell: Supercell, mps: CanonicalMPS, chi: int) -> Ground:
    """Relaxed, in the shortest cell that holds it, and with the `chi` that its run was allowed."""
    ground = _in_shortest_cell(supercell, mps)
    if mps.chi >= chi or not _EIGENSTATE < ground.two_site_residual < _EXACT:
        return ground
    H, settings = ground.supercell.hamiltonian, replace(_REFILLED, chi=max(chi, _REFILLED.chi))
    refilled = converge(VUMPS, H, settings, Start(ground.mps, _RELAXED), History()).iterate
    if not refilled.residual < _RELAXED:
        return ground
    return given_ground(ground.supercell, exact_form(refilled.state.mps))
