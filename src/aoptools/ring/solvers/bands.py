"""All levels of a small tangent space, at many momenta at once.

With few states on the bonds, calls cost more than flops. So every excitation of a basis crosses
the cell in one batch, and the sum over distances is a matrix inverse.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from aoptools.linalg.arrays import Array, dagger
from aoptools.linalg.blocks import Blocks
from aoptools.linalg.factor import routine
from aoptools.linalg.legs import Space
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


class _Sheets(NamedTuple):
    """The entries that some channels of one charge have in baths[which, n, a, m]."""

    n: Array
    channels: Array
    m: Array

    @classmethod
    def of(cls, bra: Space, ket: Space, channels: Array, charge: int) -> "_Sheets":
        n, m = np.nonzero(bra.group.reduced(bra.labels[:, None] + charge) == ket.labels)
        return cls(n, channels[:, None], m)

    def units(self, shape: tuple[int, ...]) -> Array:
        which = np.arange(len(self.channels) * len(self.n)).reshape(len(self.channels), -1)
        baths = np.zeros((which.size, *shape))
        baths[which, *self] = 1
        return baths

    def taken(self, baths: Array) -> Array:
        """By [channel, entry, which]. They are left zero."""
        entries = np.moveaxis(baths[:, *self], 0, -1)
        baths[:, *self] = 0
        return entries


class _Walk(NamedTuple):
    """Of some baths through the next few cells."""

    overlaps: Array  # by [cell, excitation, bath]
    ended: Array  # after the last of them, by [entry, bath]


class _Loop(NamedTuple):
    """Channels that loop, in the basis in which each only passes into itself."""

    sources: Array  # what excitations send into them, by [cell, channel, entry, excitation]
    steps: Array  # the transfer matrix of each
    walk: _Walk  # of what leaves them

    @classmethod
    def of(cls, basis: Array, sources: Array, step: Array, walk: _Walk) -> "_Loop":
        """From the same in the basis of the channels."""

        def mixed(x: Array) -> Array:
            return (dagger(basis) @ x.reshape(*x.shape[:-1], len(basis), -1)).reshape(x.shape)

        step = np.tensordot(basis, mixed(step), (0, 0))
        steps = np.einsum("kikj->kij", step.reshape(2 * step.shape[:2]))
        return cls(np.einsum("ak,caij->ckij", basis, sources), steps, _Walk(*map(mixed, walk)))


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

        shape, tails = (*L[0].shape[:2], len(rights[0])), cell.tails
        bra, ket = tangent.lefts[0].legs[0], tangent.rights[0].legs[0]
        ended, loopings = _Sheets.of(bra, ket, np.array([-1]), 0), tails.loopings if tails else ()
        loops = [_Sheets.of(bra, ket, x.channels, x.charge) for x in loopings]

        def followed(baths: Array, *matrices: Array) -> tuple[_Walk, list[list[Array]]]:
            """Until every term has ended or entered a loop. Those are taken out as they do."""
            entered = []
            for _ in range(-(-cell.lead_out // len(rows)) + (tails.passes[0] if tails else 0)):
                entered.append([x.taken(baths) for x in loops])
                baths, matrix = crossed(baths)
                matrices += (matrix,)
            return _Walk(np.array(matrices, complex), ended.taken(baths)[0]), entered

        self._near, sources = followed(*crossed(np.zeros((0, *shape)), creating=True))
        carried, self._sinks = crossed(ended.units(shape))
        self._transfer, self._loops = ended.taken(carried)[0], list[_Loop]()
        for i, (looping, sheets) in enumerate(zip(loopings, loops, strict=True)):
            if len(sheets.n):
                walk, entered = followed(*crossed(sheets.units(shape)))
                own = np.array([x[i] for x in sources])
                self._loops.append(_Loop.of(looping.basis, own, entered[0][i], walk))

    def matrices(self, momenta: Array) -> Iterator[Array]:
        """H - E. One at a time, they stay in the cache."""
        phases = np.exp(-1j * np.outer(momenta, range(len(self._near.overlaps) + 1)))
        damped = np.eye(len(self._transfer)) - phases[:, 1, None, None] * self._transfer
        sums = np.linalg.inv(damped) * phases[:, -1, None, None]
        for weights, far in zip(-phases[:, :-1], -sums, strict=True):
            half, ended = np.tensordot(weights, self._near.overlaps, 1), self._near.ended
            for sources, steps, walk in self._loops:
                arriving = np.tensordot(-weights[1:], sources, 1)
                looping = np.linalg.solve(np.eye(steps.shape[1]) + weights[1] * steps, arriving)
                looping = looping.reshape(-1, len(half))
                half += np.tensordot(weights, walk.overlaps, 1) @ looping
                ended = ended + walk.ended @ looping
            half += self._sinks @ (far @ ended)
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
    if tangent.cell.tails:  # every looping channel crosses the cell in a dense row
        size = max(
            size, *(2 * x.before.dimension * x.physical.dimension for x in tangent.cell.segments)
        )
    return DenseBands(tangent) if size <= _DENSE else Bands(tangent)
