"""Geometric series of one map for many factors, from one Krylov space.

The full orthogonalisation method leaves residuals that are parallel for all factors, so a restart
serves them all too.
"""

import numpy as np

from aoptools.linalg.arrays import Array, Map, norm
from aoptools.linalg.krylov import _Arnoldi

_RESTARTS = 40
_STRIDE = 10  # steps between two looks at the residuals
_DIVERGENT = 1e8  # a sum this much larger than its first term has an eigenvalue 1 behind it


class _Space(_Arnoldi):
    def weights(self, factors: Array) -> Array:
        """y[:, i] with (1 - factors[i] H) y = (1, 0, 0, ...), by Hyman's recurrence."""
        size, inverses = self.size, 1 / factors
        H, y = self.hessenberg[:size, :size], np.zeros((size, len(factors)), complex)
        y[-1] = 1
        for j in range(size - 1, 0, -1):
            y[j - 1] = (inverses * y[j] - H[j, j:] @ y[j:]) / H[j, j - 1]
            if (sizes := abs(y[j - 1])).max() > 1e50:
                y[j - 1 :] /= np.maximum(sizes, 1)
        pivots = y[0] - factors * (H[0] @ y)
        return y / np.where(pivots, pivots, 1e-16 * abs(y).max(axis=0))

    def overlaps(self, readers: Array) -> Array:
        return readers @ self._basis[: self.size].T

    @property
    def rest(self) -> Array:
        """The direction of the residuals."""
        return self._basis[self.size].copy()


def shifted_sums(apply: Map, source: Array, readers: Array, factors: Array, tol: float) -> Array:
    """readers[j] @ (the sum over n of (factors[i] apply)^n source) as [j, i]; NaN if it diverges.

    `tol` bounds the residuals. The map should enlarge no vector, and the factors have size one.
    """
    sums, size = np.zeros((len(readers), len(factors)), complex), norm(source)
    residuals, is_finite = np.full(len(factors), size, complex), np.ones(len(factors), bool)
    for _ in range(_RESTARTS):
        pending = np.flatnonzero(is_finite & (abs(residuals) > tol))
        if not len(pending):
            break
        space = _Space(apply, source)
        while True:
            space.extend(_STRIDE)
            weights = space.weights(factors[pending]) * residuals[pending]
            is_closed = not space.leak > space.floor or space.size == source.size
            left = factors[pending] * weights[-1] * (0 if is_closed else space.leak)
            if space.full or abs(left).max() <= tol:
                break
        sums[:, pending] += space.overlaps(readers) @ weights
        is_finite[pending] = np.linalg.norm(weights, axis=0) < _DIVERGENT * size
        residuals[pending], source = left, space.rest
    return np.where(is_finite & (abs(residuals) <= tol), sums, np.nan)
