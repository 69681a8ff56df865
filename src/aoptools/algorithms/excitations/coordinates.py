"""Coordinates of a tangent space in which H is roughly diagonal."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from aoptools.linalg.arrays import Array, Map, in_precision_of
from aoptools.linalg.blocks import Blocks, joined, split
from aoptools.linalg.legs import Leg, layout, pipe
from aoptools.mps.tangent import Tangent
from aoptools.operators.row import SiteTensor, fused

_SHIFT = 1.0  # about how far the guesses lie from the levels


def _left_of_bond(L: Blocks, row: Sequence[SiteTensor], physical: Leg) -> Blocks:
    """The terms of H that end with these sites or before them, as a matrix on (m S)."""
    rows = pipe(L.columns, physical, True)
    *others, last = (x.W for x in row)
    ending = fused([*others, last[:, -1:]])[:, 0]  # [a, S', S]
    dense, blocks = L.dense(), Blocks.zeros(rows, rows, np.result_type(L.dtype, ending)).blocks
    for q, indices in rows.indices.items():
        m, S = np.divmod(indices, physical.dimension)
        for a, W in enumerate(ending):
            blocks[q] += dense[m, a][:, m] * W[S][:, S]
    return Blocks(rows, rows, blocks)


@dataclass(frozen=True, eq=False)
class Coordinates:
    """Coordinates X of the excitations B = N X V^+ of a tangent space.

    N is orthogonal to the state. N and V hold the eigenstates of H on either side of the bond
    behind B, so H is roughly diagonal in X.
    """

    tangent: Tangent
    bases: Sequence[tuple[Blocks, Blocks]]  # N and V of each tensor
    inverse: Array  # of that diagonal, less about the lowest level

    @classmethod
    def of(cls, tangent: Tangent) -> "Coordinates":
        bases, guesses = [], []
        for i, row in enumerate(tangent.H.rows):
            N, lefts = tangent.AL[i].complement(), dict[int, Array]()
            if N.blocks:
                lefts, U = (N.H @ _left_of_bond(tangent.L[i], row, N.legs[1]) @ N).eigh()
                N = N @ U
            rights, V = tangent.env.R[i].sheet(0).T.eigh()
            bases.append((N, V))
            shared = layout(N.columns, V.columns).starts
            guesses += [np.add.outer(lefts[q], rights[q]) - tangent.means[i] for q in shared]
        guess = np.concatenate([*guesses, []], axis=None)
        return cls(tangent, bases, 1 / (guess - guess.min(initial=math.inf) + _SHIFT))

    @property
    def size(self) -> int:
        return len(self.inverse)

    @cached_property
    def is_real(self) -> bool:
        return all(x.dtype.kind == "f" for x in (*self.tangent.AL, *self.tangent.AR))

    @cached_property
    def _like(self) -> list[Blocks]:
        return [Blocks.zeros(N.columns, V.columns) for N, V in self.bases]

    @cached_property
    def _adjoints(self) -> list[tuple[Blocks, Blocks]]:
        return [(N.H, V.H) for N, V in self.bases]

    def astype(self, dtype: np.dtype) -> "Coordinates":
        bases = [(N.astype(dtype), V.astype(dtype)) for N, V in self.bases]
        return replace(self, tangent=self.tangent.astype(dtype), bases=bases)

    def tensors(self, vector: Array) -> list[Blocks]:
        rows = zip(self.bases, self._adjoints, split(vector, self._like), strict=True)
        return [(N @ (X @ Vh)).astype(vector.dtype) for (N, _), (_, Vh), X in rows]

    def vector(self, tensors: Sequence[Blocks]) -> Array:
        rows = zip(self.bases, self._adjoints, tensors, strict=True)
        return joined(Nh @ B @ V for (_, V), (Nh, _), B in rows)

    def energy(self, phase: complex, tol: float) -> Map:
        """H - E in the precision of the tensors, with sums over distance to this tolerance."""

        def apply(vector: Array) -> Array:
            B = self.tensors(in_precision_of(self.tangent.AL[0], vector))
            return self.vector(self.tangent.image(B, phase, tol))

        return apply

    def preconditioned(self, residual: Array) -> Array:
        return self.inverse * residual
