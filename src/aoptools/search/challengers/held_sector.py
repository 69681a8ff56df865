"""A branch keeps the charges of its start, also those that the user has never asked for."""

from collections.abc import Iterator

from aoptools.search.chains.problem import ChainProblem
from aoptools.search.leads import Lead, Result
from aoptools.search.stability.charge_gap import wrong_charge


def held_sector(_problem: ChainProblem, result: Result) -> Iterator[Lead]:
    """Only a flag: it is for the user to say whether the charge may change."""
    cell = result.cell
    has_free_charges = len(cell.totals) > cell.fixed_count
    if has_free_charges and not result.is_misfit and (charge := wrong_charge(result)):
        reason = f"only the charge {charge.name} of `initial` keeps it on its branch"
        mend = "Hold that with `fixed`, or start from a state with conserve=False"
        yield Lead(cell, None, reason=reason, mend=mend)
