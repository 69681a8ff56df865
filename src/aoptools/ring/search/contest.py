"""Rival phases of a chain. Near a first-order transition, each of them is stable.

A small chi favours the phase of least entanglement. So a trial that has more to gain goes on to
larger chi, until it falls behind the result, overtakes it, or turns into it.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from aoptools.linalg.arrays import Array
from aoptools.models.products import Product
from aoptools.ring.cells.limits import fits
from aoptools.ring.cells.supercell import Supercell
from aoptools.ring.rules import RULES
from aoptools.ring.search.escape import finish_chain
from aoptools.ring.search.finish import Finish
from aoptools.ring.search.loops import Loop, loop_length
from aoptools.ring.search.starts import moved_start, product_start
from aoptools.ring.search.trials import Trials, breaks_shift
from aoptools.ring.solvers.accuracy import Accuracy
from aoptools.ring.solvers.canonical import CANONICAL
from aoptools.ring.solvers.iteration import Iterate, Log, Settings, Start, converge
from aoptools.ring.solvers.mixed import MixedRing
from aoptools.ring.solvers.uniform import UniformState
from aoptools.ring.states.expectation import Means


def _term_energies(supercell: Supercell, mean: Callable[[Product], complex]) -> Array:
    """Of the terms of each range. Some jump at a transition, but none under a symmetry."""
    period = supercell.terms.period
    sums: dict[int, Array] = defaultdict(lambda: np.zeros(period))
    for term in supercell.model._placed_products(supercell.N):
        sums[term.last - term.first][term.first % period] += mean(term).real
    return np.sort(list(sums.values())) * period / supercell.N / supercell.terms.scale


@dataclass(frozen=True, eq=False)
class _Phase:
    supercell: Supercell
    iterate: Iterate

    @cached_property
    def bounds(self) -> Array:
        """Of the value per site that an infinite chi would reach."""
        ring = MixedRing.of(self.supercell.hamiltonian, self.iterate.A, 1e-8)
        return (ring.value + np.multiply(RULES.loss, Accuracy(ring).loss)) / self.supercell.N

    @cached_property
    def _energies(self) -> Array:
        state = self.iterate.A
        means = Means(self.supercell, UniformState.of(state.lefts, state.centres[0]))
        return _term_energies(self.supercell, means.of)

    def differs(self, other: "_Phase") -> bool:
        if self.supercell.model._twist != other.supercell.model._twist:
            return False
        return self.lacks(other._energies)

    def lacks(self, energies: Array) -> bool:
        return bool(abs(self._energies - energies).max() > RULES.latent)


def _grown(supercell: Supercell, start: Start, chi: int, seed: int) -> _Phase | None:
    """It relaxes at no smaller chi, which might cut through a multiplet and bend it to order."""
    brief = replace(Settings(chi, seed=seed).briefly(log := Log()), stage_iterations=0)
    outcome = converge(CANONICAL, supercell.cell, brief, start, log)
    is_at_rest = outcome.iterate.residual < outcome.truncation or not outcome.problem
    return _Phase(supercell, outcome.iterate) if is_at_rest else None


def _disorder(base: Supercell) -> Iterator[tuple[Supercell, Start]]:
    """The fields' own state. Among product states, order wins long before the transition."""
    terms = base.terms
    levels, states = zip(*(np.linalg.eigh(terms.field(i)) for i in range(base.N)), strict=True)
    if all(len(x) == 1 or x[1] - x[0] > RULES.distinct * terms.scale for x in levels):
        yield base, product_start(base, [x[:, 0] for x in states])


def _rivals(
    own: _Phase, value: float, trials: Trials, is_own_trial: bool, seed: int
) -> Iterator[tuple[Supercell, Start]]:
    leader, *_ = found = trials(RULES.quick)
    seen = [own]
    for trial in sorted(found, key=lambda x: x.length):
        chi = trial.iterate.chi
        has_more = not is_own_trial or trial.gain(chi) > RULES.promise * leader.gain(chi)
        is_frustrated = trial.superposed or breaks_shift(leader.densities, trial.subject)
        is_sound = not is_frustrated and trial.iterate.residual < RULES.misfit
        if has_more and is_sound and trial.value + RULES.promise * trial.error > value:
            phase = _Phase(trial.subject, trial.iterate)
            if all(map(phase.differs, seen)):
                seen.append(phase)
                yield trial.subject, trial.iterate.A
    base: Supercell = min((x.subject for x in found), key=lambda x: x.N)
    if base.fixed or math.prod(base.model._dimensions(base.terms.span)) <= 4:
        return  # a pair of spins 1/2 has no first-order transition that product states miss
    yield from _disorder(base)
    base = replace(base, model=own.supercell.model).with_length(base.terms.period)
    if length := loop_length(base):
        loop = Loop(base, length, seed)
        if own.lacks(_term_energies(base, loop.mean)):
            yield from loop.starts()


def _duel(
    own: _Phase, supercell: Supercell, start: Start, seed: int
) -> tuple[_Phase, _Phase | None]:
    """The leader, and the other if no chi has told them apart."""
    top, chi, mine, rival = max(own.iterate.chi, RULES.large), RULES.scout, own, None
    while chi <= top and fits(supercell.cell, chi):
        rival = _grown(supercell, start, chi, seed)
        if not rival or not rival.differs(own):
            return own, None
        if chi > mine.iterate.chi and rival.bounds[1] > mine.bounds[0]:
            mine = _grown(own.supercell, own.iterate.A, chi, seed) or mine
        if rival.bounds[1] < mine.bounds[0]:
            return own, None
        if rival.bounds[0] > mine.bounds[1] or not rival.differs(mine):
            return rival, None
        start, chi = rival.iterate.A, min(2 * chi, top) if chi < top else 2 * chi
    return (rival, mine) if rival and rival.bounds.sum() > mine.bounds.sum() else (own, rival)


def in_best_phase(
    asked: Supercell, result: Finish, trials: Trials, is_fresh: bool, settings: Settings, log: Log
) -> Finish:
    """`is_fresh` says that the result comes from the trials, and not from a given start."""
    own = _Phase(result.subject, result.outcome.iterate)
    for supercell, start in _rivals(own, result.value, trials, is_fresh, settings.seed):
        if len(log.steps) >= settings.max_iterations:
            break
        leader, other = _duel(own, supercell, start, settings.seed)
        if leader is not own:
            start = leader.iterate.A
            if asked.conserve or not (asked.free or asked.N % supercell.N == 0):
                return result.flagged(
                    "Another phase has a lower energy. Leave N and conserve out to get it."
                )
            if not asked.free:
                target = supercell.repeated(asked.N // supercell.N, asked.whole)
                supercell, start = target, moved_start(start, supercell, target)
            result = finish_chain(supercell, settings, start, log, explore=False)
            own = _Phase(result.subject, result.outcome.iterate)
            if own.differs(leader):
                return result.flagged(
                    f"Another phase is lower at chi = {leader.iterate.chi}, and a smaller chi "
                    "does not hold it. Raise chi."
                )
        if other:
            chi, doubt = other.iterate.chi, np.ptp([leader.bounds, other.bounds])
            return result.flagged(
                f"Two phases have the same energy within {doubt * supercell.terms.scale:.0e} at "
                f"chi = {chi}: this is close to a first-order transition. Try a chi above {chi}."
            )
    return result
