"""Geometric series of one map for many factors, from one Krylov space.

The full orthogonalisation method leaves residuals that are parallel for all factors, so a restart
serves them all too.
"""

from collections.abc import Iterator

import numpy as np

from aoptools.linalg.arrays import Array, Map, norm
from aoptools.linalg.krylov import _Arnoldi, _steps_to_target

_RESTARTS = 40
_STRIDE = 10  # steps between two looks at the residuals
_LONG = 400  # steps: with factors and eigenvalues both close to 1, restarts lose nearly all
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
    def basis(self) -> Array:
        return self._basis[: self.size]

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


def shifted_series(
    apply: Map, source: Array, factors: Array, tols: Array
) -> Iterator[tuple[Array, Array]]:
    """The sums themselves, for factors below one in size, each to its own residual.

    It yields pairs (weights, basis), and sum i is the total of their weights[i] @ basis.
    """
    residuals = np.full(len(factors), norm(source), complex)
    tols = np.maximum(tols, np.finfo(source.dtype).eps * norm(source))
    factors = np.where(abs(factors) > 1e-30, factors, 1e-30)
    for _ in range(_RESTARTS):
        space, first = _Space(apply, source, _LONG), (abs(residuals) / tols).max()
        space.extend(_STRIDE // 2)
        while True:
            weights = space.weights(factors) * residuals
            is_closed = not space.leak > space.floor or space.size == source.size
            left = factors * weights[-1] * (0 if is_closed else space.leak)
            if (excess := (abs(left) / tols).max()) <= 1 or space.full:
                break
            space.extend(max(_STRIDE // 2, _steps_to_target(space.size, first, excess, 1)))
        yield weights.T, space.basis
        if excess <= 1:
            return
        residuals, source = left, space.rest
