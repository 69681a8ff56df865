"""Anderson's acceleration of an iteration x <- g(x) that climbs towards a maximum."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from aoptools.linalg.arrays import Array

_DEPTH = 8
_LEAST_DAMPING = 0.25


class _Visit(NamedTuple):
    x: Array
    step: Array
    least_height: float  # that the next point must have


class Anderson:
    """Combine the last few steps so that they cancel, but never go downhill for it."""

    def __init__(self) -> None:
        self._visits: list[_Visit] = []
        self._gram = np.zeros((0, 0))  # of their steps
        self._damping = 1.0
        self._extrapolated = False
        self._overshot = False  # the last extrapolation went downhill

    def _keep(self, count: int) -> None:
        self._visits, self._gram = self._visits[-count:], self._gram[-count:, -count:]

    def next(self, x: Array, image: Callable[[], Array], height: float, slack: float) -> Array:
        """`height` is that of x. The point returned may lie `slack` below it."""
        if self._visits and height < self._visits[-1].least_height:
            self._keep(1)
            if self._overshot or not self._extrapolated:  # the step itself has an unstable part
                self._damping = max(self._damping / 2, _LEAST_DAMPING)
            if self._extrapolated:
                self._extrapolated, self._overshot = False, True
                return self._visits[0].x + self._damping * self._visits[0].step
        else:
            self._overshot &= not self._extrapolated
            self._damping = min(1.0, 1.2 * self._damping)
        self._keep(_DEPTH)
        step, older = image() - x, self._visits
        self._visits = [*older, _Visit(x, step, height - slack)]
        gram = np.zeros((len(self._visits),) * 2)
        gram[:-1, :-1] = self._gram
        gram[-1] = gram[:, -1] = [np.vdot(visit.step, step).real for visit in self._visits]
        self._gram = gram
        move, self._extrapolated = self._damping * step, False
        if older:
            overlaps, square = gram[-1, :-1], gram[-1, -1]
            changes = gram[:-1, :-1] - overlaps - overlaps[:, None] + square
            changes.flat[:: len(older) + 1] += 1e-10 * changes.diagonal() + 1e-15 * square + 1e-300
            mixed = move.copy()
            for weight, visit in zip(
                np.linalg.solve(changes, overlaps - square), older, strict=True
            ):
                mixed -= weight * (visit.x - x + self._damping * (visit.step - step))
            if np.vdot(mixed, step).real > 0:  # against the step lies a saddle point
                move, self._extrapolated = mixed, True
            elif self._damping == 1:  # gather speed to leave it
                move, self._extrapolated = step + (x - older[-1].x), True
        return x + move
