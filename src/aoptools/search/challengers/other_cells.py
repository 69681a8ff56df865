"""If a run has gone badly in the cell that the search chose, thorough trials may find a better."""

from collections.abc import Iterator, Sequence

from aoptools.algorithms.run import Stop
from aoptools.search.leads import ROUNDING, Lead, Result
from aoptools.search.probe import Trial
from aoptools.search.problem import LARGE_CHI, Problem
from aoptools.search.rank import QUICK, THOROUGH, Round

_ATTEMPTS = 3  # trials that get a full run
_CLEARLY = 3  # errors of a trial, by which another has to beat it


def _kind(result: Result) -> tuple[int, int]:
    """It tells cells apart, and the screws of a cylinder."""
    return result.length, result.cell.image(0)


def _is_in_doubt(result: Result, quick: Sequence[Trial], is_large: bool) -> bool:
    beaten = (result.energy > x.energy + x.error + ROUNDING for x in quick if not x.is_superposed)
    return result.is_misfit or (result.outcome.was_frustrated and not is_large) or any(beaten)


def _round(result: Result, is_large: bool) -> Round:
    chi = max(THOROUGH.effort.chi, min(result.chi // 2, LARGE_CHI) if is_large else 0)
    return THOROUGH._replace(effort=THOROUGH.effort._replace(chi=chi))


def _promising(problem: Problem, result: Result, is_large: bool) -> Iterator[Trial]:
    """Those that beat the result, or clearly beat the trial of its cell."""
    trials = problem.trials(_round(result, is_large), like=result)
    own = next((x for x in trials if _kind(x) == _kind(result)), trials[0])
    bar = own.energy - _CLEARLY * own.error
    gave_up = result.outcome.stop is Stop.FRUSTRATED
    if gave_up and is_large and len(problem.followed) == 1:
        # The order that has frustrated it may be too weak for the trials to show.
        yield from [x for x in trials if x.length > own.length or x.energy < bar][:1]
    for trial in trials:
        is_better = trial.energy < max(result.energy, bar) - ROUNDING
        # A cell that was given up may yet do, unless a mere trial is as good.
        has_failed = result.is_misfit and (not gave_up or trial.energy < result.energy + ROUNDING)
        if is_better or (has_failed and _kind(trial) not in map(_kind, problem.followed)):
            yield trial


def other_cells(problem: Problem, result: Result) -> Iterator[Lead]:
    """Trials say nothing against a phase that has beaten theirs."""
    if not (problem.is_free and problem.settings.grow) or problem.refuted:
        return
    quick, is_large = problem.trials(QUICK, like=result), problem.settings.chi > LARGE_CHI
    if not quick or problem.budget.iterations <= 0:
        return
    is_stuck = result.is_misfit or result.energy > quick[0].energy + ROUNDING
    if is_stuck and not problem.followed:  # the run has started from the user's state
        yield problem.lead_of(quick[0])
    has_thorough_trials = len(problem.followed) > 1
    if has_thorough_trials or _is_in_doubt(result, quick, is_large):
        for trial in _promising(problem, result, is_large):
            if len(problem.followed) < _ATTEMPTS and trial not in problem.followed:
                yield problem.lead_of(trial)
