"""The lowest level of one sector at one momentum, roughly and from a good start."""

import cmath
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from aoptools.algorithms.excitations.coordinates import Coordinates
from aoptools.linalg.blocks import Blocks
from aoptools.linalg.davidson import lowest_eigenpairs
from aoptools.mps.environments import SINGLE_TOL

LEVEL_ERROR = 3.0  # how far a level may fall with chi, over the state's two-site residual
_STEPS = 60


class Excitation(NamedTuple):
    energy: float
    k: float
    B: list[Blocks]


def lowest_excitation(
    space: Coordinates, k: float, start: Sequence[Blocks], tol: float, sums: float
) -> Excitation:
    """It is an upper bound, as far as the sums over distance are exact.

    `tol` bounds its residual, and `sums` that of those sums.
    """
    is_single = sums > SINGLE_TOL and space.tangent.H.allows_single
    typed = space.astype(np.dtype(np.complex64)) if is_single else space
    energy, starts = typed.energy(cmath.exp(1j * k), sums), space.vector(start).astype(complex)
    found = lowest_eigenpairs(energy, starts[None], space.preconditioned, tol, _STEPS)
    return Excitation(float(found.values[0]), k, space.tensors(found.vectors[0]))
