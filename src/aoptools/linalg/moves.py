"""Contract block-sparse tensors: products of blocks, and moves of small legs between them.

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
        n, entry = np.nonzero(found >= 0)
        m = found[n, entry]
        patches = (
            *_corner(self.target, n, t[entry], m, b[entry]),
            *_corner(self.source, n, a[entry], m, s[entry]),
            left.table[1][n],
            right.table[1][m],
        )
        self._patches, self._factors = np.stack(patches, axis=1), coupling.values[entry]
        self._typed: dict[Any, Array] = {}

    def __call__(self, flat: Array) -> Array:
        factors = self._typed.get(flat.dtype)
        if factors is None:
            dtype = np.result_type(flat, 1j if np.iscomplexobj(self._factors) else 1.0)
            factors = self._typed[flat.dtype] = self._factors.astype(dtype)
        target = np.zeros(self.target.size, factors.dtype)
        add_patches(target, np.ascontiguousarray(flat, factors.dtype), self._patches, factors)
        return target


def _corner(place: Layout, n: Array, a: Array, m: Array, s: Array) -> tuple[Array, Array]:
    """Where the patch of these sectors and small states starts, and the step between its rows."""
    assert isinstance(place.rows, Pipe) and isinstance(place.columns, Pipe)
    charges, rows, steps = (x[n, a] for x in place.rows.addresses)
    start, width = place.corners[:, place.rows.find(charges)]
    return start + rows * width + place.columns.addresses[1][m, s], steps * width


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
    return Blocks(rows, columns, {q: blocks[q] for q in layout(rows, columns).places})


def lowered(tensor: Blocks, charge: int) -> Blocks:
    """Undo `shifted`."""
    return shifted(tensor, -charge)


def embedded(tensor: Blocks, left: Space, right: Space) -> Blocks:
    """The first states of each sector of both bonds, padded with zeros."""
    if left is not tensor.legs[0]:
        tensor = tall(wide(tensor).T.resized(left).T)
    return tensor.resized(right)


def _product(source: Layout, target: Layout, matrix: Blocks, from_left: bool) -> Map:
    work = [
        (matrix.blocks[q], *source.places[q], *place)
        for q, place in target.places.items()
        if q in matrix.blocks and q in source.places
    ]
    if len(work) == len(source.places) == len(target.places) == 1:
        block, _, shape, *_ = work[0]
        if from_left:
            return lambda flat: block.dot(flat.reshape(shape)).ravel()
        return lambda flat: flat.reshape(shape).dot(block).ravel()
    dtype, blank = matrix.dtype, np.empty if len(work) == len(target.places) else np.zeros

    def apply(flat: Array) -> Array:
        result = blank(target.size, np.promote_types(flat.dtype, dtype))
        for block, part, shape, into, final in work:
            x, out = flat[part].reshape(shape), result[into].reshape(final)
            np.dot(block, x, out) if from_left else np.dot(x, block, out)
        return result

    return apply


def times_left(matrix: Blocks, columns: Space) -> Map:
    """x -> matrix @ x."""
    return _product(layout(matrix.columns, columns), layout(matrix.rows, columns), matrix, True)


def times_right(rows: Space, matrix: Blocks) -> Map:
    """x -> x @ matrix."""
    return _product(layout(rows, matrix.rows), layout(rows, matrix.columns), matrix, False)


def composed(*steps: Map | None) -> Map:
    """One map after the other, from the first."""
    present = [step for step in steps if step]

    def apply(flat: Array) -> Array:
        for step in present:
            flat = step(flat)
        return flat

    return present[0] if len(present) == 1 else apply
