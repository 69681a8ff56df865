"""A Hamiltonian that joins only neighbouring tensors, as a matrix for each pair of them."""

import math
from collections.abc import Sequence

import numpy as np

from aoptools.formulas.terms import Terms
from aoptools.linalg.arrays import Array
from aoptools.operators.row import fused
from aoptools.operators.supercell import Supercell

# Gates on larger groups of sites cost more than TDVP, and hold the square of this in memory.
_GROUP_STATES = 16


def joins_neighbours(terms: Terms, size: int) -> bool:
    """Whether each term lies within two neighbouring groups of so many sites."""
    shifts = range(0, math.lcm(terms.period, size), terms.period)
    lasts = ((first + x) % size + length - 1 for first, length in terms.trains for x in shifts)
    return not terms.tails and all(last < 2 * size for last in lasts)


def group_size(every: Sequence[Terms]) -> int | None:
    """The fewest sites of a tensor that gates can take for all these H. None if too many."""
    dimensions, size = every[0].dimensions, 1
    while not all(joins_neighbours(terms, size) for terms in every):
        size += 1
        row = np.resize(dimensions, math.lcm(len(dimensions), size))
        if row.reshape(-1, size).prod(axis=1).max() > _GROUP_STATES:
            return None
    return size


def bond_hamiltonians(supercell: Supercell) -> list[Array]:
    """For each tensor: its coupling to the next, with half of the terms within each of the two."""
    row, bonds = supercell.row, []
    Ws = [fused([row[i % len(row)].W for i in sites]) for sites in supercell.sites]
    for first, second in zip(Ws, [*Ws[1:], Ws[0]], strict=True):
        starting, ending = first[0].copy(), second[:, -1].copy()
        starting[-1] /= 2
        ending[0] /= 2
        size = first.shape[2] * second.shape[2]
        bond = np.tensordot(starting, ending, (0, 0)).swapaxes(1, 2).reshape(size, size)
        bonds.append(supercell.terms.scale * bond)
    return bonds
