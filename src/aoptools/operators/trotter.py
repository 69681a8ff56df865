"""The MPO tensor of a chain at finite epsilon, Eqs. (2) to (4): a row of them is I - epsilon H.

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
from functools import cached_property

import numpy as np

from aoptools.linalg.arrays import Array, Map, norm
from aoptools.linalg.factor import truncated_svd
from aoptools.models.mirror import by_site
from aoptools.operators.dense import DenseRow, DenseTensor
from aoptools.operators.mpo import MPO

_NOISE = 1e-14
_BLOCK = 16  # neighbouring bonds are summed into dense blocks up to this dimension
_LARGE = 10_000  # entries of A from which arithmetic outweighs the calls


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


def _blocks_from_right(bonds: Sequence[Array], d: int) -> list[tuple[int, Array]]:
    """With the short run first. At the right end, a block makes a great many small products."""
    short = sum(d**i >= _blocks(bonds, d)[-1][0] for i in range(len(bonds)))
    rest = [(before * d**short, block) for before, block in _blocks(bonds[short:], d)]
    return _blocks(bonds[:short], d) + rest


class _TrotterTensor(DenseTensor):
    """For two or more sites. `steps` holds epsilon/2 times each bond of the bulk."""

    def __init__(self, steps: Sequence[Array], first: Array, last: Array) -> None:
        self._steps, self._first, self._last = steps, first, last
        width, self._d, _ = first.shape
        dtype = np.result_type(first, last, *steps)
        super().__init__((self._d,) * (len(steps) + 1), width, width, dtype)
        (_, first_block), *self._blocks = _blocks(steps, self._d)
        self._shifted = (np.eye(len(first_block)) - first_block).astype(self.dtype)

    def _bulk(self, A: Array, out: Array | None = None, spare: Array | None = None) -> Array:
        """(I - epsilon H_B / 2) A. `out` and `spare` are contiguous, and of the result's shape."""
        out = np.empty(A.shape, np.result_type(A, self.dtype)) if out is None else out
        shape = (len(A), len(self._shifted), -1)
        np.matmul(self._shifted, A.reshape(shape), out.reshape(shape))
        for before, block in self._blocks:
            spare = np.empty_like(out) if spare is None else spare
            shape = (len(A) * before, len(block), -1)
            np.matmul(block, A.reshape(shape), spare.reshape(shape))
            out -= spare
        return out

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

    def _joined(self, L: Array, factors: Array) -> Array:
        """L with `first` or `last`, as [n, m, out, in]."""
        chi, d = len(L), self._d
        return (L.swapaxes(1, 2) @ factors.reshape(-1, d * d)).reshape(chi, chi, d, d)

    def _mirror_ends(self, L: Array) -> tuple[Array, Array]:
        """The matrices on (m, s_1) from the left, and on (s_N, m') from the right."""
        size, R = len(L) * self._d, self.mirror_signs[:, None] * L
        left = self._joined(L, self._first).swapaxes(1, 2).reshape(size, size)
        return left, self._joined(R, self._last).transpose(3, 1, 2, 0).reshape(size, size)

    def mirror_H(self, L: Array) -> Map:
        (left, right), size = self._mirror_ends(L), len(L) * self._d
        # The system clears each large new array, which takes as long as the products that fill it.
        x, spare = np.empty((2, len(L), self.dimension, len(L)))

        def apply(A: Array) -> Array:
            self._bulk(A, x, spare)
            np.matmul(left, x.reshape(size, -1), spare.reshape(size, -1))
            np.matmul(spare.reshape(-1, size), right, x.reshape(-1, size))
            return self._bulk(x, spare=spare)

        return apply

    @cached_property
    def _rough_blocks(self) -> list[tuple[int, Array]]:
        blocks = _blocks_from_right(self._steps, self._d)
        return [(before, -block.astype(np.float32)) for before, block in blocks]

    def rough_increment(self, L: Array) -> Map | None:
        """Each of the four factors of H is I + O(epsilon). Summing what they add loses no digit."""
        chi, size = len(L), len(L) * self._d
        if self.dimension * chi**2 < _LARGE:
            return None
        left, right = self._mirror_ends(L)
        sign = np.sign(left.trace()) or 1.0  # of the eigenvector L; it cancels between the ends
        left, right = ((sign * end - np.eye(size)).astype(np.float32) for end in (left, right))
        x, term = np.empty((2, self.dimension * chi**2), np.float32)

        def add_bulk(total: Array, source: Array) -> None:
            for before, block in self._rough_blocks:
                shape = (chi * before, len(block), -1)
                np.matmul(block, source.reshape(shape), term.reshape(shape))
                total += term

        def apply(A: Array) -> Array:
            total = np.zeros_like(A)
            add_bulk(total, A)
            np.matmul(left, np.add(A, total, x).reshape(size, -1), term.reshape(size, -1))
            total += term
            np.matmul(np.add(A, total, x).reshape(-1, size), right, term.reshape(-1, size))
            total += term
            add_bulk(total, np.add(A, total, x))
            return total

        return apply

    def mirror_maps(self, A: Array) -> tuple[Map, Map]:
        chi, d, size = len(A), self._d, len(A) * self._d
        bulk, last = self._bulk(A), self._last.reshape(-1, d * d)
        top, bottom = bulk.reshape(size, -1), bulk.reshape(-1, size).T

        def M(L: Array) -> Array:
            x = self._joined(L, self._first).swapaxes(1, 2).reshape(size, size).dot(top)
            x = bottom.dot(x.reshape(-1, size)).reshape(d, chi, d, chi)  # [out, n', in, m']
            return last @ x.transpose(1, 0, 2, 3).reshape(chi, d * d, chi)

        def image(L: Array) -> Array:
            left, right = self._mirror_ends(L)
            return self._bulk(left.dot(top).reshape(-1, size).dot(right).reshape(A.shape))

        return M, image

    def backwards(self) -> DenseTensor:
        swap = np.arange(self._d**2).reshape(self._d, self._d).T.ravel()
        steps = [step[np.ix_(swap, swap)] for step in reversed(self._steps)]
        return _TrotterTensor(steps, self._last, self._first)


def trotter_mpo(bonds: Sequence[Array], N: int, epsilon: float, energy_scale: float) -> MPO:
    """For a cell of N sites, from one period of Hermitian bond matrices."""
    last, first, signs = _factor_boundary(bonds[(N - 1) % len(bonds)], epsilon)
    W: DenseTensor
    if N == 1:  # both factors act on one site: average their orders, to keep the symmetry
        W = DenseRow([(first[:, None] @ last + last @ first[:, None]) / 2])
    else:
        steps = [epsilon / 2 * bonds[i % len(bonds)] for i in range(N - 1)]
        W = _TrotterTensor(steps, first, last)
    W.mirror_signs = signs
    return MPO([W], epsilon * energy_scale)
