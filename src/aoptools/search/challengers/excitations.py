"""An excitation of negative energy: a wrong filling, an order of another period, an empty band."""

from collections.abc import Iterator

from aoptools.search.chains.problem import ChainProblem
from aoptools.search.leads import Lead, Result
from aoptools.search.stability.escapes import escapes, local_modes, local_scan


def excitations(problem: ChainProblem, result: Result) -> Iterator[Lead]:
    if modes := problem.once(local_modes, result):
        yield from escapes(problem, result, problem.once(local_scan, result), modes)
