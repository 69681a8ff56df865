"""A run gives up early in a frustrated cell. It goes on if nothing better is in sight."""

import math
from collections.abc import Iterator
from dataclasses import replace

from aoptools.algorithms.run import Stop
from aoptools.search.leads import Lead, LeadKind, Result
from aoptools.search.problem import Problem


def patience(problem: Problem, result: Result) -> Iterator[Lead]:
    has_time = not problem.refuted or problem.budget.affords_escape(result.cell.mpo)
    if result.outcome.stop is Stop.FRUSTRATED and has_time:
        settings = replace(problem.settings, patience=math.inf)
        yield Lead(result.cell, result.start, kind=LeadKind.EARNED, settings=settings)
