"""The lowest levels of one sector, at any momentum."""

import cmath
import math
from collections.abc import Sequence
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from aoptools.algorithms.excitations.actions import Action, InTangent
from aoptools.algorithms.excitations.coordinates import Coordinates
from aoptools.algorithms.excitations.ground import FINE_TOL
from aoptools.linalg.arrays import Array, Map, gaussian, norm, single
from aoptools.linalg.davidson import Eigenpairs, lowest_eigenpairs

_SUMS = 0.2  # the tolerance of sums over distance, over that of the levels
_FINER_SUMS = 2e-3  # for a second try: long correlations amplify their errors, which stalls a level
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


class Band:
    """Symmetries that the tensors do not carry are held by the start.

    If that slips into a lower sector, a penalty on the others holds them.
    """

    def __init__(
        self, space: Coordinates, constraints: Sequence[Constraint], offset: float, tol: float
    ) -> None:
        """`offset` is the momentum of the sector's string, if that is no more than a sign."""
        self._space, self._offset, self.tol = space, offset, tol
        self._strength, self._maps, self._typed = 0.0, [], cache(self._space.astype)
        for action, angle in constraints if self._space.size else ():
            pair = action.in_tangent(space.tangent)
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

    def _eigenpairs(self, phase: complex, starts: Array, floor: float, sums: float) -> Eigenpairs:
        # Single precision takes half the time, and rounds less than the first try's sums do.
        is_single = sums >= _SUMS and self._space.tangent.H.allows_single
        space = self._typed(single(starts.dtype)) if is_single else self._space
        energy, preconditioned = space.energy(phase, sums * self.tol), space.preconditioned
        if not self._strength:
            return lowest_eigenpairs(energy, starts, preconditioned, self.tol, _STEPS, floor)

        def penalised(vector: Array) -> Array:
            return energy(vector) + self._strength * self._foreign(phase, vector)

        # A penalty alone could lift a level above the floor.
        return lowest_eigenpairs(penalised, starts, preconditioned, self.tol, _STEPS)

    def lowest(
        self, K: float, count: int = 1, near: Found | None = None, floor: float = math.inf
    ) -> Found:
        """Levels that lie clearly above the `floor` may be left rough."""
        space, phase = self._space, _phase(K + self._offset)
        starts = self._starts(count, phase) if near is None else near.vectors.astype(complex)
        if not len(starts):
            return Found(np.zeros(0), starts, np.zeros(0, bool))
        while True:
            _, vectors, converged = self._eigenpairs(phase, starts, floor, _SUMS)
            if not converged.all():
                _, vectors, converged = self._eigenpairs(phase, vectors, floor, _FINER_SUMS)
            is_own = _means(partial(self._foreign, phase), vectors) < _FOREIGN
            if is_own.all() or self._strength >= _PENALTIES[1]:
                break
            self._strength = 4 * self._strength or _PENALTIES[0]
        # Rough sums shift an eigenvalue at first order, but the mean of its vector at second.
        energies = _means(space.energy(phase, self.tol**2), vectors[is_own])
        order = np.argsort(energies)
        return Found(energies[order], vectors[is_own][order], converged[is_own][order])
