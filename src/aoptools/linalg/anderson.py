"""Anderson's acceleration of an iteration x <- g(x) that descends towards a minimum."""

from typing import NamedTuple

import numpy as np

from aoptools.linalg.arrays import Array

_DEPTH = 8  # of the steps that are kept
_LEAST_DAMPING = 0.25
_RECOVERY = 1.2  # the factor by which each good step relaxes the damping


class _Visit(NamedTuple):
    x: Array
    step: Array
    ceiling: float  # of the cost at the next point


class Anderson:
    """Combine the last few steps so that they cancel, but never go uphill for it.

    At each point, call `retreat`. Unless that gives the next point, call `mixed`.
    """

    def __init__(self) -> None:
        self._visits: list[_Visit] = []
        self._gram = np.zeros((0, 0))  # of their steps
        self._damping = 1.0
        self._extrapolated = False
        self._overshot = False  # the last extrapolation went uphill

    def _keep(self, count: int) -> None:
        self._visits, self._gram = self._visits[-count:], self._gram[-count:, -count:]

    def retreat(self, cost: float) -> Array | None:
        """The plain step from the last point, if an extrapolation has led uphill to this cost."""
        if not (self._visits and cost > self._visits[-1].ceiling):
            self._overshot &= not self._extrapolated
            self._damping = min(1.0, _RECOVERY * self._damping)
            return None
        self._keep(1)
        if self._overshot or not self._extrapolated:  # the step itself has an unstable part
            self._damping = max(self._damping / 2, _LEAST_DAMPING)
        if not self._extrapolated:
            return None
        self._extrapolated, self._overshot = False, True
        return self._visits[0].x + self._damping * self._visits[0].step

    def _weights(self) -> Array:
        """Of the older visits, so that the steps cancel best."""
        overlaps, square = self._gram[-1, :-1], self._gram[-1, -1]
        changes = self._gram[:-1, :-1] - overlaps - overlaps[:, None] + square
        changes.flat[:: len(changes) + 1] += 1e-10 * changes.diagonal() + 1e-15 * square + 1e-300
        return np.linalg.solve(changes, overlaps - square)

    def mixed(self, x: Array, image: Array, ceiling: float) -> Array:
        """The next point, from x and g(x). Its cost should stay below `ceiling`."""
        self._keep(_DEPTH)
        step, older = image - x, self._visits
        self._visits = [*older, _Visit(x, step, ceiling)]
        gram = np.zeros((len(self._visits),) * 2)
        gram[:-1, :-1] = self._gram
        gram[-1] = gram[:, -1] = [np.vdot(visit.step, step).real for visit in self._visits]
        self._gram = gram
        move, self._extrapolated = self._damping * step, False
        if older:
            mixed = move.copy()
            for weight, visit in zip(self._weights(), older, strict=True):
                mixed -= weight * (visit.x - x + self._damping * (visit.step - step))
            if np.vdot(mixed, step).real > 0:  # against the step lies a saddle point
                move, self._extrapolated = mixed, True
            elif self._damping == 1:  # gather speed to leave it
                move, self._extrapolated = step + (x - older[-1].x), True
        return x + move
