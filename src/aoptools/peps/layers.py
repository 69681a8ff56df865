"""Stacks of layers, and the symmetries of a PEPS tensor."""

import numpy as np

from aoptools.linalg.arrays import Array, normalised


def double_layer(ket: Array, bra: Array) -> Array:
    stack = np.tensordot(ket, bra.conj(), (0, 0)).transpose(0, 4, 1, 5, 2, 6, 3, 7)
    return stack.reshape([x * y for x, y in zip(ket.shape[1:], bra.shape[1:], strict=True)])


def ket_gradient(weight: Array, bra: Array) -> Array:
    """Of vdot(weight, double_layer(ket, bra)), for real tensors."""
    legs = [
        size
        for bra_leg, leg in zip(bra.shape[1:], weight.shape, strict=True)
        for size in (leg // bra_leg, bra_leg)
    ]
    return np.tensordot(bra, weight.reshape(legs), ((1, 2, 3, 4), (1, 3, 5, 7)))


def on_sites(matrix: Array, A: Array) -> Array:
    return np.tensordot(matrix, A, 1)


def absorbed(F: Array, A: Array) -> Array:
    """One layer of a cubic network on top of a PEPS."""
    stack = np.tensordot(A, F, (0, 0)).transpose(4, 0, 5, 1, 6, 2, 7, 3, 8)
    return stack.reshape(len(A), *(x * y for x, y in zip(A.shape[1:], F.shape[2:], strict=True)))


def symmetrised(A: Array, size: tuple[int, int], isotropic: bool) -> Array:
    """The part of A that both mirrors keep, and if `isotropic` the diagonal one too."""
    Lx, Ly = size
    places = np.arange(Lx * Ly).reshape(Ly, Lx)
    d = round(len(A) ** (1 / places.size))
    states = np.arange(len(A)).reshape((d,) * places.size)
    mirrors = [(places[:, ::-1], (0, 1, 4, 3, 2)), (places[::-1], (0, 3, 2, 1, 4))]
    for order, legs in mirrors + [(places.T, (0, 2, 1, 4, 3))] * isotropic:
        A = (A + A[states.transpose(order.ravel()).ravel()].transpose(legs)) / 2
    return A


def widened(A: Array, D: int, noise: Array) -> Array:
    wider = np.zeros((len(A), D, D, D, D), A.dtype)
    wider[tuple(map(slice, A.shape))] = normalised(A)
    return wider + noise
