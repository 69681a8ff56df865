"""What the Krylov solvers share. `lanczos` has those for Hermitian maps, and `arnoldi` the rest.

They stand in for SciPy's ARPACK, which fills its whole basis however good the start is.
These stop as soon as a warm start allows; benchmarks/krylov.py measures the gain.

A warm start needs only a small correction, and that needs few digits. So the solvers take a
`rough` builder of the same map in single precision, and use the exact one only to see what is
left to correct.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from aoptools.linalg.arrays import Array, Map, single

ROUNDING = 1e-15
ROUGH_GAIN = 1e-4  # the most that one pass in single precision lowers a residual by
_BASIS_BYTES = 2**27
_ROUGH_SIZE = 1000  # entries from which single precision is quicker

Rough = Callable[[np.dtype], Map]


class Eigenpair(NamedTuple):
    value: Any  # a float, or complex where it has to be
    vector: Array
    converged: bool


def basis_size(vector_bytes: int, most: int = 100) -> int:
    """Critical states need about 100 vectors between restarts; large ones get fewer."""
    return max(12, min(most, _BASIS_BYTES // vector_bytes))


def rounding(x: Array) -> float:
    return 1e-7 if x.dtype.char in "fF" else ROUNDING


def steps_to_target(size: int, first: float, residual: float, target: float) -> int:
    """Extrapolate the residual's fall, because a check costs more than a small step."""
    if size == 1 or residual >= first:
        return max(4, size // 2)
    steps = (size - 1) * math.log(residual / target) / math.log(first / residual)
    return max(2, min(math.ceil(0.8 * steps), size + 4))


def corrector(apply: Map, rough: Rough | None, like: Array) -> tuple[Map, np.dtype, float]:
    """The map that finds corrections, its type, and the most that one pass of it may gain."""
    if rough is None or like.size < _ROUGH_SIZE:
        return apply, like.dtype, 0.0
    return rough(single(like.dtype)), single(like.dtype), ROUGH_GAIN
