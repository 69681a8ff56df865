"""Eigenvectors and exponentials of Hermitian maps of flat arrays.

A map must return a new array, because the solvers overwrite it.
"""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from aoptools.linalg.arrays import Array, Map, norm, normalised, single
from aoptools.linalg.factor import routine
from aoptools.linalg.krylov import (
    Eigenpair,
    Rough,
    basis_size,
    corrector,
    rounding,
    steps_to_target,
)

_THREADED = 10_000  # entries from which OpenBLAS spreads a sum of vectors over threads


def _blas(like: Array) -> tuple[Callable[..., Array], Callable[[Array, Array], Any]]:
    """y += a x in place, and <x|y>. SciPy's are quicker, but must not wake threads of their own."""
    if like.size < _THREADED:
        return routine("axpy", like.dtype), routine("dotc", like.dtype)
    return lambda x, y, _size, a: np.add(y, a * x, out=y), np.vdot


def lanczos(
    apply: Map, start: Array, image: Array, basis: Array | None = None
) -> Iterator[tuple[float, float]]:
    """For each vector, the diagonal entry of the tridiagonal matrix and the entry that follows.

    `start` has norm one and this `image`. The vectors are kept in the rows of `basis`, if given.
    They are not kept orthogonal: they lose that only to eigenvectors that have converged. In
    single precision a warm start is as good as one, so they are kept orthogonal to that.
    """
    alpha = float(np.vdot(start, image).real)
    image = image - alpha * start
    beta = norm(image)
    if basis is not None:
        basis[0], start = start, basis[0]
    yield alpha, beta
    vector, size = start, len(start)
    axpy, dot = _blas(image if basis is None else start)
    is_single = start.dtype == single(start.dtype)
    for k in itertools.count(1):
        previous = vector
        vector = np.multiply(image, 1 / beta, None if basis is None else basis[k])
        image = axpy(previous, apply(vector), size, -beta)
        alpha = float(dot(vector, image).real)
        image = axpy(vector, image, size, -alpha)
        if is_single:
            image = axpy(start, image, size, -dot(start, image))
        beta = math.sqrt(dot(image, image).real)
        yield alpha, beta


def _lowest_ritz_pair(diagonal: Array, beside: Array) -> tuple[float, Array]:
    stebz, stein = routine("stebz", diagonal.dtype), routine("stein", diagonal.dtype)
    _, values, blocks, splits, _ = stebz(diagonal, beside, 2, 0, 0, 1, 1, 0, "B")
    weights = stein(diagonal, beside, values[:1], blocks, splits)[0][:, 0]
    return values[0], weights if weights[0] > 0 else -weights


def lowest_eigenpair(
    apply: Map,
    start: Array,
    tol: float = 0.0,
    restarts: int = 4,
    rough: Rough | None = None,
    sign: int = 1,
) -> Eigenpair:
    """To a residual of `tol` or rounding. With a `sign` of -1 it is the highest.

    The vector has norm one and a positive overlap with `start`.
    """
    vector = normalised(start)
    image = apply(vector)
    correct, dtype, gain = corrector(apply, rough, image)
    capacity = min(start.size, basis_size(start.size * dtype.itemsize))
    basis = np.empty((capacity, start.size), dtype)
    diagonal, beside = np.empty((2, capacity))
    for restart in range(restarts + 1):
        image = apply(vector) if restart else image
        floor = 10 * rounding(image) * norm(image)
        steps = lanczos(correct, vector, image, basis)
        value, first = diagonal[0], beside[0] = next(steps)
        if first <= max(tol, floor) or capacity == 1:
            return Eigenpair(value, vector, True)
        resolved, check = max(floor, gain * first), 4
        for k, (alpha, beta) in enumerate(steps, 1):
            diagonal[k], beside[k] = alpha, beta
            has_ended = k + 1 == capacity or not beta > resolved
            if k == check or has_ended:
                value, weights = _lowest_ritz_pair(sign * diagonal[: k + 1], sign * beside[:k])
                residual = beta * abs(weights[-1])
                if residual <= max(tol, resolved) or has_ended:
                    break
                check += steps_to_target(k + 1, first, residual, max(tol, resolved))
        correction = weights[1:].astype(dtype) @ basis[1 : k + 1]
        vector = normalised(float(weights[0]) * vector + correction)
        if residual <= max(tol, floor):
            return Eigenpair(sign * value, vector, True)
    return Eigenpair(sign * value, vector, False)


def ritz_pairs(entries: Sequence[tuple[float, float]]) -> tuple[Array, Array]:
    """The eigenvalues and eigenvectors of the matrix that `lanczos` has yielded so far."""
    from scipy.linalg import eigh_tridiagonal

    diagonal, beside = np.transpose(entries)
    return eigh_tridiagonal(diagonal, beside[:-1])


def exponential(apply: Map, start: Array, factor: complex, tol: float = 1e-12) -> Array:
    """exp(factor * apply) start, to a relative error of about `tol`."""
    first = normalised(start)
    image = apply(first)
    basis = np.empty((basis_size(image.nbytes), start.size), np.result_type(first, image))
    entries = []
    for alpha, beta in itertools.islice(lanczos(apply, first, image, basis), len(basis)):
        entries.append((alpha, beta))
        values, vectors = ritz_pairs(entries)
        weights = vectors @ (np.exp(factor * values) * vectors[0])
        if abs(factor * beta * weights[-1]) <= max(tol, rounding(image)) * norm(weights):
            return norm(start) * weights @ basis[: len(entries)]
    half_way = exponential(apply, start, factor / 2, tol / 2)
    return exponential(apply, half_way, factor / 2, tol / 2)
