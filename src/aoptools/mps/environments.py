"""An MPS between the environments of an MPO: all that one step of an algorithm needs.

L[i] and R[i] lie on the left and on the right of tensor i. In this gauge the norm in the
generalised eigenproblem of the paper's Appendix B is the identity.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, NamedTuple, TypeVar

import numpy as np

from aoptools.linalg.arrays import Map, single
from aoptools.linalg.blocks import Blocks
from aoptools.linalg.moves import after, composed, to_wide, wide
from aoptools.linalg.products import times_left, times_right
from aoptools.linalg.threads import side_by_side
from aoptools.mps.boundary import left_environments
from aoptools.mps.uniform import MPS, following
from aoptools.operators.limits import scratch_bytes
from aoptools.operators.mpo import MPO

_ROUNDING = 1e-15
# Environments need no more than single precision above this tolerance, and gain from it above
# this many entries of a tensor.
SINGLE_TOL, _SINGLE_SIZE = 1e-4, 2000

_Value = TypeVar("_Value")
Guess = tuple[Blocks, Blocks]  # L and R on bond 0


def bond_operator(L: Blocks, R: Blocks) -> Map:
    """H_C, as a map from C to C.

    .--m-- C --m'--.
    L ----- a ---- R
    '--n        n'-'
    """
    (left, channels, _), right = L.legs, R.columns
    return composed(
        times_left(L, right), to_wide(left, channels, right), times_right(left, wide(R).T)
    )


def _scratch(mpo: MPO, mps: MPS) -> int:
    """In bytes, of the work on one tensor."""
    return scratch_bytes(
        mps.AL[0].layout.size * mps.dtype.itemsize, mpo.tensors[0].before.dimension
    )


class _Projection(NamedTuple):
    """Of H_AC applied to one AC."""

    mean: complex  # <AC|H_AC|AC>
    size: float  # that counts as 1: the environments of a transfer matrix have any norm
    gradient: Blocks  # of the energy: the part that is orthogonal to AL


@dataclass(frozen=True, eq=False)
class Environments:
    """`environments` solves them. Energies are those of a cell, in the unit of the MPO."""

    mpo: MPO
    mps: MPS
    rounded: MPS  # the same in the precision of the environments
    L: Sequence[Blocks]
    R: Sequence[Blocks]
    known_energy: float | None  # the environments of a Hamiltonian tell it

    def _pair(self, left: int, right: int, dtype: Any) -> tuple[Blocks, Blocks]:
        L, R = self.L[left], self.R[right]
        return (L, R) if dtype is None else (L.astype(dtype), R.astype(dtype))

    def H_AC(self, i: int, dtype: Any = None) -> Map:
        """The effective Hamiltonian of tensor i, on the flat array of AC[i], real or complex.

        `dtype` asks for another precision than that of the environments.
        """
        return self.mpo.tensors[i].effective(*self._pair(i, i, dtype))

    def H_C(self, i: int, dtype: Any = None) -> Map:
        """That of bond i, on the flat array of C[i]."""
        return bond_operator(*self._pair(i, i - 1, dtype))

    @property
    def guess(self) -> Guess:
        """For the environments of a nearby state."""
        return self.L[0], self.R[-1]

    @cached_property
    def scratch(self) -> int:
        return _scratch(self.mpo, self.mps)

    def _for_each_tensor(self, function: Callable[[int], _Value]) -> list[_Value]:
        return side_by_side([partial(function, i) for i in range(len(self.mps))], self.scratch)

    def _projection(self, i: int) -> _Projection:
        mpo, AL = self.mpo, self.rounded.AL[i]
        AC = AL @ self.rounded.C[(i + 1) % len(self.mps)]
        image = AC.applied(self.H_AC(i))
        size = 1.0 if self.known_energy is not None else image.norm() or 1.0
        gradient = mpo.sign / (size * mpo.step) * image.outside(AL)
        return _Projection(AC.vdot(image), size, gradient)

    @cached_property
    def _projections(self) -> list[_Projection]:
        return self._for_each_tensor(self._projection)

    @property
    def means(self) -> list[complex]:
        """<AC|H_AC|AC> of each tensor."""
        return [x.mean for x in self._projections]

    @property
    def gradients(self) -> list[Blocks]:
        """For each tensor, the part of H_AC AC that AL does not span."""
        return [x.gradient for x in self._projections]

    @cached_property
    def energy(self) -> float:
        if self.known_energy is not None:
            return self.known_energy
        return -sum(math.log(abs(x) or 1e-300) for x in self.means) / self.mpo.step

    @property
    def rounding(self) -> float:
        """Of the energy, in the precision of the environments."""
        resolution = float(np.finfo(self.rounded.dtype).resolution)
        return resolution * self.mpo.rounding * (1 + abs(self.energy))

    @cached_property
    def gradient_norm(self) -> float:
        return math.hypot(*(x.norm() for x in self.gradients))

    @cached_property
    def residual(self) -> float:
        """How far the state is from a fixed point of VUMPS: no gradient, and AL C = C AR."""
        mps = self.rounded
        rows = zip(mps.AL, following(mps.C), mps.C, mps.AR, strict=True)
        mismatches = ((AL @ behind - after(before, AR)).norm() for AL, behind, before, AR in rows)
        return max(self.gradient_norm, math.hypot(*mismatches), _ROUNDING)

    def two_site_factors(self, i: int) -> tuple[Blocks, Blocks]:
        """X Y^T is the part of H|MPS> on the two tensors at bond i that its states cannot hold.

        .--- AL - C --  --- AR ---.
        L --- W ----- a ---- W --- R      less what AL and AR span
        '-n   | S          S |  n'-'
        """
        mps = self.rounded
        AL, AR = mps.AL[i - 1], mps.mirrored_AR[i]
        X = self.mpo.crossing[i - 1].extended(self.L[i - 1], AL @ mps.C[i])
        Y = self.mpo.mirrored.crossing[-1 - i].extended(self.R[i], AR)
        return X.outside(AL), Y.outside(AR)

    def _two_site_square(self, i: int) -> float:
        X, Y = self.two_site_factors(i)
        if X.rows.dimension < 2 * X.columns.dimension:
            return (X @ Y.T).norm() ** 2
        return abs((X.H @ X).vdot(Y.T @ Y.conj()))

    @cached_property
    def two_site_variance(self) -> float:
        """The squared norm of those parts. Only a larger chi can remove it."""
        sizes = [x.size for x in self._projections]
        squares = self._for_each_tensor(self._two_site_square)
        total = sum(x / (sizes[i - 1] * sizes[i]) ** 2 for i, x in enumerate(squares))
        return total / self.mpo.step**2

    @property
    def two_site_residual(self) -> float:
        """The root of that variance, which compares with `residual`."""
        return math.sqrt(self.two_site_variance)


def normalised_right(L: Sequence[Blocks], R: Sequence[Blocks], mps: MPS) -> list[Blocks]:
    """Those of a transfer matrix have any size and phase. These make <C|H_C|C> = 1."""
    rows = zip(following(L), R, following(mps.C), strict=True)
    return [1 / (C.vdot(C.applied(bond_operator(x, y))) or 1) * y for x, y, C in rows]


def environments(mpo: MPO, mps: MPS, tol: float, guess: Guess | None = None) -> Environments:
    """Find L and R, to a residual of `tol` or of rounding.

    They are the fixed points of the MPO between AL and between AR: the paper's Eqs. (10) and (11).
    """
    ours, theirs = mps.AL[0].legs[1], mpo.tensors[0].physical
    if (len(mps), ours.group, ours.dimension) != (len(mpo.tensors), theirs.group, theirs.dimension):
        raise ValueError("The state and the MPO belong to different supercells. See `regroup`.")
    mps = rounded = mps.astype(np.result_type(mpo.dtype, mps.dtype))
    if mpo.allows_single and tol > SINGLE_TOL and mps.AL[0].layout.size > _SINGLE_SIZE:
        rounded = mps.astype(single(mps.dtype))
    left, right = guess or (None, None)
    C, mirrors = rounded.C[0], rounded.mirrored_AR[::-1]
    sides = [
        partial(left_environments, mpo, rounded.AL, C, left, tol),
        partial(left_environments, mpo.mirrored, mirrors, C.T, right, tol),
    ]
    (L, energy), (R, _) = side_by_side(sides, _scratch(mpo, mps))
    R = normalised_right(L, R[::-1], mps) if energy is None else R[::-1]
    return Environments(mpo, mps, rounded, L, R, energy)
