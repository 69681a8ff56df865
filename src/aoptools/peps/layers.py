"""Stacks of layers, and how a state's tensors move and grow.

The double layer of a complex tensor is made real: each leg holds a Hermitian matrix M, which is
stored as Re M + Im M on one sublattice and as Re M - Im M on the other.
"""

import functools
import math
from collections.abc import Sequence

import numpy as np

from aoptools.linalg.arrays import Array, normalised
from aoptools.models.frames import Pair, rotation_at
from aoptools.peps.tiling import View

_SWAPPED = (1, 0, 3, 2, 5, 4, 7, 6)  # ket and bra, on each leg


def double_layer(ket: Array, bra: Array) -> Array:
    stack = ket.reshape(len(ket), -1).T @ bra.reshape(len(bra), -1).conj()
    stack = stack.reshape(ket.shape[1:] + bra.shape[1:]).transpose(0, 4, 1, 5, 2, 6, 3, 7)
    return stack.reshape([x * y for x, y in zip(ket.shape[1:], bra.shape[1:], strict=True)])


def _unfused(a: Array) -> Array:
    return a.reshape([math.isqrt(leg) for leg in a.shape for _ in range(2)])


def in_real_basis(a: Array, parity: int) -> Array:
    """Of a site with x + y = parity. The map is symmetric, and the other parity's undoes it."""
    phase, stack = (1 - 1j * (-1) ** parity) / 2, _unfused(a)
    for leg in range(0, 8, 2):
        stack = phase * stack + phase.conjugate() * stack.swapaxes(leg, leg + 1)
    return stack.reshape(a.shape)


def layer(ket: Array, bra: Array, view: View) -> Array:
    """The double layer of that site: real, but for rounding, if its operator is Hermitian."""
    a = double_layer(ket, bra)
    return in_real_basis(a, (view.x + view.y) % 2) if np.iscomplexobj(bra) else a


def ket_gradient(weight: Array, bra: Array) -> Array:
    """Of sum(weight * double_layer(ket, conj(bra)))."""
    legs = [
        size
        for bra_leg, leg in zip(bra.shape[1:], weight.shape, strict=True)
        for size in (leg // bra_leg, bra_leg)
    ]
    matrix = weight.reshape(legs).transpose(1, 3, 5, 7, 0, 2, 4, 6).reshape(bra[0].size, -1)
    return (bra.reshape(len(bra), -1) @ matrix).reshape(len(bra), *legs[::2])


def layer_gradient(weight: Array, matrix: Array, A: Array, view: View) -> Array:
    """Of vdot(weight, layer(matrix A, A, view)), by the real and the imaginary part of A."""
    if np.iscomplexobj(A):
        weight = in_real_basis(weight, (view.x + view.y) % 2)
    by_ket = on_sites(matrix.T, ket_gradient(weight, A.conj()))
    swapped = _unfused(weight).transpose(_SWAPPED).reshape(weight.shape)
    return by_ket.conj() + ket_gradient(swapped, on_sites(matrix, A))


def on_sites(matrix: Array, A: Array) -> Array:
    return (matrix @ A.reshape(len(A), -1)).reshape(A.shape)


def under(F: Array, A: Array) -> Array:
    """A PEPS under one layer of a cubic network."""
    stack = np.tensordot(A, F, (0, 0)).transpose(4, 0, 5, 1, 6, 2, 7, 3, 8)
    return stack.reshape(len(A), *(x * y for x, y in zip(A.shape[1:], F.shape[2:], strict=True)))


def _states_seen(view: View, states: int, size: Sequence[int]) -> Array:
    """The order in which a view sees the states of a supercell."""
    places = np.arange(math.prod(size)).reshape(size[::-1])
    places = places.T if view.up % 2 else places
    places = places[:: -1 if view.up > 1 else 1, :: -1 if view.right < 2 else 1]
    d = round(states ** (1 / places.size))
    return np.arange(states).reshape((d,) * places.size).transpose(places.ravel()).ravel()


def moved(tensors: Array, motion: View, size: Sequence[int] = (1, 1)) -> Array:
    """The tensors[x, y, S, up, left, down, right] as that view sees them."""
    image = tensors
    if len(tensors) > 1:  # on 2 x 2 sites, a mirror through one of them moves none
        image = np.roll(image, (motion.x, motion.y), (0, 1))
        image = image.swapaxes(0, 1) if motion.up % 2 else image
    if math.prod(size) > 1:
        image = image[:, :, _states_seen(motion, tensors.shape[2], size)]
    return image.transpose(0, 1, 2, *(3 + leg for leg in motion.legs))


def symmetrised(tensors: Array, motions: Sequence[View], size: Sequence[int] = (1, 1)) -> Array:
    """The part that this group of motions keeps."""
    images = [moved(tensors, g, size) for g in motions if max(g.x, g.y) < len(tensors)]
    return functools.reduce(np.add, images) / len(images)


def on_plaquette(tensors: Array) -> Array:
    return np.broadcast_to(tensors, (2, 2, *tensors.shape[2:]))


def tiled(tensors: Array, rotations: Array, size: Pair) -> Array:
    """On 2 x 2 supercells, and in the model's own basis. Equal states get equal phases."""

    def rotated(X: int, Y: int) -> Array:
        places = np.ndindex(size[::-1])
        factors = [rotation_at(rotations, X * size[0] + x, Y * size[1] + y) for y, x in places]
        A = on_sites(functools.reduce(np.kron, factors), on_plaquette(tensors)[X, Y])
        return A * np.sign(np.vdot(A, np.random.default_rng(0).random(A.shape)))

    return np.array([[rotated(X, Y) for Y in range(2)] for X in range(2)])


def bond_of(tensors: Array) -> int:
    return max(tensors.shape[3:])


def trimmed(tensors: Array) -> Array:
    """Without the last states of the bonds, as far as they are empty."""
    used = np.argwhere(tensors)[:, 3:].max(axis=0) + 1
    vertical, horizontal = max(used[::2]), max(used[1::2])
    return tensors[..., :vertical, :horizontal, :vertical, :horizontal]


def each_normalised(tensors: Array) -> Array:
    return np.array([[normalised(A) for A in column] for column in tensors])


def widened(tensors: Array, legs: Sequence[int]) -> Array:
    """Padded with zeros, to these sizes of the four legs."""
    wider = np.zeros((*tensors.shape[:3], *legs), tensors.dtype)
    wider[tuple(map(slice, tensors.shape))] = tensors
    return wider
