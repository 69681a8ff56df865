"""A matrix and its inverse on a bond leave the state as it is, but not its truncated environment.

So a state is kept in the gauge of least norm, and an optimisation must not move along the gauge.
"""

from collections.abc import Iterator

import numpy as np

from aoptools.linalg.arrays import Array, Map, dagger, norm
from aoptools.linalg.factor import function_of, truncated_svd
from aoptools.peps.layers import each_normalised

_SWEEPS = 200
_EMPTY = 1e-8  # the weight below which a state of a bond is left as it is

_End = tuple[tuple[int, int], int]  # a site, and one of its legs


def _bonds(tensors: Array) -> Iterator[tuple[_End, _End]]:
    width, height = tensors.shape[:2]
    for x, y in np.ndindex(width, height):
        yield ((x, y), 2), ((x, (y + 1) % height), 0)
        yield ((x, y), 3), (((x + 1) % width, y), 1)


def _on_leg(matrix: Array, A: Array, leg: int) -> Array:
    return np.moveaxis(np.tensordot(matrix, A, (1, 1 + leg)), 0, 1 + leg)


def _weights(A: Array, leg: int) -> Array:
    rows = np.moveaxis(A, 1 + leg, 0).reshape(A.shape[1 + leg], -1)
    return rows @ dagger(rows) + _EMPTY * np.eye(len(rows))


def balanced(tensors: Array, tol: float = 1e-8) -> Array:
    """The same state, with weights on the two ends of each bond that agree to this share."""
    for _ in range(_SWEEPS):
        tensors, steps = each_normalised(tensors), []
        for first, second in _bonds(tensors):
            here, there = (_weights(tensors[site], leg) for site, leg in (first, second))
            logarithm = function_of(there.T, np.log) - function_of(here, np.log)
            steps += [(first, logarithm), (second, -logarithm.T)]
        if max(norm(logarithm) for _, logarithm in steps) < tol:
            break
        for (site, leg), logarithm in steps:  # all at once, which keeps every symmetry
            tensors[site] = _on_leg(function_of(logarithm / 12, np.exp), tensors[site], leg)
    return tensors


def off_gauge(tensors: Array) -> Map:
    """The projector onto the changes of the tensors that are orthogonal to those of the gauge."""
    tangents = []
    for (site, leg), (other, facing) in _bonds(tensors):
        size = tensors.shape[3 + leg]
        for unit in np.eye(size * size).reshape(-1, size, size):
            tangents.append(change := np.zeros_like(tensors))
            change[site] += _on_leg(unit, tensors[site], leg)
            change[other] -= _on_leg(unit.T, tensors[other], facing)
    basis = truncated_svd(np.reshape(tangents, (len(tangents), -1)), 1e-6)[2]
    return lambda x: x - (basis.conj() @ x.ravel() @ basis).reshape(x.shape)
