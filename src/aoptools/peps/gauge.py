"""The gauge of its bonds leaves a PEPS as it is, but not its truncated environment.

So a state is kept in the gauge of least norm, and an optimisation must not move along the gauge.
"""

import numpy as np

from aoptools.linalg.arrays import Array, Map
from aoptools.linalg.factor import truncated_svd
from aoptools.linalg.gauge import Bond, gauged, least_norm_gauge, on_axis
from aoptools.peps.layers import each_normalised

_UP, _LEFT, _DOWN, _RIGHT = 1, 2, 3, 4  # axes of A
_REDUNDANT = 1e-6  # a singular value among the changes of the gauge


def _as_network(tensors: Array) -> tuple[Array, list[Bond]]:
    """The tensors in one row, and their bonds."""
    width, height = tensors.shape[:2]
    bonds = []
    for site, (x, y) in enumerate(np.ndindex(width, height)):
        below, beside = x * height + (y + 1) % height, (x + 1) % width * height + y
        bonds += [((site, _DOWN), (below, _UP)), ((site, _RIGHT), (beside, _LEFT))]
    return tensors.reshape(-1, *tensors.shape[2:]), bonds


def balanced(tensors: Array, tol: float = 1e-8) -> Array:
    """The same state, with weights on the two ends of each bond that agree to this share."""
    sites, bonds = _as_network(each_normalised(tensors))
    gauge = least_norm_gauge(list(sites), bonds, tol)
    return each_normalised(np.reshape(gauged(list(sites), bonds, gauge), tensors.shape))


def off_gauge(tensors: Array) -> Map:
    """The projector onto the changes of the tensors that are orthogonal to those of the gauge."""
    sites, bonds = _as_network(tensors)
    tangents = []
    for (site, axis), (other, facing) in bonds:
        size = sites[site].shape[axis]
        for unit in np.eye(size * size).reshape(-1, size, size):
            change = np.zeros_like(sites)
            change[site] += on_axis(unit, sites[site], axis)
            change[other] -= on_axis(unit.T, sites[other], facing)
            tangents.append(change.ravel())
    basis = truncated_svd(np.array(tangents), _REDUNDANT)[2]
    return lambda x: x - (basis.conj() @ x.ravel() @ basis).reshape(x.shape)
