"""Bring any tensors into canonical form, by their own fixed points."""

import math
from collections.abc import Sequence

import numpy as np

from aoptools.linalg.arnoldi import geometric_sum, leading_eigenpair
from aoptools.linalg.arrays import Array, Map, normalised
from aoptools.linalg.blocks import Blocks, Cut
from aoptools.linalg.moves import after, mirrored, wide
from aoptools.mps.dilute import Vacuum
from aoptools.mps.transfer import transfer_matrix
from aoptools.mps.truncation import kept_bonds
from aoptools.mps.uniform import MPS, CanonicalMPS, following

NO_WEIGHT = 1e-12  # a Schmidt value below this is rounding
_ROUNDING = 1e-14
_DENSITY_TOL, _RESOLVED = 1e-11, 0.1  # of C C^+: the most, and a share of its least eigenvalue
_FAINT = 3e-8  # the square of a smaller Schmidt value is lost in rounding


def _swept(tensors: Sequence[Blocks], C: Blocks) -> tuple[list[Blocks], list[Blocks]]:
    """Move a matrix through the cell by QR: the isometries, and the matrix behind each."""
    isometries, matrices = [], [C]
    for tensor in tensors:
        isometry, moved = after(matrices[-1], tensor).qr()
        isometries.append(isometry)
        matrices.append(moved.normalised())
    return isometries, matrices[1:]


def _root(square: Blocks) -> Blocks:
    """A matrix C for which C^+ C is a multiple of it."""
    weights, basis = (square + square.H).eigh()
    return basis.scaled({q: np.sqrt(abs(x)) for q, x in weights.items()}).H


def _first_matrix(tensors: Sequence[Blocks], guess: Blocks) -> Blocks:
    """The fixed point of <A|A> is the square of C, so this has half of its digits."""
    transfer = transfer_matrix(tensors, tensors)
    return _root(guess.like(leading_eigenpair(transfer, (guess.H @ guess).flat).vector))


def _next_matrix(tensors: Sequence[Blocks], AL: Sequence[Blocks], near: Array, tol: float) -> Array:
    """With a `tol`, both are isometries. So the eigenvalue is 1, and a linear system will do."""
    transfer = transfer_matrix(tensors, AL)
    if not tol:
        return leading_eigenpair(transfer, near).vector

    def deflated(X: Array) -> Array:
        return transfer(X) - np.vdot(near, X) * near

    return normalised(geometric_sum(deflated, near, near, tol, shortcut=Vacuum(tensors, AL).summed))


def _left_orthonormal(
    tensors: Sequence[Blocks], guess: Blocks, tol: float = 0.0
) -> tuple[list[Blocks], list[Blocks]]:
    """Solve C A = AL C', up to factors, for the isometries AL and the matrix C' behind each.

    The fixed point of <AL|A> is C itself, so iterating it recovers all digits. With a `tol`,
    the guess must be close.
    """
    C = guess if tol else _first_matrix(tensors, guess)
    C, previous = C.qr()[1].normalised(), math.inf
    while True:
        AL, matrices = _swept(tensors, C)
        error = (matrices[-1] - C).norm()
        if not max(tol, _ROUNDING) < error < previous / 2:
            return AL, matrices
        previous = error
        C = C.like(_next_matrix(tensors, AL, matrices[-1].flat, tol / 10)).qr()[1]


def bond_matrices(AL: Sequence[Blocks], guess: Blocks, tol: float = 0.0) -> list[Blocks]:
    """The C of each bond for which AL C' = C AR, with right isometries AR."""
    matrices = _left_orthonormal([mirrored(A) for A in reversed(AL)], guess.T, tol)[1]
    return [C.T for C in reversed(matrices)]


def _in_bases(AL: Sequence[Blocks], bases: Sequence[Blocks]) -> list[Blocks]:
    return [after(U.H, A @ V) for U, A, V in zip(bases, AL, following(bases), strict=True)]


def _in_schmidt_basis(AL: Sequence[Blocks], guess: Blocks) -> CanonicalMPS:
    Us, values, _ = zip(*(C.svd() for C in bond_matrices(AL, guess)), strict=True)
    bonds = kept_bonds(values, AL, Cut(NO_WEIGHT, max(A.columns.dimension for A in AL)))
    assert bonds is not None
    bases = list(map(Blocks.resized, Us, bonds))
    AL = _in_bases(AL, bases)
    is_whole = all(U.rows.dimension == U.columns.dimension for U in bases)
    return CanonicalMPS(AL, values) if is_whole else canonical(AL)


def canonical(tensors: Sequence[Blocks]) -> CanonicalMPS:
    """The state of these tensors, in any gauge and of any norm. Empty directions are dropped."""
    AL, matrices = _left_orthonormal(tensors, Blocks.identity(tensors[0].legs[0]))
    return _in_schmidt_basis(AL, matrices[-1])


def exact_form(mps: MPS) -> CanonicalMPS:
    """The state of its AL. It rests on no convergence of the algorithm that made them."""
    return mps if isinstance(mps, CanonicalMPS) else _in_schmidt_basis(mps.AL, mps.C[0])


def _density(AL: Sequence[Blocks], guess: Blocks, tol: float) -> Blocks:
    """C C^+ of bond 0, from a close guess. It is the guess itself if that is close enough."""
    mirrors, identity, start = (
        [mirrored(A) for A in reversed(AL)],
        Blocks.identity(guess.rows),
        guess.flat,
    )

    def connected(dtype: np.dtype) -> Map:
        tensors = [A.astype(dtype) for A in mirrors]
        transfer, trace = transfer_matrix(tensors, tensors), identity.flat.astype(dtype)
        fixed = start.astype(dtype)
        return lambda X: transfer(X) - np.vdot(trace, X) * fixed

    found = geometric_sum(connected(guess.dtype), start, start, tol, rough=connected)
    return guess if found is start else guess.like(found).T


def restored(mps: MPS) -> CanonicalMPS:
    """`canonical` for tensors that only truncations have moved out of that form.

    It is several times as quick, for it needs only the squares of the Schmidt values. Where those
    are below rounding, so is what the truncations have done.
    """
    AL = [A.qr()[0] for A in mps.AL]
    if any(A.columns is not B.columns for A, B in zip(AL, mps.AL, strict=True)):
        return canonical(mps.AL)
    guess, tol = mps.C[0] @ mps.C[0], min(_DENSITY_TOL, _RESOLVED * mps.smallest_value**2)
    if (density := _density(AL, guess, tol)) is guess:
        return CanonicalMPS(AL, mps.schmidt_values)
    densities = list[Blocks]()
    for A in reversed(AL):
        density = wide(A @ density) @ wide(A).H
        densities.insert(0, density)
    weights, bases = zip(*((-1 * x).eigh() for x in densities), strict=True)  # the largest first
    values = [{q: np.sqrt(np.maximum(-x, NO_WEIGHT**2)) for q, x in w.items()} for w in weights]
    return CanonicalMPS(_in_bases(AL, bases), values)


def renormalised(mps: MPS) -> tuple[CanonicalMPS, float]:
    """`canonical` after steps that were not unitary, with the logarithm of a cell's norm.

    The tensors must be well-conditioned, so that a root of their fixed point loses no digits.
    """
    identity = Blocks.identity(mps.bonds[0]).astype(mps.dtype)
    tol = min(_DENSITY_TOL, _RESOLVED * mps.smallest_value**2)
    value, square, _ = leading_eigenpair(transfer_matrix(mps.AL, mps.AL), identity.flat, tol)
    C = _root(identity.like(square)).qr()[1]
    near = CanonicalMPS(_swept(mps.AL, C)[0], mps.schmidt_values)
    has_faint_values = mps.smallest_value < _FAINT
    exact = _in_schmidt_basis(near.AL, near.C[0]) if has_faint_values else restored(near)
    return exact, math.log(abs(value)) / 2
