"""From the seeds to the best state: a race, and then its winner's way up to the full chi."""

from collections.abc import Iterator, Sequence

import numpy as np

from aoptools.algorithms.run import History, Iterate, Outcome, Settings, Stop
from aoptools.linalg.arrays import gaussian, norm
from aoptools.linalg.lbfgs import Memory
from aoptools.peps.ascent import FLAT, Candidate, ascent, recorded
from aoptools.peps.layers import bond_of, each_normalised, widened
from aoptools.peps.objectives import Objective
from aoptools.peps.race import Race, Seed, race_chi

DEFAULT_TOL = 1e-6
_NEGLIGIBLE = 0.02  # of the last change by chi: a smaller rise of the value is no progress
_AUDIT, _COLLAPSE = 15, 1e-2  # iterations between fresh environments; the fall that ends a run
_SHAKE = 1e-3  # takes a given state off any saddle point
_VANISHED = 1e-8  # the norm of a given tensor that lacks the symmetry of its ansatz


def _with_given(
    seeds: Sequence[Seed], given: Seed, is_own: bool, rng: np.random.Generator
) -> Sequence[Seed]:
    """A result of this very problem replaces the seed of its ansatz. Any other is one more."""
    objective, tensors = given.objective, given.objective.symmetrised(given.tensors)
    if min(norm(A) for column in tensors for A in column) < _VANISHED:
        return seeds
    noise = each_normalised(gaussian(rng, tensors.shape, tensors.dtype))
    tensors = each_normalised(tensors) + _SHAKE * noise
    alike = [x for x in seeds if x.objective.tiling.motions == objective.tiling.motions]
    if not (is_own and len(alike) == 1):
        return [*seeds, Seed(objective, tensors)]
    return [x._replace(objective=objective, tensors=tensors) if x is alike[0] else x for x in seeds]


def _stages(
    state: Candidate, change: float, settings: Settings, history: History
) -> Iterator[tuple[Candidate, bool]]:
    """Most of the way is cheap at a small chi, and what L-BFGS learns there holds at the next."""
    tol, budget, memory = settings.tol or DEFAULT_TOL, settings.max_iterations, Memory()
    cost = max(1, bond_of(state.tensors) / 3) ** 8  # an iteration must be worth its time
    while True:
        is_last = state.chi == settings.chi
        flat = 0 if is_last and settings.tol else cost * max(FLAT, _NEGLIGIBLE * abs(change))
        limit = budget if is_last else (len(history.steps) + budget) // 2
        yield state, False
        for step in recorded(ascent(state, tol, flat, memory), history, limit):
            yield step
            state = step[0]
        if is_last:
            return
        larger = state.at(min(2 * state.chi, settings.chi))
        state, change = larger, larger.value - state.value


def _audited_ascent(
    start: Candidate, change: float, settings: Settings, history: History
) -> tuple[Candidate, bool]:
    """The last state, and whether it is the top.

    An ascent can carry its environment along after another phase of <A|A> has taken over, and then
    improves a state that is not there. Fresh environments notice, and the run ends before that.
    """
    sound, here, is_top = [start], start, False
    for count, (state, is_top) in enumerate(_stages(start, change, settings, history), 1):
        is_due = count % _AUDIT == 0 or (is_top and state is not sound[-1])
        fresh = Candidate(state.objective, state.tensors, state.chi) if is_due else state
        if min(state.value, fresh.value) < here.value - _COLLAPSE:
            resting = [x for x in sound if x.is_resting and not settings.tol]
            return (resting or sound)[-1].at(settings.chi), bool(resting)
        if is_due:
            sound.append(state)
        here = state
    return here, is_top


def optimise(
    seeds: Sequence[Seed],
    D: int,
    settings: Settings,
    history: History,
    rng: np.random.Generator,
    given: Seed | None = None,
    is_own: bool = False,
) -> tuple[Objective, Outcome]:
    """A run that had got past the race goes on from the `given` state, at the chi that it had."""
    tol, budget = settings.tol or DEFAULT_TOL, settings.max_iterations
    if given and history.steps and history.steps[-1].chi > race_chi(D):
        state, change = Candidate(given.objective, given.tensors, history.steps[-1].chi), 0.0
    else:
        seeds = _with_given(seeds, given, is_own, rng) if given else seeds
        _, state, change, _ = Race(seeds, settings, history, rng).winner(D)

    state, is_top = _audited_ascent(state, change, settings, history)
    mend = "chi, or try another seed" if len(history.steps) < budget else "max_iterations"
    problem = (
        f"Not converged after {len(history.steps)} iterations: the gradient is "
        f"{state.residual:.1e}, and tol is {tol:.1e}. Raise {mend}."
    )
    iterate = Iterate(
        widened(state.tensors, [D] * 4), state.chi, state.residual, energy=-state.value
    )
    outcome = Outcome(iterate) if is_top else Outcome(iterate, Stop.STALLED, problem)
    return state.objective, outcome
