"""Polar, QR and truncated singular value decompositions, and functions of matrices."""

import functools
from typing import Any

import numpy as np

from aoptools.linalg.arrays import Array, Map, dagger, normalised

_SMALL = 2000  # entries below which NumPy's checks cost as much as the work
_GRAM_CUTOFF = 5e-8  # the least singular value whose square is resolved
_PANEL = 64  # columns that LAPACK takes at once if it has room, which by default it has not
_PIVOT_SHARE = 0.6  # of a cutoff. Singular values are larger than the pivots that find them.


@functools.cache
def routine(name: str, dtype: np.dtype) -> Any:
    """Of LAPACK or BLAS, with no checks around it."""
    from scipy.linalg import get_blas_funcs, get_lapack_funcs

    is_blas = name in ("axpy", "dotc", "gemm", "herk", "syrk")
    return (get_blas_funcs if is_blas else get_lapack_funcs)(name, dtype=dtype)


def svd(matrix: Array) -> tuple[Array, Array, Array]:
    if 0 < matrix.size < _SMALL:
        u, s, vh, failed = routine("gesdd", matrix.dtype)(matrix, full_matrices=False)
        if not failed:
            return u, s, vh
    try:
        u, s, vh = np.linalg.svd(matrix, full_matrices=False)
    except np.linalg.LinAlgError:  # the fast LAPACK driver fails on rare graded matrices
        import scipy.linalg

        u, s, vh = scipy.linalg.svd(matrix, full_matrices=False, lapack_driver="gesvd")
    return u, s, vh


def singular_values(matrix: Array) -> Array:
    if 0 < matrix.size < _SMALL:
        _, s, _, failed = routine("gesdd", matrix.dtype)(matrix, compute_uv=False)
        if not failed:
            return s
    try:
        return np.linalg.svd(matrix, compute_uv=False)
    except np.linalg.LinAlgError:
        return svd(matrix)[1]


def truncated_svd(matrix: Array, cutoff: float) -> tuple[Array, Array, Array]:
    """The SVD without the singular values of at most `cutoff`; none may be left."""
    u, s, vh = svd(matrix)
    rank = np.count_nonzero(s > cutoff)
    return u[:, :rank], s[:rank], vh[:rank]


def leading_vectors(matrix: Array, cutoff: float) -> tuple[Array, Array]:
    """The left singular vectors and values, down to somewhat below a cutoff. The norm is near 1.

    A pivoted Cholesky factor L L^+ of the Gram matrix costs little and has few columns. Only the
    small L^+ L is diagonalised. That is several times as quick as an SVD.
    """
    if cutoff < _GRAM_CUTOFF:
        return svd(matrix)[:2]
    gemm, heevd, herk, pstrf = _gram_routines(matrix.dtype)
    gram = herk(1.0, matrix.T, trans=2, lower=1)  # of the conjugate, which spares a copy
    packed, pivots, rank, _ = pstrf(gram, (_PIVOT_SHARE * cutoff) ** 2, lower=1, overwrite_a=1)
    if not rank:
        return matrix[:, :0], np.zeros(0)
    L = packed[:, :rank]  # herk has left zeros above the diagonal
    small, room = herk(-1.0, L, trans=2, lower=1), 2 * (rank + _PANEL) ** 2
    weights, basis, failed = heevd(small, lower=1, lwork=room, overwrite_a=1)
    if failed or weights[-1] >= 0:
        return svd(matrix)[:2]
    values, vectors = np.sqrt(-weights), np.empty(L.shape, L.dtype)
    vectors[pivots - 1] = gemm(1.0, L, basis / values).conj()
    return vectors, values


@functools.cache
def _gram_routines(dtype: np.dtype) -> list[Any]:
    own = ("heevd", "herk") if dtype.kind == "c" else ("syevd", "syrk")
    return [routine(name, dtype) for name in ("gemm", *own, "pstrf")]


def function_of(matrix: Array, function: Map) -> Array:
    """Of a Hermitian matrix, through its eigenvalues."""
    values, basis = np.linalg.eigh(matrix)
    return basis * function(values) @ dagger(basis)


def polar(matrix: Array) -> Array:
    """The isometry closest to `matrix`."""
    if 1 in matrix.shape and matrix.any():
        return normalised(matrix)
    u, _, vh = svd(matrix)
    return u @ vh


@functools.cache
def _upper(rows: int, columns: int) -> Array:
    return ~np.tri(rows, columns, -1, bool)


def positive_qr(matrix: Array) -> tuple[Array, Array]:
    """QR, made unique by a non-negative diagonal of R."""
    if matrix.size < _SMALL:
        packed, scales, *_ = routine("geqrf", matrix.dtype)(matrix)
        rank = len(scales)
        q = routine("orgqr", matrix.dtype)(packed[:, :rank], scales)[0]
        r = packed[:rank] * _upper(rank, matrix.shape[1])
    else:
        q, r = np.linalg.qr(matrix)
    is_negative = r.diagonal().real < 0  # LAPACK leaves that diagonal real
    signs = np.where(is_negative, np.float32(-1), np.float32(1))
    return q * signs, r * signs[:, None]
