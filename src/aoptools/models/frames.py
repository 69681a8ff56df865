"""The terms of a square lattice as matrices, and the rotations of its sites that simplify them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from aoptools.linalg.arrays import Array, dagger, norm
from aoptools.linalg.factor import truncated_svd
from aoptools.models import mirror

Pair = tuple[int, int]
BONDS = ((1, 0), (0, 1), (1, 1), (1, -1))
NEIGHBOURS = (*BONDS, *((-x, -y) for x, y in BONDS))
_TOLERANCE = 1e-10


class Expansion(NamedTuple):
    """H in a few one-site operators O. All weights are real."""

    operators: Array  # [a, out, in]
    field: Array  # [a]
    couplings: dict[Pair, Array]  # [a here, b on that neighbour]


def rotation_at(rotations: Array, x: int, y: int) -> Array:
    return np.linalg.matrix_power(rotations[0], x) @ np.linalg.matrix_power(rotations[1], y)


@dataclass(frozen=True, eq=False)
class Frame:
    """The Hamiltonian with site (x, y) rotated by rotations[0]**x rotations[1]**y."""

    field: Array
    couplings: tuple[Array, ...]  # d^2 x d^2, for each of BONDS
    scale: float
    rotations: Array

    @classmethod
    def plain(cls, field: Array, couplings: Sequence[Array], scale: float) -> "Frame":
        return cls(field, tuple(couplings), scale, np.array([np.eye(len(field))] * 2))

    def is_zero(self, matrix: Array) -> bool:
        return norm(matrix) < _TOLERANCE * self.scale

    def coupling(self, neighbour: Pair) -> Array:
        """As a matrix from (out, in) of a site to (out, in) of that neighbour."""
        is_back, index = divmod(NEIGHBOURS.index(neighbour), len(BONDS))
        matrix = mirror.by_site(self.couplings[index], len(self.field))
        return matrix.T if is_back else matrix

    def is_kept_by(self, x_axis: Pair, y_axis: Pair) -> bool:
        """Whether H stays the same if these become the axes."""
        images = (np.array(BONDS) @ [x_axis, y_axis]).tolist()
        pairs = zip(BONDS, map(tuple, images), strict=True)
        return all(self.is_zero(self.coupling(a) - self.coupling(b)) for a, b in pairs)

    @property
    def coupling_scale(self) -> float:
        """The energy scale without the field."""
        return norm(np.array(self.couplings)) / len(self.field)

    @property
    def has_mirrors(self) -> bool:
        return self.is_kept_by((-1, 0), (0, 1)) and self.is_kept_by((1, 0), (0, -1))

    @property
    def isotropic(self) -> bool:
        return self.is_kept_by((0, 1), (1, 0))

    @property
    def has_diagonals(self) -> bool:
        return not all(map(self.is_zero, self.couplings[2:]))

    @property
    def is_real(self) -> bool:
        return all(self.is_zero(x.imag) for x in (self.field, *self.couplings))

    @property
    def is_plain(self) -> bool:
        return np.allclose(self.rotations, np.eye(len(self.field)))

    @cached_property
    def has_imaginary_factors(self) -> bool:
        """Whether a term holds an operator such as Sy, whose mean a real state lacks."""
        return norm(self.expansion(hermitian=True).operators.imag) > _TOLERANCE

    def joins(self, axis: int) -> bool:
        """Whether any term reaches from one column to the next, or for axis 1 from row to row."""
        return self.has_diagonals or not self.is_zero(self.couplings[axis])

    def conserves(self, operator: Array) -> bool:
        """Whether H commutes with the sum of it over all sites."""
        both = np.kron(operator, np.eye(len(operator))) + np.kron(np.eye(len(operator)), operator)
        pairs = ((operator, self.field), *((both, x) for x in self.couplings))
        return all(self.is_zero(a @ x - x @ a) for a, x in pairs)

    def rotated(self, rotations: Array) -> "Frame | None":
        """Of a plain frame. None if the rotated Hamiltonian differs from site to site."""
        for rotation in rotations:
            pairs = (
                (rotation, self.field),
                *((np.kron(rotation, rotation), x) for x in self.couplings),
            )
            if not all(self.is_zero(u @ x - x @ u) for u, x in pairs):
                return None
        there, back = rotations[0] @ rotations[1], rotations[1] @ rotations[0]
        if abs(np.vdot(there, back)) < len(there) - 1e-8:
            return None
        seconds = [np.kron(np.eye(len(there)), rotation_at(rotations, *bond)) for bond in BONDS]
        couplings = (dagger(u) @ x @ u for u, x in zip(seconds, self.couplings, strict=True))
        return replace(self, couplings=tuple(couplings), rotations=rotations)

    @cached_property
    def ferromagnetic(self) -> "Frame | None":
        """The rotated frame in which each coupling of nearest neighbours is -O (x) O, if any."""
        if not (self.is_real and self.has_mirrors):
            return None
        field, nearest = self.field.real, [x.real for x in self.couplings[:2]]
        for groups in ([nearest] * 2, [[x] for x in nearest]):
            found = [mirror.ferromagnetic_rotation([field], x, self.scale) for x in groups]
            if all(x is not None for x in found) and (frame := self.rotated(np.array(found))):
                return frame if frame.has_mirrors else None
        return None

    def expansion(self, hermitian: bool) -> Expansion:
        """The operators are real matrices, which is enough for a real state, or else Hermitian."""
        d, couplings = len(self.field), {x: self.coupling(x) for x in NEIGHBOURS}
        used = np.vstack([self.field.ravel(), *couplings.values()]).reshape(-1, d, d)
        used = used[used.any(axis=(1, 2))]  # nearly all are zero if d is large
        if hermitian:  # Re + Im maps Hermitian matrices one to one onto real ones
            used = np.concatenate([x + x.conj().mT for x in (used, 1j * used)])
        rows = (used.real + hermitian * used.imag).reshape(-1, d * d)
        operators = truncated_svd(rows, 1e-13 * self.scale)[2].reshape(-1, d, d)
        if hermitian:
            operators = (operators + operators.mT + 1j * (operators - operators.mT)) / 2
        duals = operators.reshape(-1, d * d).conj()
        weights = {x: (duals @ matrix @ duals.T).real for x, matrix in couplings.items()}
        return Expansion(operators, (duals @ self.field.ravel()).real, weights)
