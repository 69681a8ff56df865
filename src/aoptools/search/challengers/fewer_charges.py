"""A charge that the search chose to conserve may have another value in the ground state."""

from collections.abc import Iterator
from dataclasses import replace

from aoptools.operators.supercell import Supercell
from aoptools.search.chains.problem import ChainProblem
from aoptools.search.leads import ROUNDING, Lead, Result
from aoptools.search.problem import LARGE_CHI
from aoptools.search.stability.charge_gap import wrong_charge

_FAR_LARGER = 2  # times the chi of the guide, from which keeping a charge cannot explain a rise


def _is_above_guide(problem: ChainProblem, result: Result) -> bool:
    """At a small chi, a state that breaks a charge is often the lower one."""
    guide = problem.ranking.guide
    excess = result.energy - guide.energy - ROUNDING
    if excess <= 0 or (problem.asked.conserve and result.chi <= LARGE_CHI):
        return False
    return result.chi >= _FAR_LARGER * guide.chi or excess > problem.loss(result)


def fewer_charges(problem: ChainProblem, result: Result) -> Iterator[Lead]:
    supercell: Supercell = result.cell
    symmetry, insists = supercell.symmetry, problem.asked.conserve
    if not (free := symmetry.charges[supercell.fixed_count :]) or (insists and result.is_misfit):
        return
    wrong = (
        free[0] if result.is_misfit or _is_above_guide(problem, result) else wrong_charge(result)
    )
    reason = ""
    if wrong and not result.is_misfit:
        means = ", ".join(f"{name} = {mean:g}" for name, mean in supercell.fillings.items())
        reason = f"it has {means}, which is the best sector that was found"
        mend = "Leave `initial` out" if problem.start else "Choose one with `fixed`"
        yield Lead(supercell, None, reason=reason, mend=f"{mend}, or use conserve=False")
    if wrong and not insists and problem.budget.iterations > 0:
        problem.followed.clear()  # each set of charges has trials of its own
        lead = problem.best_lead(symmetry.only(x for x in symmetry.charges if x is not wrong))
        yield replace(lead, reason=reason)
