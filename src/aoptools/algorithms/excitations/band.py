"""The lowest levels of one sector, at any momentum."""

import cmath
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial
from typing import NamedTuple

import numpy as np

from aoptools.algorithms.excitations.actions import Action, InTangent
from aoptools.algorithms.excitations.ground import FINE_TOL, Ground
from aoptools.linalg.arrays import Array, Map, gaussian, in_precision_of, norm, single
from aoptools.linalg.blocks import Blocks, joined, split
from aoptools.linalg.davidson import Eigenpairs, lowest_eigenpairs
from aoptools.linalg.legs import Pipe, layout
from aoptools.mps.tangent import Sector, Tangent, tangent_space
from aoptools.operators.row import SiteTensor, fused

_SUMS = 0.2  # the tolerance of sums over distance, over that of the levels
_FINER_SUMS = 2e-3  # for a second try: long correlations amplify their errors, which stalls a level
_SHIFT = 1.0  # about how far the guesses lie from the levels
_STEPS = 75
_PENALTIES = (4.0, 64.0)  # on other sectors: first a band's width, and last
_FOREIGN = 0.25  # the weight in other sectors from which a level is one of theirs

Constraint = tuple[Action, float]  # with the angle of its eigenvalue


class Found(NamedTuple):
    energies: Array  # fewer than were asked for, if the sector has no more
    vectors: Array
    converged: Array


def _means(apply: Map, vectors: Array) -> Array:
    return np.array([np.vdot(x, apply(x)).real for x in vectors])


def _phase(angle: float) -> complex:
    """A float if it is real, so that real vectors stay real."""
    phase = cmath.exp(1j * angle)
    return round(phase.real) * 1.0 if abs(phase.imag) < 1e-12 else phase


def _left_of_bond(L: Blocks, row: Sequence[SiteTensor], rows: Pipe) -> Blocks:
    """The terms of H that end with these sites or before them, as a matrix on (m S)."""
    *others, last = (x.W for x in row)
    ending, dense, blocks = fused([*others, last[:, -1:]])[:, 0], L.dense(), {}
    for q, indices in rows.indices.items():
        m, S = np.divmod(indices, rows.small.dimension)
        blocks[q] = sum(dense[m, a][:, m] * W[S][:, S] for a, W in enumerate(ending))
    return Blocks(rows, rows, blocks)


@dataclass(frozen=True, eq=False)
class Coordinates:
    """Coordinates X of the excitations B = N X V^+ of a tangent space.

    N is orthogonal to the state. N and V hold the eigenstates of H on either side of the bond
    behind B, so H is roughly diagonal in X.
    """

    sector: Sector
    tangent: Tangent
    bases: Sequence[tuple[Blocks, Blocks]]  # N and V of each tensor
    inverse: Array  # of that diagonal, less about the lowest level

    @classmethod
    def of(cls, ground: Ground, sector: Sector) -> "Coordinates":
        tangent, bases, guesses = tangent_space(ground.env, sector, FINE_TOL, is_exact=True), [], []
        for i, row in enumerate(tangent.H.rows):
            N, lefts = tangent.AL[i].complement(), dict[int, Array]()
            if N.blocks:
                lefts, U = (N.H @ _left_of_bond(tangent.L[i], row, N.rows) @ N).eigh()
                N = N @ U
            rights, V = tangent.env.R[i].sheet(0).T.eigh()
            bases.append((N, V))
            shared = layout(N.columns, V.columns).places
            guesses += [np.add.outer(lefts[q], rights[q]) - tangent.means[i] for q in shared]
        guess = np.concatenate([*guesses, []], axis=None)
        return cls(sector, tangent, bases, 1 / (guess - guess.min(initial=math.inf) + _SHIFT))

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


class Band:
    """Symmetries that the tensors do not carry are held by the start.

    If that slips into a lower sector, a penalty on the others holds them.
    """

    def __init__(
        self,
        space: Coordinates,
        constraints: Sequence[Constraint],
        offset: float,
        tol: float,
    ) -> None:
        """`offset` is the momentum of the sector's string, if that is no more than a sign."""
        self._space, self._offset, self.tol = space, offset, tol
        self._strength, self._maps, self._typed = 0.0, [], cache(self._space.astype)
        for action, angle in constraints if self._space.size else ():
            pair = action.in_tangent(space.tangent, space.sector)
            self._maps.append((*pair, _phase(angle), action.order))
        # Then -K has the levels of K.
        self.is_even = self._space.is_real and all(x.is_even(angle) for x, angle in constraints)

    def _acted(self, action: InTangent, phase: complex, vector: Array) -> Array:
        tol = _SUMS * self.tol / (1 + 4 * self._strength)
        return self._space.vector(action.image(self._space.tensors(vector), phase, tol))

    def _foreign(self, phase: complex, vector: Array) -> Array:
        """0 on the sector, and at least 1 on the others."""
        image = 0 * vector
        for forth, back, value, order in self._maps:
            cosine = self._acted(forth, phase, vector) / value
            if order > 2:
                cosine = (cosine + value * self._acted(back, phase, vector)) / 2
            image += (vector - cosine) / (1 - math.cos(2 * math.pi / order))
        return image

    def _own_part(self, phase: complex, vector: Array) -> Array:
        for forth, _, value, order in self._maps:
            powers = [vector]
            while len(powers) < order:
                powers.append(self._acted(forth, phase, powers[-1]) / value)
            vector = np.mean(powers, axis=0)
        return vector

    def _starts(self, count: int, phase: complex) -> Array:
        """Random ones, for a neighbour's levels may be of another symmetry."""
        space, dtype = self._space, type(phase) if self._space.is_real else complex
        noise = gaussian(np.random.default_rng(0), (min(count, space.size), space.size), dtype)
        starts = [space.preconditioned(space.preconditioned(x)) for x in noise]
        parts = [self._own_part(phase, x / norm(x)) for x in starts]
        return np.array([x for x in parts if norm(x) > math.sqrt(FINE_TOL)])

    def _eigenpairs(
        self, phase: complex, starts: Array, floor: float, is_rough: bool
    ) -> Eigenpairs:
        is_single = is_rough and self._space.tangent.H.allows_single
        space = self._typed(single(starts.dtype)) if is_single else self._space
        energy = space.energy(phase, (_SUMS if is_rough else _FINER_SUMS) * self.tol)

        def penalised(vector: Array) -> Array:
            return energy(vector) + self._strength * self._foreign(phase, vector)

        apply = penalised if self._strength else energy
        return lowest_eigenpairs(apply, starts, self._space.preconditioned, self.tol, _STEPS, floor)

    def lowest(
        self, K: float, count: int = 1, near: Found | None = None, floor: float = math.inf
    ) -> Found:
        """Levels that lie clearly above the `floor` are left rough."""
        space, phase = self._space, _phase(K + self._offset)
        starts = self._starts(count, phase) if near is None else near.vectors.astype(complex)
        if not len(starts):
            return Found(np.zeros(0), starts, np.zeros(0, bool))
        while True:
            _, vectors, converged = self._eigenpairs(phase, starts, floor, is_rough=True)
            if not converged.all():
                _, vectors, converged = self._eigenpairs(phase, vectors, floor, is_rough=False)
            is_own = _means(partial(self._foreign, phase), vectors) < _FOREIGN
            if is_own.all() or self._strength >= _PENALTIES[1]:
                break
            self._strength = 4 * self._strength or _PENALTIES[0]
        # Rough sums shift an eigenvalue at first order, but the mean of its vector at second.
        energies = _means(space.energy(phase, self.tol**2), vectors[is_own])
        order = np.argsort(energies)
        return Found(energies[order], vectors[is_own][order], converged[is_own][order])
