"""The lowest eigenvalues of a Hermitian map, with their multiplicities.

SciPy's LOBPCG keeps three vectors a level. This keeps all, and so needs fewer images.
"""

import math
from typing import NamedTuple

import numpy as np

from aoptools.linalg.arrays import Array, Map, norm
from aoptools.linalg.krylov import basis_size

_BASIS = 40  # vectors between restarts, beyond those that are kept
_DEPENDENT = 1e-7
_STUCK = 0.8  # the share of a residual within the basis from which more steps hardly lower it
_CLEAR = 0.3  # a residual over the height above a floor: then under 10% of the weight lies below it


class Eigenpairs(NamedTuple):
    values: Array
    vectors: Array  # as rows
    converged: Array


def lowest_eigenpairs(
    apply: Map,
    starts: Array,
    preconditioned: Map,
    tol: float,
    steps: int,
    floor: float = math.inf,
) -> Eigenpairs:
    """As many as the rows of `starts` span. The values are upper bounds, converged or not.

    Of a level above the `floor`, no more is asked than that it clearly lies there.
    """
    count, kept = len(starts), 2 * len(starts) + 2
    capacity = kept + max(count, min(_BASIS, basis_size(2 * starts[0].nbytes)))
    basis, images = np.empty((2, capacity, starts.shape[1]), starts.dtype)
    projected, size, directions = np.zeros((capacity, capacity), starts.dtype), 0, starts
    for _ in range(steps):
        before = size
        for direction in directions:
            new = direction / (norm(direction) or 1)
            for _ in range(2):
                new = new - (basis[:size] @ new.conj()).conj() @ basis[:size]
            if norm(new) > _DEPENDENT:
                basis[size] = new / norm(new)
                images[size] = apply(basis[size])
                projected[size, : size + 1] = basis[: size + 1] @ images[size].conj()
                size += 1
        values, weights = np.linalg.eigh(projected[:size, :size])
        vectors = weights[:, :count].T @ basis[:size]
        residuals = weights[:, :count].T @ images[:size] - values[:count, None] * vectors
        sizes = np.linalg.norm(residuals, axis=1)
        converged = sizes <= np.maximum(tol, _CLEAR * (values[:count] - floor))
        if converged.all() or size == before:
            break
        # Only the errors of rough images put a residual within the basis, and no step mends those.
        within = np.linalg.norm(residuals.conj() @ basis[:size].T, axis=1)
        if (converged | (within > np.maximum(tol, _STUCK * sizes))).all():
            break
        directions = np.array([preconditioned(x) for x in residuals[~converged]])
        if size + len(directions) > capacity:
            basis[:kept], images[:kept] = (weights[:, :kept].T @ x[:size] for x in (basis, images))
            projected[:kept, :kept], size = np.diag(values[:kept]), kept
    return Eigenpairs(values[:count], vectors, converged | (size == before))
