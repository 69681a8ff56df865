"""From a checked chain to its ground state. Public calls and pipeline points both come here."""

import functools
import math
from dataclasses import replace

import numpy as np

from aoptools.errors import InputError, brief
from aoptools.linalg.arrays import dagger
from aoptools.models.mpo import operator_row
from aoptools.models.terms import Terms
from aoptools.ring.finish import Finish, finish, finish_best
from aoptools.ring.hamiltonian import HamiltonianCell
from aoptools.ring.iteration import Log, Method, Outcome, Settings, Start, converge, product_start
from aoptools.ring.limits import MAX_ENTRIES, check_memory
from aoptools.ring.meanfield import product_states
from aoptools.ring.mps import UniformState, on_site, repeated
from aoptools.ring.result import Run
from aoptools.ring.state import State
from aoptools.ring.supercell import Supercell
from aoptools.ring.trials import Candidate, Trial, ranked

# Trial cells, as their most sites and most states.
_QUICK_CELLS, _LONG_CELLS = (4, 2**12), (8, 2**8)


def _trial_lengths(terms: Terms, chi: int, thorough: bool) -> list[int]:
    lengths = {terms.period}
    for sites, states in (_QUICK_CELLS, _LONG_CELLS)[: 1 + thorough]:
        room = min(states, MAX_ENTRIES / chi**2)
        multiples = range(terms.period, max(sites, 2 * terms.period) + 1, terms.period)
        lengths |= {n for n in multiples if terms.dimension**n <= room}
    return sorted(lengths)


def _trials(supercell: Supercell, settings: Settings, thorough: bool = False) -> list[Trial]:
    terms = supercell.terms
    periods = _trial_lengths(terms, settings.chi, thorough)
    row = operator_row(terms, -1 / terms.scale)
    cells = {n: HamiltonianCell(row * (n // terms.period), terms.span) for n in periods}
    rng = np.random.default_rng(settings.seed)
    states = product_states(row, terms.span, periods, rng)
    return ranked(
        (Candidate(cells[len(x)], len(x), product_start(x)) for x in states), settings, thorough
    )


def _finish(
    supercell: Supercell, settings: Settings, start: Start | None, log: Log, explore: bool = True
) -> Finish:
    check_memory(supercell.cell, settings.chi)
    return finish(supercell.cell, supercell.N, settings, start, log, explore)


def _with_given_length(
    supercell: Supercell, settings: Settings, given: Start | None, log: Log
) -> Finish:
    trials, N = _trials(supercell, settings), supercell.N
    trial = next(trial for trial in trials if N % trial.length == 0)
    result = None if given is None else _finish(supercell, settings, given, log, explore=False)
    # A given start may be stuck in a phase that is not the lowest here.
    stuck = result and not supercell.epsilon and result.value < trial.value - 1e-9
    if result is None or (stuck and len(log.steps) < settings.max_iterations):
        start = trial.iterate.start._replace(left=repeated(trial.iterate.A, N // trial.length))
        fits = trial is trials[0] or trial.length == N
        result = _finish(supercell, settings, start if fits else None, log)
    best = trials[0]
    # Either the whole run does worse than a mere trial, or its own trial settled far behind.
    beaten = not supercell.epsilon and result.value < best.value - best.error - 1e-9
    beaten |= (
        trial.length == N
        and trial.iterate.residual < 0.1
        and trial.value < best.value - 3 * best.error - 1e-3
    )
    if N % best.length and (result.outcome.problem or beaten):
        advice = f"The state does not fit N = {N}: use N = {best.length}, or leave N out."
        problem = f"{advice} {result.outcome.problem}".strip()
        return result._replace(outcome=result.outcome._replace(problem=problem))
    return result


def _canonical(supercell: Supercell, settings: Settings, start: Start | None, log: Log) -> Finish:
    if not settings.grow:
        return _finish(supercell, settings, start, log, explore=False)
    if start is not None or not supercell.free:
        return _with_given_length(supercell, settings, start, log)

    def run(trial: Trial) -> Finish:
        return _finish(replace(supercell, N=trial.length), settings, trial.iterate.start, log)

    trials = functools.partial(_trials, supercell, settings)
    if supercell.epsilon:  # the trials' values belong to epsilon = 0
        return run(trials()[0])
    return finish_best(trials, run, log, settings.max_iterations)


def restart_length(initial: object, d: int, period: int, N: int | None) -> int:
    """The N of a run that starts from `initial`."""
    if not isinstance(initial, State) or initial.model._terms.dimension != d:
        raise InputError(f"initial must be a state with {d} states a site, not {brief(initial)}.")
    if N is not None and N % initial.N:
        raise InputError(f"N = {N} must be a multiple of {initial.N}, the initial state's N.")
    whole_turn = initial._supercell.is_rotated and initial.N % 2
    return N or math.lcm(initial.N * (2 if whole_turn else 1), period)


def _start_from(initial: State, supercell: Supercell) -> Start:
    left = repeated(initial._uniform.left, supercell.N // initial.N)
    for site in range(supercell.N):
        turn = dagger(supercell.rotation_of(site)) @ initial._supercell.rotation_of(site)
        left = on_site(turn, left, site)
    return Start(left, np.diag(initial.spectrum), initial.residual)


def solve_chain(
    supercell: Supercell,
    method: Method,
    settings: Settings,
    log: Log,
    initial: State | None = None,
) -> State:
    check_memory(supercell.cell, settings.chi)
    start = None if initial is None else _start_from(initial, supercell)
    outcome: Outcome
    if method.needs_mirror:
        outcome = converge(method, supercell.cell, settings, start, log)
        N, uniform = supercell.N, UniformState.of(outcome.iterate.A)
    else:
        N, outcome, uniform, *_ = _canonical(supercell, settings, start, log)
    return State(replace(supercell, N=N, free=False), uniform, Run.of(method.name, log, outcome))
