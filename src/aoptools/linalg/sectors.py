"""The steps of algorithms that have to go through a tensor sector by sector."""

import functools
import math
from collections.abc import Iterator

import numpy as np

from aoptools.linalg.arrays import Array
from aoptools.linalg.blocks import Blocks, Values, largest
from aoptools.linalg.factor import truncated_svd
from aoptools.linalg.legs import Leg, Pipe, Space, layout, pipe, space
from aoptools.linalg.moves import tall, wide

# A sector gets this many times the random probes that it is likely to need, and a few more.
_OVERSAMPLING, _SPARE = 1.3, 4


def noisy(x: Blocks, share: float, rng: np.random.Generator) -> Blocks:
    """With noise of this share of its norm."""
    noise = Blocks.random(x.rows, x.columns, rng, x.dtype)
    return x + share * (x.norm() or 1) / math.sqrt(x.layout.size or 1) * noise


def _probes(isometry: Blocks, count: int) -> Space:
    own, sizes = isometry.columns, {}
    room = {q: n - own.sizes.get(q, 0) for q, n in isometry.rows.sizes.items()}
    for q, n in room.items():
        share = max(n / (sum(room.values()) or 1), own.sizes.get(q, 0) / own.dimension)
        sizes[q] = min(n, math.ceil(_OVERSAMPLING * count * share) + _SPARE)
    return space(own.group, sizes)


def widened(
    isometry: Blocks,
    X: Blocks,
    Y: Blocks,
    count: int,
    noise: float,
    rng: np.random.Generator,
    floor: float = 0.0,
) -> Blocks:
    """With `count` more columns: the leading left singular vectors of X Y^T.

    X must be orthogonal to the isometry. Its columns count with at least the weight `floor`.
    Random probes cost far less than a decomposition. The `noise` fills the room that X leaves.
    """
    if count < 1 or not (probes := _probes(isometry, count)).sizes:
        return isometry
    mixtures = Y.T @ Blocks.random(Y.rows, probes, rng, X.dtype)
    if floor:
        mixtures += floor * Blocks.random(X.columns, probes, rng, X.dtype)
    basis = noisy(X @ mixtures, noise, rng).outside(isometry).qr()[0]
    own = basis.H @ X
    seen = noisy(own @ Y.T, noise, rng)
    gram = seen @ seen.H
    weights, vectors = (gram + floor**2 * own @ own.H if floor else gram).eigh()
    counts = largest({q: abs(x) for q, x in weights.items()}, count)

    old = isometry.columns.sizes
    sizes = {q: old.get(q, 0) + counts.get(q, 0) for q in isometry.rows.sizes}
    wider = isometry.resized(space(probes.group, sizes))
    for q in filter(counts.get, counts):
        wider.blocks[q][:, old.get(q, 0) :] = basis.blocks[q] @ vectors.blocks[q][:, -counts[q] :]
    return wider


def first_factor(array: Array, bond: Space, small: Leg, cutoff: float) -> tuple[Blocks, Values]:
    """Of a dense array[m, s, ...]: the isometry from (m s) to its singular values, and those."""
    rows = pipe(bond, small, True)
    matrix = array.reshape(rows.dimension, -1)
    parts = {q: truncated_svd(matrix[x], cutoff) for q, x in rows.indices.items()}
    values = {q: s for q, (_, s, _) in parts.items() if s.size}
    behind = space(bond.group, {q: len(s) for q, s in values.items()})
    return Blocks(rows, behind, {q: parts[q][0] for q in values}), values


def in_pieces(first: Blocks, second: Blocks, size: int) -> Iterator[tuple[Blocks, Blocks]]:
    """Two tall tensors with one left bond, on at most `size` states of that bond at a time."""
    bond, forms = first.legs[0], (wide(first), wide(second))
    for q, count in bond.sizes.items():
        for start in range(0, count, size):
            part = slice(start, min(start + size, count))
            piece = space(bond.group, {q: part.stop - part.start})
            x, y = (tall(Blocks(piece, z.columns, {q: z.blocks[q][part]})) for z in forms)
            yield x, y


def allowed_entries(left: Space, small: Leg, right: Space) -> Array:
    """Whether the charges allow each entry of a dense tensor[m, s, m']."""
    return left.group.add(left.labels[:, None], small.charges)[..., None] == right.labels


@functools.lru_cache(256)
def sheet_places(rows: Pipe, columns: Space) -> list[Array]:
    """For each state s, where the entries T[:, s, :] lie in the flat array of a tall tensor."""
    width = rows.small.dimension
    parts = [
        np.repeat(rows.indices[q] % width, columns.sizes[q]) for q in layout(rows, columns).starts
    ]
    states = np.concatenate([*parts, np.zeros(0, int)])
    ends = np.bincount(states, minlength=width).cumsum()[:-1]
    return np.split(np.argsort(states, kind="stable"), ends)


def gram_tensor(X: Blocks, pairs: Leg) -> Blocks:
    """X^+ X of a matrix X[:, (a m)], as a tall tensor [m*, (a* a), m]. `pairs` is (a* a)."""
    assert isinstance(X.columns, Pipe)
    bond, width = X.columns.bond, X.columns.small.dimension
    rows = pipe(bond, pairs, True)
    flat = np.zeros(layout(rows, bond).size, X.dtype)
    row_of = np.zeros(rows.dimension, int)
    for indices in rows.indices.values():
        row_of[indices] = np.arange(len(indices))
    # By the state m of the bond: where its column starts, and the step from row to row.
    corner, step = np.zeros((2, bond.dimension), int)
    for q, start in layout(rows, bond).starts.items():
        corner[bond.labels == q] = start + np.arange(bond.sizes[q])
        step[bond.labels == q] = bond.sizes[q]
    for q, block in X.blocks.items():
        m, a = np.divmod(X.columns.indices[q], width)
        places = row_of[np.add.outer((m * width + a) * width, a)] * step[m] + corner[m]
        flat[places] = block.conj().T @ block
    return Blocks.of_flat(rows, bond, flat)


def by_small_state(tensor: Blocks, factors: Array) -> Blocks:
    """T[m, s, m'] times factors[s]."""
    assert isinstance(tensor.rows, Pipe)
    states = tensor.rows.indices
    blocks = {q: x * factors[states[q] % len(factors), None] for q, x in tensor.blocks.items()}
    return Blocks(tensor.rows, tensor.columns, blocks)
