"""Notice a fixed filling that lies between two phases, where no uniform state is the lowest."""

import itertools
import math

import numpy as np

from aoptools.ring.cells.supercell import Supercell
from aoptools.ring.search.starts import Diagonal

_ROUNDING = 1e-5  # the value may come from baths in single precision


def is_separated(supercell: Supercell, value: float) -> bool:
    """Whether long domains of simple configurations, with the same means, beat this value.

    Their walls cost nothing per site, so that is a proof. The converse is none.
    """
    terms, fixed = supercell.model.terms, supercell.fixed
    N = math.lcm(terms.period, 2)
    energy = terms.constant / terms.scale - value
    energy -= _ROUNDING * max(1, abs(energy))
    pairs = np.array([*itertools.product(range(max(terms.dimensions)), repeat=2)])
    states = np.minimum(np.tile(pairs, N // 2), np.array(supercell.model.dimensions(N)) - 1)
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
