"""Leave a state that cannot be the ground state, or else flag it."""

import functools
import math
from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from aoptools.ring.cells.supercell import Supercell
from aoptools.ring.rules import RULES
from aoptools.ring.search.finish import Finish, finish
from aoptools.ring.search.seeding import seeded
from aoptools.ring.search.spirals import currentless, spiral_of, unwound
from aoptools.ring.search.stability import Check, Instability
from aoptools.ring.solvers.canonical import CANONICAL
from aoptools.ring.solvers.iteration import Log, Settings, Start, converge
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
    return finish(supercell, supercell.cell, supercell.N, settings, start, log, explore)


def _escapes(
    result: Finish, found: Instability, chi: int, is_free: bool
) -> Iterator[tuple[Supercell, Start]]:
    """In the same cell; then, if the cell is free, in a spiral or a cell that fits the wave."""
    source: Supercell = result.subject
    changes, k = source.symmetry.group.unpacked(found.sector.charge), found.excitation.k
    if changes.any() and source.conserve:
        return
    same = source.keeping(changes == 0)
    targets = [(same, k)]
    if is_free:
        pitch = k * source.terms.period / source.N
        if abs(math.sin(k)) > RULES.near_axis and (spiral := spiral_of(same)):
            steps = np.kron(np.eye(len(spiral.angles)), [[pitch], [-pitch]]) + spiral.angles
            turned = (replace(spiral, angles=tuple(x)) for x in steps.tolist())
            targets += [(replace(same, spiral=x), 0.0) for x in turned]
        most = max(2, 2 * RULES.thorough.sites // source.N)
        times = Fraction(k / (2 * math.pi)).limit_denominator(most).denominator
        targets.append((same.repeated(max(times, 2), whole=False), k))
    for target, momentum in targets:
        yield target, seeded(source, result.uniform, found, target, momentum, chi)


def _doubts(result: Finish, settings: Settings, is_free: bool) -> list[_Doubt]:
    supercell: Supercell = result.subject
    check, N, scale = Check(supercell, result.uniform, settings), supercell.N, supercell.terms.scale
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
            _escapes(result, found, settings.chi, is_free),
        )
        for found in check.instabilities()
    ]


def _way_out(
    result: Finish, doubts: list[_Doubt], settings: Settings, log: Log
) -> tuple[Supercell, Start] | None:
    """The first escape that keeps most of its promise in a brief run, or else the best."""
    best, most = None, RULES.rough * min(doubt.gain for doubt in doubts)
    for doubt in doubts:
        for supercell, start in doubt.escapes:
            if len(log.steps) >= settings.max_iterations:
                return None
            log.subject = supercell
            iterate = converge(CANONICAL, supercell.cell, settings.briefly(log), start, log).iterate
            gain = iterate.sure_value / supercell.N - result.value
            if os.environ.get("V"): print("   escape", doubt.reason[:40], doubt.gain, supercell.sizes, supercell.spiral and supercell.spiral.angles, gain, iterate.residual)
            if gain > most:
                best, most = (supercell, iterate.A), gain
            if gain > doubt.gain / 2:
                return best
    return best


def stabilised(result: Finish, settings: Settings, log: Log, is_free: bool) -> Finish:
    """`is_free` says whether the cell may change."""
    for attempt in range(RULES.attempts, -1, -1):
        if result.is_misfit and len(log.steps) >= settings.max_iterations:
            break
        if not (doubts := _doubts(result, settings, is_free)):
            break
        if attempt and (way := _way_out(result, doubts, settings, log)):
            rival = finish_chain(way[0], settings, way[1], log, explore=False)
            if rival.value > result.value:
                result = rival
                continue
        mend = "Raise chi" if is_free else "Leave N out, or raise chi"
        return result.flagged(
            f"The state is not the ground state: {doubts[0].reason}. "
            f"{mend}; or choose the filling with `fixed`."
        )
    return result
