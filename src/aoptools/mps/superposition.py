"""One part of a state that is a sum of ordered ones."""

import numpy as np

from aoptools.linalg.arnoldi import leading_eigenpair
from aoptools.linalg.arrays import Array
from aoptools.linalg.blocks import Blocks, largest
from aoptools.linalg.factor import function_of
from aoptools.linalg.legs import space
from aoptools.linalg.moves import after
from aoptools.mps.canonical import canonical
from aoptools.mps.transfer import transfer_matrix
from aoptools.mps.uniform import CanonicalMPS, following

UNDAMPED = 1e3  # cells: a correlation length from which a state counts as a superposition


def _positive_part(matrix: Array) -> Array:
    """The projector onto it."""
    return function_of(matrix, lambda values: values > 0)


def one_part(mps: CanonicalMPS) -> CanonicalMPS | None:
    """Of a superposition of states that each fit the cell; None if it is no such thing.

    Then the transfer matrix has a second fixed point, with one value on the bond of each part.
    """
    bond, transfer = mps.bonds[0], transfer_matrix(mps.AL, mps.AL)
    identity, weights = Blocks.identity(bond), (mps.C[0] @ mps.C[0]).flat
    start = Blocks.random(bond, bond, np.random.default_rng(0), mps.dtype).flat
    second = leading_eigenpair(lambda X: transfer(X) - identity.flat * np.vdot(weights, X), start)
    if abs(second.value - 1) > 1 / UNDAMPED:
        return None
    X, bases = identity.like(second.vector), []
    parts = max(X + X.H, 1j * (X - X.H), key=Blocks.norm)  # a real sum may have complex parts
    for A in mps.AL:
        U, values, _ = parts.mapped(_positive_part).svd()
        bases.append(U.resized(space(bond.group, largest(values, mps.chi, 0.5))))
        parts = A.H @ after(parts, A)
    rows = zip(bases, mps.AL, following(bases), strict=True)
    return canonical([after(U.H, A @ V) for U, A, V in rows])
