"""Geometric series of one map for many factors, from one Krylov space.

The full orthogonalisation method leaves residuals that are parallel for all factors, so a restart
serves them all too.
"""

from collections.abc import Iterator

import numpy as np

from aoptools.linalg.arnoldi import Arnoldi
from aoptools.linalg.arrays import Array, Map, norm
from aoptools.linalg.krylov import steps_to_target

_RESTARTS = 40
_STRIDE = 5  # the fewest steps between two looks at the residuals
_LONG = 400  # steps: with factors and eigenvalues both close to 1, restarts lose nearly all
_DIVERGENT = 1e8  # a sum this much larger than its first term has an eigenvalue 1 behind it


def _weights(H: Array, factors: Array) -> Array:
    """y[:, i] with (1 - factors[i] H) y = (1, 0, 0, ...), by Hyman's recurrence."""
    y, inverses = np.zeros((len(H), len(factors)), complex), 1 / factors
    y[-1] = 1
    for j in range(len(H) - 1, 0, -1):
        y[j - 1] = (inverses * y[j] - H[j, j:] @ y[j:]) / H[j, j - 1]
        if (sizes := abs(y[j - 1])).max() > 1e50:
            y[j - 1 :] /= np.maximum(sizes, 1)
    pivots = y[0] - factors * (H[0] @ y)
    return y / np.where(pivots, pivots, 1e-16 * abs(y).max(axis=0))


def _one_pass(space: Arnoldi, factors: Array, residuals: Array, tols: Array) -> tuple[Array, Array]:
    """Fill the space. Return the weights[vector, factor] of its basis, and the new residuals."""
    first = (abs(residuals) / tols).max()
    space.extend(_STRIDE)
    while True:
        weights = _weights(space.hessenberg, factors) * residuals
        left = factors * weights[-1] * (0 if space.is_closed else space.beta)
        if (excess := (abs(left) / tols).max()) <= 1 or space.is_full:
            return weights, left
        space.extend(max(_STRIDE, steps_to_target(space.size, first, excess, 1)))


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
        space = Arnoldi(apply, source)
        weights, left = _one_pass(space, factors[pending], residuals[pending], np.array(tol))
        sums[:, pending] += readers @ space.basis.T @ weights
        is_finite[pending] = np.linalg.norm(weights, axis=0) < _DIVERGENT * size
        residuals[pending], source = left, space.next_vector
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
        space = Arnoldi(apply, source, _LONG)
        weights, residuals = _one_pass(space, factors, residuals, tols)
        yield weights.T, space.basis
        if (abs(residuals) <= tols).all():
            return
        source = space.next_vector
