"""Contract block-sparse tensors: moves of small legs, which come between the `products`.

Krylov solvers apply one map many times, so maps are prepared once and act on flat arrays.
"""

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np

from aoptools.linalg.arrays import Array, Map
from aoptools.linalg.blocks import Blocks
from aoptools.linalg.kernel import add_patches
from aoptools.linalg.legs import Layout, Leg, Pipe, Space, layout, leg, pipe

_CACHED = 1024


@dataclass(frozen=True, eq=False)
class Coupling:
    """A sparse tensor W[a, b, t, s] of four small legs, with q(a) + q(s) = q(b) + q(t)."""

    legs: tuple[Leg, Leg, Leg, Leg]
    indices: Array  # [leg, entry]
    values: Array


class Move:
    """From X[(n a), (s m)] to the sum over a and s of W[a, b, t, s] X, as [(n t), (b m)]."""

    def __init__(self, coupling: Coupling, left: Space, right: Space) -> None:
        (A, B, T, S), (a, b, t, s) = coupling.legs, coupling.indices
        self.source = layout(pipe(left, A, True), pipe(right, S, False))
        self.target = layout(pipe(left, T, True), pipe(right, B, False))
        found = right.find(left.group.add(left.table[0][:, None], A.charges[a], S.charges[s]))
        n, entry = (found >= 0).nonzero()
        m = found[n, entry]
        a, b, t, s = coupling.indices.take(entry, axis=1)
        patches = (
            *_corner(self.target, n * T.dimension + t, m * B.dimension + b),
            *_corner(self.source, n * A.dimension + a, m * S.dimension + s),
            left.table[1][n],
            right.table[1][m],
        )
        self._patches, self._factors = np.array(patches).T.copy(), coupling.values[entry]
        self._typed: dict[Any, Array] = {}

    def __call__(self, flat: Array) -> Array:
        factors = self._typed.get(flat.dtype)
        if factors is None:
            dtype = np.result_type(flat, 1j if np.iscomplexobj(self._factors) else 1.0)
            factors = self._typed[flat.dtype] = self._factors.astype(dtype)
        target = np.zeros(self.target.size, factors.dtype)
        add_patches(target, np.ascontiguousarray(flat, factors.dtype), self._patches, factors)
        return target


def _corner(place: Layout, row: Array, column: Array) -> tuple[Array, Array]:
    """Where a patch starts, and the step between its rows. It is given by flat `addresses`."""
    assert isinstance(place.rows, Pipe) and isinstance(place.columns, Pipe)
    sectors, first, steps = place.rows.addresses
    start, width = place.corners.take(sectors, axis=1)
    corners = (start + first * width).take(row) + place.columns.addresses[1].take(column)
    return corners, (steps * width).take(row)


move = functools.lru_cache(_CACHED)(Move)


@functools.lru_cache(_CACHED)
def _crossing(small: Leg, rightwards: bool) -> Coupling:
    """The coupling that takes a small leg from the rows to the columns, or back."""
    none, each = leg(small.group, [0]), np.arange(small.dimension)
    legs = (small, small, none, none) if rightwards else (none, none, small, small)
    return Coupling(legs, np.array([each * (x is small) for x in legs]), np.ones(len(each)))


def to_wide(left: Space, small: Leg, right: Space) -> Map | None:
    """None if the flat arrays of both forms are the same."""
    return move(_crossing(small, True), left, right) if left.group.moduli else None


def to_tall(left: Space, small: Leg, right: Space) -> Map | None:
    return move(_crossing(small, False), left, right) if left.group.moduli else None


def _regrouped(tensor: Blocks, rows: Space, columns: Space, step: Map | None) -> Blocks:
    if step:
        return Blocks.of_flat(rows, columns, step(tensor.flat))
    return Blocks(rows, columns, {0: tensor.blocks[0].reshape(rows.dimension, -1)})


def wide(tensor: Blocks) -> Blocks:
    left, small, right = tensor.legs
    return _regrouped(tensor, left, pipe(right, small, False), to_wide(left, small, right))


def tall(tensor: Blocks) -> Blocks:
    assert isinstance(tensor.columns, Pipe)
    left, small, right = tensor.rows, tensor.columns.small, tensor.columns.bond
    return _regrouped(tensor, pipe(left, small, True), right, to_tall(left, small, right))


def after(matrix: Blocks, tensor: Blocks) -> Blocks:
    """The tall tensor with a matrix on its left leg."""
    return tall(matrix @ wide(tensor))


@functools.lru_cache(_CACHED)
def _swapped(columns: Pipe) -> tuple[Pipe, dict[int, Array]]:
    """The pipe (m s) with the states of (s m), and where each of them lies in that."""
    rows = pipe(columns.bond, columns.small.dual, True)
    return rows, {
        q: x.argsort()[rows.indices[q].argsort().argsort()] for q, x in columns.indices.items()
    }


def mirrored(tensor: Blocks) -> Blocks:
    """T[m', s, m] of a tall T[m, s, m']."""
    left, small, right = tensor.legs
    if not left.group.moduli:
        return Blocks.plain(tensor.dense().T)
    rows, order = _swapped(pipe(right, small, False))
    return Blocks(rows, left, {q: x.T[order[q]] for q, x in wide(tensor).blocks.items()})


def shifted(tensor: Blocks, charge: int) -> Blocks:
    """The same tall tensor, with a charge added to both of its bonds."""
    left, small, right = tensor.legs
    rows, columns = pipe(left.shifted(charge), small, True), right.shifted(charge)
    blocks = {left.group.add(q, charge): x for q, x in tensor.blocks.items()}
    return Blocks(rows, columns, {q: blocks[q] for q in layout(rows, columns).starts})


def lowered(tensor: Blocks, charge: int) -> Blocks:
    """Undo `shifted`."""
    return shifted(tensor, -charge)


def embedded(tensor: Blocks, left: Space, right: Space) -> Blocks:
    """The first states of each sector of both bonds, padded with zeros."""
    if left is not tensor.legs[0]:
        tensor = tall(wide(tensor).T.resized(left).T)
    return tensor.resized(right)


def composed(*steps: Map | None) -> Map:
    """One map after the other, from the first."""
    present = [step for step in steps if step]

    def apply(flat: Array) -> Array:
        for step in present:
            flat = step(flat)
        return flat

    return present[0] if len(present) == 1 else apply
