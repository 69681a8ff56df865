"""Network contractor dynamics in which the four contractors of the cell are MPS of dimension chi.

The cell grows by one ring of tensors a step, which makes this a corner recursion. The tensor must
be real and have both mirrors, so one corner and two edges stand for all; it may be anisotropic.

    corner --m-- top --m'         tensor[up, left, down, right]
      | m         | up            top[m, up, m'] and side[m, left, m'], symmetric in m and m'
    side --left-- T -- right      corner[m], the singular values of a quarter of the cell
      | m'        | down
"""

import math
import time
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from aoptools.algorithms.run import Settings, Step
from aoptools.errors import InputError
from aoptools.linalg.arrays import Array, gaussian, norm, normalised
from aoptools.linalg.factor import svd
from aoptools.models.mirror import check_mirror_tensor
from aoptools.operators.cluster import Cluster, column
from aoptools.operators.dense import DenseRow

_RANK_ONE_STARTS, _RANK_ONE_SWEEPS = 16, 20


class Approximation(NamedTuple):
    value: float  # Z per tensor
    chi: int
    residual: float


class Contraction(NamedTuple):
    log_z: float  # per tensor
    history: list[Step]
    problem: str  # empty if it converged


def check(cluster: Cluster) -> None:
    if (cluster.Lx, cluster.Ly) != (1, 1):
        raise InputError("ncd-mps grows its own cell, so it takes Lx = Ly = 1. Remove Lx and Ly.")
    try:
        check_mirror_tensor(cluster.tensor / abs(cluster.tensor).max())
    except InputError:
        raise InputError(
            "ncd-mps needs a real tensor with mirror symmetry: swapping its left and right legs, "
            "or its up and down legs, must not change it. Use method: canonical."
        ) from None


def _rank_one_contractors(tensor: Array, seed: int) -> tuple[Array, Array]:
    """Eqs. (15) and (16), for the up and the left leg.

    The cell stays in the phase that these choose. So the best of several solutions is taken.
    """
    rng, solutions = np.random.default_rng(seed), []
    for _ in range(_RANK_ONE_STARTS):
        up, left = gaussian(rng, (len(tensor),)), gaussian(rng, (tensor.shape[1],))
        for _ in range(_RANK_ONE_SWEEPS):
            up = normalised(up @ (tensor @ left).swapaxes(1, 2) @ left)
            image = up @ (tensor @ left).swapaxes(0, 1) @ up
            left = normalised(image)
        solutions.append((norm(image), up, left))
    return max(solutions, key=lambda solution: solution[0])[1:]


def _extended(row: DenseRow, edge: Array, basis: Array) -> Array:
    """An edge with one more tensor, in the kept basis[new m, (leg, old m)]."""
    basis = basis.reshape(len(basis), row.width, len(edge))
    edge = row.H(basis, basis)(edge)
    return normalised(edge + edge.T)  # rounding alone would lead it away from the symmetry


def _eigenvalue(row: DenseRow, edge: Array, half: Array) -> tuple[float, float]:
    """The eigenvalue and the relative residual of Eq. (10), for half of the cell as L."""
    half = normalised(half)
    image = row.M(edge, edge)(half)
    value = float(np.vdot(half, image))
    return value, norm(image - value * half) / norm(image)


def estimates(tensor: Array, chi: int, seed: int = 0) -> Iterator[Approximation]:
    """One for each ring that the cell gains.

    At a critical point ln Z changes far less in a step than it is still off. So the residual
    is that of the fixed point: neither a further column nor a further row changes a half.
    """
    row, turned_row = (DenseRow([column([x])]) for x in (tensor, tensor.transpose(1, 0, 3, 2)))
    top, side = (x[None, :, None] for x in _rank_one_contractors(tensor, seed))
    corner = np.ones(1)
    while True:
        quarter = np.tensordot(side, corner[:, None, None] * top, (0, 0))  # [left, m', up, m']
        quarter = np.tensordot(tensor, quarter, ((0, 1), (2, 0))).swapaxes(1, 2)
        u, values, vh = svd(quarter.reshape(len(tensor) * len(corner), -1))
        top, side = _extended(row, top, vh[:chi]), _extended(turned_row, side, u.T[:chi])
        corner = normalised(values[:chi])

        corners = corner[:, None, None] * corner
        left_half, upper_half = corners * side, corners * top
        with_tensor, across = _eigenvalue(row, top, left_half)
        _, along = _eigenvalue(turned_row, side, upper_half)
        without_tensor = (norm(upper_half) / norm(corner**2)) ** 2  # a column of the edges alone
        yield Approximation(with_tensor / without_tensor, len(corner), max(across, along))


def contract(cluster: Cluster, settings: Settings) -> Contraction:
    """Grow the cell until the residual meets `tol`."""
    origin, history, tol = time.process_time(), [], settings.target(cluster.mpo)
    rings = estimates(cluster.tensor / cluster.unit, settings.chi, settings.seed)
    for iteration, (value, chi, residual) in enumerate(rings, 1):
        history.append(Step(iteration, chi, residual, time.process_time() - origin))
        log_z = math.log(abs(value)) + math.log(cluster.unit) if value else -math.inf
        if residual <= tol or iteration == settings.max_iterations:
            break
    problem = ""
    if not residual <= tol:
        problem = (
            f"Not converged after {iteration} rings: the residual is {residual:.1e}, and tol is "
            f"{tol:.1e}. Raise max_iterations, or use method: canonical if the residual stays."
        )
    elif value <= 0:
        problem = "The leading eigenvalue of a row is not positive. Use method: canonical."
    return Contraction(log_z, history, problem)


def operations(tensor: Array, chi: int) -> float:
    """Of one step: the SVD of the corner, and five contractions of its size."""
    size = chi * max(tensor.shape)
    return 30 * size**3 + 10 * chi**2 * tensor.size
