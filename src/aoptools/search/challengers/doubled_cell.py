"""A phase that has won in the shortest cell may need two of those at the user's chi."""

from collections.abc import Iterator

from aoptools.algorithms.run import Start
from aoptools.mps.canonical import exact_form
from aoptools.mps.regroup import moved
from aoptools.mps.superposition import one_part
from aoptools.search.chains.problem import ChainProblem
from aoptools.search.leads import Lead, LeadKind, Result


def doubled_cell(problem: ChainProblem, result: Result) -> Iterator[Lead]:
    if problem.refuted and result.is_misfit and result.length == problem.base.N:
        cell = result.cell.repeated(2, whole=False)
        mps = moved(result.start.mps, result.cell, cell)
        if result.is_superposed:  # of two orders, which it would stay in any cell
            mps = one_part(exact_form(mps)) or mps
        yield Lead(cell, Start(mps), LeadKind.EARNED)
