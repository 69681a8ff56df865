"""Direct minimisation of the energy, for where the eigenproblems lead nowhere.

If the cell frustrates the state, as with incommensurate order, the best A is an eigenvector
of H but not the leading one. Solving for the leading one then jumps about for ever.
"""

from collections.abc import Iterator, Sequence
from typing import Self

import numpy as np

from aoptools.linalg.arrays import Array, norm
from aoptools.linalg.blocks import Blocks, joined, split
from aoptools.linalg.lbfgs import ascend
from aoptools.ring.solvers.mixed import MixedRing, following
from aoptools.ring.solvers.uniform import bond_matrices

_INNER = 1e-3
_LONGEST_STEP = 0.3


class _Isometries:
    """A state, with the gradient of its value by the left isometries."""

    jump = 0.0

    def __init__(self, lefts: Sequence[Blocks], near: MixedRing) -> None:
        # Any unitary on the right leg would do. This one keeps the old R a good guess.
        tol = _INNER * min(near.residual, 0.1)
        pairs = zip(bond_matrices(lefts, near.centres[0], tol), near.centres, strict=True)
        centres = [C @ (C.H @ old).polar() for C, old in pairs]
        self._lefts, self._centres = lefts, following(centres)
        middles = _times(lefts, self._centres)
        self.ring = ring = near.replaced(middles, centres, tol)
        self.value = ring.value
        self.noise = _INNER * ring.residual**2 + 1e-14 / near.cell.scale
        self.gradient = 2 * joined(_times(ring.outside, [C.H for C in self._centres]))
        self._inverse_metrics = [
            (C @ C.H + (0.1 * ring.residual) ** 2 * Blocks.identity(C.rows)).mapped(np.linalg.inv)
            for C in self._centres
        ]

    def _tangent(self, vector: Array) -> list[Blocks]:
        return [x.outside(A) for x, A in zip(split(vector, self._lefts), self._lefts, strict=True)]

    def preconditioned(self, vector: Array) -> Array:
        return 0.1 * joined(_times(self._tangent(vector), self._inverse_metrics))

    def reach(self, direction: Array) -> float:
        change = joined(_times(split(direction, self._lefts), self._centres))
        return _LONGEST_STEP / (norm(change) or 1)

    def moved(self, step: Array) -> Self:
        pairs = zip(self._lefts, self._tangent(step), strict=True)
        return type(self)([(A + change).polar() for A, change in pairs], self.ring)


def _times(tensors: Sequence[Blocks], matrices: Sequence[Blocks]) -> list[Blocks]:
    return [x @ y for x, y in zip(tensors, matrices, strict=True)]


def descent(ring: MixedRing) -> Iterator[MixedRing]:
    return (point.ring for point in ascend(_Isometries(ring.lefts, ring)))
