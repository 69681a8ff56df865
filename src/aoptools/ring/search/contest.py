"""Rival phases of a chain. Near a first-order transition, each of them is stable.

A small chi favours the phase of least entanglement. So a trial that has more to gain goes on to
larger chi, until it falls behind the result, overtakes it, or turns into it.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import ClassVar

import numpy as np

from aoptools.formulas.products import Product
from aoptools.linalg.arrays import Array
from aoptools.ring.cells.cell import Cell
from aoptools.ring.cells.limits import fits
from aoptools.ring.cells.supercell import Supercell
from aoptools.ring.rules import RULES
from aoptools.ring.search.escape import finish_chain
from aoptools.ring.search.finish import Finish, better
from aoptools.ring.search.laws import law_weights, other_values
from aoptools.ring.search.loops import Loop, loop_length
from aoptools.ring.search.starts import moved_start, product_start
from aoptools.ring.search.trials import Trials, breaks_shift
from aoptools.ring.solvers.accuracy import Accuracy
from aoptools.ring.solvers.canonical import CANONICAL
from aoptools.ring.solvers.iteration import Iterate, Log, Outcome, Settings, Start, converge
from aoptools.ring.solvers.mixed import MixedRing
from aoptools.ring.solvers.uniform import UniformState
from aoptools.ring.states.expectation import Means

_ROUNDING = 1e-9


def _term_energies(supercell: Supercell, mean: Callable[[Product], complex]) -> Array:
    """Of the terms of each range. Some jump at a transition, but none under a symmetry."""
    period = supercell.terms.period
    sums: dict[int, Array] = defaultdict(lambda: np.zeros(period))
    for term in supercell.model.placed_products(supercell.N, RULES.outline):
        sums[term.last - term.first][term.first % period] += mean(term).real
    return np.sort(list(sums.values())) * period / supercell.N / supercell.terms.scale


@dataclass(frozen=True, eq=False)
class _Phase:
    supercell: Supercell
    iterate: Iterate
    uniform: UniformState | None = None  # of that iterate, if it is known
    _larger: dict[int, "_Phase | None"] = field(default_factory=dict)

    @property
    def value(self) -> float:
        return self.iterate.value / self.supercell.N

    @property
    def start(self) -> Start:
        """Its baths may belong to another cell."""
        return self.iterate.A._replace(baths=(None, None))

    @cached_property
    def bounds(self) -> Array:
        """Of the value per site that an infinite chi would reach."""
        ring = MixedRing.of(self.supercell.hamiltonian, self.start, 1e-8)
        return (ring.value + np.multiply(RULES.loss, Accuracy(ring).loss)) / self.supercell.N

    @cached_property
    def energies(self) -> Array:
        state = self.iterate.A
        uniform = self.uniform or UniformState.of(state.lefts, state.centres[0])
        return _term_energies(self.supercell, Means(self.supercell, uniform).of)

    @cached_property
    def laws(self) -> Array:
        return law_weights(self.supercell, self.iterate.A)

    def regrown(self, chi: int, seed: int) -> "_Phase | None":
        """Every rival asks for the same."""
        if chi not in self._larger:
            self._larger[chi] = _Rival(self.supercell, self.iterate.A).grown(chi, seed)
        return self._larger[chi]

    def differs(self, other: "_Phase") -> bool:
        if self.supercell.model.twist != other.supercell.model.twist:
            return False
        return self.lacks(other.energies) or self.breaks_laws(other)

    def breaks_laws(self, other: "_Phase") -> bool:
        return bool((abs(self.laws - other.laws) > 0.5).any())

    def may_beat(self, other: "_Phase") -> bool:
        """Of two exact states with one energy, either will do."""
        return bool(self.bounds[1] > other.bounds[0] + _ROUNDING)

    def lacks(self, energies: Array) -> bool:
        return bool(abs(self.energies - energies).max() > RULES.latent)


@dataclass(frozen=True)
class _Rival:
    supercell: Supercell
    start: Start
    first_chi: ClassVar[int] = RULES.scout

    def _outcome(self, cell: Cell, chi: int, seed: int) -> Outcome:
        """It relaxes at no smaller chi, which might cut a multiplet and bend it to order."""
        brief = replace(Settings(chi, seed=seed).briefly(log := Log()), stage_iterations=0)
        return converge(CANONICAL, cell, brief, self.start, log)

    def grown(self, chi: int, seed: int) -> _Phase | None:
        outcome = self._outcome(self.supercell.cell, chi, seed)
        return _Phase(self.supercell, outcome.iterate) if outcome.is_at_rest else None

    def stays_apart(self, grown: _Phase, own: _Phase) -> bool:
        return grown.differs(own)


@dataclass(frozen=True)
class _HeldRival(_Rival):
    """Another value of a conservation law."""

    cell: Cell  # with a penalty on all other values
    first_chi = 2 * RULES.scout  # a flux takes a factor of two of the bond

    def grown(self, chi: int, seed: int) -> _Phase:
        return _Phase(self.supercell, self._outcome(self.cell, chi, seed).iterate)

    def stays_apart(self, grown: _Phase, own: _Phase) -> bool:
        return grown.breaks_laws(own)


def _disorder(base: Supercell) -> Iterator[_Rival]:
    """The fields' own state. Among product states, order wins long before the transition."""
    terms = base.terms
    levels, states = zip(*(np.linalg.eigh(terms.field(i)) for i in range(base.N)), strict=True)
    if all(len(x) == 1 or x[1] - x[0] > RULES.distinct * terms.scale for x in levels):
        yield _Rival(base, product_start(base, [x[:, 0] for x in states]))


def _rivals(
    own: _Phase, value: float, trials: Trials, is_own_trial: bool, seed: int
) -> Iterator[_Rival]:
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
                yield _Rival(trial.subject, trial.iterate.A)
    base: Supercell = min((x.subject for x in found), key=lambda x: x.N)
    if max(base.terms.dimensions) ** base.terms.span <= 4:
        return  # a pair of spins 1/2 has no first-order transition that product states miss
    base = replace(base, model=own.supercell.model)
    if not base.fixed:
        base = base.with_length(base.terms.period)
        yield from _disorder(base)
        loop = Loop(base, length, seed) if (length := loop_length(base)) else None
        if loop and own.lacks(_term_energies(base, loop.mean)):
            yield from (_Rival(*x) for x in loop.starts())
    # Without a loop, nothing else would try such a value in a longer cell.
    for x in [base, base.with_length(2 * base.N)] if base.fixed else [base]:
        yield from (_HeldRival(x, A, cell) for cell, A in other_values(x, own.laws, seed))


def _duel(own: _Phase, entry: _Rival, seed: int) -> tuple[_Phase, _Phase | None]:
    """The leader, and the other if no chi has told them apart."""
    top, chi, mine, rival = max(own.iterate.chi, RULES.large), entry.first_chi, own, None
    while chi <= top and fits(entry.supercell.cell, chi):
        rival = entry.grown(chi, seed)
        if not rival or not entry.stays_apart(rival, own):
            return own, None
        if chi > mine.iterate.chi and rival.may_beat(mine):
            mine = own.regrown(chi, seed) or mine
        if not rival.may_beat(mine):
            return own, None
        is_ahead = rival.value > mine.value + _ROUNDING and not mine.may_beat(rival)
        if is_ahead or not rival.differs(mine):
            return rival if rival.value > own.value + _ROUNDING else own, None
        entry = replace(entry, start=rival.iterate.A)
        chi = min(2 * chi, top) if chi < top else 2 * chi
    if not rival or not rival.lacks(mine.energies):  # topological sectors may well be degenerate
        return own, None
    return (rival, mine) if rival.bounds.sum() > mine.bounds.sum() else (own, rival)


def _finished(asked: Supercell, phase: _Phase, settings: Settings, log: Log) -> Finish:
    def run(times: int) -> Finish:
        target = phase.supercell.repeated(times, asked.whole)
        start = moved_start(phase.start, phase.supercell, target)
        return finish_chain(target, settings, start, log, explore=False)

    if not asked.free:
        return run(asked.N // phase.supercell.N)
    result = run(1)
    may_go_on = result.is_misfit and len(log.steps) < settings.max_iterations
    return better(result, run(2)) if may_go_on else result


def in_best_phase(
    asked: Supercell, result: Finish, trials: Trials, is_fresh: bool, settings: Settings, log: Log
) -> Finish:
    """`is_fresh` says that the result comes from the trials, and not from a given start."""
    own = _Phase(result.subject, result.outcome.iterate, result.uniform)
    for entry in _rivals(own, result.value, trials, is_fresh, settings.seed):
        if len(log.steps) >= settings.max_iterations:
            break
        leader, other = _duel(own, entry, settings.seed)
        if leader is not own:
            if asked.conserve or not (asked.free or asked.N % leader.supercell.N == 0):
                return result.flagged(
                    "Another phase has a lower energy. Leave N and conserve out to get it."
                )
            result = _finished(asked, leader, settings, log)
            own = _Phase(result.subject, result.outcome.iterate, result.uniform)
            if own.differs(leader):
                return result.flagged(
                    f"Another phase is lower at chi = {leader.iterate.chi}, and a smaller chi "
                    "does not hold it. Raise chi."
                )
        if other:
            chi, doubt = other.iterate.chi, np.ptp([leader.bounds, other.bounds])
            return result.flagged(
                f"Two phases have the same energy within {doubt * asked.terms.scale:.0e} at "
                f"chi = {chi}: this is close to a first-order transition. Try a chi above {chi}."
            )
    return result
