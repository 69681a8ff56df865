"""Direct minimisation of the energy, for where the eigenproblems lead nowhere.

If the cell frustrates the state, as with incommensurate order, the best A is an eigenvector
of H but not the leading one. Solving for the leading one then jumps about for ever.
"""

from collections.abc import Iterator
from typing import Self

import numpy as np

from aoptools.linalg.arrays import Array, dagger, norm
from aoptools.linalg.factor import polar
from aoptools.linalg.lbfgs import ascend
from aoptools.ring.mixed import MixedRing
from aoptools.ring.mps import bond_matrix

_INNER = 1e-3
_LONGEST_STEP = 0.3


class _Isometry:
    """A state, with the gradient of its value by the left isometry."""

    jump = 0.0

    def __init__(self, left: Array, near: MixedRing) -> None:
        centre = bond_matrix(left, near.centre)
        # Any unitary on the right leg would do. This one keeps the old R a good guess.
        centre = centre @ polar(dagger(centre) @ near.centre)
        self.ring = near.replaced(left @ centre, centre, _INNER * min(near.residual, 0.1))
        self.value = self.ring.value
        self.noise = _INNER * self.ring.residual**2 + 1e-14 / near.cell.scale
        self.gradient = 2 * self.ring.outside @ dagger(centre)
        self._left = left.reshape(-1, len(left))
        metric = centre @ dagger(centre) + (0.1 * self.ring.residual) ** 2 * np.eye(len(left))
        self._inverse_metric = np.linalg.inv(metric)

    def _tangent(self, vector: Array) -> Array:
        return vector - self._left @ (dagger(self._left) @ vector)

    def preconditioned(self, vector: Array) -> Array:
        return 0.1 * self._tangent(vector) @ self._inverse_metric

    def reach(self, direction: Array) -> float:
        return _LONGEST_STEP / (norm(direction @ self.ring.centre) or 1)

    def moved(self, step: Array) -> Self:
        left = polar(self._left + self._tangent(step)).reshape(self.ring.left.shape)
        return type(self)(left, self.ring)


def descent(ring: MixedRing) -> Iterator[MixedRing]:
    return (point.ring for point in ascend(_Isometry(ring.left, ring)))
