"""Leave a state that cannot be the ground state, or else flag it."""

import functools
import itertools
import math
from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from aoptools.ring.cells.supercell import Supercell
from aoptools.ring.rules import RULES
from aoptools.ring.search.finish import SUPERPOSED, Finish, finish
from aoptools.ring.search.periods import Periods
from aoptools.ring.search.seeding import seeded
from aoptools.ring.search.spirals import currentless, spiral_of, unwound
from aoptools.ring.search.stability import Check, Valley
from aoptools.ring.search.starts import collapsed
from aoptools.ring.solvers.canonical import CANONICAL
from aoptools.ring.solvers.iteration import Log, Settings, Start, converge
from aoptools.ring.solvers.uniform import UniformState
import os


class _Doubt(NamedTuple):
    gain: float  # that it promises, per site
    reason: str
    escapes: Iterator[tuple[Supercell, Start]]


def finish_chain(
    supercell: Supercell, settings: Settings, start: Start | None, log: Log, explore: bool = True
) -> Finish:
    if start and supercell.spiral and supercell.cell.dtype.kind == "c":
        supercell, start = unwound(supercell, settings, start, log)
    run = functools.partial(finish, supercell, supercell.cell, supercell.N, settings)
    result = run(start, log, explore)
    may_go_on = result.outcome.problem == SUPERPOSED and len(log.steps) < settings.max_iterations
    if may_go_on and (part := collapsed(result.uniform)):
        return run(part, log, explore=False)
    return result


def _escapes(
    source: Supercell, state: UniformState, found: Valley, chi: int, is_free: bool
) -> Iterator[tuple[Supercell, Start]]:
    """In the same cell; then, if the cell is free, in a spiral or a cell that fits the wave."""
    changes, k = source.symmetry.group.unpacked(found.sector.charge), found.excitation.k
    if changes.any() and source.conserve:
        return
    same = source.keeping(changes == 0)
    targets = [(same, k)]
    if is_free:
        pitch = k * source.terms.period / source.N
        if abs(math.sin(k)) > RULES.near_axis and (spiral := spiral_of(same)):
            steps = np.kron(np.eye(len(spiral.angles)), [[pitch], [-pitch]])
            targets += [(replace(same, spiral=spiral.turned(x)), 0.0) for x in steps]
        most = max(2, 2 * RULES.thorough.sites // source.N)
        times = Fraction(k / (2 * math.pi)).limit_denominator(most).denominator
        targets.append((same.repeated(max(times, 2), whole=False), k))
    for target, momentum in targets:
        yield target, seeded(source, state, found, target, momentum, chi)


def _doubts(result: Finish, settings: Settings, is_free: bool, floor: float) -> list[_Doubt]:
    supercell: Supercell = result.subject
    check, N, scale = Check(supercell, result.uniform, settings, floor), supercell.N, supercell.terms.scale
    spiral, gain = currentless(supercell, result.uniform)
    if check.exceeds_error(gain):
        starts = [(replace(supercell, spiral=spiral), result.outcome.iterate.A)] * is_free
        reason = "it carries a current, so it is locked to a wrong period"
        return [_Doubt(gain / N, reason, iter(starts))]
    return [
        _Doubt(
            found.gain / N,
            f"it has an excitation of energy {found.excitation.energy * scale:.2g}, "
            "so a phase with another filling or period is lower",
            _escapes(supercell, check.state, found, settings.chi, is_free),
        )
        for found in check.instabilities()
    ]


def _escaped(result: Finish, doubts: list[_Doubt], settings: Settings, log: Log) -> Finish:
    """Finish the brief runs that keep most of their promise, and then the others that gain."""
    best, modest = result, []

    def leads() -> Iterator[tuple[Supercell, Start]]:
        for doubt in doubts:
            for supercell, start in doubt.escapes:
                if len(log.steps) >= settings.max_iterations:
                    return
                log.subject, brief = supercell, settings.briefly(log)
                iterate = converge(CANONICAL, supercell.cell, brief, start, log).iterate
                share = (iterate.sure_value / supercell.N - result.value) / doubt.gain
                if os.environ.get("V"): print("   escape", doubt.reason[:40], doubt.gain, supercell.sizes, supercell.spiral and supercell.spiral.angles, share, iterate.residual)
                if share > RULES.promise_kept:
                    yield supercell, iterate.A
                elif share > RULES.rough:
                    modest.append((iterate.sure_value / supercell.N, supercell, iterate.A))
        yield from (x[1:] for x in sorted(modest, key=lambda x: -x[0]))

    for supercell, start in itertools.islice(leads(), 2):
        if len(log.steps) < settings.max_iterations:
            rival = finish_chain(supercell, settings, start, log, explore=False)
            if rival.value > result.value and not rival.is_misfit:
                return rival
            best = max(best, rival, key=lambda x: x.value)
    return best


def stabilised(
    result: Finish, periods: Periods, settings: Settings, log: Log, is_free: bool, is_chosen: bool
) -> Finish:
    """`is_free` says whether the cell may change, and `is_chosen` whether the solver chose it."""
    doubts: list[_Doubt] = []
    for attempt in range(RULES.attempts, -1, -1):
        checked = periods.best(result, is_free, is_chosen, is_unstable=False)
        if checked.is_misfit and len(log.steps) >= settings.max_iterations:
            return checked
        doubts = _doubts(checked, settings, is_free, periods.doubt)
        result = periods.best(checked, is_free, is_chosen, bool(doubts))
        if result is checked and attempt:
            result = _escaped(checked, doubts, settings, log)
        if result is checked:
            if not (result.outcome.gave_up and len(log.steps) < settings.max_iterations):
                break
            # Nothing better is in sight, so this cell is worth the wait.
            settings, start = replace(settings, patience=math.inf), result.outcome.iterate.A
            result = finish_chain(result.subject, settings, start, log, explore=False)
        is_chosen = is_free
    if not doubts:
        return periods.with_doubt(result)
    mend = "Raise chi" if is_free else "Leave N out, or raise chi"
    return result.flagged(
        f"The state is not the ground state: {doubts[0].reason}. "
        f"{mend}; or choose the filling with `fixed`."
    )
