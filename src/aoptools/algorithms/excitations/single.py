"""The lowest level of one sector at one momentum, roughly and from a good start."""

import cmath
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from aoptools.linalg.arrays import Array, normalised
from aoptools.linalg.blocks import Blocks, joined, split
from aoptools.linalg.lanczos import lowest_eigenpair
from aoptools.mps.tangent import Tangent

LEVEL_ERROR = 3.0  # how far a level may fall with chi, over the state's two-site residual


class Excitation(NamedTuple):
    energy: float
    k: float
    B: list[Blocks]


def lowest_excitation(
    tangent: Tangent, k: float, start: Sequence[Blocks], tol: float, sums: float, restarts: int = 0
) -> Excitation:
    """It is an upper bound. For one rough level, the preconditioner of `band` would not pay.

    `tol` bounds its residual, and `sums` that of the sums over distance.
    """
    phase = cmath.exp(1j * k)

    def orthogonal(B: Sequence[Blocks]) -> list[Blocks]:
        return list(map(Blocks.outside, B, tangent.AL))

    def image(B: Sequence[Blocks]) -> Array:
        return joined(orthogonal(tangent.image(B, phase, sums)))

    start = [B.astype(complex) for B in orthogonal(start)]
    first = normalised(joined(start))
    # What is not orthogonal to AL has the eigenvalue 0, and must lie above the start.
    shift = 1 + np.vdot(first, image(split(first, start))).real

    def apply(flat: Array) -> Array:
        B = orthogonal(split(flat, start))
        return image(B) - shift * joined(B)

    value, vector, _ = lowest_eigenpair(apply, first, tol, restarts)
    return Excitation(value + shift, k, split(vector, start))
