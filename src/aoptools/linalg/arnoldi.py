"""Eigenvectors and geometric series of linear maps that need not be Hermitian."""

from collections.abc import Callable
from functools import partial
from typing import Literal

import numpy as np

from aoptools.linalg.arrays import Array, Map, norm, normalised
from aoptools.linalg.factor import routine
from aoptools.linalg.krylov import (
    ROUGH_GAIN,
    ROUNDING,
    Eigenpair,
    Rough,
    basis_size,
    corrector,
    rounding,
    steps_to_target,
)

_ONE_PASS = 1e-7  # the most that a basis which is orthogonalised once lowers a residual by
_SLOW, _STRIDE = 80, 10  # a sum is slow if, at the pace of its last steps, it needs this many more


class Arnoldi:
    """An orthonormal basis of a Krylov space, and the map's Hessenberg matrix in it."""

    def __init__(self, apply: Map, start: Array, most: int = 100, is_rough: bool = False) -> None:
        """A basis that `is_rough` is quicker, and may lose a few digits."""
        self._apply, self._start, self._most, self._is_rough = apply, start, most, is_rough
        self.size = 0  # the vectors whose image is known
        self.beta = 1.0  # the norm of what the last image has outside the space

    def _first_image(self) -> Array:
        """Its type tells that of the basis."""
        first = normalised(self._start)
        image = self._apply(first)
        self.capacity = min(first.size, basis_size(image.nbytes, self._most))
        self._vectors = np.empty((self.capacity + 1, first.size), np.result_type(image, first))
        self._vectors[0] = first.ravel()
        self._columns = np.zeros((self.capacity, self.capacity + 1), self._vectors.dtype)
        self.floor = rounding(image) * norm(image)
        return image

    def _orthogonalised(self, w: Array, basis: Array) -> tuple[Array, Array]:
        """What is left of a vector, and its overlaps."""
        if self._is_rough:
            overlaps = basis.dot(w.conj()).conj()
            return w - overlaps.dot(basis), overlaps
        # Nearly all cancellation is with the last two vectors. Removing those first
        # lets a single pass over the whole basis keep it orthogonal.
        recent = (basis[-2:] @ w.conj()).conj()
        w = w - recent @ basis[-2:]
        overlaps = (basis @ w.conj()).conj()
        w -= overlaps @ basis
        if norm(w) < 0.5 * norm(overlaps):
            again = (basis @ w.conj()).conj()
            w -= again @ basis
            overlaps += again
        overlaps[-2:] += recent
        return w, overlaps

    def step(self) -> Array:
        """Add a vector, and return the overlaps of its image with the basis."""
        k = self.size
        if k:
            image = self._apply(self._vectors[k].reshape(self._start.shape))
        else:
            image = self._first_image()
        rest, overlaps = self._orthogonalised(image.ravel(), self._vectors[: k + 1])
        self.size, self.beta = k + 1, norm(rest)
        self._columns[k, : k + 1] = overlaps
        self._columns[k, k + 1] = self.beta
        if self.beta > self.floor:
            np.multiply(rest, 1 / self.beta, self._vectors[k + 1])
        return overlaps

    def extend(self, steps: int) -> None:
        for _ in range(steps):
            if not self.is_full:
                self.step()

    @property
    def is_closed(self) -> bool:
        """Whether the map keeps the space."""
        return self.size == self._start.size or not self.beta > self.floor

    @property
    def is_full(self) -> bool:
        return self.size > 0 and (self.size == self.capacity or not self.beta > self.floor)

    @property
    def hessenberg(self) -> Array:
        return self._columns[: self.size, : self.size].T

    @property
    def basis(self) -> Array:
        """As rows."""
        return self._vectors[: self.size]

    @property
    def next_vector(self) -> Array:
        """The direction of all residuals."""
        return self._vectors[self.size].copy()


def leading_eigenpair(
    apply: Map,
    start: Array,
    tol: float = 0.0,
    *,
    which: Literal["real part", "magnitude"] = "real part",
    restarts: int = 20,
) -> Eigenpair:
    """The eigenvalue that is largest in `which`, to a residual of `tol` or rounding.

    The vector has the shape of `start`, norm one and a positive overlap with it. It stays real
    for a real map: of a complex pair, it is a vector in the pair's plane.
    """
    vector = start
    for _ in range(restarts + 1):
        space = Arnoldi(apply, vector)
        space.step()
        first = space.beta
        while True:
            values, vectors = np.linalg.eig(space.hessenberg)
            best = np.argmax(values.real if which == "real part" else abs(values))
            value, weights = values[best], vectors[:, best]
            residual = space.beta * abs(weights[-1])
            target = max(tol, space.floor, ROUNDING * abs(value))
            converged = bool(residual <= target or space.size == start.size)
            if converged or space.is_full:
                break
            space.extend(steps_to_target(space.size, first, residual, target))
        if weights[0] != 0:
            weights = weights * (abs(weights[0]) / weights[0])
        weights = weights if np.iscomplexobj(space.basis) else weights.real
        vector = normalised(weights @ space.basis).reshape(start.shape)
        if converged:
            break
    return Eigenpair(value if value.imag else value.real, vector, converged)


def _preconditioned(apply: Map, inverse: Map) -> Map:
    """The map whose geometric sum y gives the sum of `apply` as inverse(y)."""

    def of(y: Array) -> Array:
        x = inverse(y)
        return apply(x) - x + y

    return of


def _fill(
    space: Arnoldi, wanted: float, goal: float, ask: Callable[[], Map | None] | None
) -> tuple[float, Map | None]:
    """Until the residual of the sum has fallen by `wanted`, or `ask` has a preconditioner.

    That is asked if the pace is too slow for the `goal`. It returns the fall, and the answer.
    The left null vector of 1 - the Hessenberg matrix gives the residual without a solve.
    """
    overlaps, earlier = space.step(), 1.0
    null = np.ones(space.capacity + 1, overlaps.dtype)
    while True:
        k = space.size
        pivot = null[k - 1] - null[:k].dot(overlaps)
        fall = space.beta / abs(pivot) if pivot else np.inf
        if fall <= wanted or space.is_full:
            return fall, None
        if ask and k % _STRIDE == 0:
            if fall / earlier > (goal / fall) ** (_STRIDE / _SLOW):
                if inverse := ask():
                    return fall, inverse
                ask = None
            earlier = fall
        null[k] = pivot / space.beta
        overlaps = space.step()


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

    This is the full orthogonalisation method. A pass gains only a few digits, and the next one
    starts from the true residual. If progress is slow, `shortcut` is asked for a preconditioner:
    the sum of a part of the map.
    """
    target = max(tol, 10 * rounding(source) * (norm(source) + norm(guess)))
    x, correct, inverse = guess, None, None
    for _ in range(restarts + 1):
        residual = source + apply(x) - x
        if (size := norm(residual)) <= target:
            break
        if correct is None:
            correct, dtype, gain = corrector(apply, rough, residual)
        goal = target / size
        space = Arnoldi(correct, (residual / size).astype(dtype, copy=False), is_rough=True)
        ask = partial(shortcut, dtype) if shortcut and not inverse else None
        fall, found = _fill(space, max(goal, gain or _ONE_PASS), goal, ask)
        unit = np.eye(space.size, dtype=space.basis.dtype)
        *_, weights, failed = routine("gesv", unit.dtype)(unit - space.hessenberg, unit[0])
        if failed:  # a singular map: the caller's next iteration mends it
            break
        step = weights @ space.basis
        x = x + size * (inverse(step) if inverse else step)
        if fall <= goal and goal > ROUGH_GAIN:
            break
        if found:
            correct, inverse = _preconditioned(correct, found), found
    return x
