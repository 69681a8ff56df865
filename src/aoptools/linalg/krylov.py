"""Krylov solvers for linear maps on arrays of any shape.

They stand in for SciPy's ARPACK, which fills its whole basis however good the start is.
These stop as soon as a warm start allows; benchmarks/krylov.py measures the gain.
"""

import math
from typing import Any, Literal, NamedTuple

import numpy as np

from aoptools.linalg.arrays import Array, Map, norm, normalised

ROUNDING = 1e-15
_BASIS_BYTES = 2**27
_ONE = np.ones(1)


class Eigenpair(NamedTuple):
    value: Any  # a float, or complex where it has to be
    vector: Array
    converged: bool


def basis_size(vector_bytes: int) -> int:
    """Critical states need about 100 vectors between restarts; large ones get fewer."""
    return max(12, min(100, _BASIS_BYTES // vector_bytes))


class _Arnoldi:
    """An orthonormal basis of a Krylov space, and the map's Hessenberg matrix in it."""

    def __init__(self, apply: Map, start: Array) -> None:
        self._apply = apply
        self._shape = start.shape
        first = normalised(start)
        image = apply(first)
        self.capacity = min(start.size, basis_size(image.nbytes))
        self._basis = np.empty((self.capacity + 1, start.size), np.result_type(image, first))
        self._basis[0] = first.ravel()
        self.hessenberg = np.zeros((self.capacity + 1, self.capacity), self._basis.dtype)
        self.size = 0
        self.floor = ROUNDING * norm(image)
        self._append(image)

    def _append(self, image: Array) -> None:
        k = self.size
        basis = self._basis[: k + 1]
        # Nearly all cancellation is with the last two vectors. Removing those first
        # lets a single pass over the whole basis keep it orthogonal.
        recent = basis[-2:]
        w = image.ravel()
        local = (recent @ w.conj()).conj()
        w = w - local @ recent
        column = (basis @ w.conj()).conj()
        w -= column @ basis
        self.leak = norm(w)
        if self.leak < 0.5 * norm(column):
            again = (basis @ w.conj()).conj()
            w -= again @ basis
            column += again
            self.leak = norm(w)
        column[-2:] += local
        self.hessenberg[: k + 1, k] = column
        self.hessenberg[k + 1, k] = self.leak
        self.size = k + 1
        if self.leak > self.floor:
            np.divide(w, self.leak, out=self._basis[k + 1])

    @property
    def full(self) -> bool:
        return self.size == self.capacity or not self.leak > self.floor

    def extend(self, steps: int) -> None:
        for _ in range(steps):
            if self.full:
                return
            self._append(self._apply(self._basis[self.size].reshape(self._shape)))

    def combine(self, weights: Array) -> Array:
        return (weights @ self._basis[: self.size]).reshape(self._shape)


def _steps_to_target(size: int, first: float, residual: float, target: float) -> int:
    """Extrapolate the residual's fall, because a check costs more than a small step."""
    if size == 1 or residual >= first:
        return max(4, size // 2)
    steps = (size - 1) * math.log(residual / target) / math.log(first / residual)
    return max(2, min(math.ceil(0.8 * steps), size + 4))


def leading_eigenpair(
    apply: Map,
    start: Array,
    tol: float = 0.0,
    *,
    which: Literal["real part", "magnitude"] = "real part",
    restarts: int = 20,
) -> Eigenpair:
    """The eigenvalue that is largest in `which`, to a residual of `tol` or rounding.

    The vector has norm one and a positive overlap with `start`. It stays real for a real
    map: of a complex pair, it is a vector in the pair's plane.
    """
    vector = start
    for _ in range(restarts + 1):
        space = _Arnoldi(apply, vector)
        first = space.leak
        while True:
            projected = space.hessenberg[: space.size, : space.size]
            values, vectors = np.linalg.eig(projected)
            best = np.argmax(values.real if which == "real part" else abs(values))
            value, weights = values[best], vectors[:, best]
            residual = space.leak * abs(weights[-1])
            target = max(tol, space.floor, ROUNDING * abs(value))
            converged = bool(residual <= target or space.size == start.size)
            if converged or space.full:
                break
            space.extend(_steps_to_target(space.size, first, residual, target))
        if weights[0] != 0:
            weights = weights * (abs(weights[0]) / weights[0])
        vector = normalised(space.combine(weights if np.iscomplexobj(projected) else weights.real))
        if converged:
            break
    return Eigenpair(value if value.imag else value.real, vector, converged)


def _top_ritz_pair(diagonal: Array, beside: Array) -> tuple[float, Array]:
    from scipy.linalg.lapack import dstebz, dstein

    size = len(diagonal)
    _, values, blocks, splits, _ = dstebz(diagonal, beside, 2, 0, 0, size, size, 0, "B")
    return values[0], dstein(diagonal, beside, values[:1], blocks, splits)[0][:, 0]


def lanczos(apply: Map, start: Array, tol: float = 0.0, restarts: int = 4) -> Eigenpair:
    """`leading_eigenpair` for a Hermitian map, whose image may be overwritten.

    The basis is not kept orthogonal: it loses that only to eigenvectors that have converged.
    """
    vector = normalised(start)
    image = apply(vector)
    capacity = min(start.size, basis_size(image.nbytes))
    basis = np.empty((capacity, *start.shape), image.dtype)
    diagonal, beside = np.empty(capacity), np.empty(capacity)
    for restart in range(restarts + 1):
        basis[0], image = vector, apply(vector) if restart else image
        floor = 10 * ROUNDING * norm(image)
        target, check, first = max(tol, floor), 0, 0.0
        for k in range(capacity):
            diagonal[k] = overlap = np.vdot(vector, image).real
            image -= overlap * vector
            beside[k] = leak = norm(image)
            ended = k + 1 == capacity or not leak > floor
            if k == check or ended:
                value, weights = (
                    _top_ritz_pair(diagonal[: k + 1], beside[:k]) if k else (overlap, _ONE)
                )
                residual = leak * abs(weights[-1])
                if residual <= target or ended:
                    break
                first = first or residual
                check += _steps_to_target(k + 1, first, residual, target)
            previous, vector = vector, np.multiply(image, 1 / leak, out=basis[k + 1])
            image = apply(vector)
            image -= leak * previous
        weights = weights if weights[0] > 0 else -weights
        vector = normalised(weights @ basis[: k + 1].reshape(k + 1, -1)).reshape(start.shape)
        if residual <= target:
            break
    return Eigenpair(value, vector, bool(residual <= target))


def solve_linear(apply: Map, source: Array, guess: Array, tol: float, restarts: int = 5) -> Array:
    """Solve apply(x) = source, to a residual of `tol` or rounding, by full orthogonalisation."""
    target = max(tol, 10 * ROUNDING * (norm(source) + norm(guess)))
    x = guess
    for _ in range(restarts + 1):
        defect = source - apply(x)
        size = norm(defect)
        if size <= target:
            break
        space = _Arnoldi(apply, defect)
        # The left null vector of the Hessenberg matrix gives the residual without a solve.
        null = np.ones(space.capacity + 1, space.hessenberg.dtype)
        while True:
            k = space.size
            pivot = null[:k] @ space.hessenberg[:k, k - 1]
            reached = size * space.leak <= target * abs(pivot)
            if reached or space.full:
                break
            null[k] = -pivot / space.leak
            space.extend(1)
        first = size * np.eye(k)[0]
        try:
            x = x + space.combine(np.linalg.solve(space.hessenberg[:k, :k], first))
        except np.linalg.LinAlgError:  # a singular map: the caller's next iteration mends it
            break
        if reached:
            break
    return x
