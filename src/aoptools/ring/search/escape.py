"""Leave a state that cannot be the ground state, or else flag it."""

import functools
import itertools
import math
from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from aoptools.models.charges import NO_SYMMETRY, conserved
from aoptools.ring.cells.supercell import Supercell
from aoptools.ring.rules import RULES
from aoptools.ring.search.finish import SUPERPOSED, Finish, better, finish
from aoptools.ring.search.periods import Periods
from aoptools.ring.search.probes import essence
from aoptools.ring.search.seeding import seeded, walled
from aoptools.ring.search.spirals import currentless, spiral_of, unwound
from aoptools.ring.search.stability import Check, Valley
from aoptools.ring.search.starts import collapsed
from aoptools.ring.search.trials import Trials
from aoptools.ring.search.walls import WallCheck, wall_checks
from aoptools.ring.solvers.canonical import CANONICAL
from aoptools.ring.solvers.iteration import DEFAULT_MAX_ITERATIONS, Log, Settings, Start, converge

_Lead = tuple[Supercell, Start]


class _Doubt(NamedTuple):
    gain: float  # that it promises, per site
    reason: str
    escapes: Iterator[_Lead]


def finish_chain(
    supercell: Supercell, settings: Settings, start: Start | None, log: Log, explore: bool = True
) -> Finish:
    if start and supercell.spiral and supercell.cell.dtype.kind == "c":
        supercell, start = unwound(supercell, settings, start, log)
    run = functools.partial(finish, supercell, supercell.cell, supercell.N)
    result = run(settings, start, log, explore)
    may_go_on = result.outcome.problem == SUPERPOSED and len(log.steps) < settings.max_iterations
    if not (may_go_on and (part := collapsed(result.uniform))):
        return result
    if result.outcome.truncation < RULES.gapless:  # room to spare would only mix the parts again
        settings = replace(settings, chi=max(A.columns.dimension for A in part.lefts))
    return better(result, run(settings, part, log, explore=False))


def _escapes(
    own: Supercell, check: Check, found: Valley, chi: int, is_free: bool
) -> Iterator[_Lead]:
    """In the same cell; then, if the cell is free, in a spiral or a cell that fits the wave."""
    source, k = check.supercell, found.excitation.k
    changes = source.symmetry.group.unpacked(0 if found.partner else found.sector.charge)
    if own.conserve and (changes.any() or source is not own):
        return
    if not is_free and source.sizes != own.sizes:
        return
    same = source.keeping(changes == 0)
    targets = [(same, k)]
    has_walls = isinstance(check, WallCheck)
    if is_free and (has_walls or not found.partner):
        pitch = k * source.terms.period / source.N
        may_turn = abs(math.sin(k)) > RULES.near_axis and not has_walls
        if may_turn and (spiral := spiral_of(same)):
            steps = np.kron(np.eye(len(spiral.angles)), [[pitch], [-pitch]])
            targets += [(replace(same, spiral=spiral.turned(x)), 0.0) for x in steps]
        most = 2 * RULES.thorough.sites // source.N
        if most > 1:
            times = Fraction(k / (2 * math.pi)).limit_denominator(most).denominator
            targets.append((same.repeated(max(times, 2), whole=False), k))
    for target, momentum in targets:
        if isinstance(check, WallCheck):
            for share in RULES.wall_shares:
                yield target, walled(check.domains(found), share * found.density, target, chi)
        else:
            yield target, seeded(source, check.state, found, target, momentum, chi)


class Stabiliser:
    def __init__(self, trials: Trials, settings: Settings, log: Log, is_free: bool) -> None:
        """`is_free` says whether the cell may change."""
        self._trials, self._settings, self._log, self._is_free = trials, settings, log, is_free
        self._periods = Periods(trials, settings, log, is_free)
        self._stable: Finish | None = None
        self._tried: list[int] = []  # lengths of shorter cells

    def _allowance(self, supercell: Supercell) -> int:
        """The iterations that are left for it. Their cost grows as the spins 1/2 that it equals."""
        log, most = self._log, self._settings.max_iterations
        usual = self._trials(RULES.quick)[0].subject.cell.dimensions

        def cost(dimensions: tuple[int, ...]) -> float:
            spins, usual_spins = (sum(map(math.log2, x)) for x in (dimensions, usual))
            return max(1, spins / max(RULES.quick.sites, usual_spins))

        spent = sum(count * cost(x) for x, count in log.cells.items())
        left = RULES.budget * max(1, most / DEFAULT_MAX_ITERATIONS) - spent
        return min(int(left / cost(supercell.cell.dimensions)), most - len(log.steps))

    def _finish(self, supercell: Supercell, start: Start) -> Finish:
        last = len(self._log.steps) + self._allowance(supercell)
        settings = replace(self._settings, max_iterations=last)
        return finish_chain(supercell, settings, start, self._log, explore=False)

    def _check(self, result: Finish) -> Check:
        return Check(result.subject, essence(result), self._settings, self._periods.doubt)

    def _instabilities(self, result: Finish, own: Check) -> tuple[Check, list[Valley]]:
        """Where only truncation has made a crystal, its walls gain about what that has cost."""
        if valleys := own.instabilities():
            return own, valleys
        for check in wall_checks(
            result.subject, essence(result), self._settings, self._periods.doubt
        ):
            if valleys := [
                x for x in check.instabilities() if own.exceeds_error(x.gain / RULES.doubt)
            ]:
                return check, valleys
        return own, []

    def _doubts(self, result: Finish, check: Check) -> list[_Doubt]:
        supercell: Supercell = result.subject
        spiral, gain = currentless(supercell, result.uniform)
        if check.exceeds_error(gain):
            starts = [(replace(supercell, spiral=spiral), result.outcome.iterate.A)]
            reason = "it carries a current, so it is locked to a wrong period"
            return [_Doubt(gain / supercell.N, reason, iter(starts * self._is_free))]
        check, valleys = self._instabilities(result, check)
        reason = "it has an excitation of energy {:.2g}, so {} is lower"
        return [
            _Doubt(
                found.gain / supercell.N,
                reason.format(
                    found.energy * supercell.terms.scale,
                    "another share of the bands"
                    if found.partner and supercell.fixed
                    else "another filling or period",
                ),
                _escapes(supercell, check, found, self._settings.chi, self._is_free),
            )
            for found in valleys[: RULES.attempts]
        ]

    def _leads(self, result: Finish, doubts: list[_Doubt]) -> Iterator[_Lead]:
        """Brief runs that keep most of their promise, then the best other, then short cells."""
        modest: list[tuple[float, _Lead]] = []
        for doubt in doubts:
            for supercell, start in doubt.escapes:
                if self._allowance(supercell) < 2 * RULES.brief:  # it could not be finished
                    continue
                self._log.subject, brief = supercell, self._settings.briefly(self._log)
                iterate = converge(CANONICAL, supercell.cell, brief, start, self._log).iterate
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
                    self._stable = rival
                    return rival
            if gain > RULES.rough * doubts[0].gain and rival.value > best.value:
                best = rival
        return best

    def _mend(self, supercell: Supercell) -> str:
        first = "Raise chi" if self._is_free else "Leave N out, or raise chi"
        first += " or max_iterations" * (self._allowance(supercell) < 2 * RULES.brief)
        first = "Leave conserve out" if supercell.conserve else first
        if supercell.fixed:
            return first
        if conserved(supercell.model, NO_SYMMETRY, discrete=False).charges:
            return f"{first}; or choose the filling with `fixed`"
        return f"{first}; if that changes nothing, the order is incommensurate"

    def stabilised(self, result: Finish) -> Finish:
        periods = self._periods
        for attempt in range(RULES.attempts, -1, -1):
            checked = result = periods.best(result, is_unstable=False)
            if result.is_misfit and len(self._log.steps) >= self._settings.max_iterations:
                return result
            doubts = [] if result is self._stable else self._doubts(result, self._check(result))
            if doubts and attempt:
                result = periods.best(result, is_unstable=True)
                # The long cells have been tried, and an escape would only seek another.
                if result is checked and not periods.doubt:
                    result = self._escaped(result, doubts)
            if result is checked:
                if not (result.outcome.gave_up and attempt and self._allowance(result.subject) > 0):
                    break
                # Nothing better is in sight, so this cell is worth the wait.
                self._settings = replace(periods.eased(self._settings), patience=math.inf)
                result = self._finish(result.subject, result.outcome.iterate.A)
        result = periods.with_doubt(result)
        if not doubts:
            return result
        mend = self._mend(result.subject)
        return result.flagged(f"The state is not the ground state: {doubts[0].reason}. {mend}.")
