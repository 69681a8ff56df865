"""The legs of block-sparse tensors, and the abelian charges that they carry.

All the charges of a state make one integer, its label. Outside this package a label is only
compared, used as a key, or handed to its `Group`. The neutral one is 0.

Equal legs are one object, so that they key caches at no cost.
"""

import functools
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from aoptools.errors import InputError
from aoptools.linalg.arrays import Array

_CACHED = 2048
_HEADROOM = 4  # so many labels can be added before their sum is checked


class Group(NamedTuple):
    """A product of groups Z_n, where n = 0 stands for U(1). Its methods take arrays too."""

    moduli: tuple[int, ...] = ()

    @property
    def _bits(self) -> int:
        """Of each charge."""
        return 62 // max(len(self.moduli), 2)

    def label(self, counts: Array | Sequence[int]) -> Any:
        """From counts[..., charge]."""
        self._check_range(counts := np.asarray(counts, int))
        return self._wrapped(counts @ (1 << self._bits * np.arange(len(self.moduli))))

    def counts(self, label: Any) -> Array:
        """Undo `label`."""
        return self._count(np.asarray(label)[..., None], np.arange(len(self.moduli)))

    def _count(self, label: Any, charge: Any) -> Any:
        bits = self._bits
        half = 1 << bits - 1
        raised = label + sum(half << bits * i for i in range(len(self.moduli)))
        return (raised >> bits * charge) % (2 * half) - half

    def add(self, *labels: Any) -> Any:
        return self._wrapped(sum(labels))

    def subtract(self, first: Any, second: Any) -> Any:
        return self._wrapped(first - second)

    def _wrapped(self, label: Any) -> Any:
        """Labels add like integers, except that a Z_n charge has to be taken modulo n."""
        for i, n in enumerate(self.moduli):
            if n:
                label = label - (self._count(label, i) // n * n << self._bits * i)
        return label if isinstance(label, np.ndarray) and label.ndim else int(label)

    def _check_range(self, counts: Array) -> None:
        limit = (1 << self._bits - 1) // _HEADROOM
        if abs(counts).max(initial=0) >= limit:
            raise InputError(
                f"With {len(self.moduli)} conserved charges, each must stay below {limit} steps. "
                "Fix fewer of them, or use conserve=False."
            )


NO_CHARGES = Group()


class Leg:
    """A small leg, whose states each have a charge, in any order."""

    def __init__(self, group: Group, charges: tuple[int, ...]) -> None:
        self.group, self.charges, self.dimension = group, np.array(charges), len(charges)
        self.counts = Counter(charges)  # in the order of first appearance

    @functools.cached_property
    def dual(self) -> "Leg":
        return leg(self.group, -self.charges)

    @functools.cached_property
    def changes(self) -> Array:
        """By [out, in]: the charge that this entry of an operator adds."""
        return self.group.subtract(self.charges[:, None], self.charges)

    @functools.cached_property
    def places(self) -> tuple[Array, Array]:
        """For each state, the place of its charge in `counts`, and its rank among its equals."""
        same = self.charges[:, None] == np.array(list(self.counts))
        return same.argmax(axis=1), same.cumsum(axis=0)[same] - 1


class Space:
    """A large leg: its states are sorted into sectors, one for each charge."""

    def __init__(self, group: Group, sizes: Iterable[tuple[int, int]]) -> None:
        self.group, self.sizes = group, dict(sizes)
        self.dimension = sum(self.sizes.values())

    @functools.cached_property
    def table(self) -> Array:
        """The charges, rising, and below them the sizes."""
        return np.array([list(self.sizes), list(self.sizes.values())], int)

    @property
    def has_charges(self) -> bool:
        return bool(self.group.moduli)

    @property
    def labels(self) -> Array:
        """The charge of each state."""
        return np.repeat(*self.table)

    def shifted(self, charge: int) -> "Space":
        return space(self.group, {self.group.add(q, charge): n for q, n in self.sizes.items()})

    def lowered(self, charge: int) -> "Space":
        return self.shifted(-charge)

    def find(self, charges: Array) -> Array:
        """The number of each charge's sector, or -1."""
        known = self.table[0]
        places = known.searchsorted(charges)
        return np.where(known.take(places, mode="clip") == charges, places, -1)


class Pipe(Space):
    """A bond and a small leg as one: (m s) with q(m) + q(s), or (s m) with q(m) - q(s).

    A sector is a run of chunks, one for each charge of the small leg, and each in C order.
    Without charges that is the order of a reshape.
    """

    def __init__(self, bond: Space, small: Leg, bond_first: bool) -> None:
        self.bond, self.small, self.bond_first = bond, small, bond_first
        steps = np.array(list(small.counts)) * (1 if bond_first else -1)
        self._totals = bond.group.add(bond.table[0][:, None], steps)  # [sector, chunk]
        if len(bond.group.moduli) > 2:  # fewer have more room than any bond has states
            bond.group._check_range(bond.group.counts(self._totals))
        self._counts = np.array(list(small.counts.values()))
        sizes: dict[int, int] = {}
        for total, size in zip(
            *(x.ravel().tolist() for x in (self._totals, self._chunks)), strict=True
        ):
            sizes[total] = sizes.get(total, 0) + size
        super().__init__(bond.group, sorted(sizes.items()))

    @property
    def _chunks(self) -> Array:
        return self.bond.table[1][:, None] * self._counts

    @functools.cached_property
    def chunks(self) -> dict[int, list[tuple[int, slice]]]:
        """By sector of the bond, for each charge of the small leg: the sector, and the place."""
        filled = dict.fromkeys(self.sizes, 0)
        found: dict[int, list[tuple[int, slice]]] = {q: [] for q in self.bond.sizes}
        for totals, count in zip(self._totals.T.tolist(), self.small.counts.values(), strict=True):
            for total, (q, size) in zip(totals, self.bond.sizes.items(), strict=True):
                start = filled[total]
                filled[total] = start + size * count
                found[q].append((total, slice(start, filled[total])))
        return found

    @functools.cached_property
    def addresses(self) -> tuple[Array, Array, Array]:
        """By [sector of the bond, small state]: the sector, the first place, and the step."""
        sector, chunk = self.table[0].searchsorted(self._totals), np.arange(len(self._counts))
        filled = np.zeros((len(self.sizes), len(chunk)), int)
        filled[sector, chunk] = self._chunks
        (group, rank), starts = self.small.places, filled.cumsum(axis=1) - filled
        first = starts[sector, chunk][:, group]
        if self.bond_first:
            return sector[:, group], first + rank, self._counts[group] + 0 * first
        return sector[:, group], first + rank * self.bond.table[1][:, None], 1 + 0 * first

    @functools.cached_property
    def indices(self) -> dict[int, Array]:
        """For each sector, where its states lie in the dense leg (m s)."""
        sectors, first, steps = (x.repeat(self.bond.table[1], axis=0) for x in self.addresses)
        within = np.concatenate([np.arange(size) for size in self.bond.sizes.values()])
        order = np.lexsort(((first + steps * within[:, None]).ravel(), sectors.ravel()))
        return dict(zip(self.sizes, np.split(order, self.table[1].cumsum()[:-1]), strict=True))

    def spread(self, values: Array) -> dict[int, Array]:
        """From a value for each state of the bond: for each sector, that of each of its states."""
        sizes, ends = self.bond.table[1], self.table[1].cumsum()
        sectors, first, steps = self.addresses
        places = (ends - self.table[1])[sectors] + first - steps * (sizes.cumsum() - sizes)[:, None]
        states, flat = np.arange(len(values))[:, None], np.empty(self.dimension, values.dtype)
        flat[places.repeat(sizes, 0) + steps.repeat(sizes, 0) * states] = values[:, None]
        return {
            q: flat[end - n : end]
            for (q, n), end in zip(self.sizes.items(), ends.tolist(), strict=True)
        }


_leg = functools.lru_cache(_CACHED)(Leg)
_space = functools.lru_cache(_CACHED)(Space)
pipe = functools.lru_cache(_CACHED)(Pipe)


def leg(group: Group, charges: Array | Sequence[int]) -> Leg:
    return _leg(group, tuple(group.add(np.asarray(charges)).tolist()))


def fused_leg(legs: Sequence[Leg], offset: int = 0) -> Leg:
    """The first leg slowest, and every charge less `offset`."""
    charges = np.array([-offset])
    for part in legs:
        charges = (charges[:, None] + part.charges).ravel()
    group = legs[0].group
    return leg(group, group.label(group.counts(charges)))


def purified_leg(site: Leg) -> Leg:
    """With an ancilla as its faster factor. That holds the opposite charge of the same state."""
    return fused_leg([site, site.dual])


def space(group: Group, sizes: Mapping[int, int]) -> Space:
    return _space(group, tuple(sorted((int(q), int(n)) for q, n in sizes.items() if n)))


def plain_leg(dimension: int) -> Leg:
    return _leg(NO_CHARGES, (0,) * dimension)


def plain_space(dimension: int) -> Space:
    return _space(NO_CHARGES, ((0, dimension),))


class Layout:
    """Where each block of a block-diagonal matrix lies in a flat array."""

    def __init__(self, rows: Space, columns: Space) -> None:
        self.rows, self.columns, self.size = rows, columns, 0
        self.starts: dict[int, int] = {}
        for charge, height in rows.sizes.items():
            if width := columns.sizes.get(charge):
                self.starts[charge] = self.size
                self.size += height * width

    def views(self, flat: Array) -> dict[int, Array]:
        heights, widths = self.rows.sizes, self.columns.sizes
        if len(self.starts) == 1:  # without charges, this is called more than anything else
            (q,) = self.starts
            return {q: flat.reshape(heights[q], widths[q])}
        return {
            q: flat[start : start + heights[q] * widths[q]].reshape(-1, widths[q])
            for q, start in self.starts.items()
        }

    @functools.cached_property
    def corners(self) -> Array:
        """By sector of the rows: where its block starts, and below that the block's width."""
        columns = (self.starts, self.columns.sizes)
        return np.array([[x.get(q, 0) for q in self.rows.sizes] for x in columns], int)


layout = functools.lru_cache(_CACHED)(Layout)
