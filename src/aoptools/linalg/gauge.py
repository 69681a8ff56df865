"""A matrix and its inverse on a bond leave a network as it is. One such gauge has the least norm.

That gauge restores hidden symmetries. A skewed one costs digits, and spoils every truncation.
"""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from aoptools.linalg.anderson import Anderson
from aoptools.linalg.arrays import Array, dagger, norm
from aoptools.linalg.factor import function_of

End = tuple[int, int]  # a tensor, and one of its axes
Bond = tuple[End, End]

_SWEEPS = 200
_SHARE = 0.4  # of the step that would balance a bond, because the other bonds move too
_EMPTY = 1e-8  # the weight below which a state of a bond is left as it is
_ROUNDING = 1e-12
_WORST_CONDITION = 1e30  # so that squares do not underflow
_NEARLY_LEAST = 1e-3  # the fall of ln(norm) in a sweep,
_DRIFT = 20  # after which the condition of the gauge may grow by this factor only


def on_axis(matrix: Array, tensor: Array, axis: int) -> Array:
    return np.moveaxis(np.tensordot(matrix, tensor, (1, axis)), 0, axis)


def gauged(tensors: Sequence[Array], bonds: Sequence[Bond], gauge: Sequence[Array]) -> list[Array]:
    """The first end of each bond gets its matrix, and the second the inverse."""
    tensors = list(tensors)
    for ((i, axis), (j, facing)), G in zip(bonds, gauge, strict=True):
        tensors[i] = on_axis(G, tensors[i], axis)
        tensors[j] = on_axis(np.linalg.inv(G).T, tensors[j], facing)
    return tensors


def lost_to_rounding(tensor: Array, bonds: Sequence[Bond], gauge: Sequence[Array]) -> float:
    """The relative error of a tensor in a gauge, where its entries come from cancelling terms."""
    terms = abs(tensor)
    for ((_, axis), (_, facing)), G in zip(bonds, gauge, strict=True):
        terms = on_axis(abs(G), terms, axis)
        terms = on_axis(abs(np.linalg.inv(G).T), terms, facing)
    (whole,) = gauged([tensor], bonds, gauge)
    return float(np.finfo(float).eps * norm(terms) / norm(whole))


def _weights(tensor: Array, axis: int) -> Array:
    rows = np.moveaxis(tensor, axis, 0).reshape(tensor.shape[axis], -1)
    return rows @ dagger(rows) / norm(rows) ** 2 + _EMPTY * np.eye(len(rows))


def _power(matrix: Array, exponent: float) -> Array:
    return function_of(matrix, lambda weights: abs(weights) ** exponent)


def _step(tensors: Sequence[Array], bond: Bond) -> Array:
    """Towards the G of G^+ G first G^+ G = second, which is a geometric mean."""
    (i, axis), (j, facing) = bond
    first, second = _weights(tensors[i], axis), _weights(tensors[j], facing).T
    if norm(first - second) < _ROUNDING:
        return np.eye(len(first))
    root, inverse = _power(first, 0.5), _power(first, -0.5)
    return _power(inverse @ _power(root @ second @ root, 0.5) @ inverse, _SHARE / 2)


def _split(vector: Array, like: Sequence[Array]) -> list[Array]:
    ends = itertools.accumulate(x.size for x in like)
    return [vector[end - x.size : end].reshape(x.shape) for x, end in zip(like, ends, strict=True)]


def least_norm_gauge(
    tensors: Sequence[Array], bonds: Sequence[Bond], tol: float = 0.0
) -> list[Array]:
    """In which the weights on the two ends of each bond agree, to rounding or to the share `tol`.

    All bonds move at once, which keeps every symmetry of the network. Some networks reach their
    least norm only in a singular gauge. They stop short of that, once the norm hardly falls.
    """
    dtype, anderson = np.result_type(*tensors), Anderson()
    gauge = [np.eye(tensors[i].shape[axis], dtype=dtype) for (i, axis), _ in bonds]
    worst, last_cost = _WORST_CONDITION, math.inf
    for _ in range(_SWEEPS):
        current, condition = gauged(tensors, bonds, gauge), max(map(np.linalg.cond, gauge))
        cost = sum(math.log(norm(x)) for x in current) if condition < worst else math.inf
        if (vector := anderson.retreat(cost)) is None:
            if abs(last_cost - cost) < _NEARLY_LEAST:
                worst = min(worst, _DRIFT * condition)
            last_cost, steps = cost, [_step(current, bond) for bond in bonds]
            # A whole step is the fourth root of the ratio of the weights.
            is_balanced = all(norm(x - np.eye(len(x))) <= tol * _SHARE / 4 for x in steps)
            if is_balanced or condition > worst / 2:
                break
            better = np.concatenate(list(map(np.matmul, steps, gauge)), axis=None)
            vector = anderson.mixed(np.concatenate(gauge, axis=None), better, cost + _ROUNDING)
        gauge = _split(vector, gauge)
    return gauge
