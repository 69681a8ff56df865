"""The tensor ring in mixed canonical gauge, and the moves that the canonical solver makes.

    ... -- left -- left -- middle -- right -- right -- ...     middle = left centre = centre right

In this gauge the norm in Appendix B's generalised eigenproblem is the identity.
"""

import copy
import math

import numpy as np

from aoptools.linalg.arrays import Array, Map, dagger, gaussian, norm, normalised, padded
from aoptools.linalg.factor import polar, svd
from aoptools.linalg.krylov import lanczos, leading_eigenpair
from aoptools.ring.cells import Cell
from aoptools.ring.iteration import less_doubt
from aoptools.ring.mps import transformed

_ROUNDING = 1e-15
_NOISE = 0.05  # in new directions; without it the state keeps symmetries that cost energy


def _bond_operator(L: Array, R: Array) -> Map:
    """H with no cell between the baths."""
    left, right = L.transpose(2, 0, 1).reshape(-1, L.shape[1]), R.reshape(-1, R.shape[2])
    return lambda centre: (left @ centre).reshape(L.shape[2], -1) @ right


class MixedRing:
    """`right` is stored mirrored, so that the code for the left side serves both."""

    L: Array
    R: Array

    def __init__(self, cell: Cell, middle: Array, centre: Array, tol: float) -> None:
        self.cell = cell
        self._gauge(middle, centre)
        self._settle(None, None, tol)

    @property
    def chi(self) -> int:
        return len(self.centre)

    @property
    def vector(self) -> Array:
        return np.append(self.middle, self.centre)

    def replaced(self, middle: Array, centre: Array, tol: float) -> "MixedRing":
        """Another ring of this chi, whose baths start from these."""
        ring = copy.copy(self)
        ring._gauge(middle, centre)
        ring._settle(self.L, self.R, tol)
        return ring

    def at(self, vector: Array, tol: float) -> "MixedRing":
        middle, centre = vector[: self.middle.size], vector[self.middle.size :]
        return self.replaced(middle.reshape(self.middle.shape), centre.reshape(self.chi, -1), tol)

    def _gauge(self, middle: Array, centre: Array) -> None:
        """The isometries that come closest to middle = left centre = centre right."""
        self.middle, self.centre = normalised(middle), normalised(centre)
        u, self.spectrum, vh = svd(self.centre)
        turn = dagger(u @ vh)
        left, right = (polar(x.reshape(-1, self.chi)) for x in (middle, self.cell.mirror(middle)))
        self.left = (left @ turn).reshape(middle.shape)
        self.right = (right @ turn.T).reshape(middle.shape)

    def _settle(self, L: Array | None, R: Array | None, tol: float) -> None:
        """Solve Eqs. (10) and (11), and measure how well Eq. (12) then holds."""
        cell, chi = self.cell, self.chi
        self._use_baths(
            cell.bath(self.left, self.centre, L, tol),
            cell.mirrored.bath(self.right, self.centre.T, R, tol),
        )
        left = self.left.reshape(-1, chi)
        middle = (left @ self.centre).reshape(self.left.shape)
        image = self._H(middle).reshape(-1, chi)
        mean = np.vdot(middle, image)
        if cell.hermitian:
            self._size = 1.0
            self.value = float((mean - np.vdot(self.centre, self._H_bond(self.centre))).real)
        else:
            self._size = norm(image) or 1.0
            self.value = math.log(abs(mean) or 1e-300) / cell.scale
        self.outside = (image - left @ (dagger(left) @ image)) / (self._size * cell.scale)
        from_right = self.right.reshape(-1, chi) @ self.centre.T
        mismatch = cell.mirror(middle).reshape(-1, chi) - from_right
        self.residual = max(norm(self.outside), norm(mismatch), _ROUNDING)

    def _use_baths(self, L: Array, R: Array) -> None:
        if not self.cell.hermitian:  # they are eigenvectors, of any size and phase
            R = R / (np.vdot(self.centre, _bond_operator(L, R)(self.centre)) or 1)
        self.L, self.R = L, R
        self._H, self._H_bond = self.cell.effective(L, R), _bond_operator(L, R)

    def solved(self, tol: float) -> Array:
        """Eq. (12) with and without a cell, in the form of `vector`."""
        solver = lanczos if self.cell.hermitian else leading_eigenpair
        tol *= self.cell.scale
        middle = solver(self._H, self.middle, tol * self._size).vector
        return np.append(middle, solver(self._H_bond, self.centre, tol).vector)

    def one_layer(self) -> Array:
        """A power step in place of `solved`: slow, but safe for a row that is not Hermitian."""
        return np.append(normalised(self._H(self.middle)), normalised(self._H_bond(self.centre)))

    def is_leading(self, rng: np.random.Generator) -> bool:
        """An exact excited state solves the equations too, but with a lesser eigenvector of H."""
        own = np.vdot(self.middle, self._H(self.middle)).real
        start = gaussian(rng, self.middle.shape, self.middle.dtype)
        return not self.cell.hermitian or lanczos(self._H, start, 1e-3).value < own + 1e-6

    def _sides(self) -> tuple[tuple[Cell, Array, Array], ...]:
        return (self.cell, self.L, self.left), (self.cell.mirrored, self.R, self.right)

    def leaks(self) -> tuple[Array, Array, float]:
        """The part of H|A> across the bond that this chi cannot hold: X Y^T, and its norm."""
        chi, parts = self.chi, []
        for cell, bath, isometry in self._sides():
            rows, basis = cell.extended(bath, isometry), isometry.reshape(-1, chi)
            if cell.hermitian:  # only unfinished terms reach across
                rows = rows[:, chi:-chi]
            parts.append(rows - basis @ (dagger(basis) @ rows))
        X, Y = parts
        X = (X.reshape(-1, chi) @ self.centre).reshape(X.shape)
        size = math.sqrt(abs(np.vdot(dagger(X) @ X, Y.T @ Y.conj())))
        return X, Y, size / (self._size**2 * self.cell.scale)

    def grown(
        self, X: Array, Y: Array, chi: int, tol: float, rng: np.random.Generator
    ) -> "MixedRing":
        """Add the directions that leak most, and solve Eq. (12) to fill them."""
        old, factors = self.chi, []
        for rows, isometry in ((X, self.left), (Y, self.right)):
            noise = gaussian(rng, rows.shape, rows.dtype) * np.linalg.norm(rows, axis=0)
            rows = rows + noise * (_NOISE / math.sqrt(len(rows)))
            q, r = np.linalg.qr(np.hstack([isometry.reshape(-1, old), rows]))
            factors.append((q[:, old:], r[old:, old:]))
        (qx, rx), (qy, ry) = factors
        u, _, vh = svd(rx @ ry.T)
        baths, additions = [], (qx @ u[:, : chi - old], qy @ vh[: chi - old].T)
        for (cell, bath, isometry), new in zip(self._sides(), additions, strict=True):
            wider = np.concatenate([isometry, new.reshape(old, cell.dimension, -1)], axis=2)
            image = cell.transfer(wider, wider)(bath)
            baths.append(image if cell.hermitian else normalised(image))
        ring, chi = copy.copy(self), baths[0].shape[1]
        ring.middle, ring.centre = padded(self.middle, chi), padded(self.centre, chi)
        ring._use_baths(*baths)
        return ring.at(ring.solved(tol), tol)

    def truncated(self, chi: int, tol: float) -> "MixedRing":
        """Keep the largest Schmidt values."""
        u, _, vh = svd(self.centre)
        ring, u, v = copy.copy(self), u[:, :chi], dagger(vh[:chi])
        ring.L, ring.R = u.T @ self.L @ u.conj(), dagger(v) @ self.R @ v
        return ring.replaced(
            transformed(dagger(u), self.middle, v), dagger(u) @ self.centre @ v, tol
        )

    @property
    def sure_value(self) -> float:
        return less_doubt(self.value, self.residual)
