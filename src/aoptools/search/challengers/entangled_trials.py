"""A small chi favours the phase of least entanglement. So a trial may win that has more to gain."""

from collections.abc import Iterator

from aoptools.search.chains.problem import ChainProblem
from aoptools.search.leads import Lead, Result
from aoptools.search.rank import MISFIT, PROMISE, QUICK, holds_order


def entangled_trials(problem: ChainProblem, result: Result) -> Iterator[Lead]:
    if result.is_misfit:
        return
    leader, *_ = trials = problem.trials(QUICK)
    is_leaders = not (problem.start or problem.refuted)  # the result has grown from that trial
    seen = [result]
    for trial in sorted(trials, key=lambda x: x.length):
        has_more = not is_leaders or trial.gain(trial.chi) > PROMISE * leader.gain(trial.chi)
        may_win = trial.energy - PROMISE * trial.error < result.energy
        if not (has_more and may_win and trial.residual < MISFIT):
            continue
        fits = holds_order(trial.cell, leader) and not trial.is_superposed
        if fits and all(problem.differ(trial, other) for other in seen):
            seen.append(trial)
            yield Lead(trial.cell, trial.start)
