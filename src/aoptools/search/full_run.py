"""A full run in one cell."""

from dataclasses import replace
from typing import Any

from aoptools.algorithms.run import (
    History,
    Origin,
    Outcome,
    Settings,
    Start,
    converge,
)
from aoptools.algorithms.vumps.schedule import VUMPS, start_of
from aoptools.mps.environments import environments
from aoptools.mps.truncation import truncated
from aoptools.operators.hamiltonian import Hamiltonian
from aoptools.operators.limits import check_memory, fits
from aoptools.operators.mpo import MPO
from aoptools.search.leads import Result

EXACT = 1e-6  # the two-site residual below which a state loses nothing to truncation

# Local minima of a truncated state.
_RUGGED = range(3, 17)  # the chi at which their errors differ by more than a tenth,
_LEAST_RUGGED = 1e-4  # and the least two-site residual
_TELLING = 3e-2  # the residual that tells them apart, over the two-site residual
_DISTINCT = 1e-3  # the least difference of their energies, over the two-site variance
_CUT = 2  # the chi from which a state grows again

_POLISHING = 25  # iterations that take an exact state to rounding,
_SMALLEST_VALUE = 1e-3  # if no Schmidt value is below this


def _in_best_minimum(
    mpo: MPO, settings: Settings, start: Start | None, history: History
) -> Outcome:
    """The way that chi grows decides among the local minima. So it grows twice: then patiently."""
    rough, target = replace(settings, enough=_TELLING), settings.target(mpo)
    best = first = converge(VUMPS, mpo, rough, start, history)
    if first.warning or first.iterate.residual <= target:
        return first
    if first.two_site_residual > max(_LEAST_RUGGED, 100 * target) and not first.was_frustrated:
        state, patient = first.iterate.state, replace(rough, ready=_TELLING)
        env = environments(mpo, state.mps, _LEAST_RUGGED, state.guess)
        has_time = len(history.steps) < settings.max_iterations / 4
        if has_time and (cut := truncated(env, _CUT, _DISTINCT)):
            other = converge(VUMPS, mpo, patient, start_of(cut), history)
            gain = first.iterate.energy - other.iterate.energy
            if gain > _DISTINCT * first.two_site_residual**2 and not other.warning:
                best = other
    last = converge(VUMPS, mpo, settings, best.iterate.state, history)
    return last._replace(was_frustrated=last.was_frustrated or first.was_frustrated)


def _polished(mpo: MPO, settings: Settings, outcome: Outcome, history: History) -> Outcome:
    """A state that loses nothing to truncation reaches rounding in a few more iterations."""
    iterate, last = outcome.iterate, min(len(history.steps) + _POLISHING, settings.max_iterations)
    finer = replace(settings, chi=iterate.chi, tol=1e-15, max_iterations=last)
    has_room = finer.target(mpo) < iterate.residual <= settings.target(mpo)
    if not (has_room and iterate.smallest_value > _SMALLEST_VALUE and len(history.steps) < last):
        return outcome
    env = environments(mpo, iterate.state.mps, iterate.residual, iterate.state.guess)
    if env.two_site_residual > EXACT:
        return outcome
    better = converge(VUMPS, mpo, finer, iterate.state, history).iterate
    return outcome._replace(iterate=min(better, iterate, key=lambda x: x.residual))


def full_run(
    cell: Any,
    mpo: MPO,
    settings: Settings,
    start: Start | None,
    history: History,
    explores: bool = False,
) -> Result:
    """One that `explores` seeks the better of two local minima."""
    while settings.error and settings.chi > 1 and not fits(mpo, settings.chi):
        settings = replace(settings, chi=settings.chi * 3 // 4)  # it is only a ceiling
    check_memory(mpo, settings.chi)
    history.subject = cell
    if explores and mpo.is_hermitian and settings.chi in _RUGGED and not settings.error:
        outcome = _in_best_minimum(mpo, settings, start, history)
    else:
        outcome = converge(VUMPS, mpo, settings, start, history)
    is_restart = start and start.origin is not Origin.OWN  # if it has converged, it ends at once
    if isinstance(mpo, Hamiltonian) and not (settings.tol or settings.error or is_restart):
        outcome = _polished(mpo, settings, outcome, history)
    return Result(cell, outcome)
