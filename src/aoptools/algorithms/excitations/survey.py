"""Rough bands over the whole zone, and the continua that several of their particles span."""

import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property

import numpy as np

from aoptools.algorithms.excitations.minima import FINE, minima
from aoptools.algorithms.excitations.sectors import NO_CHANGE, Label
from aoptools.algorithms.excitations.single import LEVEL_ERROR
from aoptools.algorithms.excitations.species import Bands, Species
from aoptools.algorithms.excitations.symmetries import Symmetries
from aoptools.linalg.arrays import Array

_TOL = 2e-2
_FLOOR = 5e-3  # of the error of a level, from that tolerance and from the spline
_CLEAR = 0.05  # a slack below this share of the gap needs no second look
_MOMENTA = (16, 8)  # that are solved for each period; fewer for each single ky
_LEAST = 6  # of them, in all
_CLOSING = 0.7  # a gap that falls by this factor when chi doubles is taken to close


def at(levels: Array, K: float) -> float:
    """Of a band or an edge on the fine grid."""
    if not np.isfinite(levels).all():
        return math.inf
    return float(np.interp(K * FINE / (2 * math.pi), range(FINE), levels, period=FINE))


def _spline(values: Array) -> Array:
    """The periodic cubic spline through evenly spaced values, on the fine grid.

    Importing SciPy's would take longer than most surveys.
    """
    count = len(values)

    def bells(places: Array) -> Array:
        """Six times the B-spline around each value, at these places."""
        distance = abs((places[:, None] - np.arange(count) + count / 2) % count - count / 2)
        return np.maximum(2 - distance, 0) ** 3 - 4 * np.maximum(1 - distance, 0) ** 3

    weights = np.linalg.solve(bells(np.arange(count)), values)
    return bells(np.arange(FINE) * count / FINE) @ weights


def _refined(levels: Array) -> Array:
    """The square of a band is smooth even where its gap closes."""
    floor = min(levels.min(), 0)
    return floor + np.sqrt(np.maximum(_spline((levels - floor) ** 2), 0))


def _paired(first: Array, second: Array) -> Array:
    """The least energy of two particles, by their total [ny, K]."""
    partners = (np.arange(FINE)[:, None] - np.arange(FINE)) % FINE
    sums = [
        (row + np.roll(second, ny, axis=0)[:, partners]).min(axis=-1)
        for ny, row in enumerate(first)
    ]
    return np.min(sums, axis=0)


def _scanned(bands: Bands, species: Species) -> Array:
    band, supercell = bands.band(species), bands.ground.supercell
    per_period = _MOMENTA[species.ny is not None]
    half = max(_LEAST, per_period * supercell.terms.period // supercell.N) // 2
    momenta = math.pi / half * np.arange(half + 1 if band.is_even else 2 * half)
    levels = np.array([band.lowest(K).energies.min(initial=math.inf) for K in momenta])
    levels = np.append(levels, levels[-2:0:-1]) if band.is_even else levels
    return _refined(levels) if np.isfinite(levels).all() else np.full(FINE, math.inf)


def _lowest(bands: Bands, species: Species) -> Array:
    species, known = bands.resolved(species), bands.symmetries.scanned
    if (key := bands.key(species)) not in known:
        mirror = known.get(bands.key(species._replace(ny=species.ny and -species.ny)))
        if mirror is not None and bands.band(species._replace(ny=None)).is_even:
            return mirror[-np.arange(FINE)]
        known[key] = _scanned(bands, species)
    return known[key]


def _table(bands: Bands, species: Species, wanted: Sequence[bool]) -> Array:
    """[ny, K], and infinite where ny is not `wanted`. A single ky stands for any."""
    table = np.full((len(wanted), FINE), math.inf)
    for ny in itertools.compress(range(len(wanted)), wanted):
        table[ny] = _lowest(bands, species._replace(ny=ny) if len(wanted) > 1 else species)
    return table


class Survey:
    """Of the guide. `slack` is generous: a level of the state hardly lies further below its own."""

    def __init__(self, bands: Bands) -> None:
        self._state, self._guide = bands.symmetries, bands.symmetries.guide
        self._bands = bands.on(self._guide, _TOL)
        self._any = Bands(self._guide, NO_CHANGE, (), _TOL)
        self.slack = LEVEL_ERROR * self._guide.ground.two_site_residual + _FLOOR

    def lowest(self, species: Species) -> Array:
        """Infinite if the guide has no such excitation."""
        return _lowest(self._bands, species)

    def estimate(self, species: Species, K: float, is_alone: bool) -> float:
        """A momentum that `is_alone` is not worth the scan of a ky, which the edge may not need."""
        has_ky = self._bands.resolved(species).ny is not None
        if is_alone and has_ky and self._bands.key(species) not in self._guide.scanned:
            return float(self._bands.band(species).lowest(K).energies.min(initial=math.inf))
        return at(self.lowest(species), K)

    @cached_property
    def is_tilted(self) -> bool:
        """Whether a charge lowers H, as at a fixed filling. No wall is then the lowest of all."""
        levels = (_lowest(self._any, Species(x)).min() for x in self._any.labels.elementary)
        return bool(min(levels) < -self.slack)

    @cached_property
    def doubt(self) -> float:
        """How far the edge may lie too high. Without a gap, every level has soft ones beside it.

        A gap that only chi keeps open falls with it. The state itself has the last word on that.
        """
        if self.is_tilted and self._guide.plain.walls:
            return math.inf
        guide, free = self._guide, map(Species, self._any.labels.free)
        estimate, K, species = min((*min(minima(_lowest(self._any, x))), x) for x in free)
        if estimate * _CLEAR > self.slack:
            return self.slack

        def gap(symmetries: Symmetries) -> float:
            found = self._any.on(symmetries).bottom(species, K)[0]
            return abs(float(found.energies.min(initial=math.inf)))

        chi = guide.ground.mps.chi
        gaps = [gap(Symmetries(guide.ground.cut(chi // 2))), gap(guide)]
        closing, doublings = _CLOSING, math.log2(self._state.ground.mps.chi / chi)
        if gaps[1] < closing * gaps[0] and doublings > 0:
            gaps.append(gap(self._state))
            closing **= min(doublings, 1)
        if gaps[-1] < closing * gaps[-2] - _TOL**2 < math.inf:
            return math.inf
        return min(self.slack, 2 * abs(gaps[-1] - gaps[-2]) + _FLOOR)

    def _walls(self, ky_count: int) -> Array:
        """The lowest wall of any kind and charge."""
        symmetries, none = self._guide.plain, np.full((ky_count, FINE), math.inf)
        if self.is_tilted:
            return none
        bands = Bands(symmetries, NO_CHANGE, symmetries.walls, _TOL)
        own = (
            i
            for i, wall in enumerate(symmetries.walls)
            if symmetries.keeps_means(wall, self._bands.change) and not symmetries.is_fermion(wall)
        )
        tables = (_table(bands, Species(wall=i), [True] * ky_count) for i in own)
        return np.min([none, *tables], axis=0)

    def _as_sector(self, pairs: Array, label: Label) -> Array:
        """Two walls make a sector only if its own band shows them, however roughly."""
        if not pairs.min() > self.lowest(Species(label)).min() / 2 - self.slack:
            return np.full_like(pairs, math.inf)
        is_shifted = label[-1] and self._guide.has_odd_cells  # by the string of a fermion
        return np.roll(pairs, FINE // 2, axis=-1) if is_shifted else pairs

    def edge(self, kys: Sequence[bool]) -> Array:
        """Where the continuum begins, by [ny, K], if its particles have only the marked ky."""
        local = self._any if self._bands.walls else self._bands
        labels, walls = local.labels, self._walls(len(kys))
        ones = {x: _table(local, Species(x), kys) for x in labels.elementary}
        pairs = _paired(walls, walls)
        if self._bands.walls:
            return _paired(walls, np.min([pairs, *ones.values()], axis=0))
        wanted, particles = labels.wanted()
        several, edge = ones, np.min([self._as_sector(pairs, x) for x in wanted], axis=0)
        for label in ones.keys() & wanted:
            edge = np.minimum(edge, _paired(pairs, ones[label]))
        for _ in range(max(2, particles)):
            several = _with_one_more(several, ones, labels.added)
            edge = np.min([edge, *(several[x] for x in wanted if x in several)], axis=0)
        return edge


def _with_one_more(
    several: Mapping[Label, Array],
    ones: Mapping[Label, Array],
    added: Callable[[Label, Label], Label],
) -> dict[Label, Array]:
    more = dict[Label, Array]()
    for first, second in itertools.product(several, ones):
        label, energies = added(first, second), _paired(several[first], ones[second])
        more[label] = np.minimum(more.get(label, math.inf), energies)
    return more
