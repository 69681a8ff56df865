"""Truncation alone can break a symmetry. Where a state that keeps it is as good, that is returned.

It is then in the same phase as a state that has stood every challenge, and so needs none itself.
"""

import logging
import math

from aoptools.algorithms.run import Start
from aoptools.measure.asymmetry import Asymmetries
from aoptools.measure.correlation_length import correlation_length
from aoptools.models.charges import Symmetry, conserved
from aoptools.models.operations import Operation, rotation_about
from aoptools.mps.regroup import with_fewer_charges
from aoptools.operators.supercell import Supercell
from aoptools.search.chains.problem import ChainProblem
from aoptools.search.chains.sectors import mean_charge
from aoptools.search.leads import ROUNDING, Result
from aoptools.search.stability.charge_gap import wrong_charge

_LOG = logging.getLogger(__name__)
_FALSE_ORDER = 30  # times the root of the variance: a larger asymmetry is not worth a run
_SAME_FILLING = 2e-3  # per site: about what truncation does to a free filling
_SUPERPOSED = 10  # times its correlation length: that of a sum of ordered states


def _to_restore(problem: ChainProblem, result: Result) -> Symmetry | None:
    """With `conserve=False` only the fermion parity, which every physical state has."""
    line, fixed = result.cell.line, problem.base.symmetry
    every, asymmetries = conserved(line, fixed, discrete=True), Asymmetries(result.cell, result.mps)
    free = {x: rotation_about(line, every.axis, x) for x in every.charges[len(fixed.charges) :]}

    def may_be_false(rotation: Operation) -> bool:
        is_kept = asymmetries.keeps(rotation)
        return is_kept or asymmetries.of(rotation) < _FALSE_ORDER * math.sqrt(asymmetries.variance)

    def is_wanted(rotation: Operation) -> bool:
        is_allowed = problem.asked.conserve is None or rotation.is_fermion_parity
        return is_allowed and may_be_false(rotation)

    wanted = {x: rotation for x, rotation in free.items() if is_wanted(rotation)}
    if all(map(asymmetries.keeps, wanted.values())):
        return None
    return every.only([*fixed.charges, *wanted])


def _length(result: Result) -> float:
    return result.length * (1 + correlation_length(result.mps))


def _allowed_cost(rotation: Operation) -> float:
    """The most that it may cost to keep this symmetry, over the truncation error of the result.

    A discrete order may be true, while no chain breaks a continuous symmetry. And false order
    of the fermion parity would pass for a Majorana mode.
    """
    return math.inf if rotation.is_fermion_parity else 2 if rotation.is_continuous else 1


def _have_same_fillings(first: Result, second: Result) -> bool:
    """The energy hardly shows them, as it changes with their square."""
    charges = conserved(first.cell.line, second.cell.symmetry, discrete=False).charges
    changes = (mean_charge(first, x) - mean_charge(second, x) for x in charges if not x.modulus)
    return all(abs(x) < _SAME_FILLING for x in changes)


def _objection(problem: ChainProblem, result: Result, symmetric: Result) -> str:
    if symmetric.is_misfit or symmetric.outcome.warning:
        return "it has not converged"
    cell: Supercell = symmetric.cell
    restored = cell.symmetry.charges[cell.fixed_count :]
    cost = min(_allowed_cost(rotation_about(cell.line, cell.symmetry.axis, x)) for x in restored)
    has_no_limit = problem.settings.error or math.isinf(cost)
    allowed = math.inf if has_no_limit else cost * problem.loss(result)
    if symmetric.energy - result.energy > min(problem.loss(symmetric), allowed) + ROUNDING**2:
        return "it is higher by more than the error"
    if problem.differ(result, symmetric) or _length(symmetric) > _SUPERPOSED * _length(result):
        return "it is in another phase, or a superposition"
    if not _have_same_fillings(result, symmetric) or wrong_charge(symmetric):
        return "its charges have the wrong values"
    return ""


def _without_free_charges(result: Result) -> Result:
    cell = result.cell
    plain = cell.keeping([i < cell.fixed_count for i in range(len(cell.totals))])
    start = Start(with_fewer_charges(result.mps, cell, plain), result.residual)
    iterate = result.outcome.iterate._replace(state=start)
    return Result(plain, result.outcome._replace(iterate=iterate))


def most_symmetric(problem: ChainProblem, result: Result) -> Result:
    """Of a result against which nothing stands."""
    asked = problem.asked
    has_tried = any(len(x.cell.totals) > asked.fixed_count for x in problem.results)
    if asked.conserve or asked.whole or has_tried or problem.budget.iterations <= 0:
        return result
    if not (symmetry := _to_restore(problem, result)):
        return result
    problem.guide = result
    lead = problem.best_lead(symmetry)
    if len(lead.cell.totals) == asked.fixed_count:  # no short cell holds its mean charges
        return result
    symmetric = problem.solve(lead)
    objection = _objection(problem, result, symmetric)
    _LOG.debug("A state with %s: %s", symmetric.cell.fillings, objection or "it is as good")
    if objection:
        return result
    return symmetric if asked.conserve is None else _without_free_charges(symmetric)
