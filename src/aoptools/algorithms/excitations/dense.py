"""All levels of a small tangent space, at many momenta at once.

With few states on the bonds, calls cost more than flops. So every excitation of a basis crosses
the cell in one batch, and the sum over distances is a matrix inverse.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from aoptools.algorithms.excitations.single import Excitation
from aoptools.linalg.arrays import Array, dagger
from aoptools.linalg.blocks import Blocks
from aoptools.linalg.factor import routine
from aoptools.linalg.legs import Space
from aoptools.mps.tangent import Tangent
from aoptools.operators.row import fused

_DENSE = 600  # excitations of one momentum


def _basis(left: Blocks, right: Blocks) -> Array:
    """B[which, m, S, m'], orthonormal and orthogonal to `left`."""
    bond, physical, _ = left.legs
    labels = bond.group.add(bond.labels[:, None], physical.charges).ravel()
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
    """`MPOTensor.extended`, for a batch of environments or of kets."""
    (n, _, m), (a, b, d, _), right = L.shape[-3:], W.shape, ket.shape[-1]
    x = L.reshape(len(L), n * a, m) @ ket.reshape(len(ket), m, d * right)
    x = W.transpose(2, 1, 0, 3).reshape(d * b, a * d) @ x.reshape(-1, a * d, right)
    return x.reshape(-1, n * d, b * right)


class _Sheets(NamedTuple):
    """The entries that some channels of one charge have in Ls[which, n, a, m]."""

    n: Array
    channels: Array
    m: Array

    @classmethod
    def of(cls, bra: Space, ket: Space, channels: Array, charge: int) -> "_Sheets":
        n, m = np.nonzero(bra.group.add(bra.labels[:, None], charge) == ket.labels)
        return cls(n, channels[:, None], m)

    def units(self, shape: tuple[int, ...]) -> Array:
        which = np.arange(len(self.channels) * len(self.n)).reshape(len(self.channels), -1)
        Ls = np.zeros((which.size, *shape))
        Ls[which, *self] = 1
        return Ls

    def taken(self, Ls: Array) -> Array:
        """By [channel, entry, which]. They are left zero."""
        entries = np.moveaxis(Ls[:, *self], 0, -1)
        Ls[:, *self] = 0
        return entries


class _Walk(NamedTuple):
    """Of some environments through the next few cells."""

    overlaps: Array  # by [cell, excitation, environment]
    ended: Array  # after the last of them, by [entry, environment]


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


class _Cell:
    """The dense tensors of a tangent space."""

    def __init__(self, tangent: Tangent) -> None:
        self._tangent, self.H = tangent, tangent.H
        self.bases = list(map(_basis, tangent.AL, tangent.AR))
        self._AL, self._AR, self._L, self._R = (
            [x.dense() for x in xs] for xs in (tangent.AL, tangent.AR, tangent.L, tangent.env.R)
        )
        self._Ws = [fused([x.W for x in row]) for row in self.H.rows]
        self.shape = (*self._L[0].shape[:2], len(self._AR[0]))  # of an environment
        bra, ket = tangent.AL[0].legs[0], tangent.AR[0].legs[0]
        self.ended = _Sheets.of(bra, ket, np.array([-1]), 0)
        self.loops = [_Sheets.of(bra, ket, x.channels, x.charge) for x in self.H.loopings]

    def crossed(self, Ls: Array, creating: bool = False) -> tuple[Array, Array]:
        """The environments behind one more cell, and their overlaps with the basis in it."""
        ends = np.cumsum([len(x) for x in self.bases])
        dtype = np.result_type(self.H.dtype, self._AL[0], self._AR[0])
        matrix = np.zeros((ends[-1], ends[-1] if creating else len(Ls)), dtype)
        for i, (W, B, R) in enumerate(zip(self._Ws, self.bases, self._R, strict=True)):
            own = slice(ends[i] - len(B), ends[i])
            x = _extended(Ls, W, self._AR[i][None])
            if creating:
                x = np.concatenate([x, _extended(self._L[i][None], W, B)])
            images = x.reshape(-1, x.shape[2]) @ R.reshape(len(R), -1).T
            flat = B.reshape(len(B), x.shape[1] * len(R))
            matrix[own, : len(x)] = flat.conj() @ images.reshape(len(x), flat.shape[1]).T
            if creating:
                matrix[own, own] = (matrix[own, own] - self._tangent.means[i] * np.eye(len(B))) / 2
            Ls = dagger(self._AL[i].reshape(x.shape[1], -1)) @ x
            Ls = Ls.reshape(len(x), self._AL[i].shape[2], W.shape[1], len(R))
        return Ls, matrix

    def followed(self, Ls: Array, first: Array) -> tuple[_Walk, list[list[Array]]]:
        """Until every term has ended or entered a loop. Those are taken out as they do."""
        H, matrices, entered = self.H, [first], []
        cells = math.ceil(H.mirrored.overhang / len(H.tensors))
        for _ in range(cells + (H.passes[0] if H.loopings else 0)):
            entered.append([x.taken(Ls) for x in self.loops])
            Ls, matrix = self.crossed(Ls)
            matrices.append(matrix)
        return _Walk(np.array(matrices, complex), self.ended.taken(Ls)[0]), entered


@dataclass(frozen=True, eq=False)
class DenseBand:
    """H(k) = sum over c of exp(-i k c) H_c, plus its adjoint; H_c moves B by c cells."""

    tangent: Tangent
    bases: Sequence[Array]
    near: _Walk  # of the excitations themselves
    transfer: Array  # of the channel in which terms have ended,
    sinks: Array  # and its overlaps with the excitations
    loops: Sequence[_Loop]

    @classmethod
    def of(cls, tangent: Tangent) -> "DenseBand":
        cell, loops = _Cell(tangent), []
        near, sources = cell.followed(*cell.crossed(np.zeros((0, *cell.shape)), creating=True))
        carried, sinks = cell.crossed(cell.ended.units(cell.shape))
        for i, (looping, sheets) in enumerate(zip(cell.H.loopings, cell.loops, strict=True)):
            if len(sheets.n):
                walk, entered = cell.followed(*cell.crossed(sheets.units(cell.shape)))
                own = np.array([x[i] for x in sources])
                loops.append(_Loop.of(looping.basis, own, entered[0][i], walk))
        return cls(tangent, cell.bases, near, cell.ended.taken(carried)[0], sinks, loops)

    def matrices(self, momenta: Array) -> Iterator[Array]:
        """H - E. One at a time, they stay in the cache."""
        phases = np.exp(-1j * np.outer(momenta, range(len(self.near.overlaps) + 1)))
        damped = np.eye(len(self.transfer)) - phases[:, 1, None, None] * self.transfer
        sums = np.linalg.inv(damped) * phases[:, -1, None, None]
        for weights, far in zip(phases[:, :-1], sums, strict=True):
            half, ended = np.tensordot(weights, self.near.overlaps, 1), self.near.ended
            for sources, steps, walk in self.loops:
                arriving = np.tensordot(weights[1:], sources, 1)
                looping = np.linalg.solve(np.eye(steps.shape[1]) - weights[1] * steps, arriving)
                looping = looping.reshape(-1, len(half))
                half += np.tensordot(weights, walk.overlaps, 1) @ looping
                ended = ended + walk.ended @ looping
            half += self.sinks @ (far @ ended)
            yield half + dagger(half)

    def lowest(self, momenta: Array) -> Array:
        return np.array([np.linalg.eigvalsh(x)[0] for x in self.matrices(momenta)])

    def is_positive(self, momenta: Array) -> bool:
        """It is several times as fast as `lowest`."""
        cholesky = routine("potrf", np.dtype(complex))
        return not any(cholesky(x.T, clean=0, overwrite_a=1)[1] for x in self.matrices(momenta))

    def excitation(self, k: float) -> Excitation:
        energies, vectors = np.linalg.eigh(next(self.matrices(np.array([k]))))
        parts = np.split(vectors[:, 0], np.cumsum([len(x) for x in self.bases[:-1]], dtype=int))
        rows = zip(parts, self.bases, self.tangent.AL, self.tangent.AR, strict=True)
        B = [
            Blocks.of_dense(np.tensordot(x, y, 1), *AL.legs[:2], AR.columns)
            for x, y, AL, AR in rows
        ]
        return Excitation(energies[0], k, B)


def is_small(tangent: Tangent) -> bool:
    """Whether full matrices are the quickest."""
    sizes = [tangent.size, *(A.legs[1].dimension for A in tangent.AL)]
    if tangent.H.loopings:  # every looping channel crosses the cell in a dense tensor
        sizes += [2 * W.before.dimension * W.physical.dimension for W in tangent.H.tensors]
    return max(sizes) <= _DENSE
