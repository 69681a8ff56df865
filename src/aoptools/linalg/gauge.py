"""A matrix and its inverse on a bond leave a network as it is. One such gauge has the least norm.

That gauge restores hidden symmetries. A skewed one costs digits, and spoils every truncation.
"""

from collections.abc import Sequence

import numpy as np

from aoptools.linalg.arrays import Array, dagger, norm
from aoptools.linalg.factor import function_of

End = tuple[int, int]  # a tensor, and one of its axes
Bond = tuple[End, End]

_SWEEPS = 200
_SHARE = 0.4  # of the step that would balance a bond, because the other bonds move too
_EMPTY = 1e-8  # the weight below which a state of a bond is left as it is
_ROUNDING = 1e-12
_WORST_CONDITION = 1e5


def on_axis(matrix: Array, tensor: Array, axis: int) -> Array:
    return np.moveaxis(np.tensordot(matrix, tensor, (1, axis)), 0, axis)


def gauged(tensors: Sequence[Array], bonds: Sequence[Bond], gauge: Sequence[Array]) -> list[Array]:
    """The first end of each bond gets its matrix, and the second the inverse."""
    tensors = list(tensors)
    for ((i, axis), (j, facing)), G in zip(bonds, gauge, strict=True):
        tensors[i] = on_axis(G, tensors[i], axis)
        tensors[j] = on_axis(np.linalg.inv(G).T, tensors[j], facing)
    return tensors


def _weights(tensor: Array, axis: int) -> Array:
    rows = np.moveaxis(tensor, axis, 0).reshape(tensor.shape[axis], -1)
    return rows @ dagger(rows) / norm(rows) ** 2 + _EMPTY * np.eye(len(rows))


def _power(matrix: Array, exponent: float) -> Array:
    return function_of(matrix, lambda weights: abs(weights) ** exponent)


def _step(first: Array, second: Array) -> Array:
    """Towards the G of G^+ G first G^+ G = second, which is a geometric mean."""
    if norm(first - second) < _ROUNDING:
        return np.eye(len(first))
    root, inverse = _power(first, 0.5), _power(first, -0.5)
    return _power(inverse @ _power(root @ second @ root, 0.5) @ inverse, _SHARE / 2)


def least_norm_gauge(
    tensors: Sequence[Array], bonds: Sequence[Bond], tol: float = 0.0
) -> list[Array]:
    """In which the weights on the two ends of each bond agree, to rounding or to the share `tol`.

    All bonds move at once, which keeps every symmetry of the network.
    """
    gauge = [np.eye(tensors[i].shape[axis]) for (i, axis), _ in bonds]
    current = tensors
    for _ in range(_SWEEPS):
        steps = {}
        for bond, ((i, axis), (j, facing)) in enumerate(bonds):
            step = _step(_weights(current[i], axis), _weights(current[j], facing).T)
            if np.linalg.cond(step @ gauge[bond]) < _WORST_CONDITION:
                steps[bond] = step
        # A whole step is the fourth root of the ratio of the weights.
        if all(norm(x - np.eye(len(x))) <= tol * _SHARE / 4 for x in steps.values()):
            break
        for bond, step in steps.items():
            gauge[bond] = step @ gauge[bond]
        current = gauged(tensors, bonds, gauge)
    return gauge
