"""Leave a state that cannot be the ground state, or else flag it."""

import functools
import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from aoptools.ring.cells.supercell import Supercell
from aoptools.ring.rules import RULES
from aoptools.ring.search.finish import SUPERPOSED, Finish, better, finish
from aoptools.ring.search.periods import Periods, eased, has_u1_charge
from aoptools.ring.search.probes import essence
from aoptools.ring.search.seeding import seeded, walled
from aoptools.ring.search.spirals import currentless, spiral_of, unwound
from aoptools.ring.search.stability import Check, Valley
from aoptools.ring.search.starts import collapsed
from aoptools.ring.search.trials import Trials
from aoptools.ring.search.walls import WallCheck, wall_checks
from aoptools.ring.solvers.canonical import CANONICAL
from aoptools.ring.solvers.iteration import DEFAULT_MAX_ITERATIONS, Log, Settings, Start, converge
from aoptools.ring.solvers.uniform import UniformState

_Lead = tuple[Supercell, Start]
_Escape = tuple[Supercell, Callable[[], Start]]


class _Doubt(NamedTuple):
    gain: float  # that it promises, per site
    reason: str
    escapes: list[_Escape]


def finish_chain(
    supercell: Supercell, settings: Settings, start: Start | None, log: Log, explore: bool = True
) -> Finish:
    if start and supercell.spiral and supercell.cell.dtype.kind == "c":
        supercell, start = unwound(supercell, settings, start, log)
    settings = eased(settings, supercell)
    run = functools.partial(finish, supercell, supercell.cell, supercell.N)
    result = run(settings, start, log, explore)
    may_go_on = result.outcome.problem == SUPERPOSED and len(log.steps) < settings.max_iterations
    if not (may_go_on and (part := collapsed(result.uniform))):
        return result
    if result.outcome.truncation < RULES.gapless:  # room to spare would only mix the parts again
        settings = replace(settings, chi=max(A.columns.dimension for A in part.lefts))
    return better(result, run(settings, part, log, explore=False))


def _targets(
    own: Supercell, source: Supercell, found: Valley, is_free: bool, has_walls: bool
) -> Iterator[tuple[Supercell, float]]:
    """The same cell; then, if the cell is free, a spiral or a cell that fits the wave. With k."""
    k = found.excitation.k
    changes = source.symmetry.group.unpacked(0 if found.partner else found.sector.charge)
    if own.conserve and (changes.any() or source is not own):
        return
    if not is_free and source.sizes != own.sizes:
        return
    yield (same := source.keeping(changes == 0)), k
    if not is_free or (found.partner and not has_walls):
        return
    if abs(math.sin(k)) > RULES.near_axis and not has_walls and (spiral := spiral_of(same)):
        pitch = k * source.terms.period / source.N
        for step in np.kron(np.eye(len(spiral.angles)), [[pitch], [-pitch]]):
            yield replace(same, spiral=spiral.turned(step)), 0.0
    if (most := 2 * RULES.thorough.sites // source.N) > 1:
        times = Fraction(k / (2 * math.pi)).limit_denominator(most).denominator
        yield same.repeated(max(times, 2), whole=False), k


def _escapes(own: Supercell, check: Check, found: Valley, chi: int, is_free: bool) -> list[_Escape]:
    targets = functools.partial(_targets, own, check.supercell, found, is_free)
    if isinstance(check, WallCheck):
        densities = dict.fromkeys(min(1, share * found.density) for share in RULES.wall_shares)
        rows = itertools.product(targets(has_walls=True), densities)
        domains = check.domains(found)
        return [
            (x, functools.partial(walled, domains, density, x, chi)) for (x, _), density in rows
        ]
    seed = functools.partial(seeded, check.supercell, check.state, found)
    return [(x, functools.partial(seed, x, k, chi)) for x, k in targets(has_walls=False)]


class Stabiliser:
    def __init__(self, trials: Trials, settings: Settings, log: Log, is_free: bool) -> None:
        """`is_free` says whether the cell may change."""
        self._trials, self._settings, self._log, self._is_free = trials, settings, log, is_free
        self._periods = Periods(trials, settings, log, is_free)
        self._judged: dict[UniformState, list[_Doubt]] = {}
        self._tried: list[int] = []  # lengths of shorter cells

    def _allowance(self, supercell: Supercell) -> int:
        """The iterations that are left for it."""
        log, most = self._log, self._settings.max_iterations
        usual = self._trials(RULES.quick)[0].subject.cell.size
        usual = max(usual, 2**RULES.quick.sites + RULES.overhead)
        spent = sum(count * max(size, usual) for size, count in log.work.items())
        left = usual * RULES.budget * max(1, most / DEFAULT_MAX_ITERATIONS) - spent
        return min(int(left / max(supercell.cell.size, usual)), most - len(log.steps))

    def _affords(self, supercell: Supercell) -> bool:
        """A brief run, and as much again to finish it."""
        return self._allowance(supercell) >= 2 * RULES.brief

    def _finish(self, supercell: Supercell, start: Start) -> Finish:
        last = len(self._log.steps) + self._allowance(supercell)
        settings = replace(self._settings, max_iterations=last)
        result = finish_chain(supercell, settings, start, self._log, explore=False)
        if not (result.is_misfit and last <= len(self._log.steps) < self._settings.max_iterations):
            return result
        share = RULES.budget / DEFAULT_MAX_ITERATIONS
        return result.flagged(
            f"The search for a better state has used up its {share:.0%} of max_iterations. "
            "Try three times as many."
        )

    def _check(self, result: Finish) -> Check:
        return Check(result.subject, essence(result), self._settings, self._periods.doubt)

    def _instabilities(self, own: Check) -> tuple[Check, list[Valley]]:
        """The most promising first; or any one, if no escape could follow.

        Where only truncation has made a crystal, its walls gain about what that has cost.
        """
        most = None if self._affords(own.supercell) else 1
        for check in itertools.chain([own], wall_checks(*own.given)):
            found = check.instabilities()
            found = (x for x in found if check is own or own.exceeds_error(x.gain / RULES.doubt))
            if valleys := sorted(itertools.islice(found, most), key=lambda x: -x.gain):
                self._log.work[own.supercell.cell.size] += RULES.check
                return check, valleys
        return own, []

    def _doubts(self, result: Finish, check: Check | None = None) -> list[_Doubt]:
        if result.uniform not in self._judged:
            self._judged[result.uniform] = self._raised(result, check or self._check(result))
        return self._judged[result.uniform]

    def _raised(self, result: Finish, check: Check) -> list[_Doubt]:
        supercell: Supercell = result.subject
        spiral, gain = currentless(supercell, result.uniform)
        if check.exceeds_error(gain):
            escape = replace(supercell, spiral=spiral), lambda: result.outcome.iterate.A
            reason = "it carries a current, so it is locked to a wrong period"
            return [_Doubt(gain / supercell.N, reason, [escape] * self._is_free)]
        check, valleys = self._instabilities(check)
        has_shares = supercell.fixed and valleys and valleys[0].partner
        lower = "another share of the bands" if has_shares else "another filling or period"
        return [
            _Doubt(
                found.gain / supercell.N,
                f"it has an excitation of energy {found.energy * supercell.terms.scale:.2g}, "
                f"so {lower} is lower",
                _escapes(supercell, check, found, self._settings.chi, self._is_free),
            )
            for found in valleys[: RULES.attempts]
        ]

    def _leads(self, result: Finish, doubts: list[_Doubt]) -> Iterator[_Lead]:
        """Brief runs that keep most of their promise, then the best other, then short cells."""
        modest: list[tuple[float, _Lead]] = []
        for doubt in doubts:
            for supercell, start in doubt.escapes:
                if not self._affords(supercell):
                    continue
                self._log.subject, brief = supercell, self._settings.briefly(self._log)
                iterate = converge(CANONICAL, supercell.cell, brief, start(), self._log).iterate
                gain = iterate.sure_value / supercell.N - result.value
                if gain > RULES.promise_kept * doubt.gain:
                    yield supercell, iterate.A
                elif gain > -doubt.gain:
                    modest.append((gain, (supercell, iterate.A)))
        if modest:
            yield max(modest, key=lambda x: x[0])[1]
        if self._is_free and not result.subject.conserve:
            shorter = (x for x in self._trials(RULES.quick) if x.length < result.length)
            for trial in sorted(shorter, key=lambda x: x.length):
                if trial.length not in self._tried:
                    self._tried.append(trial.length)
                    yield trial.subject, trial.iterate.A

    def _escaped(self, result: Finish, doubts: list[_Doubt]) -> Finish:
        """A locked state needs less of chi, so the right phase may even come out higher.

        That one is known by its stability, and by an error that covers the difference and a
        share of the promise.
        """
        best = result
        for lead in itertools.islice(self._leads(result, doubts), RULES.attempts):
            if self._allowance(lead[0]) <= 0:
                break
            rival = self._finish(*lead)
            gain = rival.value - result.value
            if not rival.is_misfit:
                if gain > RULES.promise_kept * doubts[0].gain:
                    return rival
                check, missed = self._check(rival), doubts[0].gain / RULES.doubt**2 - gain
                if not (check.exceeds_error(missed * rival.length) or self._doubts(rival, check)):
                    return rival
            if gain > RULES.rough * doubts[0].gain and rival.value > best.value:
                best = rival
        return best

    def _mend(self, supercell: Supercell) -> str:
        first = "Raise chi" if self._is_free else "Leave N out, or raise chi"
        first += " or max_iterations" * (not self._affords(supercell))
        first = "Leave conserve out" if supercell.conserve else first
        if supercell.fixed:
            return first
        if has_u1_charge(supercell):
            return f"{first}; or choose the filling with `fixed`"
        return f"{first}; if that changes nothing, the order is incommensurate"

    def stabilised(self, result: Finish) -> Finish:
        periods = self._periods
        for attempt in range(RULES.attempts, -1, -1):
            checked = result = periods.best(result, is_unstable=False)
            if result.is_misfit and self._allowance(result.subject) <= 0:
                return result
            doubts = self._doubts(result)
            if doubts and attempt:
                result = periods.best(result, is_unstable=True)
                # The long cells have been tried, and an escape would only seek another.
                if result is checked and not periods.doubt:
                    result = self._escaped(result, doubts)
            if result is checked:
                if not (result.outcome.gave_up and attempt and self._allowance(result.subject) > 0):
                    break
                # Nothing better is in sight, so this cell is worth the wait.
                self._settings = replace(self._settings, patience=math.inf)
                result = self._finish(result.subject, result.outcome.iterate.A)
        result = periods.with_doubt(result)
        if not doubts:
            return result
        mend = self._mend(result.subject)
        return result.flagged(f"The state is not the ground state: {doubts[0].reason}. {mend}.")
