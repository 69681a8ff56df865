"""The physical state of fermions, where the tensors break their parity.

The solver works with Jordan-Wigner spins, and those are ordered in a topological superconductor.
But no state of fermions breaks the parity: it is the sum of the ordered state and its image. Even
operators have the same means in both. The entanglement and the odd correlators differ.
"""

import functools
import math

import numpy as np

from aoptools.linalg.blocks import Values
from aoptools.measure.asymmetry import Asymmetries
from aoptools.measure.correlation_length import correlation_length
from aoptools.models.operations import fermion_parity
from aoptools.mps.purification import on_tensors
from aoptools.mps.uniform import CanonicalMPS
from aoptools.operators.supercell import Supercell


def breaks_parity(state: Asymmetries) -> bool:
    line = state.supercell.line
    return bool(line.parities) and not state.nearly_keeps(fermion_parity(line))


def longest_length(state: Asymmetries) -> float:
    """Of correlations, in sites. The odd ones decay as the overlap with the image does."""
    even = state.supercell.N * correlation_length(state.mps)
    return max(even, state.length_of(fermion_parity(state.supercell.line)))


def purified_length(cell: Supercell, mps: CanonicalMPS) -> float:
    """The correlation length of a purification, in sites. Its charges must fix the parity.

    The string of a fermion passes only the sites, and so it differs from the parity of a bond.
    """
    if not (parities := cell.line.parities):
        return cell.N * correlation_length(mps)
    is_odd = [cell.in_frame({i: x})[i].diagonal().real < 0 for i, x in enumerate(parities)]
    counts = on_tensors(cell, [x.astype(int) for x in is_odd] * (cell.N // len(parities)))
    string, odd_charges = [(-1.0) ** x for x in counts], set[int]()
    for leg, sites in zip(cell.physical, cell.sites, strict=True):
        own = [is_odd[i % len(is_odd)] for i in sites]
        both = functools.reduce(np.logical_xor.outer, [x for x in own for _ in "sa"]).ravel()
        odd_charges.update(leg.changes[np.logical_xor.outer(both, both)].tolist())
    return cell.N * correlation_length(mps, string_of=lambda q: string * (q in odd_charges))


def paired(values: Values) -> Values:
    """The Schmidt values of the sum: the halves share one more fermion mode."""
    return {q: np.repeat(x, 2) / math.sqrt(2) for q, x in values.items()}
