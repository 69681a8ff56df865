"""Network contractor dynamics: the rank-1 decomposition of a cell that keeps doubling.

The paper leaves the enlargement open. Here two cells are stacked, their fused side legs are
cut back to chi by a higher-order SVD, and the network is turned by a right angle.
"""

import math
from collections.abc import Iterator

import numpy as np

from aoptools.linalg.arrays import Array, norm, normalised

MAX_CHI = 32  # a doubling holds chi^5 numbers at a time, and costs chi^7
_SWEEPS = 200


def rank_one_value(tensor: Array) -> float:
    """Eqs. (15) and (16): find four self-consistent contractors, and contract with them."""
    largest = np.unravel_index(np.argmax(abs(tensor)), tensor.shape)
    up, left, down, right = (np.eye(n)[i] + 0.1 for n, i in zip(tensor.shape, largest, strict=True))
    value = 0.0
    for _ in range(_SWEEPS):
        vertical = np.tensordot(tensor @ right, left, (1, 0))
        up, down = normalised(up @ vertical), normalised(vertical @ down)
        horizontal = down @ np.tensordot(up, tensor, 1)
        left, right = normalised(left @ horizontal), normalised(horizontal @ right)
        value, previous = abs(left @ horizontal @ right / (up @ down * (left @ right))), value
        if abs(value - previous) < 1e-13 * value:
            break
    return value


def _doubled(tensor: Array, chi: int) -> Array:
    width = tensor.shape[1]
    upper = np.einsum("uaxr,ubyr->abxy", tensor, tensor, optimize=True)
    lower = np.einsum("xcdr,yedr->cexy", tensor, tensor, optimize=True)
    gram = np.einsum("abxy,cexy->acbe", upper, lower, optimize=True).reshape(width**2, -1)
    basis = np.linalg.eigh(gram)[1][:, ::-1][:, :chi].reshape(width, width, -1)
    columns = []
    for side in basis.transpose(2, 0, 1):
        half = np.tensordot(tensor, side, (1, 0))  # [up, joint, right, lower left]
        pair = np.tensordot(half, tensor, ((1, 3), (0, 1)))  # [up, right, down, lower right]
        columns.append(np.tensordot(pair, basis, ((1, 3), (0, 1))))
    return np.stack(columns, axis=1)


def log_z_estimates(tensor: Array, chi: int) -> Iterator[float]:
    """ln Z per tensor, from cells of 1, 2, 4, ... tensors."""
    removed, share = 0.0, 1.0
    while True:
        size = norm(tensor)
        tensor, removed = tensor / size, removed + share * math.log(size)
        yield removed + share * math.log(rank_one_value(tensor))
        tensor, share = _doubled(tensor, chi).transpose(1, 2, 3, 0), share / 2
