"""Among product states, order wins long before a first-order transition to disorder."""

from collections.abc import Iterator

import numpy as np

from aoptools.algorithms.run import Start
from aoptools.mps.products import product_state
from aoptools.search.chains.meanfield import DISTINCT
from aoptools.search.chains.problem import ChainProblem
from aoptools.search.leads import Lead, Result


def disorder(problem: ChainProblem, result: Result) -> Iterator[Lead]:
    """The ground state of the one-site terms. If it is unique, it has all the symmetries of H."""
    if not (cell := problem.cell_for_guesses(result)) or cell.fixed_count:
        return
    fields = [np.linalg.eigh(cell.terms.field(i)) for i in range(cell.N)]
    gaps = (levels[1] - levels[0] for levels, _ in fields if len(levels) > 1)
    if all(gap > DISTINCT * cell.terms.scale for gap in gaps):
        yield Lead(cell, Start(product_state(cell, [states[:, 0] for _, states in fields])))
