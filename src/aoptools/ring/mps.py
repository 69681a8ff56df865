"""The uniform matrix product state of Eq. (13): its gauge, and what can be read off it."""

import math
from dataclasses import dataclass

import numpy as np

from aoptools.linalg.arrays import Array, Map, dagger, gaussian, norm, normalised
from aoptools.linalg.factor import positive_qr, svd
from aoptools.linalg.krylov import leading_eigenpair

_NO_WEIGHT = 1e-12  # a Schmidt value below this is rounding


def overlap_transfer(ket: Array, bra: Array) -> Map:
    """The transfer matrix of <bra|ket>, applied from the left to X[n, m] (bra leg first)."""
    top = ket.reshape(len(ket), -1)
    bottom = dagger(bra.reshape(-1, bra.shape[2]))
    return lambda X: bottom @ (X @ top).reshape(-1, ket.shape[2])


def transformed(left: Array, A: Array, right: Array) -> Array:
    """The matrix product left A[:, S, :] right, for each S."""
    x = (left @ A.reshape(len(A), -1)).reshape(-1, A.shape[2]) @ right
    return x.reshape(len(left), A.shape[1], -1)


def repeated(A: Array, times: int) -> Array:
    """Several supercells as one."""
    row = A
    for _ in range(times - 1):
        row = (row.reshape(-1, len(A)) @ A.reshape(len(A), -1)).reshape(len(A), -1, len(A))
    return row


def on_site(matrix: Array, A: Array, site: int) -> Array:
    """Apply a one-site matrix to one site of the supercell."""
    return (matrix @ A.reshape(len(A) * len(matrix) ** site, len(matrix), -1)).reshape(A.shape)


def _left_orthonormal(A: Array, guess: Array) -> tuple[Array, Array]:
    """Solve C A = A_L C, up to a factor, for an isometry A_L and a matrix C.

    The fixed point of <A|A> is the square of C, so it holds half of its digits.
    That of <A_L|A> is C itself; iterating it recovers the rest.
    """
    chi = len(A)
    square = leading_eigenpair(overlap_transfer(A, A), dagger(guess) @ guess).vector
    weights, basis = np.linalg.eigh(square + dagger(square))
    C = normalised(positive_qr(np.sqrt(abs(weights))[:, None] * dagger(basis))[1])
    previous = math.inf
    while True:
        left, moved = positive_qr((C @ A.reshape(chi, -1)).reshape(-1, chi))
        left, moved = left.reshape(A.shape), normalised(moved)
        error = norm(moved - C)
        if not 1e-14 < error < previous / 2:
            return left, moved
        previous = error
        fixed = leading_eigenpair(overlap_transfer(A, left), moved).vector
        C = positive_qr(fixed)[1]


def bond_matrix(left: Array, guess: Array) -> Array:
    """The C for which left C = C right, with a right isometry."""
    return _left_orthonormal(np.ascontiguousarray(left.T), guess.T)[1].T


@dataclass(frozen=True, eq=False)
class UniformState:
    """A left isometry whose transfer matrix has the right fixed point diag(spectrum**2)."""

    left: Array
    spectrum: Array

    @classmethod
    def of(cls, A: Array, centre: Array | None = None) -> "UniformState":
        """Gauge any tensor with its own fixed points, so that nothing rests on convergence.

        If A is a left isometry already, pass its approximate bond matrix as `centre`.
        """
        left = A
        if centre is None:
            left, centre = _left_orthonormal(A, np.eye(len(A)))
        u, spectrum, _ = svd(bond_matrix(left, centre))
        u = u[:, spectrum > _NO_WEIGHT]
        left = transformed(dagger(u), left, u)
        return cls(left, spectrum) if len(left) == len(A) else cls.of(left)

    @property
    def balanced(self) -> Array:
        """The paper's gauge: both fixed points of the transfer matrix are diag(spectrum)."""
        root = np.sqrt(self.spectrum)
        return self.left * root / root[:, None, None]

    @property
    def right(self) -> Array:
        """The same state as a right isometry."""
        return self.left * self.spectrum / self.spectrum[:, None, None]

    def repeated(self, times: int) -> "UniformState":
        return UniformState(repeated(self.left, times), self.spectrum)

    @property
    def entropy(self) -> float:
        """Eq. (23)."""
        weights = self.spectrum**2 / np.sum(self.spectrum**2)
        return abs(float(weights @ np.log(weights)))

    def _second_eigenvalue(self, tol: float) -> float:
        """The size of the largest eigenvalue of the transfer matrix, beside the one at 1."""
        chi, balanced, fixed = len(self.spectrum), self.balanced, np.diag(self.spectrum)
        transfer = overlap_transfer(balanced, balanced)

        def deflated(X: Array) -> Array:
            return transfer(X) - fixed * np.vdot(fixed, X)

        start = gaussian(np.random.default_rng(0), (chi, chi), self.left.dtype)
        return abs(leading_eigenpair(deflated, start, tol, which="magnitude").value)

    def correlation_length(self) -> float:
        """In supercells."""
        second = self._second_eigenvalue(1e-11)
        if second > 1 - 1e-13:
            return math.inf
        return -1 / math.log(second) if second > 1e-12 else 0.0

    def is_correlated_beyond(self, length: float) -> bool:
        """Like a comparison with `correlation_length`, but quick when the answer is clear."""
        return (
            self._second_eigenvalue(1e-2) > 0.97
            and self._second_eigenvalue(0.1 / length) > 1 - 1 / length
        )

    def expect(self, matrices: dict[int, Array], N: int) -> complex:
        """The mean of a product of one-site matrices, keyed by site (Appendix C)."""
        chi = len(self.spectrum)
        by_cell: dict[int, list[tuple[int, Array]]] = {}
        for site, matrix in matrices.items():
            by_cell.setdefault(site // N, []).append((site % N, matrix))
        X, position = np.eye(chi), min(by_cell, default=0)
        for cell in sorted(by_cell):
            X = self._carry(X, cell - position)
            ket = self.left
            for site, matrix in by_cell[cell]:
                ket = on_site(matrix, ket, site)
            X, position = overlap_transfer(ket, self.left)(X), cell + 1
        return complex(X.diagonal() @ self.spectrum**2)

    def _carry(self, X: Array, cells: int) -> Array:
        """Move X across empty supercells, until it has nothing left to forget."""
        if not cells:
            return X
        transfer = overlap_transfer(self.left, self.left)
        for _ in range(cells):
            X, before = transfer(X), X
            if norm((X - before) * self.spectrum) <= 1e-14 * norm(X * self.spectrum) + 1e-30:
                break
        return X
