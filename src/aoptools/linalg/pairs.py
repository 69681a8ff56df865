"""Two neighbouring tensors as one matrix X[(m s), (t m')]: gates on it, and how to split it."""

from typing import NamedTuple

import numpy as np

from aoptools.linalg.arrays import Array, dagger, norm
from aoptools.linalg.blocks import Blocks, Values, concatenated, largest, largest_dropped
from aoptools.linalg.factor import leading_vectors
from aoptools.linalg.legs import Leg, Pipe, space
from aoptools.linalg.moves import Coupling, Move


class Gate:
    """A matrix[(s t), (s t)] that conserves the charges."""

    def __init__(self, matrix: Array, first: Leg, second: Leg) -> None:
        rows, columns = np.nonzero(matrix)
        (s_out, t_out), (s, t) = (np.divmod(x, second.dimension) for x in (rows, columns))
        indices = np.array([s, t_out, s_out, t])
        self._coupling = Coupling((first, second, first, second), indices, matrix[rows, columns])
        self._matrix = matrix

    def __call__(self, X: Blocks) -> Blocks:
        assert isinstance(X.rows, Pipe) and isinstance(X.columns, Pipe)
        left, right = X.rows.bond, X.columns.bond
        if left.has_charges:
            return X.like(Move(self._coupling, left, right)(X.flat))
        return X.like((self._matrix @ X.flat.reshape(left.dimension, -1, right.dimension)).ravel())


class Generator:
    """A Hermitian matrix whose exponentials are gates."""

    def __init__(self, matrix: Array, first: Leg, second: Leg) -> None:
        charges = first.group.add(first.charges[:, None], second.charges).ravel()
        self._legs, self._values, self._basis = (first, second), np.zeros(len(matrix)), 0 * matrix
        for states in (np.flatnonzero(charges == q) for q in np.unique(charges)):
            block = np.ix_(states, states)
            self._values[states], self._basis[block] = np.linalg.eigh(matrix[block])

    def exponential(self, factor: complex) -> Gate:
        return Gate(self._basis * np.exp(factor * self._values) @ dagger(self._basis), *self._legs)


class Split(NamedTuple):
    U: Blocks  # the left singular vectors that are kept
    values: Values  # normalised
    dropped: float  # the largest of the others, if that is near the cutoff or above


def split(X: Blocks, behind: Values, count: int, cutoff: float) -> Split:
    """Of X with the values `behind` on its leg m'. It keeps at most `count`, above the cutoff."""
    assert isinstance(X.columns, Pipe)
    weights = X.columns.spread(concatenated(behind))
    parts = {q: leading_vectors(x * weights[q], cutoff) for q, x in X.blocks.items()}
    values = {q: s for q, (_, s) in parts.items()}
    bond = space(X.rows.group, largest(values, count, cutoff))
    kept = {q: values[q][:n] for q, n in bond.sizes.items()}
    size = norm(concatenated(kept))
    U = Blocks(X.rows, bond, {q: parts[q][0][:, :n] for q, n in bond.sizes.items()})
    return Split(U, {q: x / size for q, x in kept.items()}, largest_dropped(values, bond))
