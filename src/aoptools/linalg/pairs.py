"""Two neighbouring tensors as one matrix X[(m s), (t m')]: gates on it, and how to split it."""

from collections.abc import Callable, Sequence
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from aoptools.linalg.arrays import Array, dagger, norm
from aoptools.linalg.blocks import Blocks, Cut, Values, concatenated, largest_dropped
from aoptools.linalg.factor import leading_vectors
from aoptools.linalg.legs import Leg, Pipe, Space, fused_leg, leg, pipe, space
from aoptools.linalg.moves import Coupling, Move

Gate = Callable[[Blocks], Blocks]
_FEW_ENTRIES = 200  # of a gate. More are quicker by matrix products than by a move.


class Generator:
    """A Hermitian matrix[(s t), (s t)] that conserves the charges. Its exponentials are gates."""

    def __init__(self, matrix: Array, first: Leg, second: Leg) -> None:
        self._first, self._second, self._both = first, second, fused_leg([first, second])
        sectors = [np.flatnonzero(self._both.charges == q) for q in self._both.counts]
        self._eigenpairs = [np.linalg.eigh(matrix[np.ix_(x, x)]) for x in sectors]
        rows = np.concatenate([x.repeat(len(x)) for x in sectors])
        columns = np.concatenate([np.tile(x, len(x)) for x in sectors])
        (s_out, t_out), (s, t) = (np.divmod(x, second.dimension) for x in (rows, columns))
        self._indices = np.array([s, t_out, s_out, t])

    def exponential(self, factor: complex) -> Gate:
        blocks = [U * np.exp(factor * values) @ dagger(U) for values, U in self._eigenpairs]
        if not self._both.group.moduli:
            return partial(_by_one_product, blocks[0])
        if self._indices.shape[1] > _FEW_ENTRIES:
            return partial(_by_products, blocks, *_fusing(self._first, self._second))
        legs = (self._first, self._second) * 2
        return partial(_by_move, Coupling(legs, self._indices, np.concatenate(blocks, axis=None)))


def _bonds(X: Blocks) -> tuple[Space, Space]:
    assert isinstance(X.rows, Pipe) and isinstance(X.columns, Pipe)
    return X.rows.bond, X.columns.bond


def _by_one_product(matrix: Array, X: Blocks) -> Blocks:
    left, right = _bonds(X)
    return X.like((matrix @ X.flat.reshape(left.dimension, -1, right.dimension)).ravel())


def _by_move(gate: Coupling, X: Blocks) -> Blocks:
    return X.like(Move(gate, *_bonds(X))(X.flat))


@lru_cache(64)
def _fusing(first: Leg, second: Leg) -> tuple[Coupling, Coupling]:
    """From X to the tall tensor [(m (s t)), m'], and back."""
    both, none = fused_leg([first, second]), leg(first.group, [0])
    each, ones = np.arange(both.dimension), np.ones(both.dimension)
    (s, t), zeros = np.divmod(each, second.dimension), 0 * each
    return (
        Coupling((first, none, both, second), np.array([s, zeros, each, t]), ones),
        Coupling((both, second, first, none), np.array([each, t, s, zeros]), ones),
    )


def _by_products(blocks: Sequence[Array], fuse: Coupling, unfuse: Coupling, X: Blocks) -> Blocks:
    left, right = _bonds(X)
    rows = pipe(left, fuse.legs[2], True)
    X = X.astype(np.result_type(X.dtype, blocks[0]))
    fused = Blocks.of_flat(rows, right, Move(fuse, left, right)(X.flat))
    for chunks in rows.chunks.values():
        for matrix, (total, part) in zip(blocks, chunks, strict=True):
            if total in fused.blocks:
                chunk = fused.blocks[total][part].reshape(-1, len(matrix), right.sizes[total])
                chunk[...] = matrix @ chunk
    return X.like(Move(unfuse, left, right)(fused.flat))


# Each gate meets new bonds, so the moves of `wide` and `tall` would be built for one use. Copying
# chunk by chunk is quicker then.


def _stacked(parts: dict[int, list[Array]], axis: int) -> dict[int, Array]:
    return {q: x[0] if len(x) == 1 else np.concatenate(x, axis) for q, x in parts.items() if x}


def _wide(tensor: Blocks) -> Blocks:
    (left, small, right), blocks = tensor.legs, tensor.blocks
    parts = {
        q: [blocks[Q][part].reshape(left.sizes[q], -1) for Q, part in chunks if Q in blocks]
        for q, chunks in pipe(left, small, True).chunks.items()
    }
    return Blocks(left, pipe(right, small, False), _stacked(parts, 1))


def _tall(tensor: Blocks) -> Blocks:
    assert isinstance(tensor.columns, Pipe)
    small, right, blocks = tensor.columns.small, tensor.columns.bond, tensor.blocks
    parts = {
        q: [blocks[Q][:, part].reshape(-1, right.sizes[q]) for Q, part in chunks if Q in blocks]
        for q, chunks in tensor.columns.chunks.items()
    }
    return Blocks(pipe(tensor.rows, small, True), right, _stacked(parts, 0))


def pair(first: Blocks, second: Blocks) -> Blocks:
    """X of two tall tensors."""
    return first @ _wide(second)


class Split(NamedTuple):
    first: Blocks  # the left singular vectors U that are kept
    values: Values  # normalised
    second: Blocks  # U^+ X, over the norm
    norm: float  # of the values that are kept
    dropped: float  # the largest of the other values, if that is near the cutoff or above


def split(X: Blocks, behind: Values, cut: Cut) -> Split:
    """Undo `pair`. The singular values are those of X with the weights `behind` on its leg m'."""
    assert isinstance(X.columns, Pipe)
    weights = X.columns.spread(concatenated(behind))
    parts = {q: leading_vectors(x * weights[q], cut.floor) for q, x in X.blocks.items()}
    whole = norm(np.concatenate([s for _, s in parts.values()]))
    values = {q: s / whole for q, (_, s) in parts.items()}
    bond = space(X.rows.group, cut.kept(values))
    U = Blocks(X.rows, bond, {q: parts[q][0][:, :n] for q, n in bond.sizes.items()})
    kept = {q: values[q][:n] for q, n in bond.sizes.items()}
    size = norm(concatenated(kept))
    normalised = {q: x / size for q, x in kept.items()}
    second = _tall(U.H.mapped(lambda x: x / (size * whole)) @ X)
    return Split(U, normalised, second, size * whole, largest_dropped(values, bond))
