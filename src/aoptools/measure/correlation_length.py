"""The correlation length, from the second eigenvalue of the transfer matrix."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from aoptools.linalg.arnoldi import leading_eigenpair
from aoptools.linalg.arrays import Array, gaussian, norm
from aoptools.linalg.blocks import Blocks, falling
from aoptools.linalg.legs import layout
from aoptools.linalg.moves import shifted
from aoptools.linalg.sectors import by_small_state
from aoptools.mps.transfer import transfer_matrix
from aoptools.mps.uniform import CanonicalMPS, following

_ROUGH, _FINE = 1e-3, 1e-11  # tolerances of an eigenvalue
_NOISE = 1e-7  # of an operator whose correlations have ended
_ROUNDING = 1e-13
_LAST = 2  # the last Schmidt values lie within this factor of the least,
_FAINT = 1e-5  # and below this


def _lies_below(limit: float, mps: CanonicalMPS, mode: Blocks, charge: int) -> bool:
    """Whether most of a mode X[n, m] has a Schmidt value below the limit on one of its legs."""
    above = {q: x > limit for q, x in mps.schmidt_values[0].items()}
    shifted_above = {mode.rows.group.add(q, charge): x for q, x in above.items()}
    return mode.scaled(above).T.scaled(shifted_above).norm() ** 2 < 1 / 2


def _second_eigenvalue(
    mps: CanonicalMPS, tol: float, charge: int = 0, string: Sequence[Array] = (), floor: float = 0.0
) -> float:
    """The size of the transfer matrix's largest eigenvalue of this charge, but for the 1.

    A `string` has a factor for each state S of each tensor.
    The last Schmidt states of a truncated state have no say in the energy, and may lead into
    themselves at any rate. So a mode that lies on those is left out: with all up to `floor`.
    """
    kets, fixed_points = mps.symmetric, [C.flat for C in following(mps.C)]
    kets[-1] = kets[-1].scaled({q: x > floor for q, x in mps.schmidt_values[0].items()})
    bras = [shifted(A, charge) for A in kets] if charge else kets
    if not (size := layout(bras[0].legs[0], kets[0].legs[0]).size):
        return 0.0
    kets = list(map(by_small_state, kets, string)) if string else kets
    steps = [transfer_matrix([ket], [bra]) for ket, bra in zip(kets, bras, strict=True)]

    def across_tensor(X: Array, i: int) -> Array:
        X = steps[i](X)
        return X if charge else X - fixed_points[i] * np.vdot(fixed_points[i], X)

    def across_cell(X: Array) -> Array:
        for i in range(len(steps)):
            X = across_tensor(X, i)
        return X

    X = gaussian(np.random.default_rng(0), (size,), mps.dtype)
    value, flat, _ = leading_eigenpair(across_cell, X, tol, which="magnitude")
    second, last = abs(value), _LAST * max(floor, falling(mps.schmidt_values[0])[-1])
    mode = Blocks.of_flat(bras[0].legs[0], mps.bonds[0], flat)
    if last < _FAINT and _lies_below(last, mps, mode, charge):
        return _second_eigenvalue(mps, tol, charge, string, last)
    # Correlations that end after n cells leave eigenvalues of noise^(1/n). Unlike a true decay,
    # they end within one tensor. Until then, each cell about halves the chi^2 operators left.
    cells = 2 * mps.chi.bit_length()
    if second < _NOISE ** (1 / cells):
        for i in [*range(len(steps))] * cells:
            X = across_tensor(X / norm(X), i)
            if norm(X) < _NOISE:
                return 0.0
    return second


def _carried_charges(mps: CanonicalMPS) -> list[int]:
    """Those that the operators of one tensor can add; of two opposite ones, only one."""
    group, found = mps.bonds[0].group, set[int]()
    for A in mps.AL:
        own = np.unique(A.legs[1].charges)
        changes = group.subtract(own[:, None], own)
        found.update(np.maximum(changes, changes.T).ravel().tolist())
    return sorted(found)


def correlation_length(
    mps: CanonicalMPS,
    tol: float = _FINE,
    string_of: Callable[[int], Sequence[Array]] = lambda _: (),
) -> float:
    """In cells, and the longest of any charge. Operators trail the string of their charge."""
    charges = _carried_charges(mps)
    if len(charges) > 1:
        # A random start holds only 1 / chi of a mode, which a coarser tolerance could overlook.
        rough = {q: _second_eigenvalue(mps, _ROUGH / mps.chi, q, string_of(q)) for q in charges}
        charges = [q for q in charges if rough[q] > max(rough.values()) - 10 * _ROUGH]
    second = max(_second_eigenvalue(mps, tol, q, string_of(q)) for q in charges)
    if second > 1 - _ROUNDING:
        return math.inf
    return -1 / math.log(second) if second else 0.0


def is_correlated_beyond(mps: CanonicalMPS, cells: float) -> bool:
    """Of neutral operators. It is quick when the answer is clear."""
    rough = (tol for tol in (10 * _ROUGH, _ROUGH) if tol > 1 / cells)
    if any(_second_eigenvalue(mps, tol) < 1 - 3 * tol for tol in rough):
        return False
    return bool(_second_eigenvalue(mps, 0.1 / cells) > 1 - 1 / cells)
