"""From the starts to the best state: a race, and then its winner's way up to the full chi."""

from collections.abc import Sequence

import numpy as np

from aoptools.linalg.arrays import gaussian, norm
from aoptools.linalg.lbfgs import Memory
from aoptools.peps.climb import FLAT, Trial, climb, recorded
from aoptools.peps.layers import each_normalised, widened
from aoptools.peps.objectives import Objective
from aoptools.peps.race import Race, Start, heat_chi
from aoptools.ring.solvers.iteration import Iterate, Log, Outcome, Settings

DEFAULT_TOL = 1e-6
_NEGLIGIBLE = 0.02  # of the last change by chi: a valley that rises by less is flat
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


def optimise(
    starts: Sequence[Start],
    D: int,
    settings: Settings,
    log: Log,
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

    # Most of the way is cheap at a small chi, and what L-BFGS learns there holds at the next.
    memory: Memory = []
    while True:
        is_last = trial.chi == settings.chi
        flat = 0 if is_last and settings.tol else max(FLAT, _NEGLIGIBLE * abs(change))
        limit = budget if is_last else (len(log.steps) + budget) // 2
        is_top = False
        for step in recorded(climb(trial, tol, flat, memory), log, limit):
            trial, is_top = step
        if is_last:
            break
        larger = trial.at(min(2 * trial.chi, settings.chi))
        trial, change = larger, larger.value - trial.value
    mend = "chi, or try another seed" if len(log.steps) < budget else "max_iterations"
    problem = (
        f"Not converged after {len(log.steps)} iterations: the gradient is {trial.residual:.1e}, "
        f"and tol is {tol:.1e}. Raise {mend}."
    )
    iterate = Iterate(widened(trial.tensors, [D] * 4), trial.chi, trial.residual, value=trial.value)
    return trial.objective, Outcome(iterate, "" if is_top else problem)
