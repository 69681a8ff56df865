"""Direct minimisation of the energy, for where the eigenproblems lead nowhere.

If the cell frustrates the state, as with incommensurate order, the best AC is an eigenvector
of H_AC but not the lowest one. Solving for the lowest one then jumps about for ever.
"""

from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from aoptools.linalg.arrays import Array, norm
from aoptools.linalg.blocks import Blocks, joined, split
from aoptools.linalg.lbfgs import ascend
from aoptools.mps.canonical import bond_matrices
from aoptools.mps.environments import Environments, environments
from aoptools.mps.uniform import MPS, following

_INNER = 1e-3  # the tolerance of the environments, over the residual
_LONGEST_STEP = 0.3  # of AC
_SHIFT = 0.1  # of the Schmidt values in the preconditioner, over the residual
_FIRST_STEP = 0.1  # over the preconditioned gradient


def _times(tensors: Sequence[Blocks], matrices: Sequence[Blocks]) -> list[Blocks]:
    return [x @ y for x, y in zip(tensors, matrices, strict=True)]


class _Point:
    """A state as L-BFGS sees it: minus its energy, as a function of AL."""

    jump = 0.0

    def __init__(self, env: Environments, AL: Sequence[Blocks], C: Sequence[Blocks]) -> None:
        self.env, self._AL, self._C = env, AL, following(C)
        self.value = -env.energy
        self.noise = _INNER * env.residual**2 + 1e-14 / env.mpo.step
        self.gradient = -2 * joined(_times(env.gradients, [x.H for x in self._C]))

    @cached_property
    def _inverse_metrics(self) -> list[Blocks]:
        shift = (_SHIFT * self.env.residual) ** 2
        return [(C @ C.H + shift * Blocks.identity(C.rows)).mapped(np.linalg.inv) for C in self._C]

    def _tangent(self, vector: Array) -> list[Blocks]:
        return list(map(Blocks.outside, split(vector, self._AL), self._AL))

    def preconditioned(self, vector: Array) -> Array:
        return _FIRST_STEP * joined(_times(self._tangent(vector), self._inverse_metrics))

    def reach(self, direction: Array) -> float:
        change = joined(_times(split(direction, self._AL), self._C))
        return _LONGEST_STEP / (norm(change) or 1)

    def moved(self, step: Array) -> "_Point":
        pairs = zip(self._AL, self._tangent(step), strict=True)
        return _point([(A + change).polar() for A, change in pairs], self.env)


def _point(AL: Sequence[Blocks], near: Environments) -> _Point:
    tol = _INNER * min(near.residual, 0.1)
    # Any unitary on the right of C would do. This one keeps the old R a good guess.
    pairs = zip(bond_matrices(AL, near.mps.C[0], tol), near.mps.C, strict=True)
    C = [new @ (new.H @ old).polar() for new, old in pairs]
    return _Point(environments(near.mpo, MPS.from_left(AL, C), tol, near.guess), AL, C)


def descent(env: Environments) -> Iterator[Environments]:
    return (point.env for point in ascend(_point(env.mps.AL, env)))
