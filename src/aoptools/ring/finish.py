"""Full canonical runs: the best of several valleys, in the first cell that holds the state."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

from aoptools.ring.canonical import CANONICAL
from aoptools.ring.cells import Cell
from aoptools.ring.iteration import Log, Outcome, Settings, Start, converge
from aoptools.ring.mps import UniformState
from aoptools.ring.trials import Trial

_ATTEMPTS = 3
_LONGEST_CORRELATION = 1e3  # in cells, times chi^2: a longer one cannot be physics
_RUGGED_CHI = range(3, 33)  # beyond, the valleys differ by a few percent of the error
_ROUGH = 3e-2  # of the truncation residual


class Finish(NamedTuple):
    length: int  # of the cell's side
    outcome: Outcome
    uniform: UniformState
    value: float  # per site
    below: UniformState | None = None  # the bra, if it is not the ket


def _best_valley(cell: Cell, settings: Settings, start: Start | None, log: Log) -> Outcome:
    """A truncated state has local optima, and the way that chi grows decides among them."""
    rough = replace(settings, enough=_ROUGH)
    best = converge(CANONICAL, cell, rough, start, log)
    if best.problem or best.iterate.residual <= settings.target(cell):
        return best
    if best.truncation > max(1e-4, 100 * settings.target(cell)) and not log.frustrated:
        first, patient = best.iterate.start, replace(rough, ready=_ROUGH)
        for chi in {2, math.ceil(0.6 * settings.chi)}:
            if len(log.steps) < settings.max_iterations / 4:
                rival = converge(CANONICAL, cell, patient, first.truncated(chi), log)
                better = rival.iterate.value > best.iterate.value + 1e-3 * best.truncation**2
                best = rival if better and not rival.problem else best
    return converge(CANONICAL, cell, settings, best.iterate.start, log)


def finish(
    cell: Cell, sites: int, settings: Settings, start: Start | None, log: Log, explore: bool = True
) -> Finish:
    """A full run, flagged also if it ends in a superposition of ordered states."""
    if explore and cell.variational and settings.chi in _RUGGED_CHI:
        outcome = _best_valley(cell, settings, start, log)
    else:
        outcome = converge(CANONICAL, cell, settings, start, log)
    uniform = UniformState.of(outcome.iterate.A, outcome.iterate.centre)
    longest = _LONGEST_CORRELATION * len(uniform.spectrum) ** 2
    if not outcome.problem and uniform.is_correlated_beyond(longest):
        problem = "The state is a superposition of ordered states that do not fit its cell."
        outcome = outcome._replace(problem=problem)
    return Finish(len(cell.dimensions), outcome, uniform, outcome.iterate.sure_value / sites)


def _better(first: Finish, second: Finish) -> Finish:
    """A converged state gives way to a flagged one only if that is clearly better."""
    if bool(first.outcome.problem) == bool(second.outcome.problem):
        return max(first, second, key=lambda result: result.value)
    sound, flagged = sorted((first, second), key=lambda result: bool(result.outcome.problem))
    doubt = sound.outcome.truncation ** (1 if sound.below else 2) + 1e-9
    return flagged if flagged.value > sound.value + doubt else sound


def finish_best(
    trials: Callable[[bool], Sequence[Trial]], run: Callable[[Trial], Finish], log: Log, limit: int
) -> Finish:
    """Finish the first quick trial. If in doubt, finish thorough ones that promise more."""
    quick = trials(False)
    best, tried = run(quick[0]), [quick[0].length]
    least = max((t.value - t.error for t in quick if not t.superposed), default=-math.inf)
    doubtful = best.outcome.problem or log.frustrated or best.value < least - 1e-9
    if not doubtful or len(log.steps) >= limit:
        return best
    thorough = trials(True)
    # A cell promises more if its trial beats the result, or clearly beats the result's own trial.
    own = next(trial for trial in thorough if trial.length == best.length)
    for trial in thorough:
        promising = trial.value > min(best.value, own.value + 3 * own.error) + 1e-9
        if promising or (best.outcome.problem and trial.length not in tried):
            best = _better(best, run(trial))
            tried.append(trial.length)
            if not best.outcome.problem or len(tried) == _ATTEMPTS or len(log.steps) >= limit:
                break
    return best
