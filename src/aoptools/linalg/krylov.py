"""Krylov solvers for linear maps on arrays of any shape.

They stand in for SciPy's ARPACK, which fills its whole basis however good the start is.
These stop as soon as a warm start allows; benchmarks/krylov.py measures the gain.

A warm start needs only a small correction, and that needs few digits. So the solvers take a
`rough` builder of the same map in single precision, and use the exact one only to see what is
left to correct.
"""

import math
from collections.abc import Callable
from typing import Any, Literal, NamedTuple

import numpy as np

from aoptools.linalg.arrays import Array, Map, norm, normalised, single
from aoptools.linalg.factor import routine

ROUNDING = 1e-15
_BASIS_BYTES = 2**27
_THREADED = 10_000  # entries from which OpenBLAS spreads a sum of vectors over threads
_ONE_PASS = 1e-7
_ROUGH_SIZE = 1000  # entries from which single precision is quicker
_ROUGH_GAIN = 1e-4  # the most that one pass in single precision lowers a residual by
_SLOW, _STRIDE = 80, 10  # a sum is slow if, at the pace of its last steps, it needs this many more

Rough = Callable[[np.dtype], Map]


class Eigenpair(NamedTuple):
    value: Any  # a float, or complex where it has to be
    vector: Array
    converged: bool


def basis_size(vector_bytes: int, most: int = 100) -> int:
    """Critical states need about 100 vectors between restarts; large ones get fewer."""
    return max(12, min(most, _BASIS_BYTES // vector_bytes))


def _rounding(x: Array) -> float:
    return 1e-7 if x.dtype.char in "fF" else ROUNDING


class _Arnoldi:
    """An orthonormal basis of a Krylov space, and the map's Hessenberg matrix in it."""

    def __init__(self, apply: Map, start: Array, most: int = 100) -> None:
        self._apply = apply
        self._shape = start.shape
        first = normalised(start)
        image = apply(first)
        self.capacity = min(start.size, basis_size(image.nbytes, most))
        self._basis = np.empty((self.capacity + 1, start.size), np.result_type(image, first))
        self._basis[0] = first.ravel()
        self.hessenberg = np.zeros((self.capacity + 1, self.capacity), self._basis.dtype)
        self.size = 0
        self.floor = _rounding(image) * norm(image)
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
    size = len(diagonal)
    dstebz, dstein = routine("stebz", diagonal.dtype), routine("stein", diagonal.dtype)
    _, values, blocks, splits, _ = dstebz(diagonal, beside, 2, 0, 0, size, size, 0, "B")
    return values[0], dstein(diagonal, beside, values[:1], blocks, splits)[0][:, 0]


def _corrector(apply: Map, rough: Rough | None, like: Array) -> tuple[Map, np.dtype, float]:
    """The map that finds corrections, its type, and the most that one pass of it may gain."""
    if rough is None or like.size < _ROUGH_SIZE:
        return apply, like.dtype, 0.0
    return rough(single(like.dtype)), single(like.dtype), _ROUGH_GAIN


def _subtractor(like: Array) -> Callable[[Array, Any, Array], Array]:
    """y -= a x, in place. BLAS saves a temporary; but SciPy's must not wake threads of its own."""
    if like.size >= _THREADED:
        return lambda y, a, x: np.subtract(y, a * x, out=y)
    axpy = routine("axpy", like.dtype)
    return lambda y, a, x: axpy(x, y, len(x), -a)


def lanczos(
    apply: Map,
    start: Array,
    tol: float = 0.0,
    restarts: int = 4,
    rough: Rough | None = None,
) -> Eigenpair:
    """`leading_eigenpair` for a Hermitian map of flat arrays, whose image may be overwritten.

    The basis is not kept orthogonal: it loses that only to eigenvectors that have converged. In
    single precision a warm start is as good as one, so the basis is kept orthogonal to that.
    """
    origin = normalised(start)
    image = apply(origin)
    correct, dtype, gain = _corrector(apply, rough, image)
    capacity = min(start.size, basis_size(start.size * dtype.itemsize))
    basis = np.empty((capacity, start.size), dtype)
    diagonal, beside = np.empty((2, capacity))
    subtract, converged = _subtractor(basis[0]), False
    for restart in range(restarts + 1):
        image = apply(origin) if restart else image
        floor = 10 * _rounding(image) * norm(image)
        diagonal[0] = value = float(np.vdot(origin, image).real)
        image = image - value * origin
        first = leak = norm(image)
        if converged := first <= max(tol, floor) or capacity == 1:
            break
        target, check = max(tol, floor, gain * first), 4
        basis[0], vector = origin, basis[0]
        for k in range(1, capacity):
            beside[k - 1], previous, vector = leak, vector, basis[k]
            np.multiply(image, 1 / leak, vector)
            image = correct(vector)
            image = subtract(image, leak, previous)
            diagonal[k] = overlap = float(np.vdot(vector, image).real)
            image = subtract(image, overlap, vector)
            if dtype == single(dtype):
                image = subtract(image, np.vdot(basis[0], image), basis[0])
            leak = norm(image)
            ended = k + 1 == capacity or not leak > max(floor, gain * first)
            if k == check or ended:
                value, weights = _top_ritz_pair(diagonal[: k + 1], beside[:k])
                residual = leak * abs(weights[-1])
                if residual <= target or ended:
                    break
                check += _steps_to_target(k + 1, first, residual, target)
        weights = weights if weights[0] > 0 else -weights
        origin = normalised(
            float(weights[0]) * origin + weights[1:].astype(dtype) @ basis[1 : k + 1]
        )
        if converged := residual <= max(tol, floor):
            break
    return Eigenpair(value, origin, bool(converged))


def _preconditioned(apply: Map, inverse: Map) -> Map:
    """The map whose geometric sum y gives the sum of `apply` as inverse(y)."""

    def of(y: Array) -> Array:
        x = inverse(y)
        return apply(x) - x + y

    return of


def geometric_sum(
    apply: Map,
    source: Array,
    guess: Array,
    tol: float,
    restarts: int = 6,
    rough: Rough | None = None,
    shortcut: Callable[[np.dtype], Map | None] | None = None,
) -> Array:
    """Solve x = source + apply(x) for a flat x, to a residual of `tol` or rounding.

    This is the full orthogonalisation method. The basis may lose a few digits, because a pass
    gains only a few, and the next one starts from the true residual. If progress is slow,
    `shortcut` is asked once for a preconditioner: the sum of a part of the map.
    """
    target = max(tol, 10 * _rounding(source) * (norm(source) + norm(guess)))
    x, basis, inverse = guess, None, None
    for _ in range(restarts + 1):
        image = source + apply(x) - x
        size = leak = norm(image)
        if size <= target:
            break
        if basis is None:
            correct, dtype, gain = _corrector(apply, rough, image)
            capacity = min(x.size, basis_size(x.size * dtype.itemsize))
            basis, columns = np.empty((capacity, x.size), dtype), np.zeros((capacity,) * 2, dtype)
        # The left null vector of 1 - the Hessenberg matrix gives the residual without a solve.
        null, wanted = np.ones(capacity + 1, dtype), max(target / size, gain or _ONE_PASS)
        found, now = None, size
        for k in range(capacity):
            known = basis[: k + 1]
            image = correct(np.multiply(image, 1 / leak, basis[k]))
            column = columns[k, : k + 1] = known.dot(image.conj()).conj()
            image -= column.dot(known)
            leak, pivot = norm(image), null[k] - null[: k + 1].dot(column)
            if leak <= wanted * abs(pivot) or leak < _rounding(image) or k + 1 == capacity:
                break
            if shortcut and k % _STRIDE == _STRIDE - 1:
                before, now = now, size * leak / (abs(pivot) or 1)
                if now / before > (target / now) ** (_STRIDE / _SLOW):
                    found, shortcut = shortcut(dtype), None
                    if found:
                        break
            columns[k, k + 1], null[k + 1] = leak, pivot / leak
        unit = np.eye(k + 1, dtype=dtype)
        try:
            step = np.linalg.solve(unit - columns[: k + 1, : k + 1].T, unit[0]) @ known
        except np.linalg.LinAlgError:  # a singular map: the caller's next iteration mends it
            break
        x = x + size * (inverse(step) if inverse else step)
        if size * leak <= target * abs(pivot) and target / size > _ROUGH_GAIN:
            break
        if found:
            correct, inverse = _preconditioned(correct, found), found
    return x
