"""Block-diagonal matrices. A tensor without charges is the case of one block.

A tensor T[m, s, m'] with q(m) + q(s) = q(m') is such a matrix in two ways:

    tall  [(m s), m']       wide  [m, (s m')]

Tensors are kept tall; `moves` turns one form into the other.
"""

import itertools
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from aoptools.linalg import factor
from aoptools.linalg.arrays import Array, gaussian, norm
from aoptools.linalg.legs import (
    Layout,
    Leg,
    Pipe,
    Space,
    layout,
    pipe,
    plain_leg,
    plain_space,
    space,
)

Values = dict[int, Array]  # the diagonal of each block
_FLOOR = 1e-3  # of a cutoff


class Blocks:
    """It has a block for every charge that its rows and columns share.

    One that comes from a flat array keeps that. Its blocks are views, which are made on demand.
    """

    __slots__ = ("_blocks", "_flat", "columns", "rows")
    __array_ufunc__ = None  # so that a NumPy number leaves a product to this class

    def __init__(
        self,
        rows: Space,
        columns: Space,
        blocks: dict[int, Array] | None,
        flat: Array | None = None,
    ) -> None:
        self.rows, self.columns, self._blocks, self._flat = rows, columns, blocks, flat

    def __reduce__(self) -> tuple[Any, ...]:
        """For pickles and copies, whose blocks would no longer be views."""
        return Blocks, (self.rows, self.columns, self.blocks)

    @classmethod
    def of_flat(cls, rows: Space, columns: Space, flat: Array) -> "Blocks":
        return cls(rows, columns, None, flat)

    @classmethod
    def zeros(cls, rows: Space, columns: Space, dtype: Any = float) -> "Blocks":
        return cls.of_flat(rows, columns, np.zeros(layout(rows, columns).size, dtype))

    @classmethod
    def random(cls, rows: Space, columns: Space, rng: np.random.Generator, dtype: Any) -> "Blocks":
        noise = gaussian(rng, (layout(rows, columns).size,), dtype)
        return cls.of_flat(rows, columns, noise.astype(dtype))

    @classmethod
    def diagonal(cls, bond: Space, values: Values) -> "Blocks":
        return cls(bond, bond, {q: np.diag(values[q]) for q in bond.sizes})

    @classmethod
    def identity(cls, rows: Space, columns: Space | None = None) -> "Blocks":
        """Between unequal spaces, it keeps the first states of each sector."""
        columns = columns or rows
        charges = layout(rows, columns).starts
        return cls(rows, columns, {q: np.eye(rows.sizes[q], columns.sizes[q]) for q in charges})

    @classmethod
    def plain(cls, array: Array) -> "Blocks":
        """A dense matrix or tensor, without charges."""
        rows, columns = plain_space(len(array)), plain_space(array.shape[-1])
        if array.ndim == 3:
            rows = pipe(rows, plain_leg(array.shape[1]), True)
        return cls(rows, columns, {0: array.reshape(rows.dimension, -1)})

    @classmethod
    def of_dense(cls, array: Array, left: Space, small: Leg, right: Space) -> "Blocks":
        """The entries of array[m, s, m'] that the charges allow."""
        rows, matrix = pipe(left, small, True), array.reshape(-1, right.dimension)
        parts = _parts(right)
        blocks = {q: matrix[rows.indices[q], parts[q]] for q in layout(rows, right).starts}
        return cls(rows, right, blocks)

    def dense(self) -> Array:
        """As an array [m, m'], or [m, s, m'] if it is tall. Without charges, it is a view."""
        rows, matrix = self.rows, self.blocks.get(0)
        if rows.group.moduli or matrix is None:
            matrix = np.zeros((rows.dimension, self.columns.dimension), self.dtype)
            down = rows.indices if isinstance(rows, Pipe) else _parts(rows)
            across = _parts(self.columns)
            for q, block in self.blocks.items():
                matrix[down[q], across[q]] = block
        if isinstance(rows, Pipe):
            return matrix.reshape(rows.bond.dimension, rows.small.dimension, -1)
        return matrix

    @property
    def legs(self) -> tuple[Space, Leg, Space]:
        """Of a tall tensor."""
        assert isinstance(self.rows, Pipe)
        return self.rows.bond, self.rows.small, self.columns

    @property
    def layout(self) -> Layout:
        return layout(self.rows, self.columns)

    @property
    def blocks(self) -> dict[int, Array]:
        if self._blocks is None:
            self._blocks = self.layout.views(self.flat)
        return self._blocks

    @property
    def dtype(self) -> np.dtype:
        if self._flat is not None and self._flat.size:
            return self._flat.dtype
        if len(self.blocks) == 1:
            (block,) = self.blocks.values()
            return block.dtype
        return np.result_type(np.float32, *{block.dtype for block in self.blocks.values()})

    @property
    def flat(self) -> Array:
        if self._flat is not None:
            return self._flat
        if len(self.blocks) == 1:
            (block,) = self.blocks.values()
            return block.ravel()
        return np.concatenate([*self.blocks.values()] or [np.zeros(0)], axis=None)

    def like(self, flat: Array) -> "Blocks":
        return Blocks(self.rows, self.columns, None, flat)

    def applied(self, function: Callable[[Array], Array]) -> "Blocks":
        """The image under a map of flat arrays that keeps the legs."""
        return self.like(function(self.flat))

    def mapped(self, function: Callable[[Array], Array]) -> "Blocks":
        return Blocks(self.rows, self.columns, {q: function(x) for q, x in self.blocks.items()})

    def astype(self, dtype: Any) -> "Blocks":
        return self if self.dtype == dtype else self.like(self.flat.astype(dtype))

    def conj(self) -> "Blocks":
        return self.like(self.flat.conj())

    @property
    def T(self) -> "Blocks":
        return Blocks(self.columns, self.rows, {q: x.T for q, x in self.blocks.items()})

    @property
    def H(self) -> "Blocks":
        return Blocks(self.columns, self.rows, {q: x.conj().T for q, x in self.blocks.items()})

    def __matmul__(self, other: "Blocks") -> "Blocks":
        left, right, blocks = self.blocks, other.blocks, {}
        for q in layout(self.rows, other.columns).starts:
            if q in left:
                blocks[q] = left[q].dot(right[q])
            else:
                known = [*blocks.values()][:1] or [self.dtype, other.dtype]
                shape = self.rows.sizes[q], other.columns.sizes[q]
                blocks[q] = np.zeros(shape, np.result_type(*known))
        return Blocks(self.rows, other.columns, blocks)

    def __add__(self, other: "Blocks") -> "Blocks":
        return self.like(self.flat + other.flat)

    def __sub__(self, other: "Blocks") -> "Blocks":
        return self.like(self.flat - other.flat)

    def __rmul__(self, number: complex) -> "Blocks":
        return self.like(number * self.flat)

    def vdot(self, other: "Blocks") -> Any:
        return np.vdot(self.flat, other.flat)

    def norm(self) -> float:
        return norm(self.flat)

    def normalised(self) -> "Blocks":
        flat = self.flat
        return self.like(1 / norm(flat) * flat)

    def scaled(self, values: Values) -> "Blocks":
        """Times a diagonal matrix on the right."""
        return Blocks(self.rows, self.columns, {q: x * values[q] for q, x in self.blocks.items()})

    def outside(self, isometry: "Blocks") -> "Blocks":
        """The part of the columns that is orthogonal to those of the isometry."""
        blocks, inside = dict(self.blocks), isometry.blocks
        for q in blocks.keys() & inside.keys():
            blocks[q] = blocks[q] - inside[q].dot(inside[q].conj().T.dot(blocks[q]))
        return Blocks(self.rows, self.columns, blocks)

    def complement(self) -> "Blocks":
        """Of an isometry: the isometry that spans all that it does not."""
        blocks = {}
        for q, size in self.rows.sizes.items():
            own = self.blocks.get(q, np.zeros((size, 0), self.dtype))
            blocks[q] = np.linalg.qr(own, "complete")[0][:, own.shape[1] :]
        columns = space(self.rows.group, {q: x.shape[1] for q, x in blocks.items()})
        return Blocks(self.rows, columns, {q: blocks[q] for q in columns.sizes})

    def padded(self, rows: Space, columns: Space) -> "Blocks":
        """`resized` on both sides of a matrix."""
        return self.T.resized(rows).T.resized(columns)

    def resized(self, columns: Space) -> "Blocks":
        """The first columns of each sector, padded with zeros."""
        if columns is self.columns:
            return self
        result = Blocks.zeros(self.rows, columns, self.dtype)
        old, new = self.blocks, result.blocks
        for q in old.keys() & new.keys():
            shared = min(self.columns.sizes[q], columns.sizes[q])
            new[q][:, :shared] = old[q][:, :shared]
        return result

    def sheet(self, state: int) -> "Blocks":
        """T[:, state, :] of a tall tensor, as a view. The state must be neutral."""
        left, small, right = self.legs
        if not left.group.moduli:
            return Blocks(
                left, right, {0: self.blocks[0][state % small.dimension :: small.dimension]}
            )
        assert isinstance(self.rows, Pipe)
        _, first, steps = (x[:, state].tolist() for x in self.rows.addresses)
        runs = zip(left.sizes.items(), first, steps, strict=True)
        blocks = {q: self.blocks[q][i : i + k * n : k] for (q, n), i, k in runs if q in self.blocks}
        return Blocks(left, right, blocks)

    def assign(self, other: "Blocks | None") -> None:
        """Overwrite the entries; None stands for zeros."""
        for q, block in self.blocks.items():
            block[...] = 0 if other is None else other.blocks[q]

    def polar(self) -> "Blocks":
        return self.mapped(factor.polar)

    def qr(self) -> tuple["Blocks", "Blocks"]:
        parts = {q: factor.positive_qr(x) for q, x in self.blocks.items()}
        inner = space(self.rows.group, {q: len(r) for q, (_, r) in parts.items()})
        return (
            Blocks(self.rows, inner, {q: x[0] for q, x in parts.items()}),
            Blocks(inner, self.columns, {q: x[1] for q, x in parts.items()}),
        )

    def eigh(self) -> tuple[Values, "Blocks"]:
        parts = {q: np.linalg.eigh(x) for q, x in self.blocks.items()}
        vectors = Blocks(self.rows, self.columns, {q: x[1] for q, x in parts.items()})
        return {q: x[0] for q, x in parts.items()}, vectors

    def singular_values(self) -> Values:
        return {q: factor.singular_values(x) for q, x in self.blocks.items()}

    def svd(self) -> tuple["Blocks", Values, "Blocks"]:
        parts = {q: factor.svd(x) for q, x in self.blocks.items()}
        inner = space(self.rows.group, {q: len(s) for q, (_, s, _) in parts.items()})
        return (
            Blocks(self.rows, inner, {q: x[0] for q, x in parts.items()}),
            {q: x[1] for q, x in parts.items()},
            Blocks(inner, self.columns, {q: x[2] for q, x in parts.items()}),
        )


def _parts(bond: Space) -> dict[int, slice]:
    ends = itertools.accumulate(bond.sizes.values())
    return {q: slice(end - n, end) for (q, n), end in zip(bond.sizes.items(), ends, strict=True)}


def joined(tensors: Iterable[Blocks]) -> Array:
    return np.concatenate([x.flat for x in tensors if x.layout.size])


def split(flat: Array, like: Sequence[Blocks]) -> list[Blocks]:
    """Undo `joined`."""
    ends = itertools.accumulate(x.layout.size for x in like)
    return [x.like(flat[end - x.layout.size : end]) for x, end in zip(like, ends, strict=True)]


def concatenated(values: Values) -> Array:
    """In the order of the bond's states."""
    return np.concatenate([*values.values()])


def falling(values: Values) -> Array:
    parts = list(values.values())
    return parts[0] if len(parts) == 1 else np.sort(np.concatenate(parts))[::-1]


def largest(values: Mapping[int, Array], count: int, cutoff: float = 0.0) -> dict[int, int]:
    """How many of the `count` largest values lie in each sector; none below `cutoff` count."""
    merged = np.concatenate([*values.values(), np.zeros(0)])
    sectors = np.repeat(np.arange(len(values)), [len(x) for x in values.values()])
    kept = np.argsort(-merged, kind="stable")[: min(count, np.count_nonzero(merged >= cutoff))]
    return dict(
        zip(values, np.bincount(sectors[kept], minlength=len(values)).tolist(), strict=True)
    )


class Cut(NamedTuple):
    """Which Schmidt values a bond keeps."""

    cutoff: float
    chi: int
    least: int = 0  # so many are kept down to a `floor`

    @property
    def floor(self) -> float:
        return _FLOOR * self.cutoff if self.least else self.cutoff

    def kept(self, values: Values) -> dict[int, int]:
        """How many in each sector."""
        counts = largest(values, self.chi, self.cutoff)
        least = min(self.least, self.chi)
        return counts if sum(counts.values()) >= least else largest(values, least, self.floor)


def largest_dropped(values: Values, kept: Space) -> float:
    """Of falling values, beyond the first states of each sector. Zero if there is none."""
    beyond = (x[kept.sizes.get(q, 0) :] for q, x in values.items())
    return max((float(x[0]) for x in beyond if x.size), default=0.0)
