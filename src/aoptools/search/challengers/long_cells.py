"""Orders of a long period, or of none.

If H has no U(1) charge, no spiral can take up the pitch of an incommensurate order. The state
then locks to its cell, and may be stable there. Only trials in long cells show that.
"""

import functools
from collections.abc import Iterator
from dataclasses import replace

from aoptools.operators.limits import fits
from aoptools.search.chains.problem import ChainProblem
from aoptools.search.full_run import EXACT
from aoptools.search.leads import ROUNDING, Lead, Result
from aoptools.search.problem import Challenger
from aoptools.search.rank import LONG, MARGIN, QUICK, ranked

_CRYSTAL = 100  # errors of its trial, by which a crystal lies below every other length


def _best_long_cell(problem: ChainProblem, result: Result) -> Iterator[Lead]:
    settings, cell = problem.settings, result.cell
    has_time = problem.is_free and problem.budget.iterations > 0
    if problem.has_u1_charge or (result.is_misfit and not has_time):
        return
    best, *others = (x for x in problem.trials(LONG) if fits(x.cell.mpo, settings.least_chi))
    if not problem.is_long(best.length) or best in problem.followed:
        return
    unrelated = (x for x in others if x.length % best.length and not x.is_superposed)
    if any(x.energy < best.energy + _CRYSTAL * best.error for x in unrelated):
        problem.resolution = best.error
    (own,) = ranked([Lead(cell, result.start)], LONG, settings)
    is_as_good = own.energy <= best.energy + MARGIN * best.error + ROUNDING
    if is_as_good and not result.is_misfit:
        return
    if has_time and problem.allows(best.cell):
        if not settings.tol:  # its trial shows that it slides, so it need not prove slow
            settings = replace(settings, enough=LONG.effort.settled)
        yield replace(problem.lead_of(best), settings=settings)
    elif not is_as_good:
        N = problem.as_written(best.length)
        reason = f"it is locked to its cell, and N = {N} has a lower energy"
        yield Lead(best.cell, None, reason=reason)


def long_cells(problem: ChainProblem, result: Result) -> Iterator[Lead]:
    """If the state or its first trial has more than two periods, or if a run was frustrated."""
    length = max(problem.trials(QUICK)[0].length, result.length if problem.is_free else 0)
    was_frustrated = any(x.outcome.was_frustrated for x in problem.results)
    is_inexact = result.is_misfit or result.two_site_residual > EXACT
    if problem.is_long(length) or (was_frustrated and is_inexact):
        yield from _best_long_cell(problem, result)


def with_long_cells(challenger: Challenger) -> Challenger:
    """An unstable state tries them before it escapes: an escape would only seek another cell."""

    @functools.wraps(challenger)
    def both(problem: ChainProblem, result: Result) -> Iterator[Lead]:
        leads = challenger(problem, result)
        if proof := next(leads, None):
            yield proof
            yield from _best_long_cell(problem, result)
            yield from () if problem.resolution else leads

    return both
