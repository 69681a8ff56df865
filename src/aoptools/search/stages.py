"""The five stages of a search, for any family of models."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from aoptools.search.contest import PROGRESS, REFUTED, Contest
from aoptools.search.leads import LeadKind, Result
from aoptools.search.problem import Challenger, Problem
from aoptools.search.race import KEPT

_ROUNDS = 8  # in which one result may replace another
_SUPERPOSED = (
    "The state is a superposition of ordered states that do not fit its cell. Try another N."
)


class Report(NamedTuple):
    result: Result
    flags: Sequence[str]  # what stands against it, besides the outcome of its own run

    @property
    def warning(self) -> str:
        """For the user; empty if the result can be trusted."""
        superposed = _SUPERPOSED if self.result.is_superposed else ""
        whole = " ".join(filter(None, [*self.flags, superposed, self.result.outcome.warning]))
        before, opening, rest = whole.partition(REFUTED)
        return before + opening + rest.replace(REFUTED, "Besides, ")


def challenged(
    problem: Problem, challengers: Sequence[Challenger], result: Result, rounds: int = _ROUNDS
) -> Report:
    """The result, if it survives every challenger. Whatever beats it is challenged in turn."""
    flags, dead_ends = list[str](), list[Report]()
    for challenger in challengers:
        contest = Contest(problem, result, challenger.__name__, may_solve=rounds > 0)
        for lead, winner in contest.winners(challenger(problem, result)):
            if lead.kind is not LeadKind.EARNED and not result.is_misfit:
                problem.refuted.append(result)
            # The share of its foreseen gain that an escape has reached. If that is next to
            # nothing, it is still challenged, but no further run may start from it.
            share = (result.energy - winner.energy) / lead.gain if lead.gain else math.inf
            report = challenged(problem, challengers, winner, rounds - 1 if share > PROGRESS else 0)
            if share > KEPT or not (report.flags or report.result.is_misfit):
                return report
            dead_ends.append(report)  # another lead may yet do better
        flags += filter(None, [contest.flag])
    return min([Report(result, flags), *dead_ends], key=lambda report: report.result.energy)


def search(problem: Problem, challengers: Sequence[Challenger]) -> Report:
    lead = problem.first_lead()  # seed and rank
    problem.budget.count_as_usual(lead.cell.mpo)
    result = problem.solve(lead)
    result, flags = challenged(problem, challengers, result)
    result, more_flags = problem.finished(result)
    return Report(result, [*flags, *more_flags])
