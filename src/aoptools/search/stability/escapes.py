"""From the instabilities of a result to leads."""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from fractions import Fraction
from functools import partial

import numpy as np

from aoptools.algorithms.run import Start
from aoptools.algorithms.vumps.descent import descent
from aoptools.algorithms.vumps.schedule import start_of
from aoptools.mps.environments import environments
from aoptools.mps.uniform import CanonicalMPS
from aoptools.operators.supercell import Supercell
from aoptools.search.chains.problem import ChainProblem
from aoptools.search.chains.spirals import spiral_of
from aoptools.search.leads import Lead, LeadKind, Result
from aoptools.search.problem import LARGE_CHI
from aoptools.search.rank import QUICK
from aoptools.search.stability.copies import ROUGH_TOL, Copies, essence
from aoptools.search.stability.scan import Mode, Scan
from aoptools.search.stability.starts import with_particles, with_walls
from aoptools.search.stability.walls import MOST_STATES, Order, WallScan

_MODES = 3  # that are followed
_SCAN_COST = 100  # iterations that cost about as much as the scan of an unstable state
_LONGEST = 16  # sites of a cell that fits a wave
_NEAR_AXIS = 0.05  # a momentum this close to 0 or pi needs no spiral
_DESCENT = 4  # steps
_WALL_SHARES = (1, 0.2, 5)  # of their foreseen density: a start often freezes again

_Escape = tuple[Supercell, Callable[[], CanonicalMPS]]


def copies_of(problem: ChainProblem, supercell: Supercell, mps: CanonicalMPS) -> Copies:
    settings = problem.settings
    is_hasty = bool(settings.tol or settings.error) or mps.chi > LARGE_CHI
    return Copies.of(supercell, mps, settings.chi, is_hasty)


def _order(_problem: ChainProblem, result: Result) -> Order:
    return Order(result.cell, essence(result))


def local_scan(problem: ChainProblem, result: Result) -> Scan:
    mps = problem.once(_order, result).mps
    return Scan(copies_of(problem, result.cell, mps), problem.resolution)


def unstable_modes(problem: ChainProblem, result: Result, scan: Scan) -> list[Mode]:
    """The most promising first; or any one, if no escape could follow."""
    most = None if problem.budget.affords_escape(result.cell.mpo) else 1
    if modes := list(itertools.islice(scan.instabilities(), most)):
        problem.budget.pay(result.cell.mpo, _SCAN_COST)
    return sorted(modes, key=lambda mode: -mode.gain)[:_MODES]


def local_modes(problem: ChainProblem, result: Result) -> list[Mode]:
    if not problem.is_worth_checking(result):
        return []
    return unstable_modes(problem, result, problem.once(local_scan, result))


def crystal_order(problem: ChainProblem, result: Result) -> Order | None:
    """None unless the result is locally stable, and may be a crystal that walls can melt.

    A long period has had its trials if H has no U(1) charge. One that needs all of chi is
    a gapless state in a long cell, and no crystal.
    """
    if result.cell.fixed_count or not problem.is_worth_checking(result):
        return None
    if problem.once(local_modes, result):
        return None
    order = problem.once(_order, result)
    may_be_long = order.mps.chi < problem.settings.chi and problem.has_u1_charge
    return order if order.translates <= MOST_STATES or may_be_long else None


def _cells(scan: Scan, mode: Mode) -> Iterator[tuple[Supercell, float]]:
    """The same cell; then a spiral, or a cell that fits the wave. Each with the wave's momentum."""
    source, k = scan.copies.supercell, mode.excitation.k
    changes = source.symmetry.group.counts(0 if mode.partner else mode.kind.sector.charge)
    yield (same := source.keeping(changes == 0)), k
    if mode.partner and not scan.has_walls:
        return
    if abs(math.sin(k)) > _NEAR_AXIS and not scan.has_walls and (spiral := spiral_of(same)):
        pitch = k * source.terms.period / source.N
        for step in np.kron(np.eye(len(spiral.angles)), [[pitch], [-pitch]]):
            yield replace(same, spiral=spiral.rotated(step)), 0.0
    if (most := _LONGEST // source.N) > 1:
        times = Fraction(k / (2 * math.pi)).limit_denominator(most).denominator
        yield same.repeated(max(times, 2), whole=False), k


def _escapes(scan: Scan, mode: Mode, chi: int) -> Iterator[_Escape]:
    for cell, k in _cells(scan, mode):
        if isinstance(scan, WallScan):
            for density in dict.fromkeys(min(1, x * mode.density) for x in _WALL_SHARES):
                yield cell, partial(with_walls, scan.domains(mode), density, cell, chi)
        else:
            source, mps = scan.copies.supercell, scan.copies.mps
            yield cell, partial(with_particles, source, mps, mode, cell, k, chi)


def _descended(cell: Supercell, mps: CanonicalMPS) -> Start:
    """From a bare start VUMPS may jump far uphill, and then fall back to the unstable state."""
    steps = descent(environments(cell.mpo, mps, ROUGH_TOL**2))
    *_, last = itertools.islice(steps, _DESCENT)
    return start_of(last)


def escapes(
    problem: ChainProblem, result: Result, scan: Scan, modes: Sequence[Mode]
) -> Iterator[Lead]:
    """The reason first. Then states with those excitations, and last the shorter trials."""
    if not modes:
        return
    supercell: Supercell = result.cell
    is_shared = supercell.fixed_count and modes[0].partner
    lower = "another share of the bands" if is_shared else "another filling or period"
    reason = (
        f"it has an excitation of energy {modes[0].energy * problem.unit:.2g}, so {lower} is lower"
    )
    proof = Lead(supercell, None, LeadKind.ESCAPE, modes[0].gain / supercell.N, reason)
    yield proof
    for mode in modes:
        for cell, build in _escapes(scan, mode, problem.settings.chi):
            lead = replace(proof, cell=cell, gain=mode.gain / supercell.N)
            if problem.budget.affords_escape(lead.cell.mpo) and problem.allows(cell):
                yield replace(lead, start=_descended(cell, build()))
    for trial in sorted(problem.trials(QUICK), key=lambda x: x.length):
        is_tried = any(x.length == trial.length for x in problem.followed)
        if trial.length < result.length and problem.is_free and not is_tried:
            yield replace(
                problem.lead_of(trial), kind=LeadKind.ESCAPE, gain=proof.gain, reason=reason
            )
