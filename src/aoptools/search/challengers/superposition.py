"""A state may be a sum of ordered ones that each fit its cell."""

from collections.abc import Iterator
from dataclasses import replace

from aoptools.algorithms.run import Start
from aoptools.mps.superposition import one_part
from aoptools.search.full_run import EXACT
from aoptools.search.leads import Lead, LeadKind, Result
from aoptools.search.problem import Problem


def superposition(problem: Problem, result: Result) -> Iterator[Lead]:
    if result.is_superposed and (part := one_part(result.mps)):
        settings = problem.settings
        if result.two_site_residual < EXACT:  # room to spare would only mix the parts again
            settings = replace(settings, chi=part.chi)
        yield Lead(result.cell, Start(part), kind=LeadKind.EARNED, settings=settings)
