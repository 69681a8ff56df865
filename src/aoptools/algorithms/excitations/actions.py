"""Symmetries that the tensors do not carry as charges: rotations of each site, and of each ring.

Each is an MPO G with no channels between two cells. The least Schmidt states of a
bond seldom have the symmetry, and B lies mostly on those. So G moves B between cells, as H does.
"""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from aoptools.algorithms.excitations.ground import Ground
from aoptools.linalg.arrays import Array
from aoptools.linalg.blocks import Blocks
from aoptools.linalg.legs import pipe
from aoptools.linalg.moves import composed, lowered, mirrored
from aoptools.mps.tangent import Half, Tangent, closed
from aoptools.mps.transfer import overlap_of
from aoptools.operators.hamiltonian import tensor_of
from aoptools.operators.row import SiteTensor
from aoptools.operators.tensor import MPOTensor


def _carried(Ws: Sequence[MPOTensor], first: Blocks, AL: Sequence[Blocks]) -> list[Blocks]:
    """The environment on each bond, from that on bond 0."""
    Ls = [first]
    for W, A in zip(Ws[:-1], AL, strict=False):
        Ls.append(W.carried(Ls[-1], A, A))
    return Ls


def _ground(C: Blocks | None, near: Blocks, far: Blocks) -> tuple[Array, Array] | None:
    """The state itself and its dual, from the fixed points on both sides of bond 0."""
    if C is None:
        return None
    own, dual = (near @ C).flat, (C @ far.sheet(0).conj()).flat
    return own / np.vdot(dual, own), dual


class InTangent:
    """The operator G on excitations, with the state's own eigenvalue divided out."""

    def __init__(
        self, Ws: Sequence[MPOTensor], tangent: Tangent, L: Blocks, R: Blocks, overlap: complex
    ) -> None:
        """L and R are its fixed points on bond 0."""
        self._overlap, C = overlap, tangent.ground
        mirrors, (bras, kets) = [W.mirrored for W in reversed(Ws)], tangent.mirrored_sides
        Ls, Rs = _carried(Ws, L, tangent.AL), _carried(mirrors, R, bras)
        self._left = Half(Ws, Ls, tangent.AL, tangent.AR, _ground(C, L, R))
        self._right = Half(mirrors, Rs, bras, kets, _ground(C and C.T, R, L))

    def image(self, B: Sequence[Blocks], phase: complex, tol: float) -> list[Blocks]:
        """As `Tangent.image`."""
        left, right = self._left, self._right
        created = left.created(B)
        from_left, _ = left.swept(left.entering(created, 1 / (phase * self._overlap), tol), created)
        created = right.created([mirrored(x) for x in reversed(B)])
        from_right = right.on_bonds(right.entering(created, phase / self._overlap, tol), created)
        return closed(left, from_left, right, from_right)


def _fixed_point(Ws: Sequence[MPOTensor], AL: Sequence[Blocks]) -> tuple[complex, Blocks]:
    bond = AL[0].legs[0]
    transfer = composed(*(W.transfer(A, A) for W, A in zip(Ws, AL, strict=True)))
    return overlap_of(transfer, Blocks.identity(pipe(bond, Ws[0].before, True), bond))


class Action:
    """Of a symmetry whose power `order` is the identity."""

    def __init__(self, ground: Ground, row: Sequence[SiteTensor], order: int) -> None:
        self._supercell, self._mps = ground.supercell, ground.env.mps
        self._row, self.order = row, order
        self._Ws = self._tensors(row)

    def _tensors(self, row: Sequence[SiteTensor]) -> list[MPOTensor]:
        pairs = zip(self._supercell.sites, self._supercell.physical, strict=True)
        return [tensor_of(row[x.start : x.stop], physical) for x, physical in pairs]

    @cached_property
    def _left(self) -> tuple[complex, Blocks]:
        return _fixed_point(self._Ws, self._mps.AL)

    @property
    def overlap(self) -> complex:
        """Of the state with its image, per cell. A float if it is real."""
        value = self._left[0]
        return value if value.imag else value.real

    @cached_property
    def _L(self) -> list[Blocks]:
        return _carried(self._Ws, self._left[1], self._mps.AL)

    @cached_property
    def on_bonds(self) -> list[Blocks]:
        """What a rotation of all sites to its left does to each bond, but for one phase."""
        size = (self._L[0].sheet(0) @ self._mps.C[0]).norm()
        return [1 / size * L.sheet(0) for L in self._L]

    @cached_property
    def _R(self) -> Blocks:
        """On bond 0, and scaled so that a cell between the two fixed points gives 1."""
        mirrors, C = [W.mirrored for W in reversed(self._Ws)], self._mps.C[0]
        _, R = _fixed_point(mirrors, self._mps.mirrored_AR[::-1])
        return 1 / (self.overlap * C.vdot(self._L[0].sheet(0) @ C @ R.sheet(0).T)) * R

    def is_even(self, angle: float) -> bool:
        """Whether complex conjugation keeps the sector of this eigenvalue."""
        tensors = [x.W for x in self._row]
        is_real = all(map(np.isrealobj, tensors)) and abs(math.sin(angle)) < 1e-9
        return is_real or all(np.allclose(W, W.mT) for W in tensors)

    def in_tangent(self, tangent: Tangent) -> tuple[InTangent, InTangent]:
        """G and its adjoint."""
        sector = tangent.sector
        share = self.overlap ** (-sector.shift / len(self._Ws))
        L, R = lowered(share * self._L[sector.shift], sector.charge), self._R
        adjoint = [SiteTensor(W.conj().mT, a.dual, b.dual, site) for W, a, b, site, _ in self._row]
        ends = mirrored(L).conj(), mirrored(R).conj()
        return (
            InTangent(self._Ws, tangent, L, R, self.overlap),
            InTangent(self._tensors(adjoint), tangent, *ends, self.overlap.conjugate()),
        )
