"""A crystal can melt by walls to states that no symmetry relates to it, as in a staggered field.

Mean field suggests those partners. Walls of one kind may lead through several of them before they
return to the first.
"""

import functools
import itertools
from collections.abc import Iterator, Sequence

import numpy as np

from aoptools.algorithms.excitations.single import Excitation
from aoptools.algorithms.run import Start
from aoptools.linalg.arrays import Array, dagger, norm
from aoptools.measure.densities import ORDER, site_densities
from aoptools.mps.environments import Environments
from aoptools.mps.products import product_state
from aoptools.mps.tangent import Sector, Tangent, tangent_space
from aoptools.mps.uniform import CanonicalMPS, following
from aoptools.search.chains.meanfield import DEGENERATE, degenerate_states
from aoptools.search.chains.problem import ChainProblem
from aoptools.search.leads import Lead, Result
from aoptools.search.probe import Trial, brief_effort
from aoptools.search.stability.copies import SMALL_CHI, Copies
from aoptools.search.stability.escapes import (
    copies_of,
    crystal_order,
    escapes,
    local_scan,
    unstable_modes,
)
from aoptools.search.stability.scan import Mode, ModeKind, Scan
from aoptools.search.stability.walls import MOST_STATES, Order, WallScan

_CYCLES = 3  # of walls that are followed to the state itself
_SHRUNK = 0.75  # the length of a higher domain, over what a free gas of walls gives it


class _PartnerScan(WallScan):
    def __init__(self, states: Sequence[Copies], gaps: Sequence[float], local: Scan) -> None:
        """The result comes first. The `gaps` are the energies of a cell above it."""
        super().__init__(states[0], local)
        self._states, self._gaps = states, gaps

    def _tangent(self, env: Environments, kind: ModeKind, tol: float) -> Tangent:
        def alike(state: Copies) -> Environments:
            if state is self.copies:
                return env
            return (env is self.copies.small and state.small) or state.whole

        left, right = (alike(self._states[i]) for i in kind.sides)
        return tangent_space(right, kind.sector, tol, left)

    def _candidates(self) -> Iterator[Mode]:
        others, deepest = range(1, len(self._states)), functools.cache(self.deepest)
        cycles = ([0, *x] for length in others for x in itertools.permutations(others, length))
        walls = ([ModeKind(Sector(), x) for x in zip(following(x), x, strict=True)] for x in cycles)
        found = filter(None, (self.joined([*map(deepest, x)]) for x in walls))
        yield from sorted(found, key=lambda x: x.energy / len(x.parts))[:_CYCLES]

    def _counts(self, mode: Mode) -> bool:
        """The gain must pay for the domains that lie higher."""
        cost = sum(self._gaps[x.kind.sides[1]] for x in mode.parts)
        return mode.gain > _SHRUNK * cost and super()._counts(mode)

    def domains(self, mode: Mode) -> list[tuple[CanonicalMPS, Excitation]]:
        return [(self._states[x.kind.sides[1]].mps, x.excitation) for x in mode.parts]


def _product_states(order: Order, seed: int) -> list[list[Array]]:
    """Those that may lead to partners; none if shifts of H make all of them."""
    if min(np.linalg.eigvalsh(x)[-1] for x in order.densities) < 1 - ORDER:
        return []
    plain = order.supercell.without_charges()
    Us = (dagger(plain.frame(i)) @ order.supercell.frame(i) for i in range(plain.N))
    own = [U @ x @ dagger(U) for U, x in zip(Us, order.densities, strict=True)]

    def is_like(vectors: Sequence[Array], densities: Sequence[Array], shift: int = 0) -> bool:
        overlaps = (np.vdot(v, densities[i - shift] @ v).real for i, v in enumerate(vectors))
        return bool(min(overlaps) > ORDER)

    known, unrelated, shifted = [own], list[list[Array]](), list[list[Array]]()
    rng, shifts = np.random.default_rng(seed), range(0, plain.N, plain.terms.period)
    for vectors in degenerate_states(*plain.finite_row, plain.N, rng):
        if not any(is_like(vectors, x) for x in known):
            known.append([np.outer(v, v.conj()) for v in vectors])
            is_shifted = any(is_like(vectors, own, shift) for shift in shifts)
            (shifted if is_shifted else unrelated).append(vectors)
    return (unrelated + shifted)[: MOST_STATES - 1] if unrelated else []


def _at_rest(problem: ChainProblem, lead: Lead, chi: int) -> Trial | None:
    """A higher state decays where the bonds have room for bubbles of the lower one."""
    sizes = dict.fromkeys(max(chi // n, SMALL_CHI) for n in (1, 2, 4))
    return next(
        (x for size in sizes if (x := problem.probe(lead, brief_effort(size))).is_at_rest), None
    )


def partners(problem: ChainProblem, result: Result) -> Iterator[Lead]:
    order = crystal_order(problem, result)
    if not order or order.strings or order.rotates_freely:
        return
    if not (starts := _product_states(order, problem.settings.seed)):
        return
    cell, mps = order.by_periods
    states, gaps = [copies_of(problem, cell, mps)], [0.0]
    known = [site_densities(mps, cell.shape)]
    for vectors in starts:
        if other := _at_rest(problem, Lead(cell, Start(product_state(cell, vectors))), mps.chi):
            gap = abs(other.outcome.iterate.energy - states[0].whole.energy)
            distance = min(max(map(norm, map(np.subtract, other.densities, x))) for x in known)
            if gap < DEGENERATE * cell.N and distance > ORDER:
                known.append(other.densities)
                states.append(copies_of(problem, cell, other.mps))
                gaps.append(gap)
    if len(states) > 1:
        scan = _PartnerScan(states, gaps, problem.once(local_scan, result))
        yield from escapes(problem, result, scan, unstable_modes(problem, result, scan))
