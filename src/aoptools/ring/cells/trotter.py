"""The cell of a chain at finite epsilon, Eqs. (2) to (4): a row of them is I - epsilon H.

   .---------------------------.
   |      I - epsilon H_B / 2  |
   '--+------+-- ... --+-----+-'
a --first    |         |    last-- a'      sum_a last_a (x) first_a = I - epsilon h
   .--+------+-- ... --+-----+-.           on the bond between two supercells
   |      I - epsilon H_B / 2  |
   '---------------------------'
"""

import math
from collections.abc import Sequence

import numpy as np

from aoptools.linalg.arrays import Array, Map, norm
from aoptools.linalg.factor import truncated_svd
from aoptools.models.mirror import by_site
from aoptools.ring.cells.cell import Cell, Segment
from aoptools.ring.cells.dense import DenseSegment, Row

_NOISE = 1e-14
_BLOCK = 16  # neighbouring bonds are summed into dense blocks up to this dimension


def _factor_boundary(bond: Array, epsilon: float) -> tuple[Array, Array, Array]:
    """Eq. (3). For a mirror-symmetric bond, first_a = signs_a * last_a."""
    d = math.isqrt(len(bond))
    shifted = by_site(np.eye(d * d) - epsilon * bond, d)
    if np.isrealobj(shifted) and norm(shifted - shifted.T) < _NOISE:
        weights, u = np.linalg.eigh(shifted)
        kept = [a for a in np.argsort(-weights) if abs(weights[a]) > _NOISE]
        signs = np.sign(weights[kept])
        last = (u[:, kept] * np.sqrt(abs(weights[kept]))).T
        first = signs[:, None] * last
    else:
        u, weights, vh = truncated_svd(shifted, _NOISE)
        last, first = (u * np.sqrt(weights)).T, np.sqrt(weights)[:, None] * vh
        signs = np.ones(len(weights))
    return last.reshape(-1, d, d), first.reshape(-1, d, d), signs


def _blocks(bonds: Sequence[Array], d: int) -> list[tuple[int, Array]]:
    """Sum runs of bonds into (dimension of the sites before the run, its matrix)."""
    blocks: list[tuple[int, Array]] = []
    for i, bond in enumerate(bonds):
        if blocks and len(blocks[-1][1]) * d <= _BLOCK:
            before, block = blocks.pop()
            block = np.kron(block, np.eye(d)) + np.kron(np.eye(len(block) // d), bond)
            blocks.append((before, block))
        else:
            blocks.append((d**i, bond))
    return blocks


class _TrotterSegment(DenseSegment):
    """For two or more sites. `steps` holds epsilon/2 times each bond of the bulk."""

    def __init__(self, steps: Sequence[Array], first: Array, last: Array) -> None:
        self._steps, self._first, self._last = steps, first, last
        width, self._d, _ = first.shape
        dtype = np.result_type(first, last, *steps)
        super().__init__((self._d,) * (len(steps) + 1), width, width, dtype)
        (_, first_block), *self._blocks = _blocks(steps, self._d)
        self._shifted = (np.eye(len(first_block)) - first_block).astype(self.dtype)

    def _bulk(self, A: Array) -> Array:
        result = (self._shifted @ A.reshape(len(A), len(self._shifted), -1)).reshape(A.shape)
        for before, block in self._blocks:
            result -= (block @ A.reshape(len(A) * before, len(block), -1)).reshape(A.shape)
        return result

    def _left_end(self, L: Array) -> Array:
        """L with `first`, as a matrix from (m, s_1) to (n, s_1')."""
        return np.einsum("nam,aij->nimj", L, self._first).reshape(len(L) * self._d, -1)

    def H(self, L: Array, R: Array) -> Map:
        left = self._left_end(L)
        right = np.einsum("nam,aij->jmin", R, self._last).reshape(R.shape[2] * self._d, -1)

        def apply(A: Array) -> Array:
            x = left @ self._bulk(A).reshape(left.shape[1], -1)
            x = x.reshape(-1, len(right)) @ right
            return self._bulk(x.reshape(len(L), self.dimension, -1))

        return apply

    def M(self, ket: Array, bra: Array) -> Map:
        d = self._d
        top = self._bulk(ket)
        bottom = (top if bra is ket else self._bulk(bra)).reshape(-1, d * bra.shape[2]).conj()
        top = top.reshape(len(ket) * d, -1)

        def apply(L: Array) -> Array:
            x = (self._left_end(L) @ top).reshape(len(bottom), -1).T @ bottom
            return np.einsum("jmin,aij->nam", x.reshape(d, ket.shape[2], d, -1), self._last)

        return apply

    def _reflect(self) -> Segment:
        swap = np.arange(self._d**2).reshape(self._d, self._d).T.ravel()
        steps = [step[np.ix_(swap, swap)] for step in reversed(self._steps)]
        return _TrotterSegment(steps, self._last, self._first)


def trotter_cell(bonds: Sequence[Array], N: int, epsilon: float, energy_scale: float) -> Cell:
    """The cell of N sites, from one period of Hermitian bond matrices."""
    last, first, signs = _factor_boundary(bonds[(N - 1) % len(bonds)], epsilon)
    segment: DenseSegment
    if N == 1:  # both factors act on one site: average their orders, to keep the symmetry
        segment = Row([(first[:, None] @ last + last @ first[:, None]) / 2])
    else:
        steps = [epsilon / 2 * bonds[i % len(bonds)] for i in range(N - 1)]
        segment = _TrotterSegment(steps, first, last)
    segment.mirror_signs = signs
    return Cell([segment], epsilon * energy_scale)
