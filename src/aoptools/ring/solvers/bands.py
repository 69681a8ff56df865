"""All levels of a small tangent space, at many momenta at once.

With few states on the bonds, calls cost more than flops. So every excitation of a basis crosses
the cell in one batch, and the sum over distances is a matrix inverse.
"""

from collections.abc import Iterator

import numpy as np

from aoptools.linalg.arrays import Array, dagger
from aoptools.linalg.blocks import Blocks
from aoptools.linalg.factor import routine
from aoptools.ring.cells.hamiltonian import fused
from aoptools.ring.solvers.tangent import Excitation, Tangent

_DENSE = 600  # excitations of one momentum
_ROUGH = 1e-2


def _basis(left: Blocks, right: Blocks) -> Array:
    """B[which, m, S, m'], orthonormal and orthogonal to `left`."""
    bond, physical, _ = left.legs
    labels = bond.group.reduced(bond.labels[:, None] + physical.charges).ravel()
    A, columns = left.dense().reshape(len(labels), -1), right.columns
    parts = []
    for q in columns.sizes:
        rows, ends = np.flatnonzero(labels == q), np.eye(columns.dimension)[columns.labels == q]
        own = A[rows][:, left.columns.labels == q]
        null = np.zeros((len(labels), len(rows) - own.shape[1]), A.dtype)
        null[rows] = np.linalg.qr(own, "complete")[0][:, own.shape[1] :]
        parts.append((null.T[:, None, :, None] * ends[:, None]).reshape(-1, len(A) * len(ends.T)))
    return np.concatenate(parts).reshape(-1, bond.dimension, physical.dimension, columns.dimension)


def _extended(L: Array, W: Array, ket: Array) -> Array:
    """`Segment.extended`, for a batch of baths or of kets."""
    (n, _, m), (a, b, d, _), right = L.shape[-3:], W.shape, ket.shape[-1]
    x = L.reshape(len(L), n * a, m) @ ket.reshape(len(ket), m, d * right)
    x = W.transpose(2, 1, 0, 3).reshape(d * b, a * d) @ x.reshape(-1, a * d, right)
    return x.reshape(-1, n * d, b * right)


class Bands:
    """The lowest level at any momentum, roughly."""

    def __init__(self, tangent: Tangent) -> None:
        self._tangent = tangent

    def excitation(self, k: float) -> Excitation:
        return self._tangent.lowest(k, self._tangent.random(np.random.default_rng(0)), _ROUGH, 0)

    def lowest(self, momenta: Array) -> Array:
        return np.array([self.excitation(k).energy for k in momenta])

    def are_positive(self, momenta: Array) -> bool:
        return all(self.excitation(k).energy > 0 for k in momenta)


class DenseBands(Bands):
    """H(k) = sum over c of exp(-i k c) H_c, plus its adjoint; H_c moves B by c cells."""

    def __init__(self, tangent: Tangent) -> None:
        self._tangent, cell = tangent, tangent.cell
        self._bases = bases = list(map(_basis, tangent.lefts, tangent.rights))
        lefts, rights, L, R = (
            [x.dense() for x in xs]
            for xs in (tangent.lefts, tangent.rights, tangent.L, tangent.ring.R)
        )
        rows = [fused([link.tensor for link in row]) for row in cell.rows]
        ends = np.cumsum([len(x) for x in bases])
        size, dtype = ends[-1], np.result_type(cell.dtype, lefts[0], rights[0])

        def crossed(baths: Array, creating: bool = False) -> tuple[Array, Array]:
            """The baths behind one more cell, and their overlaps with the basis in it."""
            matrix = np.zeros((size, size if creating else len(baths)), dtype)
            for i, (W, B) in enumerate(zip(rows, bases, strict=True)):
                x, own = _extended(baths, W, rights[i][None]), slice(ends[i] - len(B), ends[i])
                x = np.concatenate([x, _extended(L[i][None], W, B)]) if creating else x
                images = x.reshape(-1, x.shape[2]) @ R[i].reshape(len(R[i]), -1).T
                flat = B.reshape(len(B), x.shape[1] * len(R[i]))
                matrix[own, : len(x)] = flat.conj() @ images.reshape(len(x), flat.shape[1]).T
                if creating:
                    matrix[own, own] = (matrix[own, own] - tangent.offsets[i] * np.eye(len(B))) / 2
                baths = dagger(lefts[i].reshape(x.shape[1], -1)) @ x
                baths = baths.reshape(len(x), lefts[i].shape[2], W.shape[1], len(R[i]))
            return baths, matrix

        shape = (*L[0].shape[:2], len(rights[0]))
        baths, first = crossed(np.zeros((0, *shape)), creating=True)
        near = [first]
        for _ in range(-(-cell.lead_out // len(rows))):  # until every term has ended
            baths, matrix = crossed(baths)
            near.append(matrix)
        self._near = np.array(near)
        n, m = np.nonzero(
            tangent.lefts[0].legs[0].labels[:, None] == tangent.rights[0].legs[0].labels
        )
        units = np.zeros((len(n), *shape))
        units[range(len(n)), n, -1, m] = 1
        carried, self._sinks = crossed(units)
        self._sources, self._transfer = baths[:, n, -1, m].T, carried[:, n, -1, m].T

    def matrices(self, momenta: Array) -> Iterator[Array]:
        """H - E. One at a time, they stay in the cache."""
        phases = np.exp(-1j * np.outer(momenta, range(len(self._near) + 1)))
        damped = np.eye(len(self._transfer)) - phases[:, 1, None, None] * self._transfer
        sums = np.linalg.inv(damped) * phases[:, -1, None, None]
        near = self._near.reshape(len(self._near), -1).astype(complex)
        for weights, far in zip(-phases[:, :-1], -sums, strict=True):
            half = self._sinks @ (far @ self._sources)
            half += (weights @ near).reshape(half.shape)
            yield half + dagger(half)

    def lowest(self, momenta: Array) -> Array:
        return np.array([np.linalg.eigvalsh(x)[0] for x in self.matrices(momenta)])

    def are_positive(self, momenta: Array) -> bool:
        """It is several times as fast as `lowest`."""
        cholesky = routine("potrf", np.dtype(complex))
        return not any(cholesky(x.T, clean=0, overwrite_a=1)[1] for x in self.matrices(momenta))

    def excitation(self, k: float) -> Excitation:
        energies, vectors = np.linalg.eigh(next(self.matrices(np.array([k]))))
        parts = np.split(vectors[:, 0], np.cumsum([len(x) for x in self._bases[:-1]], dtype=int))
        rows = zip(parts, self._bases, self._tangent.lefts, self._tangent.rights, strict=True)
        tensors = [
            Blocks.of_dense(np.tensordot(x, B, 1), *left.legs[:2], right.columns)
            for x, B, left, right in rows
        ]
        return Excitation(energies[0], k, tensors)


def bands_of(tangent: Tangent) -> Bands:
    """In full matrices, if those are small."""
    size = max(tangent.size, *(A.legs[1].dimension for A in tangent.lefts))
    return DenseBands(tangent) if size <= _DENSE else Bands(tangent)
