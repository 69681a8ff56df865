"""Under `conserve=True`, a poor guide may have led to a long cell with the wrong fillings."""

from collections.abc import Iterator

import numpy as np

from aoptools.search.chains.problem import ChainProblem
from aoptools.search.chains.sectors import lowest_configuration
from aoptools.search.chains.seeds import trial_lengths
from aoptools.search.leads import ROUNDING, Lead, Result
from aoptools.search.rank import QUICK, ranked


def other_sectors(problem: ChainProblem, result: Result) -> Iterator[Lead]:
    """Those of the lowest configurations in short cells."""
    base, settings = problem.base, problem.settings
    lengths = trial_lengths(base, QUICK, settings.chi)
    if not (problem.asked.conserve and problem.is_free and result.length > lengths[-1]):
        return
    rng, symmetry = np.random.default_rng(settings.seed), result.cell.symmetry
    seeds = (lowest_configuration(base.with_length(N), symmetry, rng) for N in lengths)
    best = ranked(seeds, QUICK, settings)[0]
    if best.energy < result.energy - ROUNDING:
        yield problem.lead_of(best)
