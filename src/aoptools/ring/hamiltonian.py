"""The limit epsilon -> 0 of the Trotter cell, taken exactly.

To first order a row of cells is I - epsilon H. The part that is linear in epsilon is a row of
triangular operators, and the eigenproblem of L becomes a linear system.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from aoptools.linalg.arrays import Array, Map, dagger, norm
from aoptools.linalg.krylov import solve_linear
from aoptools.models.mpo import operator_row
from aoptools.models.terms import Terms
from aoptools.ring.cells import Cell, RowCell
from aoptools.ring.mps import UniformState, overlap_transfer

_BLOCK = 32  # terms inside the supercell are summed into dense blocks up to this dimension


def _fused(tensors: Sequence[Array]) -> Array:
    """Neighbouring W's as one."""
    row = tensors[0]
    for w in tensors[1:]:
        size = row.shape[2] * w.shape[2]
        row = np.tensordot(row, w, (1, 0)).transpose(0, 3, 1, 4, 2, 5)
        row = row.reshape(len(row), w.shape[1], size, size)
    return row


def _end(first: Array, second: Array) -> Array:
    """The sum over a of first[a, i, j] second[a, k, l], as a matrix [(j k), (i l)]."""
    product = first.reshape(len(first), -1).T @ second.reshape(len(first), -1)
    legs = product.reshape(*first.shape[1:], *second.shape[1:])
    return legs.transpose(1, 2, 0, 3).reshape(first.shape[1] * second.shape[1], -1)


class HamiltonianCell(RowCell):
    """It holds -H in units of the energy scale, so that the largest eigenvalue is wanted."""

    hermitian = True

    def __init__(self, tensors: Sequence[Array], span: int) -> None:
        super().__init__(tensors)
        self.span = span
        self._crossings = -(-(span - 1) // len(tensors))  # cuts that one term can cross
        self.couples_neighbours_only = self._crossings <= 1

    @classmethod
    def of(cls, terms: Terms, N: int) -> "HamiltonianCell":
        return cls(operator_row(terms, -1 / terms.scale) * (N // terms.period), terms.span)

    def _reflect(self) -> Cell:
        return _MirroredCell([w.swapaxes(0, 1) for w in reversed(self.tensors)], self.span)

    _begun, _ended = 0, -1

    def bath(self, left: Array, centre: Array, guess: Array | None, tol: float) -> Array:
        chi, transfer = len(left), self.transfer(left, left)
        L = np.zeros((self.width, chi, chi), np.result_type(left, self.dtype))
        L[self._begun] = identity = np.eye(chi)
        for _ in range(self._crossings):
            L[1:-1] = transfer(L)[1:-1]
        if chi == 1:  # nothing is carried, and a constant in the bath changes nothing
            return L

        # X = source + T X diverges with the energy of each cell. Taking <X> times the identity
        # from the right side cures that, and makes <X> the energy, whatever `centre` is.
        source = transfer(L)[self._ended].T
        carry, weight = overlap_transfer(left, left), centre @ dagger(centre)

        def apply(X: Array) -> Array:
            image = X - carry(X)
            image.ravel()[:: chi + 1] += np.vdot(weight, X)
            return image

        start = source if guess is None else guess[self._ended].T
        start = start + (np.vdot(weight, source) - np.vdot(weight, start)) * identity
        X = solve_linear(apply, source, start, tol)
        L[self._ended] = (X.T + X.conj()) / 2
        return L

    @cached_property
    def _windows(self) -> tuple[Array, Array, list[tuple[int, Array]]] | None:
        """The terms across each end of the supercell, and blocks of the terms inside it."""
        d, N, reach = self.dimensions[0], len(self.tensors), max(self.span - 1, 1)
        if reach > N or d**reach > 2 * self.width:
            return None
        entering = _fused(self.tensors[:reach])[:, -1].copy()
        leaving = _fused(self.tensors[-reach:])[0].copy()
        entering[0] = leaving[-1] = 0
        size = min(N, max(self.span, int(np.log(_BLOCK + 0.5) / np.log(d))))
        blocks, counted = [], 0  # the terms that begin before site `counted` have a block
        while counted < N:
            first = min(counted, N - size)
            until = N if first + size == N else first + size - self.span + 1
            row = [w.copy() for w in self.tensors[first : first + size]]
            for site, w in enumerate(row, first):
                w[0, 1:] *= counted <= site < until
            blocks.append((d**first, _fused(row)[0, -1]))
            counted = until
        return entering, leaving, blocks

    def effective(self, L: Array, R: Array) -> Map:
        """Most channels are trivial, so dense matrices on the ends beat a sweep of the row."""
        if self._windows is None or self._begun:
            return super().effective(L, R)
        entering, leaving, blocks = self._windows
        chi, d = L.shape[1], entering.shape[1]
        left, right = _end(L, entering), _end(leaving, R)

        def apply(A: Array) -> Array:
            image = (left @ A.reshape(chi * d, -1)).reshape(A.shape)
            image += (A.reshape(-1, chi * d) @ right).reshape(A.shape)
            for before, block in blocks:
                image += (block @ A.reshape(chi * before, len(block), -1)).reshape(A.shape)
            return image

        return apply

    def variance(self, state: UniformState) -> float:
        """Of one supercell: the squared norm of H|A>, from where it first leaves the state."""
        A, chi = state.left, len(state.left)
        L = self.bath(A, np.diag(state.spectrum), None, 0.0)
        isometry, rows = A.reshape(-1, chi), self.extended(L, A)
        rows = rows - isometry @ (dagger(isometry) @ rows)
        for _ in range(self._crossings):
            rows[:, :chi] = 0
            rows = self._sweep(np.linalg.qr(rows).R.reshape(-1, chi), A)
        return norm(rows[:, -chi:] * state.spectrum) ** 2


class _MirroredCell(HamiltonianCell):
    _begun, _ended = -1, 0
