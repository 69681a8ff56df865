"""Preconditioned L-BFGS, for functions whose points carry more than an array.

SciPy's takes no preconditioner, and cannot keep a point on a manifold.
"""

from collections.abc import Iterator
from typing import Protocol, Self, TypeVar

import numpy as np

from aoptools.linalg.arrays import Array

_MEMORY = 30
_BACKTRACKS = 8

Memory = list[tuple[Array, Array, float]]  # steps, changes of the gradient, and their products


class Position(Protocol):
    value: float  # to be maximised
    noise: float  # of the value
    jump: float  # how far the value may leap without the gradient showing it
    gradient: Array

    def preconditioned(self, vector: Array) -> Array: ...

    def reach(self, direction: Array) -> float:
        """The largest multiple of `direction` that is worth trying."""

    def moved(self, step: Array) -> Self: ...


_Position = TypeVar("_Position", bound=Position)


def _dot(x: Array, y: Array) -> float:
    return float(np.vdot(x, y).real)


def _direction(point: Position, pairs: Memory) -> Array:
    direction, weights = point.gradient, []
    for step, change, curvature in reversed(pairs):
        weights.append(_dot(step, direction) / curvature)
        direction = direction - weights[-1] * change
    direction = point.preconditioned(direction)
    if pairs:
        _, change, curvature = pairs[-1]
        direction = direction * (curvature / _dot(change, point.preconditioned(change)))
    for (step, change, curvature), weight in zip(pairs, reversed(weights), strict=True):
        direction = direction + (weight - _dot(change, direction) / curvature) * step
    return direction


def ascend(point: _Position, memory: Memory | None = None) -> Iterator[_Position]:
    """Yield higher and higher points; the same one again if no step is found.

    The `memory` is kept up to date, for a later ascent of nearly the same function.
    """
    pairs = [] if memory is None else memory
    while True:
        direction = _direction(point, pairs)
        slope, length = _dot(direction, point.gradient), min(1, point.reach(direction))
        for _ in range(_BACKTRACKS if slope > 0 else 0):
            trial = point.moved(length * direction)
            rise = trial.value - point.value
            if -point.jump < rise <= 0:  # the slopes at both ends know better
                rise = length * (slope + _dot(direction, trial.gradient)) / 2
            if rise >= 1e-4 * length * slope - point.noise:
                step, change = length * direction, point.gradient - trial.gradient
                if (curvature := _dot(step, change)) > 0:
                    pairs[:] = [*pairs[1 - _MEMORY :], (step, change, curvature)]
                point = trial
                break
            # The top of the parabola through both values and the slope.
            length *= max(0.1, 0.5 * length * slope / (length * slope - rise))
        else:
            pairs.clear()
        yield point
