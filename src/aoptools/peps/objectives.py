"""What the decomposition of a 3D network maximises, with its gradient.

For a cubic network it is ln <A|F|A> - ln <A|A> per site. For a quantum model F = I - epsilon H,
and in the limit epsilon -> 0 that is minus the energy.
"""

import copy
import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from aoptools.linalg.arrays import Array, Map
from aoptools.peps.corners import Corners, converged, seen
from aoptools.peps.layers import double_layer, ket_gradient, symmetrised, under
from aoptools.peps.tiling import MIRRORS, SHIFTS, Tiling, View


class Evaluation(NamedTuple):
    value: float
    gradient: Array
    environments: tuple[Corners, ...]  # that of <A|A> comes first
    adjoint: Array | None = None  # the response of the environment, for the next one to start from


class Objective(ABC):
    """A function of tensors[x, y, S, up, left, down, right] that have the tiling's symmetry."""

    tiling: Tiling
    states: int  # of the physical leg
    size = (1, 1)
    _subspace: Map | None = None

    def legs(self, D: int) -> Sequence[int]:
        return (D,) * 4

    def symmetrised(self, tensors: Array) -> Array:
        tensors = self._subspace(tensors) if self._subspace else tensors
        return symmetrised(tensors, self.tiling.motions, self.size)

    def within(self, subspace: Map) -> Self:
        """For the tensors that this projector keeps."""
        restricted = copy.copy(self)
        restricted._subspace = subspace
        return restricted

    @abstractmethod
    def __call__(
        self, tensors: Array, chi: int, tol: float, near: Evaluation | None = None
    ) -> Evaluation: ...


def traced_out(leg: int) -> Array:
    """The vector that closes a leg of a double layer by the identity between ket and bra."""
    return np.eye(math.isqrt(leg)).ravel()


class Layer(Objective):
    """ln Z per tensor of a cubic network, as far as A is the leading eigenvector of a layer."""

    def __init__(self, F: Array) -> None:
        self._F, self.states = F, len(F)
        transposed = F.transpose(0, 1, 3, 2, 5, 4)
        isotropic = F.shape == transposed.shape and np.allclose(F, transposed, 0, 1e-12)
        self.tiling = Tiling([*SHIFTS, *MIRRORS, *[View().swapped] * isotropic])

    def _open_boundary(self, D: int, widths: Sequence[int]) -> Corners:
        vectors = [np.kron(traced_out(D * D), 0.5 ** np.arange(width)) for width in widths]
        return Corners.closed(self.tiling, lambda view: vectors[view.up])

    def __call__(
        self, tensors: Array, chi: int, tol: float, near: Evaluation | None = None
    ) -> Evaluation:
        A = tensors[0, 0]
        value, gradient, environments = 0.0, np.zeros_like(tensors), []
        for index, (sign, ket) in enumerate(((-1, A), (1, under(self._F, A)))):
            # With the bra first, the gradient by the first layer is one by A itself.
            a, widths = double_layer(A, ket), self._F.shape[2:] if index else (1,) * 4
            start = near.environments[index] if near else self._open_boundary(A.shape[1], widths)
            corners = converged(start, seen([[a]]), chi, tol)
            around = corners.around(View())
            value += sign * corners.log_z(seen([[a]]))
            gradient += 2 * sign * ket_gradient(around, ket) / np.vdot(around, a)
            environments.append(corners)
        return Evaluation(value, self.symmetrised(gradient), tuple(environments))
