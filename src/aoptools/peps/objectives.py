"""What the decomposition of a 3D network maximises, with its gradient.

For a cubic network it is ln <A|F|A> - ln <A|A> per site. For a quantum model F = I - epsilon H,
and in the limit epsilon -> 0 that is minus the energy.
"""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from aoptools.linalg.arrays import Array
from aoptools.linalg.tape import Tape
from aoptools.models.square import Frame, on_site_of
from aoptools.peps.corners import Corners, converged, response
from aoptools.peps.layers import absorbed, double_layer, ket_gradient, on_sites, symmetrised


class Evaluation(NamedTuple):
    value: float
    gradient: Array
    environments: tuple[Corners, ...]  # that of <A|A> comes first


class Objective(ABC):
    states: int  # of the physical leg
    size = (1, 1)
    isotropic: bool

    def symmetrised(self, A: Array) -> Array:
        return symmetrised(A, self.size, self.isotropic)

    @abstractmethod
    def __call__(
        self, A: Array, chi: int, tol: float, near: Evaluation | None = None
    ) -> Evaluation: ...


def _start(
    near: Evaluation | None, index: int, A: Array, isotropic: bool, width: tuple[int, int] = (1, 1)
) -> Corners:
    """The last environment; or else each leg closed by the identity between ket and bra."""
    if near:
        return near.environments[index]
    D = A.shape[1]
    vertical, horizontal = (np.kron(np.eye(D).ravel(), 0.5 ** np.arange(w)) for w in width)
    return Corners.closed(vertical, horizontal, isotropic)


class Energy(Objective):
    """Minus the energy per site, in units of the energy scale."""

    def __init__(self, frame: Frame, size: tuple[int, int]) -> None:
        (Lx, Ly), d = size, len(frame.field)
        self.size, self.states = size, d ** (Lx * Ly)
        self.isotropic = frame.isotropic and Lx == Ly
        unit = -1 / (frame.scale * Lx * Ly)
        places = list(np.ndindex(Ly, Lx))
        inside = sum(on_site_of(frame.field, x, y, size) for y, x in places)
        crossing: tuple[list[tuple[float, Array]], ...] = ([], [])
        for axis, (dx, dy) in enumerate(((1, 0), (0, 1))):
            for (y, x), (strength, factor) in (
                (p, c) for p in places for c in frame.channels(axis)
            ):
                here = on_site_of(factor, x, y, size)
                if x + dx < Lx and y + dy < Ly:
                    inside = inside + strength * here @ on_site_of(factor, x + dx, y + dy, size)
                else:  # the neighbour's half of the network is the mirror image of this one
                    crossing[axis].append((unit * strength, here))
        self._inside = unit * np.asarray(inside) / 2  # half of it goes with each direction
        self._crossing = crossing[: 1 if self.isotropic else 2]

    def _along_rows(
        self, A: Array, corners: Corners, crossing: list[tuple[float, Array]]
    ) -> tuple[float, Array, list[Array]]:
        """The value, and its gradients by A and by the environment, each with the other fixed."""
        operators = [np.eye(len(A)), self._inside, *(matrix for _, matrix in crossing)]
        weights = np.diag([0.0, 0.0, *(strength for strength, _ in crossing)])
        weights[0, 1] = weights[1, 0] = 0.5
        stack = np.array([double_layer(on_sites(matrix, A), A) for matrix in operators])
        tape = Tape()
        halves = tape("uldJK,ouldr->oJKr", corners.bracket(tape), stack)
        rows = halves.reshape(len(stack), -1)
        overlaps = rows @ rows.T
        value = np.vdot(weights, overlaps) / overlaps[0, 0]
        weights[0, 0] = -value
        seed = (2 * weights @ rows / overlaps[0, 0]).reshape(halves.shape)
        by_stack, *pulls = tape.pull_back([(halves, seed)], stack, *corners.parts)
        gradient = sum(
            _gradient(weight, matrix, A) for weight, matrix in zip(by_stack, operators, strict=True)
        )
        return float(value), np.asarray(gradient), pulls

    def __call__(
        self, A: Array, chi: int, tol: float, near: Evaluation | None = None
    ) -> Evaluation:
        a = double_layer(A, A)
        corners = converged(_start(near, 0, A, self.isotropic), a, chi, tol)
        value, gradient, pulls = self._along_rows(A, corners, self._crossing[0])
        if not self.isotropic:
            turned = (0, 2, 1, 4, 3)
            more, by_A, (by_C, by_side, by_top) = self._along_rows(
                A.transpose(turned), corners.transposed, self._crossing[1]
            )
            value, gradient = value + more, gradient + by_A.transpose(turned)
            pulls = [x + y for x, y in zip(pulls, (by_C.T, by_top, by_side), strict=True)]
        if A.shape[1] > 1:
            gradient = gradient + _gradient(response(corners, a, pulls, tol), np.eye(len(A)), A)
        times = 2 / len(self._crossing)
        return Evaluation(times * value, times * self.symmetrised(gradient), (corners,))


def _gradient(weight: Array, matrix: Array, A: Array) -> Array:
    """Of vdot(weight, double_layer(matrix A, A)), by A."""
    D = A.shape[1]
    swapped = weight.reshape((D,) * 8).transpose(1, 0, 3, 2, 5, 4, 7, 6).reshape(weight.shape)
    return on_sites(matrix.T, ket_gradient(weight, A)) + ket_gradient(swapped, on_sites(matrix, A))


class Layer(Objective):
    """ln Z per tensor of a cubic network, as far as A is the leading eigenvector of a layer."""

    def __init__(self, F: Array) -> None:
        self._F, self.states = F, len(F)
        turned = F.transpose(0, 1, 3, 2, 5, 4)
        self.isotropic = F.shape == turned.shape and np.allclose(F, turned, 0, 1e-12)

    def __call__(
        self, A: Array, chi: int, tol: float, near: Evaluation | None = None
    ) -> Evaluation:
        value, gradient, environments = 0.0, np.zeros_like(A), []
        for index, (sign, ket) in enumerate(((-1, A), (1, absorbed(self._F, A)))):
            # With the bra first, the gradient by the first layer is one by A itself.
            a = double_layer(A, ket)
            width = self._F.shape[2:4] if index else (1, 1)
            corners = converged(_start(near, index, A, self.isotropic, width), a, chi, tol)
            around = corners.around()
            value += sign * corners.log_z(a)
            gradient += 2 * sign * ket_gradient(around, ket) / np.vdot(around, a)
            environments.append(corners)
        return Evaluation(value, self.symmetrised(gradient), tuple(environments))
