"""The canonical form of dense tensors [m, s, m'] from outside the solver.

`canonical` works with the square of their gauge, and needs a transfer matrix whose fixed point
fills the bond. So a bad gauge is mended first, and bond states without weight are dropped.
"""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from aoptools.errors import InputError
from aoptools.linalg.arnoldi import leading_eigenpair
from aoptools.linalg.arrays import Array, dagger, norm
from aoptools.linalg.blocks import Blocks
from aoptools.mps.canonical import canonical
from aoptools.mps.site_form import carried
from aoptools.mps.uniform import CanonicalMPS

_VANISHED = 1e-14  # a norm that falls by this factor across one site is rounding
_CELLS = 8  # that tell a gauge, at the least
_STEPS, _LARGEST_STEP = 4, 1e3  # towards a good gauge; the factor by which each may scale a state
_EMPTY = 1e-11  # a relative weight in the left fixed point, once the gauge is good


def _swept(tensors: Sequence[Array], C: Array) -> list[Array]:
    """Move C through the cell by QR. It returns the normalised matrix behind each site."""
    matrices = []
    for A in tensors:
        C = np.asarray(np.linalg.qr(np.tensordot(C, A, 1).reshape(-1, A.shape[2]), "r"))
        if not norm(C) > _VANISHED:
            raise InputError(
                "The product of these tensors vanishes within rounding, so the state has zero "
                "norm. Check them, and the scale of their bond states."
            )
        matrices.append(C := C / norm(C))
    return matrices


def _rough_gauge(tensors: Sequence[Array]) -> list[Array]:
    """Behind each site. A product that is going to vanish loses rank with every cell."""
    matrices: list[Array] = [np.eye(len(tensors[0]))]
    ranks = [len(tensors[0])]
    while len(ranks) <= _CELLS or ranks[-1] < ranks[-2]:
        matrices = _swept(tensors, matrices[-1])
        ranks.append(np.linalg.matrix_rank(matrices[-1]))
    return matrices


def _regauged(
    tensors: Sequence[Array], bases: Sequence[Array], scales: Sequence[Array]
) -> list[Array]:
    """With these states, scaled, on the bond behind each site."""
    gauges = list(zip(bases, scales, strict=True))
    rows = zip([gauges[-1], *gauges[:-1]], tensors, gauges, strict=True)
    mixed = (np.tensordot(dagger(U * x), A, 1) @ (V / y) for (U, x), A, (V, y) in rows)
    return [A * math.sqrt(A.shape[2]) / (norm(A) or 1) for A in mixed]  # the norm of an isometry


def _in_good_gauge(tensors: Sequence[Array]) -> Sequence[Array]:
    """Close to isometries. A bond matrix may be singular, so each step is a bounded one."""
    least = _LARGEST_STEP**-2
    for _ in range(_STEPS):
        squares = (dagger(C) @ C for C in _rough_gauge(tensors))
        weights, bases = zip(*map(np.linalg.eigh, squares), strict=True)
        tensors = _regauged(tensors, bases, [np.sqrt(np.maximum(x, least)) for x in weights])
        if min(map(min, weights)) > least:
            break
    return tensors


def _leading_block(tensors: Sequence[Array]) -> list[Array]:
    """Of a sum of states, only that with the largest norm per site is left on an infinite line."""

    def behind_sites(X: Array) -> list[Array]:
        return [*itertools.accumulate(tensors, lambda X, A: carried(X, A, A), initial=X)][1:]

    start = np.eye(len(tensors[0]), dtype=tensors[0].dtype)
    fixed_points = behind_sites(leading_eigenpair(lambda X: behind_sites(X)[-1], start).vector)
    pairs = (np.linalg.eigh(X + dagger(X)) for X in fixed_points)
    bases = [basis[:, abs(x) > _EMPTY * abs(x).max()] for x, basis in pairs]
    return _regauged(tensors, bases, [np.ones(U.shape[1]) for U in bases])


def canonical_of_arrays(arrays: Sequence[Array]) -> CanonicalMPS:
    dtype = np.result_type(*arrays)
    tensors = _in_good_gauge([(A / (abs(A).max() or 1)).astype(dtype) for A in arrays])
    return canonical(list(map(Blocks.plain, _leading_block(tensors))))
