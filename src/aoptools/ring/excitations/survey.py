"""Rough bands over the whole zone, and the continua that several of their particles span."""

import itertools
import math
from collections.abc import Callable, Mapping
from functools import cache

import numpy as np

from aoptools.linalg.arrays import Array
from aoptools.models.charges import NO_SYMMETRY
from aoptools.ring.excitations.sectors import Change, Label
from aoptools.ring.excitations.species import Bands, Species
from aoptools.ring.rules import RULES

FINE = 96  # momenta of the zone, from 0
_TOL = 5e-3
_LEAST = 6  # momenta that are solved


def at(levels: Array, K: float) -> float:
    """Of a band or an edge on the fine grid."""
    if not np.isfinite(levels).all():
        return math.inf
    return float(np.interp(K * FINE / (2 * math.pi), range(FINE), levels, period=FINE))


def _refined(levels: Array) -> Array:
    """The square of a band is smooth even where its gap closes."""
    from scipy.interpolate import CubicSpline

    floor = min(levels.min(), 0)
    squares = (np.append(levels, levels[0]) - floor) ** 2
    spline = CubicSpline(np.linspace(0, FINE, len(squares)), squares, bc_type="periodic")
    return floor + np.sqrt(np.maximum(spline(range(FINE)), 0))


def _paired(first: Array, second: Array) -> Array:
    """The least energy of two particles, by their total [turn, K]."""
    partners = (np.arange(FINE)[:, None] - np.arange(FINE)) % FINE
    sums = [
        (row + np.roll(second, turn, axis=0)[:, partners]).min(axis=-1)
        for turn, row in enumerate(first)
    ]
    return np.min(sums, axis=0)


class Survey:
    """Of the guide. Its levels lie above those of the state, or below by less than `doubt`."""

    def __init__(self, bands: Bands) -> None:
        self._bands = bands.on(bands.symmetries.guide, _TOL)
        self._scanned = cache(self._scan)
        self.doubt = RULES.doubt * self._bands.ground.truncation + _TOL

    def _scan(self, bands: Bands, species: Species) -> Array:
        band, supercell = bands.band(species), bands.ground.supercell
        half = max(_LEAST, RULES.scanned * supercell.terms.period // supercell.N) // 2
        momenta = math.pi / half * np.arange(half + 1 if band.is_even else 2 * half)
        levels = np.array([band.lowest(K).energies.min(initial=math.inf) for K in momenta])
        levels = np.append(levels, levels[-2:0:-1]) if band.is_even else levels
        return _refined(levels) if np.isfinite(levels).all() else np.full(FINE, math.inf)

    def lowest(self, species: Species) -> Array:
        """Infinite if the guide has no such excitation."""
        return self._scanned(self._bands, self._bands.resolved(species))

    def _table(self, bands: Bands, species: Species, turns: int) -> Array:
        each = [species._replace(turn=turn) for turn in range(turns)] if turns > 1 else [species]
        return np.array([self._scanned(bands, bands.resolved(x)) for x in each])

    def _walls(self, turns: int) -> Array:
        """The lowest wall of any kind and charge."""
        symmetries = self._bands.symmetries.plain
        bands = Bands(symmetries, Change(NO_SYMMETRY, ()), symmetries.walls, _TOL)
        own = (i for i, x in enumerate(symmetries.walls) if not symmetries.is_fermion(x))
        tables = (self._table(bands, Species(wall=i), turns) for i in own)
        return np.min([np.full((turns, FINE), math.inf), *tables], axis=0)

    def edge(self, turns: int, has_wall: bool) -> Array:
        """Where the continuum begins, by [turn, K]. Walls count as if they had any charge."""
        labels, walls = self._bands.labels, self._walls(turns)
        wanted, particles = ([], 1) if has_wall else labels.wanted()
        pairs = _paired(walls, walls)
        if has_wall:
            plain = Bands(self._bands.symmetries, Change(NO_SYMMETRY, ()), [], _TOL)
            local = [self._table(plain, Species(x), turns) for x in plain.labels.elementary]
            return _paired(walls, np.min([pairs, *local], axis=0))
        ones = {x: self._table(self._bands, Species(x), turns) for x in labels.elementary}
        several, edge = ones, pairs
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
