"""The left environments of an MPO, Eq. (10). The right ones are those of the mirror images."""

from collections.abc import Sequence

import numpy as np

from aoptools.linalg.arnoldi import geometric_sum, leading_eigenpair
from aoptools.linalg.arrays import Array, Map
from aoptools.linalg.blocks import Blocks
from aoptools.linalg.legs import pipe
from aoptools.linalg.moves import composed
from aoptools.mps.dilute import Vacuum
from aoptools.mps.tails import Passage, with_tails
from aoptools.mps.transfer import generic_environment, transfer_matrix
from aoptools.mps.uniform import CanonicalMPS
from aoptools.operators.hamiltonian import Hamiltonian
from aoptools.operators.mpo import MPO

_TAILS = 1e-2  # the tolerance of looping channels, over others': their error is one of the energy


def left_environments(
    mpo: MPO, AL: Sequence[Blocks], C: Blocks, guess: Blocks | None, tol: float
) -> tuple[list[Blocks], float | None]:
    """L on each bond, and the energy of a cell if they tell it. `C` and `guess` are of bond 0."""
    if isinstance(mpo, Hamiltonian):
        return _of_hamiltonian(mpo, AL, C, guess, tol)
    return _of_transfer_row(mpo, AL, guess, tol), None


def cell_energy(H: Hamiltonian, mps: CanonicalMPS, tol: float) -> float:
    """In the unit of the MPO. The exact canonical form spares it the sum over all earlier cells."""
    weight = mps.C[0] @ mps.C[0]
    AL = [A.astype(np.result_type(H.dtype, A.dtype)) for A in mps.AL]
    return float(weight.vdot(_without_history(H, AL, weight, tol)[1]).real)


def _of_transfer_row(
    mpo: MPO, AL: Sequence[Blocks], guess: Blocks | None, tol: float
) -> list[Blocks]:
    """The leading eigenvector of the transfer matrix."""
    if guess is None:
        chi = AL[0].legs[0].dimension
        guess = Blocks.plain(generic_environment(mpo.tensors[0].before.dimension, chi, chi))
    pairs = list(zip(mpo.tensors, AL, strict=True))
    transfer = composed(*(W.transfer(A, A) for W, A in pairs))
    Ls = [guess.like(leading_eigenpair(transfer, guess.flat, tol * mpo.step).vector)]
    for W, A in pairs[:-1]:
        Ls.append(W.carried(Ls[-1], A, A).normalised())
    return Ls


def _without_history(
    H: Hamiltonian, AL: Sequence[Blocks], weight: Blocks, tol: float
) -> tuple[list[Blocks], Blocks]:
    """L on each bond, less the terms that end before this cell; and those that end within it.

    The unfinished terms need no solve: they are swept in from as far as they reach.
    """
    count, overhang = len(AL), 0 if H.loopings else H.overhang
    transfers = [W.transfer(A, A) for W, A in zip(H.tensors, AL, strict=True)]
    bond, channels = AL[-overhang % count].legs[0], H.tensors[-overhang % count].before
    L = Blocks.zeros(pipe(bond, channels, True), bond, AL[0].dtype)
    L.sheet(H.start).assign(Blocks.identity(bond))
    if H.loopings:
        cell, way = composed(*transfers), Passage(AL, AL, weight=weight)
        L = with_tails(H, L, lambda x: x.applied(cell), way, _TAILS * tol)
    Ls = []
    for position in range(-overhang, count):
        if position == 0:
            L.sheet(H.end).assign(None)
        if position >= 0:
            Ls.append(L)
        i = position % count
        bond, channels = AL[i].columns, H.tensors[i].after
        L = Blocks.of_flat(pipe(bond, channels, True), bond, transfers[i](L.flat))
    return Ls, L.sheet(H.end)


def _of_hamiltonian(
    H: Hamiltonian, AL: Sequence[Blocks], C: Blocks, guess: Blocks | None, tol: float
) -> tuple[list[Blocks], float]:
    """The MPO is triangular, so the eigenproblem becomes a linear system for one channel."""
    weight = C @ C.H
    Ls, source = _without_history(H, AL, weight, tol)
    if C.rows.dimension == 1:  # nothing is carried, and a constant changes nothing
        return Ls, float(source.flat[0].real)
    transfers = [transfer_matrix([A], [A]) for A in AL]
    start = source if guess is None else guess.sheet(H.end).astype(AL[0].dtype)
    X = first = _energy_so_far(AL, composed(*transfers), source, weight, start, tol)
    for L, transfer in zip(Ls, transfers, strict=True):
        ended = L.sheet(H.end)
        ended.assign(ended + ended.like(X))
        X = transfer(X)
    gained = source.flat + X - first
    return Ls, float(np.sum(weight.flat.conj() * gained, dtype=complex).real)


def _energy_so_far(
    AL: Sequence[Blocks], transfer: Map, source: Blocks, weight: Blocks, start: Blocks, tol: float
) -> Array:
    """X = source + T X diverges with the energy of each cell.

    Taking <X> times the identity from the right side cures that, and makes <X> the energy,
    whatever the weight is.
    """
    identity, mean = Blocks.identity(source.rows).astype(source.dtype).flat, weight.flat

    def damped(transfer: Map, mean: Array, identity: Array) -> Map:
        return lambda X: transfer(X) - np.vdot(mean, X) * identity

    def rough(dtype: np.dtype) -> Map:
        tensors = [A.astype(dtype) for A in AL]
        return damped(transfer_matrix(tensors, tensors), mean.astype(dtype), identity.astype(dtype))

    guess = start.flat + np.vdot(mean, source.flat - start.flat) * identity
    exact, shortcut = damped(transfer, mean, identity), Vacuum(AL, AL).summed
    X = source.like(geometric_sum(exact, source.flat, guess, tol, rough=rough, shortcut=shortcut))
    return (X + X.H).flat / 2
