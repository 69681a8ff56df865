"""A ground state carries no current. One that does is locked to a wrong pitch."""

from collections.abc import Iterator
from dataclasses import replace

from aoptools.search.chains.problem import ChainProblem
from aoptools.search.chains.spirals import currentless
from aoptools.search.leads import Lead, LeadKind, Result

_ROUNDING = 1e-12


def current(problem: ChainProblem, result: Result) -> Iterator[Lead]:
    if not problem.is_worth_checking(result):
        return
    spiral, gain = currentless(result.cell, result.mps)
    if gain > _ROUNDING and gain > problem.loss(result) * result.cell.N:
        reason = "it carries a current, so it is locked to a wrong period"
        cell = replace(result.cell, spiral=spiral)
        yield Lead(cell, result.start, LeadKind.ESCAPE, gain / cell.N, reason)
