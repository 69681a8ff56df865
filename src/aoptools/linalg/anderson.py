"""Anderson's acceleration of an iteration x <- g(x) that climbs towards a maximum."""

from typing import NamedTuple

import numpy as np

from aoptools.linalg.arrays import Array

_DEPTH = 8
_STRIDE = 2.5  # of a step away from a saddle point
_LEAST_DAMPING = 0.25


class _Visit(NamedTuple):
    x: Array
    step: Array
    least_height: float  # that the next point must have


class Anderson:
    """Combine the last few steps so that they cancel, but never go downhill for it."""

    def __init__(self) -> None:
        self._visits: list[_Visit] = []
        self._damping = 1.0
        self._extrapolated = False

    def next(self, x: Array, image: Array, height: float, slack: float) -> Array:
        """`height` is that of x. The point returned may lie `slack` below it."""
        if self._visits and height < self._visits[-1].least_height:
            if self._extrapolated:
                last = self._visits[-1]
                self._visits, self._extrapolated = [last], False
                return last.x + self._damping * last.step
            self._damping = max(self._damping / 2, _LEAST_DAMPING)
            self._visits = self._visits[-1:]
        else:
            self._damping = min(1.0, 1.2 * self._damping)
        step = image - x
        older = self._visits[-_DEPTH:]
        self._visits = [*older, _Visit(x, step, height - slack)]
        move, self._extrapolated = self._damping * step, False
        if older:
            steps = np.array([visit.step for visit in older]) - step
            gram = (steps.conj() @ steps.T).real
            gram.flat[:: len(gram) + 1] = gram.diagonal() * (1 + 1e-10) + 1e-300
            weights = np.linalg.solve(gram, (steps.conj() @ step).real)
            points = np.array([visit.x for visit in older]) - x
            mixed = move - weights @ (points + self._damping * steps)
            if np.vdot(mixed, step).real > 0:  # against the step lies a saddle point
                move, self._extrapolated = mixed, True
            elif self._damping == 1:
                move, self._extrapolated = _STRIDE * step, True
        return x + move
