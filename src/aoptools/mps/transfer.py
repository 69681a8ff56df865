"""Transfer matrices without an MPO, and the fixed points of any transfer matrix."""

from collections.abc import Sequence

import numpy as np

from aoptools.linalg.arnoldi import leading_eigenpair
from aoptools.linalg.arrays import Array, Map, gaussian, normalised
from aoptools.linalg.blocks import Blocks
from aoptools.linalg.krylov import Eigenpair
from aoptools.linalg.moves import composed, to_tall, wide
from aoptools.linalg.products import times_left, times_right

_NOISE = 1e-3  # in a guess, which may be an eigenvector of a lesser eigenvalue
# An overlap that is slow to find has rivals of its own size, and so is far from 1.
_OVERLAP_TOL, _OVERLAP_RESTARTS = 1e-11, 2


def transfer_matrix(kets: Sequence[Blocks], bras: Sequence[Blocks]) -> Map:
    """Of <bra|ket>, as a map from X to X.

    .-m- ket -- ...
    X     |
    '-n- bra* -- ...
    """
    steps: list[Map | None] = []
    for ket, bra in zip(kets, bras, strict=True):
        (left, physical, _), right = bra.legs, ket.columns
        steps += [
            times_right(left, wide(ket)),
            to_tall(left, physical, right),
            times_left(bra.H, right),
        ]
    return composed(*steps)


def fixed_point(transfer: Map, guess: Array, tol: float = 0.0, restarts: int = 20) -> Eigenpair:
    """The eigenvalue of largest size and its vector. That is real wherever it can be."""
    noise = normalised(gaussian(np.random.default_rng(0), guess.shape))
    start = normalised(guess) + _NOISE * noise if guess.any() else noise
    found = leading_eigenpair(transfer, start, tol, which="magnitude", restarts=restarts)
    if isinstance(found.value, complex) and np.isrealobj(found.vector):
        start = found.vector + 1j * _NOISE * start
        return leading_eigenpair(transfer, start, tol, which="magnitude", restarts=restarts)
    return found


def overlap_of(transfer: Map, guess: Blocks) -> tuple[complex, Blocks]:
    """`fixed_point` between two normalised states: the overlap per cell, and its environment."""
    found = fixed_point(transfer, guess.flat, _OVERLAP_TOL, _OVERLAP_RESTARTS)
    return complex(found.value), guess.like(found.vector)


def overlap(kets: Sequence[Blocks], bras: Sequence[Blocks]) -> tuple[complex, Blocks]:
    """Of two lists of left isometries."""
    identity = Blocks.identity(bras[0].legs[0], kets[0].legs[0])
    return overlap_of(transfer_matrix(kets, bras), identity)


def generic_environment(channels: int, bra: int, ket: int) -> Array:
    """L[n, a, m] to start from, with some weight in every channel."""
    return np.eye(bra, ket)[:, None] / np.arange(1, channels + 1)[:, None] ** 1.5
