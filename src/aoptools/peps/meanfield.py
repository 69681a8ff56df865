"""Product states of low energy, from many random starts at once.

Those that repeat within 2 x 2 sites start a PEPS in each phase that may win. Quantum fluctuations
can hold up a phase that mean field lets slide, so some starts are also rewarded for the pairs of
excitations that their bonds create, as in second-order perturbation theory.

`search/chains/meanfield.py` needs only the MPO, and a few rough steps. This needs the bonds for
its reward, and converged states for their symmetry.
"""

import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple, Self

import numpy as np

from aoptools.linalg.arrays import Array, gaussian
from aoptools.linalg.lbfgs import ascend
from aoptools.models.frames import BONDS, NEIGHBOURS, Expansion, Frame

GAIN = 1e-5  # of the energy scale: less is no reason for a larger cell, or for complex numbers
_STARTS, _MOST_STARTS = 12, 100  # of a cell: for each physical state, and in all
_ITERATIONS, _AT_REST = 300, 1e-4
_REWARD = 0.6  # the size of the couplings over the cost of a pair; generous, for the race decides
_ALIKE = 2e-2  # two minima, in each part of their energies
_NEAR = 0.85  # the least overlap on each site of two states in one phase


class Pattern(NamedTuple):
    """A pattern that repeats by (width, 0) and by (shear, height)."""

    width: int
    height: int
    shear: int = 0

    @property
    def sites(self) -> int:
        return self.width * self.height

    def site(self, x: Array, y: Array) -> Array:
        rounds, y = np.divmod(y, self.height)
        return (x - self.shear * rounds) % self.width * self.height + y

    @property
    def neighbours(self) -> Array:
        x, y = np.divmod(np.arange(self.sites), self.height)
        return np.array([self.site(x + dx, y + dy) for dx, dy in NEIGHBOURS])


UNIFORM, CHECKERBOARD, PLAQUETTE = Pattern(1, 1), Pattern(2, 1, 1), Pattern(2, 2)
STRIPES = (Pattern(2, 1), Pattern(1, 2))


class MeanField(NamedTuple):
    """Its energies are per site, in the energy scale."""

    cell: Pattern
    energy: float
    outlook: float  # with the reward for fluctuations
    parts: Array  # of the energy: that of the field, and of each bond
    levels: Array  # [x, y, S, n] on 2 x 2 sites, of each site in its mean field; n = 0 is the state

    def is_like(self, other: "MeanField") -> bool:
        return bool(abs(self.parts - other.parts).max() < _ALIKE)


class _Products:
    """All starts side by side, each on a torus of its own. The value is minus their energy."""

    noise, jump = 1e-13, 0.0

    def __init__(
        self, terms: Expansion, neighbours: Array, vectors: Array, reward: float = 0.0
    ) -> None:
        self._terms, self._neighbours, self._reward = terms, neighbours, reward
        self.vectors = vectors / np.linalg.norm(vectors, axis=1, keepdims=True)
        images = (self.vectors @ terms.operators.mT).swapaxes(0, 1)  # [site, operator, S]
        means = np.vecdot(self.vectors[:, None], images).real
        bonds = [(terms.couplings[x], i) for x, i in zip(NEIGHBOURS, neighbours, strict=True)]
        pulls = [means[i] @ weights.T for weights, i in bonds]
        self.fields = terms.field + sum(pulls)
        self.parts = np.array([np.vecdot(means, x) for x in (terms.field, *pulls[: len(BONDS)])])
        self.energies, pull = self.parts.sum(axis=0), (self.fields[:, None] @ images)[:, 0]
        if reward:
            excited = images - means[:, :, None] * self.vectors[:, None]
            spread = excited.conj() @ excited.mT
            felt = np.sum([w @ spread[i] @ w.T for w, i in bonds], axis=0)
            self.energies -= reward / 2 * (felt * spread).sum(axis=(1, 2)).real
            pairs = felt @ excited
            again = np.tensordot(pairs, terms.operators, ((1, 2), (0, 2)))
            pull -= reward * (again - (means[:, None] @ pairs)[:, 0])
        pull = pull if np.iscomplexobj(vectors) else pull.real
        self.value = -float(self.energies.sum())
        self.gradient = 2 * (self.vectors * np.vecdot(self.vectors, pull)[:, None] - pull)

    def preconditioned(self, vector: Array) -> Array:
        return vector / 8

    def reach(self, direction: Array) -> float:
        return 1 / (abs(direction).max() or 1)

    def moved(self, step: Array) -> Self:
        return type(self)(self._terms, self._neighbours, self.vectors + step, self._reward)

    def with_reward(self, reward: float) -> Self:
        return type(self)(self._terms, self._neighbours, self.vectors, reward)

    def relaxed(self) -> Self:
        """Real vectors stay real."""
        for end in itertools.islice(ascend(self), _ITERATIONS):
            if abs(end.gradient).max() < _AT_REST:
                break
        return end

    @property
    def levels(self) -> Array:
        """The state leads them also where its own mean field disagrees."""
        vectors, hamiltonians = self.vectors, np.tensordot(self.fields, self._terms.operators, 1)
        hamiltonians -= 1e6 * vectors[:, :, None] * vectors[:, None, :].conj()
        levels = np.linalg.eigh(hamiltonians if np.iscomplexobj(vectors) else hamiltonians.real)[1]
        generic = np.random.default_rng(0).random(levels.shape[1])  # equal states get equal phases
        return levels * np.sign(generic @ levels).conj()[:, None, :]


def scaled_terms(frame: Frame) -> Expansion:
    operators, field, couplings = frame.expansion(hermitian=True)
    couplings = {neighbour: weights / frame.scale for neighbour, weights in couplings.items()}
    return Expansion(operators, field / frame.scale, couplings)


def descended(
    frame: Frame,
    cells: Sequence[Pattern],
    dtype: type,
    rng: np.random.Generator,
    reward: bool = False,
) -> Iterator[MeanField]:
    """One from a random start in each cell. With the `reward`, also where that alone holds it."""
    terms, sizes = scaled_terms(frame), np.array([cell.sites for cell in cells])
    firsts, tables = np.cumsum(sizes) - sizes, {cell: cell.neighbours for cell in set(cells)}
    neighbours = np.hstack([tables[x] + first for x, first in zip(cells, firsts, strict=True)])
    start = _Products(terms, neighbours, gaussian(rng, (sum(sizes), len(frame.field)), dtype))
    strength = _REWARD * frame.scale / (frame.coupling_scale or frame.scale)
    start = start.with_reward(strength).relaxed().with_reward(0) if reward else start
    end = start.relaxed()
    overlaps = np.minimum.reduceat(abs(np.vecdot(start.vectors, end.vectors)), firsts)
    is_held = reward & (overlaps < _NEAR)
    vectors = np.where(np.repeat(is_held, sizes)[:, None], start.vectors, end.vectors)
    end = _Products(terms, neighbours, vectors, strength)
    rows, levels = np.vstack([end.energies, end.parts]), end.levels
    means = np.add.reduceat(rows, firsts, axis=1) / sizes
    if frame.isotropic:  # so that a state is like its image in the diagonal
        means[2:4].sort(axis=0)
    for cell, first, (outlook, *parts) in zip(cells, firsts, means.T, strict=True):
        own = levels[first + cell.site(*np.indices((2, 2)))]
        yield MeanField(cell, float(sum(parts)), float(outlook), np.array(parts), own)


def count_of_starts(states: int) -> int:
    """Mean field can have a minimum for each physical state, and no later stage leaves it."""
    return min(_STARTS * states, _MOST_STARTS)


def kinds_of_state(frame: Frame) -> list[type]:
    """Those that can be the best."""
    return [float] * frame.is_real + [complex] * frame.has_imaginary_factors


def minima(
    frame: Frame,
    cells: Sequence[Pattern],
    rng: np.random.Generator,
    kinds: Sequence[type],
    rewards: Sequence[bool] = (False, True),
) -> list[MeanField]:
    """The distinct ones, lowest first. Each is real, and in the first cell, unless that loses."""
    starts, kept = [*cells] * count_of_starts(len(frame.field)), list[MeanField]()
    ways = itertools.product(kinds, rewards)
    found = [x for dtype, reward in ways for x in descended(frame, starts, dtype, rng, reward)]
    found.sort(key=lambda x: (cells.index(x.cell), np.iscomplexobj(x.levels), x.energy))
    for minimum in found:
        is_new = all(minimum.energy < x.energy - GAIN for x in filter(minimum.is_like, kept))
        # Four sublattices can take the shape of every pattern of two, and of their mixtures.
        is_best = all(minimum.energy < x.energy - GAIN for x in kept)
        is_close = all(minimum.outlook < x.outlook + _ALIKE for x in kept)
        if is_new and (minimum.cell != PLAQUETTE or is_best or is_close):
            kept.append(minimum)
    return sorted(kept, key=lambda minimum: minimum.energy)
