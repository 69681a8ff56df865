"""Full canonical runs: the best of several valleys, in the first cell that holds the state."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from aoptools.ring.cells.cell import Cell
from aoptools.ring.cells.limits import check_memory, fits
from aoptools.ring.rules import RULES, Effort
from aoptools.ring.search.trials import Trial
from aoptools.ring.solvers.canonical import CANONICAL
from aoptools.ring.solvers.growth import truncated
from aoptools.ring.solvers.iteration import Log, Outcome, Settings, Start, converge
from aoptools.ring.solvers.mixed import MixedRing
from aoptools.ring.solvers.uniform import UniformState

_ROUNDING = 1e-15
SUPERPOSED = (
    "The state is a superposition of ordered states that do not fit its cell. Try another N."
)


class Finish(NamedTuple):
    subject: Any  # a supercell or a cluster
    length: int  # of the cell's side
    outcome: Outcome
    uniform: UniformState
    value: float  # per site
    below: UniformState | None = None  # the bra, if it is not the ket

    @property
    def is_misfit(self) -> bool:
        """Whether it is flagged for anything but a chi that is too small for `error`."""
        return bool(self.outcome.problem) and not self.outcome.needs_more

    def flagged(self, problem: str) -> "Finish":
        both = f"{problem} {self.outcome.problem}".strip()
        return self._replace(outcome=self.outcome._replace(problem=both, needs_more=False))


def _best_valley(cell: Cell, settings: Settings, start: Start | None, log: Log) -> Outcome:
    """A truncated state has local optima, and the way that chi grows decides among them."""
    rough = replace(settings, enough=RULES.rough)
    best = converge(CANONICAL, cell, rough, start, log)
    if best.problem or best.iterate.residual <= settings.target(cell):
        return best
    if best.truncation > max(1e-4, 100 * settings.target(cell)) and not log.frustrated:
        first, patient = MixedRing.of(cell, best.iterate.A, 1e-4), replace(rough, ready=RULES.rough)
        for chi in {2, math.ceil(0.6 * settings.chi)}:
            if len(log.steps) < settings.max_iterations / 4 and (
                cut := truncated(first, chi, 0, 1e-3)
            ):
                rival = converge(CANONICAL, cell, patient, cut.start, log)
                better = rival.iterate.value > best.iterate.value + 1e-3 * best.truncation**2
                best = rival if better and not rival.problem else best
    return converge(CANONICAL, cell, settings, best.iterate.A, log)


def _made_exact(cell: Cell, settings: Settings, outcome: Outcome, log: Log) -> Outcome:
    """A state that loses nothing to truncation reaches rounding in a few more iterations."""
    last = min(len(log.steps) + RULES.brief, settings.max_iterations)
    iterate = outcome.iterate
    finer = replace(settings, chi=iterate.chi, tol=_ROUNDING, max_iterations=last)
    has_room = finer.target(cell) < iterate.residual <= settings.target(cell)
    if not (has_room and iterate.smallest > RULES.settled and len(log.steps) < last):
        return outcome
    if MixedRing.of(cell, iterate.A, iterate.residual).truncation > RULES.gapless:
        return outcome
    better = converge(CANONICAL, cell, finer, iterate.A, log).iterate
    return outcome._replace(iterate=min(better, iterate, key=lambda x: x.residual))


def finish(
    subject: Any,
    cell: Cell,
    sites: int,
    settings: Settings,
    start: Start | None,
    log: Log,
    explore: bool = True,
) -> Finish:
    """A full run, flagged also if it ends in a superposition of ordered states."""
    while settings.error and settings.chi > 1 and not fits(cell, settings.chi):
        settings = replace(settings, chi=settings.chi * 3 // 4)  # it is only a ceiling
    check_memory(cell, settings.chi)
    log.subject = subject
    if explore and cell.variational and settings.chi in RULES.rugged and not settings.error:
        outcome = _best_valley(cell, settings, start, log)
    else:
        outcome = converge(CANONICAL, cell, settings, start, log)
    is_restart = start is not None and start.may_suffice  # one that has converged ends at once
    if cell.hermitian and not (settings.tol or settings.error or is_restart):
        outcome = _made_exact(cell, settings, outcome, log)
    uniform = UniformState.of(outcome.iterate.A.lefts, outcome.iterate.A.centres[0])
    result = Finish(
        subject, len(cell.dimensions), outcome, uniform, outcome.iterate.sure_value / sites
    )
    power = 1 if 0 in uniform.lefts[0].rows.group.moduli else 2
    if outcome.problem or not uniform.is_correlated_beyond(
        RULES.longest_correlation * uniform.chi**power
    ):
        return result
    return result.flagged(SUPERPOSED)


def better(first: Finish, second: Finish) -> Finish:
    """A converged state gives way to a flagged one only if that is clearly better."""
    if first.is_misfit == second.is_misfit:
        return max(first, second, key=lambda result: result.value)
    sound, flagged = sorted((first, second), key=lambda result: result.is_misfit)
    doubt = sound.outcome.truncation ** (1 if sound.below else 2) + 1e-9
    return flagged if flagged.value > sound.value + doubt else sound


def _repeats(longer: Finish, result: Finish, trial: Trial) -> bool:
    """Whether a longer cell holds the same state, and would only make its checks dear.

    It does if it gains less than the error; or, if both fail, far less than chi has gained.
    """
    if longer.length <= result.length or longer.is_misfit != result.is_misfit:
        return False
    if result.is_misfit:
        return longer.value - result.value < RULES.rough * (result.value - trial.value)
    return longer.value - result.value < result.outcome.truncation**2 / result.length


def finish_best(
    trials: Callable[[Effort], Sequence[Trial]],
    run: Callable[[Trial, Settings], Finish],
    settings: Settings,
    log: Log,
) -> Finish:
    """Finish the first quick trial. If in doubt, finish thorough ones that promise more.

    A large run is too dear to go on with in a cell that frustrates it.
    """
    quick, effort, is_large = trials(RULES.quick), RULES.thorough, settings.chi > RULES.large
    best = run(quick[0], replace(settings, patience=0) if is_large else settings)
    tried = [quick[0].shape]
    least = max((t.value - t.error for t in quick if not t.superposed), default=-math.inf)
    doubtful = best.is_misfit or (log.frustrated and not is_large) or best.value < least - 1e-9
    if not doubtful or len(log.steps) >= settings.max_iterations:
        return best
    if is_large:
        effort = effort._replace(chi=max(effort.chi, min(best.uniform.chi // 2, RULES.large)))
    thorough = trials(effort)
    # A cell promises more if its trial beats the result, or clearly beats the result's own trial.
    own = next((trial for trial in thorough if trial.shape == tried[0]), thorough[0])
    bar = own.value + 3 * own.error
    if best.outcome.gave_up and is_large:  # by an order that may be too weak for the trials to show
        rival = next((t for t in thorough if t.length > own.length or t.value > bar), own)
        best, tried, bar = run(rival, settings), [rival.shape], math.inf
    for trial in thorough:
        if len(tried) == RULES.attempts or len(log.steps) >= settings.max_iterations:
            break
        promising = trial.value > min(best.value, bar) + 1e-9
        # A cell that was given up may yet do, unless a mere trial is as good.
        has_failed = best.is_misfit and (
            not best.outcome.gave_up or trial.value > best.value - 1e-9
        )
        if promising or (has_failed and trial.shape not in tried):
            result = run(trial, settings)
            if not _repeats(result, best, quick[0]):
                best = better(best, result)
            tried.append(trial.shape)
            if not best.is_misfit:
                break
    return best
