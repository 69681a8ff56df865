"""Sums over distance in a dilute state, from particle to particle rather than from cell to cell.

Most cells of such a state are empty, and the transfer matrix of an empty cell has hundreds of
eigenvalues close to the unit circle. But it is a product of two matrices, X -> bra^+ X ket, so
squaring those sums a run of any length. That serves as a preconditioner.
"""

import functools
from collections.abc import Sequence

import numpy as np

from aoptools.linalg.arrays import Array, Map
from aoptools.linalg.blocks import Blocks
from aoptools.linalg.moves import composed
from aoptools.linalg.products import times_left, times_right

_DOUBLINGS = range(4, 13)  # of the longest run: fewer gain nothing, and more lose digits


def _likeliest(A: Array) -> Array:
    return np.linalg.eigh(np.tensordot(A, A.conj(), ((0, 2), (0, 2))))[1][:, -1]


def _empty_cell(tensors: Sequence[Blocks], states: Sequence[Array]) -> Blocks:
    """Less any part that changes the charge of the bond."""
    matrices = (x.conj() @ A.dense() for A, x in zip(tensors, states, strict=True))
    matrix, bond = functools.reduce(np.matmul, matrices), tensors[0].legs[0]
    sectors = ((q, bond.labels == q) for q in bond.sizes)
    return Blocks(bond, bond, {q: matrix[x][:, x] for q, x in sectors})


class Vacuum:
    """The part of the transfer matrix of <bra|ket> in which each tensor has its likeliest state."""

    def __init__(self, kets: Sequence[Blocks], bras: Sequence[Blocks]) -> None:
        self._kets, self._bras = kets, bras

    @functools.cached_property
    def _runs(self) -> list[tuple[Blocks, Blocks]]:
        """Of 1, 2, 4, ... cells, while they have weight."""
        states = [_likeliest(A.dense()) for A in self._kets]
        bra, ket = _empty_cell(self._bras, states).H, _empty_cell(self._kets, states)
        runs = list[tuple[Blocks, Blocks]]()
        while bra.norm() * ket.norm() > 0.5 and len(runs) < _DOUBLINGS[-1]:
            runs.append((bra, ket))
            bra, ket = bra @ bra, ket @ ket
        return runs

    def summed(self, dtype: np.dtype, phase: complex = 1) -> Map | None:
        """Over runs of all lengths, with a phase for each cell. None if the state is dense."""
        if len(self._runs) not in _DOUBLINGS:
            return None

        def doubled(power: int, bra: Blocks, ket: Blocks) -> Map:
            bra, ket = (phase**2**power * bra).astype(dtype), ket.astype(dtype)
            run = composed(times_right(bra.columns, ket), times_left(bra, ket.columns))
            return lambda X: X + run(X)

        return composed(*(doubled(power, *x) for power, x in enumerate(self._runs)))
