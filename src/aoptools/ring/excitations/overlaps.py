"""How alike two infinite states are."""

from collections.abc import Sequence

import numpy as np

from aoptools.linalg.arrays import Map, gaussian, normalised
from aoptools.linalg.blocks import Blocks
from aoptools.linalg.krylov import leading_eigenpair
from aoptools.ring.cells.cell import overlap_transfer

_TOL = 1e-11
_RESTARTS = 2  # a slow one has rivals of its own size, and so is far from 1


def fixed_point(transfer: Map, like: Blocks) -> tuple[complex, Blocks]:
    """The eigenvalue of largest size, which is the overlap per cell, and its matrix."""
    noise = gaussian(np.random.default_rng(0), like.flat.shape, complex)
    start = normalised(noise) + normalised(like.flat)
    found = leading_eigenpair(transfer, start, _TOL, which="magnitude", restarts=_RESTARTS)
    return complex(found.value), like.like(found.vector)


def overlap(kets: Sequence[Blocks], bras: Sequence[Blocks]) -> tuple[complex, Blocks]:
    """Of two lists of left isometries."""
    like = Blocks.identity(bras[0].legs[0], kets[0].legs[0])
    return fixed_point(overlap_transfer(kets, bras), like)
