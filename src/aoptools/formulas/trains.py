"""Compress a sum of products into a train of tensors W[left, right, out, in], one for each site."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from aoptools.linalg.arrays import Array, norm
from aoptools.linalg.factor import truncated_svd
from aoptools.memory import check_room

NOISE = 1e-14
_SMALL_SITE = 8  # up to so many states, a smaller basis of matrices does not pay for its SVD
_PIECE = 64  # columns that are decomposed at a time, while the rank is low


def _real_parts(matrix: Array) -> Array:
    """Real columns whose span holds the columns of the matrix."""
    return np.hstack([matrix.real, matrix.imag])


def _real_basis(columns: Array) -> Array:
    """In pieces, so that time and memory grow with the rank, and not with the whole matrix."""
    kept, done = np.zeros((len(columns), 0)), 0
    while done < columns.shape[1]:
        count = max(_PIECE, 2 * kept.shape[1])
        piece = columns[:, done : done + count]
        piece = _real_parts(piece) if np.iscomplexobj(piece) else piece
        basis, values, _ = truncated_svd(np.hstack([kept, piece]), NOISE)
        kept, done = basis * values, done + count
    return basis


class SiteMatrices(NamedTuple):
    """Those of all products on one site. On a large site they span few of its d^2 dimensions."""

    dimension: int
    basis: Array | None  # [(out in), n], real and orthonormal; None stands for the identity
    coordinates: Array  # [n, product], of each matrix over its norm
    sizes: Array  # the root mean square of each

    @classmethod
    def of(cls, matrices: Array) -> "SiteMatrices":
        count, d, _ = matrices.shape
        norms = np.linalg.norm(matrices, axis=(1, 2))
        units = matrices.reshape(count, d * d).T / np.where(norms, norms, 1)
        basis = _real_basis(units) if d > _SMALL_SITE else None
        return cls(d, basis, units if basis is None else basis.T @ units, norms / math.sqrt(d))

    def expanded(self, tensor: Array) -> Array:
        """From [left, n, right] to W."""
        d, whole = self.dimension, tensor if self.basis is None else self.basis @ tensor
        return math.sqrt(d) * whole.mT.reshape(len(tensor), -1, d, d)


def train_of(coefficients: Array, sites: Sequence[SiteMatrices], real: bool = False) -> list[Array]:
    """Of the sum over k of coefficients[k] times matrix k of every site, or of its real part.

    All tensors but the first have unit mean square, so the first carries the size.
    An empty list means zero.
    """
    weights = coefficients * np.prod([site.sizes for site in sites], axis=0)
    if not weights.any():
        return []
    cutoff = NOISE * norm(weights)
    tensors, rest = [], weights[None, :]
    for site in sites[:-1]:
        block = (rest[:, None, :] * site.coordinates).reshape(-1, len(weights))
        basis = truncated_svd(_real_parts(block) if real else block, cutoff)[0]
        if not basis.size:
            return []
        tensors.append(basis.reshape(len(rest), len(site.coordinates), -1))
        rest = basis.conj().T @ block
    # Row by row, to save memory. NumPy sums contiguous rows in pairs, which loses fewer digits.
    ending = np.ascontiguousarray(sites[-1].coordinates)
    last = np.array([np.sum(row * ending, axis=1) for row in rest])
    tensors.append((last.real if real else last)[:, :, None])
    for i in range(len(sites) - 1, 0, -1):
        u, s, vh = truncated_svd(tensors[i].reshape(len(tensors[i]), -1), cutoff)
        if not s.size:
            return []
        tensors[i] = vh.reshape(len(s), *tensors[i].shape[1:])
        tensors[i - 1] = tensors[i - 1] @ (u * s)
    if norm(tensors[0]) <= cutoff:
        return []
    pairs = list(zip(sites, tensors, strict=True))
    needed = sum(x.nbytes // x.shape[1] * site.dimension**2 for site, x in pairs)
    check_room(f"The terms that span {len(sites)} sites", needed, "Take fewer, or smaller sites")
    return [site.expanded(tensor) for site, tensor in pairs]
