"""A fixed filling may lie between two phases, where no uniform state is the lowest."""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from aoptools.operators.supercell import Supercell
from aoptools.search.chains.annealing import Diagonal
from aoptools.search.chains.problem import ChainProblem
from aoptools.search.leads import Lead, Result

_ROUNDING = 1e-5  # the energy may come from environments in single precision


def _is_separated(supercell: Supercell, energy: float) -> bool:
    """Whether long domains of simple configurations, with the same means, beat this energy.

    Their walls cost nothing per site, so that is a proof. The converse is none.
    """
    terms, fixed = supercell.line.terms, supercell.fixed_count
    N = math.lcm(terms.period, 2)
    energy += terms.constant / terms.scale
    energy -= _ROUNDING * max(1, abs(energy))
    pairs = np.array([*itertools.product(range(max(terms.dimensions)), repeat=2)])
    states = np.minimum(np.tile(pairs, N // 2), np.array(supercell.line.dimensions(N)) - 1)
    energies = Diagonal(supercell.with_cell(N, supercell.symmetry, ()))(states) / N
    if energies.min() > energy:
        return False
    from scipy.optimize import linprog

    counts = sum(supercell.symmetry.counts(i)[states[:, i], :fixed] for i in range(N)) / N
    wanted = np.divide(supercell.totals[:fixed], supercell.N)
    mixture = linprog(
        energies, A_eq=[*np.transpose(counts), np.ones(len(states))], b_eq=[*wanted, 1]
    )
    return bool(mixture.success and mixture.fun < energy)


def separation(_problem: ChainProblem, result: Result) -> Iterator[Lead]:
    cell = result.cell
    if cell.fixed_count and _is_separated(cell, result.outcome.iterate.energy / cell.N):
        mend = "Unless a larger chi mends that, the phases separate: leave the filling free"
        yield Lead(cell, None, reason="domains of two other fillings are lower", mend=mend)
