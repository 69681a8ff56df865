"""A phase that has won in the shortest cell may need two of those at the user's chi."""

from collections.abc import Iterator

from aoptools.algorithms.run import Start
from aoptools.mps.regroup import moved
from aoptools.search.chains.problem import ChainProblem
from aoptools.search.leads import Lead, LeadKind, Result


def doubled_cell(problem: ChainProblem, result: Result) -> Iterator[Lead]:
    if problem.refuted and result.is_misfit and result.length == problem.base.N:
        cell = result.cell.repeated(2, whole=False)
        yield Lead(cell, Start(moved(result.start.mps, result.cell, cell)), kind=LeadKind.EARNED)
