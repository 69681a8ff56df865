"""The cell that a user gave may not hold the ground state."""

from collections.abc import Iterator

from aoptools.search.chains.problem import ChainProblem
from aoptools.search.leads import ROUNDING, Lead, Result
from aoptools.search.rank import QUICK

_SETTLED = 0.1  # the residual of a trial whose energy counts
_ERRORS, _FAR = 3, 1e-3  # it lies far behind by so many errors of the best, and this energy more


def given_cell(problem: ChainProblem, result: Result) -> Iterator[Lead]:
    if problem.is_free or not problem.settings.grow:
        return
    if problem.refuted and not result.is_misfit:  # it has beaten the phase of the trials
        return
    if not (trials := problem.trials(QUICK, like=result)):
        return
    N, best = problem.asked.N, trials[0]
    own = next((trial for trial in trials if N % trial.length == 0), best)
    is_comparable = not problem.asked.epsilon  # the trials' energies belong to epsilon = 0
    if is_comparable and result.energy > own.energy + ROUNDING and not problem.followed:
        yield problem.lead_of(own)  # the user's start is stuck in another phase
    is_beaten = is_comparable and result.energy > best.energy + best.error + ROUNDING
    is_far = own.energy > best.energy + _ERRORS * best.error + _FAR
    is_behind = own.length == N and own.residual < _SETTLED and is_far
    if N % best.length and (result.is_misfit or is_beaten or is_behind):
        mend = f"Leave N out, or use N = {problem.as_written(best.length)}"
        yield Lead(best.cell, None, reason=f"it does not fit N = {N}", mend=mend)
