"""From the starts to the best state: a race, and then its winner's way up to the full chi."""

from collections.abc import Iterator, Sequence

import numpy as np

from aoptools.algorithms.run import History, Iterate, Outcome, Settings, Stop
from aoptools.linalg.arrays import gaussian, norm
from aoptools.linalg.lbfgs import Memory
from aoptools.peps.climb import FLAT, Trial, climb, recorded
from aoptools.peps.layers import bond_of, each_normalised, widened
from aoptools.peps.objectives import Objective
from aoptools.peps.race import Race, Start, heat_chi

DEFAULT_TOL = 1e-6
_NEGLIGIBLE = 0.02  # of the last change by chi: a valley that rises by less is flat
_AUDIT, _COLLAPSE = 15, 1e-2  # iterations between fresh environments; the fall that ends a run
_SHAKE = 1e-3  # takes a given state off any saddle point


def _with_given(
    starts: Sequence[Start], given: Start, is_own: bool, rng: np.random.Generator
) -> Sequence[Start]:
    """A result of this very problem replaces the start of its ansatz. Any other is one more."""
    objective, tensors = given.objective, given.objective.symmetrised(given.tensors)
    if min(norm(A) for column in tensors for A in column) < 1e-8:
        return starts
    noise = each_normalised(gaussian(rng, tensors.shape, tensors.dtype))
    tensors = each_normalised(tensors) + _SHAKE * noise
    alike = [x for x in starts if x.objective.tiling.motions == objective.tiling.motions]
    if not (is_own and len(alike) == 1):
        return [*starts, Start(objective, tensors)]
    return [
        x._replace(objective=objective, tensors=tensors) if x is alike[0] else x for x in starts
    ]


def _stages(
    trial: Trial, change: float, settings: Settings, log: History
) -> Iterator[tuple[Trial, bool]]:
    """Most of the way is cheap at a small chi, and what L-BFGS learns there holds at the next."""
    tol, budget, memory = settings.tol or DEFAULT_TOL, settings.max_iterations, Memory()
    cost = max(1, bond_of(trial.tensors) / 3) ** 8  # an iteration must be worth its time
    while True:
        is_last = trial.chi == settings.chi
        flat = 0 if is_last and settings.tol else cost * max(FLAT, _NEGLIGIBLE * abs(change))
        limit = budget if is_last else (len(log.steps) + budget) // 2
        yield trial, False
        for step in recorded(climb(trial, tol, flat, memory), log, limit):
            yield step
            trial = step[0]
        if is_last:
            return
        larger = trial.at(min(2 * trial.chi, settings.chi))
        trial, change = larger, larger.value - trial.value


def _summit(start: Trial, change: float, settings: Settings, log: History) -> tuple[Trial, bool]:
    """The last trial, and whether it is the top.

    A climb can carry its environment along after another phase of <A|A> has taken over, and then
    improves a state that is not there. Fresh environments notice, and the run ends before that.
    """
    sound, here, is_top = [start], start, False
    for count, (trial, is_top) in enumerate(_stages(start, change, settings, log), 1):
        is_due = count % _AUDIT == 0 or (is_top and trial is not sound[-1])
        fresh = Trial(trial.objective, trial.tensors, trial.chi) if is_due else trial
        if min(trial.value, fresh.value) < here.value - _COLLAPSE:
            resting = [x for x in sound if x.is_resting and not settings.tol]
            return (resting or sound)[-1].at(settings.chi), bool(resting)
        sound, here = [*sound, trial] if is_due else sound, trial
    return here, is_top


def optimise(
    starts: Sequence[Start],
    D: int,
    settings: Settings,
    log: History,
    rng: np.random.Generator,
    given: Start | None = None,
    is_own: bool = False,
) -> tuple[Objective, Outcome]:
    """A log that has got past the race goes on from the `given` state, at the chi that it had."""
    tol, budget = settings.tol or DEFAULT_TOL, settings.max_iterations
    if given and log.steps and log.steps[-1].chi > heat_chi(D):
        trial, change = Trial(given.objective, given.tensors, log.steps[-1].chi), 0.0
    else:
        starts = _with_given(starts, given, is_own, rng) if given else starts
        _, trial, change, _ = Race(starts, settings, log, rng).winner(D)

    trial, is_top = _summit(trial, change, settings, log)
    mend = "chi, or try another seed" if len(log.steps) < budget else "max_iterations"
    problem = (
        f"Not converged after {len(log.steps)} iterations: the gradient is {trial.residual:.1e}, "
        f"and tol is {tol:.1e}. Raise {mend}."
    )
    iterate = Iterate(
        widened(trial.tensors, [D] * 4), trial.chi, trial.residual, energy=-trial.value
    )
    return trial.objective, Outcome(iterate) if is_top else Outcome(iterate, Stop.STALLED, problem)
