"""The physical state of fermions, where the tensors break their parity.

The solver works with Jordan-Wigner spins, and those are ordered in a topological superconductor.
But no state of fermions breaks the parity: it is the sum of the ordered state and its image. Even
operators have the same means in both. The entanglement and the odd correlators differ.
"""

import math

import numpy as np

from aoptools.linalg.blocks import Values
from aoptools.measure.asymmetry import Asymmetries
from aoptools.measure.correlation_length import correlation_length
from aoptools.models.operations import fermion_parity


def breaks_parity(state: Asymmetries) -> bool:
    line = state.supercell.line
    return bool(line.parities) and not state.nearly_keeps(fermion_parity(line))


def longest_length(state: Asymmetries) -> float:
    """Of correlations, in sites. The odd ones decay as the overlap with the image does."""
    even = state.supercell.N * correlation_length(state.mps)
    return max(even, state.length_of(fermion_parity(state.supercell.line)))


def paired(values: Values) -> Values:
    """The Schmidt values of the sum: the halves share one more fermion mode."""
    return {q: np.repeat(x, 2) / math.sqrt(2) for q, x in values.items()}
