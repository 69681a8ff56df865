"""Truncation alone can break a symmetry. Where a state that keeps it is as good, that is returned.

It is then in the same phase as a state that has stood every challenge, and so needs none itself.
"""

import logging
import math
from dataclasses import replace
from functools import cache, partial

from aoptools.algorithms.run import Start
from aoptools.algorithms.truncations import truncations_of
from aoptools.measure.asymmetry import Asymmetries
from aoptools.measure.correlation_length import correlation_length
from aoptools.models.charges import Symmetry, conserved
from aoptools.models.operations import Operation, rotation_about
from aoptools.mps.regroup import with_fewer_charges
from aoptools.operators.supercell import Supercell
from aoptools.search.chains.false_order import has_fillings_of, without_true_order
from aoptools.search.chains.problem import ChainProblem
from aoptools.search.leads import ROUNDING, Result
from aoptools.search.order import ORDER, Order
from aoptools.search.stability.charge_gap import wrong_charge

_LOG = logging.getLogger(__name__)
# A run is given up if, at this residual over the two-site residual, it has so many times the
# allowed cost.
_ROUGH, _HOPELESS = 0.3, 2
_LENGTH_TOL = 1e-6  # of the transfer matrix's eigenvalue
_MORE_CHI = 2  # times that of the result: the most that U(1) charges may take to meet an `error`
_SUPERPOSED = 10  # times its correlation length: that of a sum of ordered states


def _to_restore(problem: ChainProblem, result: Result) -> Symmetry | None:
    """With `conserve=False` only the fermion parity, which every physical state has."""
    fixed, asymmetries = problem.base.symmetry, Asymmetries(result.cell, result.mps)
    truncations = cache(partial(truncations_of, result.cell, result.mps, result.residual))
    order = Order(asymmetries, truncations)

    def is_truly_broken(rotation: Operation) -> bool:
        """Where long couplings break a charge weakly, a state that keeps it is nearly as low."""
        return rotation.is_continuous and order.verdict(rotation) == ORDER

    wanted = without_true_order(asymmetries, discrete=True)
    wanted = {x: rotation for x, rotation in wanted.items() if not is_truly_broken(rotation)}
    if problem.asked.conserve is not None:
        wanted = {x: rotation for x, rotation in wanted.items() if rotation.is_fermion_parity}
    if all(map(asymmetries.keeps, wanted.values())):
        return None
    return conserved(result.cell.line, fixed, discrete=True).only([*fixed.charges, *wanted])


def _length(result: Result) -> float:
    return result.length * (1 + correlation_length(result.mps, _LENGTH_TOL))


def _allowed_cost(rotation: Operation) -> float:
    """The most that it may cost to keep this symmetry, over the truncation error of the result.

    A discrete order may be true. A continuous one is false, for `_to_restore` leaves true ones out.
    And false order of the fermion parity would pass for a Majorana mode.
    """
    return math.inf if rotation.is_fermion_parity else 2 if rotation.is_continuous else 1


def _allowed_rise(problem: ChainProblem, result: Result, cell: Supercell) -> float:
    """Of the energy, in a cell with more charges."""
    if error := problem.settings.error:
        return error * abs(result.energy + cell.hamiltonian.constant / cell.N)
    restored = cell.symmetry.charges[cell.fixed_count :]
    cost = min(_allowed_cost(rotation_about(cell.line, cell.symmetry.axis, x)) for x in restored)
    return cost if math.isinf(cost) else cost * problem.loss(result)


def _costs_too_much(problem: ChainProblem, result: Result, symmetric: Result) -> bool:
    """At a given chi, its own error has to explain the difference too."""
    rise = symmetric.energy - result.energy - ROUNDING**2
    if rise <= 0 or rise > _allowed_rise(problem, result, symmetric.cell):
        return rise > 0
    return not problem.settings.error and rise > problem.loss(symmetric)


def _objection(problem: ChainProblem, result: Result, symmetric: Result) -> str:
    if symmetric.is_misfit or symmetric.outcome.warning:
        return "it has not converged"
    if _costs_too_much(problem, result, symmetric):
        return "it is higher by more than the error"
    if problem.differ(result, symmetric) or _length(symmetric) > _SUPERPOSED * _length(result):
        return "it is in another phase, or a superposition"
    if not has_fillings_of(result, symmetric.cell) or wrong_charge(symmetric):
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
    problem.ranking.guide = result
    lead = problem.best_lead(symmetry)
    if len(lead.cell.totals) == asked.fixed_count:  # no short cell holds its mean charges
        return result
    allowed = _allowed_rise(problem, result, lead.cell)
    if math.isfinite(allowed) and not problem.settings.error:
        rough = problem.solve(replace(lead, settings=replace(problem.settings, enough=_ROUGH)))
        if rough.energy - result.energy > _HOPELESS * allowed or problem.budget.iterations <= 0:
            return result
        lead = replace(lead, start=rough.start)
    if problem.settings.error and 0 in lead.cell.symmetry.group.moduli[asked.fixed_count :]:
        ceiling = min(problem.settings.chi, _MORE_CHI * result.chi)
        lead = replace(lead, settings=replace(problem.settings, chi=ceiling))
    symmetric = problem.solve(replace(lead, explores=True))
    objection = _objection(problem, result, symmetric)
    _LOG.debug("A state with %s: %s", symmetric.cell.fillings, objection or "it is as good")
    if objection:
        return result
    return symmetric if asked.conserve is None else _without_free_charges(symmetric)
