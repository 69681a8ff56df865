"""Product states of low energy, from many random starts at once.

Those that repeat within 2 x 2 sites start a PEPS in each phase that may win. The others show
whether the model wants an order that no such PEPS can hold.
"""

import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple, Self

import numpy as np

from aoptools.linalg.arrays import Array, dagger, gaussian
from aoptools.linalg.lbfgs import ascend
from aoptools.models.frames import BONDS, NEIGHBOURS, Expansion, Frame

GAIN = 1e-5  # of the energy scale: less is no reason for a larger cell, or for complex numbers
_STARTS, _MOST_STARTS = 12, 100  # of a small cell: for each physical state, and in all
_LONG_STARTS, _ITERATIONS, _AT_REST = 3, 300, 1e-4
_ALIKE = 1e-2  # two valleys, in each part of their energies
_TWISTS = np.geomspace(1e-3, 0.5, 12)


class Cell(NamedTuple):
    """A pattern that repeats by (width, 0) and by (shear, height)."""

    width: int
    height: int
    shear: int = 0

    @property
    def sites(self) -> int:
        return self.width * self.height

    def site(self, x: Array, y: Array) -> Array:
        turns, y = np.divmod(y, self.height)
        return (x - self.shear * turns) % self.width * self.height + y

    @property
    def neighbours(self) -> Array:
        x, y = np.divmod(np.arange(self.sites), self.height)
        return np.array([self.site(x + dx, y + dy) for dx, dy in NEIGHBOURS])


UNIFORM, CHECKERBOARD, PLAQUETTE = Cell(1, 1), Cell(2, 1, 1), Cell(2, 2)
STRIPES = (Cell(2, 1), Cell(1, 2))
# Crystals, and rings that are long enough for most spirals.
_LONG = (
    *(Cell(*size) for n in (3, 4, 24) for size in ((n, 2), (2, n))),
    *(Cell(n, 1, shear) for n in (3, 4, 24) for shear in (1, -1)),
    Cell(3, 3),
    Cell(4, 4),
)


class Valley(NamedTuple):
    cell: Cell
    energy: float  # per site, in the energy scale
    parts: Array  # of it: that of the field, and of each bond
    levels: Array  # [x, y, S, n] on 2 x 2 sites, of each site in its mean field; n = 0 is the state

    def is_like(self, other: "Valley") -> bool:
        return bool(abs(self.parts - other.parts).max() < _ALIKE)


class _Products:
    """All starts side by side, each on a torus of its own. The value is minus their energy."""

    noise, jump = 1e-13, 0.0

    def __init__(self, terms: Expansion, neighbours: Array, vectors: Array) -> None:
        self._terms, self._neighbours = terms, neighbours
        self.vectors = vectors / np.linalg.norm(vectors, axis=1, keepdims=True)
        images = self.vectors @ terms.operators.mT
        means = np.vecdot(self.vectors, images).real.T
        pulls = [
            means[i] @ terms.couplings[x].T for x, i in zip(NEIGHBOURS, neighbours, strict=True)
        ]
        self.fields = terms.field + sum(pulls)
        self.parts = np.array([np.vecdot(means, x) for x in (terms.field, *pulls[: len(BONDS)])])
        self.value = -float(self.parts.sum())
        pull = np.einsum("na,ani->ni", self.fields, images)
        pull = pull if np.iscomplexobj(vectors) else pull.real
        self.gradient = 2 * (self.vectors * np.vecdot(self.vectors, pull)[:, None] - pull)

    def preconditioned(self, vector: Array) -> Array:
        return vector / 8

    def reach(self, direction: Array) -> float:
        return 1 / (abs(direction).max() or 1)

    def moved(self, step: Array) -> Self:
        return type(self)(self._terms, self._neighbours, self.vectors + step)


def _terms(frame: Frame) -> Expansion:
    """In the energy scale."""
    operators, field, couplings = frame.expansion(hermitian=True)
    return Expansion(
        operators, field / frame.scale, {x: w / frame.scale for x, w in couplings.items()}
    )


def _relaxed(frame: Frame, cells: Sequence[Cell], vectors: Array) -> Iterator[Valley]:
    """From these vectors on the sites of the cells. Real ones stay real."""
    terms, firsts = _terms(frame), np.cumsum([0] + [cell.sites for cell in cells])
    tables = {cell: cell.neighbours for cell in set(cells)}
    neighbours = np.hstack([tables[x] + first for x, first in zip(cells, firsts, strict=False)])
    for end in itertools.islice(ascend(_Products(terms, neighbours, vectors)), _ITERATIONS):
        if abs(end.gradient).max() < _AT_REST:
            break
    hamiltonians = np.tensordot(end.fields, terms.operators, 1)
    # The state leads the levels also where the mean field of its own sublattice disagrees.
    hamiltonians -= 1e3 * end.vectors[:, :, None] * end.vectors[:, None, :].conj()
    levels = np.linalg.eigh(hamiltonians if np.iscomplexobj(vectors) else hamiltonians.real)[1]
    generic = np.random.default_rng(0).random(levels.shape[1])  # equal states get equal phases
    levels = levels * np.sign(generic @ levels).conj()[:, None, :]
    for cell, first in zip(cells, firsts, strict=False):
        parts = end.parts[:, first : first + cell.sites].mean(axis=1)
        yield Valley(
            cell, float(parts.sum()), parts, levels[first + cell.site(*np.indices((2, 2)))]
        )


def _from_random(
    frame: Frame,
    cells: Sequence[Cell],
    starts: int,
    rng: np.random.Generator,
    kinds: Sequence[type],
) -> Iterator[Valley]:
    shape = starts * sum(cell.sites for cell in cells), len(frame.field)
    for dtype in kinds:
        yield from _relaxed(frame, [*cells] * starts, gaussian(rng, shape, dtype))


def kinds_of_state(frame: Frame) -> list[type]:
    """Those that can be the best."""
    return [float] * frame.is_real + [complex] * frame.has_imaginary_factors


def valleys(
    frame: Frame, cells: Sequence[Cell], rng: np.random.Generator, kinds: Sequence[type]
) -> list[Valley]:
    """The distinct ones, lowest first. Each is real, and in the first cell, unless that loses."""
    starts = min(_STARTS * len(frame.field), _MOST_STARTS)
    found, kept = _from_random(frame, cells, starts, rng, kinds), list[Valley]()
    for valley in sorted(
        found, key=lambda x: (cells.index(x.cell), np.iscomplexobj(x.levels), x.energy)
    ):
        # Four sublattices can take the shape of every pattern of two, and of their mixtures.
        rivals = kept if valley.cell == PLAQUETTE else filter(valley.is_like, kept)
        if all(valley.energy < x.energy - GAIN for x in rivals):
            kept.append(valley)
    return sorted(kept, key=lambda valley: valley.energy)


def _twisted(frame: Frame, valley: Valley, conserved: Sequence[Array]) -> Iterator[float]:
    """The energies of the state when it winds slowly about one of these operators."""
    x, y = np.divmod(np.arange(PLAQUETTE.sites), PLAQUETTE.height)
    for operator in conserved if not frame.is_kept_by((-1, 0), (0, -1)) else ():
        values, basis = np.linalg.eigh(operator)
        for angle, axis in itertools.product([*_TWISTS, *-_TWISTS], np.eye(2)):
            turns = [basis * np.exp(1j * angle * step * values) @ dagger(basis) for step in axis]
            if turned := frame.turned(np.array(turns)):
                vectors = valley.levels[x, y, :, 0]
                yield -_Products(_terms(turned), PLAQUETTE.neighbours, vectors).value / len(x)


def longer_order(
    frame: Frame, best: Valley, conserved: Sequence[Array], rng: np.random.Generator
) -> float:
    """By how much, in the energy scale, the best product state of a longer period is lower."""
    found = _from_random(frame, _LONG, _LONG_STARTS, rng, kinds_of_state(frame))
    return best.energy - min(*(x.energy for x in found), *_twisted(frame, best, conserved))
