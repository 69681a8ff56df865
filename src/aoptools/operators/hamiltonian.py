"""A Hamiltonian as an MPO: the limit epsilon -> 0 of the paper's row I - epsilon H, taken exactly.

Its tensors are triangular. In the channel `start` no term has begun, and in `end` one has ended.
"""

import itertools
import math
from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from aoptools.formulas.terms import Terms
from aoptools.linalg.arrays import Array
from aoptools.linalg.legs import Leg, leg
from aoptools.operators.dense import DenseRow, ShortTerms
from aoptools.operators.looping import Looping
from aoptools.operators.mpo import MPO
from aoptools.operators.row import SiteTensor
from aoptools.operators.sparse import SparseTensor
from aoptools.operators.tensor import MPOTensor

_SINGLE_ROUNDING = 100.0  # an energy with more `rounding` needs double precision
_FINISHED_SHARE = 0.1  # about a time step: finished terms act on a bond in its second order
_TAIL_END, _LONGEST_TAIL = 0.01, 6  # the share of a tail that may lie beyond its length; periods
# Terms that only pass through a tensor leave W nearly empty. A sparse W is then quicker:
_WIDE = 12  # from so many channels on,
_SPARSE = 1 / 6  # if less than this share of its entries is filled

Rows = Sequence[Sequence[SiteTensor]]  # the sites of each tensor
_Change = Callable[[Array, Leg], tuple[Array, Leg]]  # of W with a bond as its first leg


def tensor_of(row: Sequence[SiteTensor], physical: Leg, span: int = 0) -> MPOTensor:
    """Neighbouring sites in their quickest form. `span` is that of a Hamiltonian's terms."""
    if physical.group.moduli or row[0].loopings:
        return SparseTensor.of(row, physical)
    tensors, reach = [x.W for x in row], max(span - 1, 1)
    d, width = max(x.site.dimension for x in row), len(tensors[0])
    if span and reach <= len(row) and d**reach <= 2 * width:
        return ShortTerms(tensors, span)
    is_sparse = np.count_nonzero(tensors[0]) < _SPARSE * tensors[0].size
    if reach > len(row) and width >= _WIDE and is_sparse:
        return SparseTensor.of(row, physical)
    return DenseRow(tensors)


def _unfinished(W: Array, channels: Leg) -> tuple[Array, Leg]:
    """If there is no such channel, a leg keeps the first: it adds nothing."""
    kept = slice(channels.dimension > 2, -1)
    return W[kept], leg(channels.group, channels.charges[kept])


def _mostly_unfinished(W: Array, channels: Leg) -> tuple[Array, Leg]:
    W = W.copy()
    W[[0, -1]] *= _FINISHED_SHARE
    return W, channels


def _covering(lengths: Sequence[int], sites: int) -> int:
    """How many tensors of these repeating lengths it takes to cover the sites; at least one."""
    ends = itertools.accumulate(itertools.cycle(lengths))
    return next(count for count, end in enumerate(ends, 1) if end >= sites)


class Hamiltonian(MPO):
    """H = unit * (this MPO + constant), where the constant belongs to one cell.

    `unit` is the root mean square of H per site, so that tolerances mean the same for any model.
    """

    sign = 1
    start, end = 0, -1  # the channels

    def __init__(
        self,
        rows: Rows,
        physical: Sequence[Leg],
        terms: Terms,
        constant: float,
        tensors: Sequence[MPOTensor] = (),
    ) -> None:
        """The `tensors` are made from the `rows`, unless they are known."""
        super().__init__(tensors or self._tensors(rows, physical, terms.span))
        self.rows, self._physical, self._terms = rows, physical, terms
        self.unit, self.constant = terms.scale, constant
        self.fit_error = self.N * terms.missed / terms.scale  # of the energy, by its infinite sums
        lengths = [len(sites) for sites in self.shape]
        shifted = (lengths[i:] + lengths[:i] for i in range(len(lengths)))
        self.reach = max(_covering(x, terms.span - 1) for x in shifted)
        self.overhang = _covering(lengths[::-1], self._overhangs[0])
        if self.loopings:
            self.reach = max(self.reach, 2)  # also where one tensor holds a whole span
            across_a_bond = (x.amplitudes / (1 - abs(x.ratios)) for x in self.loopings)
            self.rounding = 1 + sum(float(np.sum(x**2)) for x in across_a_bond)
        self.allows_single = self.rounding < _SINGLE_ROUNDING
        self._strings: dict[tuple[Looping, int], Sequence[MPOTensor]] = {}

    def _tensors(self, rows: Rows, physical: Sequence[Leg], span: int = 0) -> list[MPOTensor]:
        return [tensor_of(row, S, span) for row, S in zip(rows, physical, strict=True)]

    @property
    def _overhangs(self) -> tuple[int, int]:
        return self._terms.overhangs

    @cached_property
    def loopings(self) -> Sequence[Looping]:
        """The channels of its infinite sums, if it has any."""
        return self.rows[0][0].loopings

    @cached_property
    def tail_length(self) -> int:
        """The tensors beyond the `overhang` that hold most of its infinite sums, up to a limit."""
        ratios = abs(np.concatenate([x.ratios for x in self.loopings]))
        weights = np.concatenate([x.amplitudes for x in self.loopings]) ** 2 / (1 - ratios)
        beyond = weights @ ratios[:, None] ** np.arange(1, _LONGEST_TAIL + 1)
        periods = np.count_nonzero(beyond > _TAIL_END * weights.sum())
        return math.ceil(periods * self._terms.period * len(self.tensors) / self.N)

    @property
    def passes(self) -> tuple[int, int]:
        """The cells that the heads of tails take to arrive, and that their feet take after that."""
        heads, feet = (math.ceil((x - self._terms.period) / self.N) for x in self._overhangs)
        return 1 + heads, feet

    def string(self, looping: Looping, count: int) -> Sequence[MPOTensor]:
        """The tensors that carry this many looping channels across a cell, without their ratios."""
        if (looping, count) not in self._strings:
            channels = leg(self._physical[0].group, [looping.charge] * count)
            Ws = itertools.cycle(np.multiply.outer(np.eye(count), x) for x in looping.string)
            rows = [
                [SiteTensor(next(Ws), channels, channels, x.site, x.loopings) for x in row]
                for row in self.rows
            ]
            self._strings[looping, count] = self._tensors(rows, self._physical)
        return self._strings[looping, count]

    @cached_property
    def mirrored(self) -> "Hamiltonian":
        tensors = [W.mirrored for W in reversed(self.tensors)]
        kind = Hamiltonian if isinstance(self, _Mirrored) else _Mirrored
        return kind(self.rows, self._physical, self._terms, self.constant, tensors)

    def _with_far_bond(self, change: _Change) -> Sequence[MPOTensor]:
        """The tensors, with their bond a' changed."""
        rows = []
        for *others, last in self.rows:
            W, after = change(last.W.swapaxes(0, 1), last.after)
            rows.append([*others, last._replace(W=W.swapaxes(0, 1), after=after)])
        return self._tensors(rows, self._physical)

    @cached_property
    def crossing(self) -> Sequence[MPOTensor]:
        return self._with_far_bond(_unfinished)

    @cached_property
    def mostly_crossing(self) -> Sequence[MPOTensor]:
        """`crossing`, with a share of the terms that have ended."""
        return self._with_far_bond(_mostly_unfinished)


class _Mirrored(Hamiltonian):
    """It keeps the original's `rows`, and mirrors each tensor that it makes of them."""

    start, end = -1, 0

    def _tensors(self, rows: Rows, physical: Sequence[Leg], span: int = 0) -> list[MPOTensor]:
        return [W.mirrored for W in reversed(super()._tensors(rows, physical, span))]

    @property
    def _overhangs(self) -> tuple[int, int]:
        return self._terms.overhangs[::-1]

    @cached_property
    def loopings(self) -> Sequence[Looping]:
        return [x.transposed for x in self.rows[0][0].loopings]

    def _with_far_bond(self, change: _Change) -> Sequence[MPOTensor]:
        rows = []
        for first, *others in self.rows:
            W, before = change(first.W, first.before)
            rows.append([first._replace(W=W, before=before), *others])
        return self._tensors(rows, self._physical)
