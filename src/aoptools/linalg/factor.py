"""Polar, QR and truncated singular value decompositions."""

import numpy as np

from aoptools.linalg.arrays import Array, normalised


def svd(matrix: Array) -> tuple[Array, Array, Array]:
    try:
        u, s, vh = np.linalg.svd(matrix, full_matrices=False)
    except np.linalg.LinAlgError:  # the fast LAPACK driver fails on rare graded matrices
        import scipy.linalg

        u, s, vh = scipy.linalg.svd(matrix, full_matrices=False, lapack_driver="gesvd")
    return u, s, vh


def truncated_svd(matrix: Array, cutoff: float) -> tuple[Array, Array, Array]:
    """The SVD without the singular values of at most `cutoff`; none may be left."""
    u, s, vh = svd(matrix)
    rank = np.count_nonzero(s > cutoff)
    return u[:, :rank], s[:rank], vh[:rank]


def polar(matrix: Array) -> Array:
    """The isometry closest to `matrix`."""
    if matrix.shape[1] == 1 and matrix.any():
        return normalised(matrix)
    u, _, vh = svd(matrix)
    return u @ vh


def positive_qr(matrix: Array) -> tuple[Array, Array]:
    """QR, made unique by a non-negative diagonal of R."""
    q, r = np.linalg.qr(matrix)
    signs = np.where(r.diagonal().real < 0, -1.0, 1.0)  # LAPACK leaves that diagonal real
    return q * signs, r * signs[:, None]
