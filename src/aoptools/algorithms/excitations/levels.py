"""Dispersions and gaps: the lowest levels of all sectors that a question means."""

import itertools
import math
from collections.abc import Callable, Sequence
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from aoptools.algorithms.excitations.band import Found
from aoptools.algorithms.excitations.minima import minima
from aoptools.algorithms.excitations.sectors import Change
from aoptools.algorithms.excitations.single import LEVEL_ERROR
from aoptools.algorithms.excitations.species import Bands, Species
from aoptools.algorithms.excitations.survey import Survey, at
from aoptools.algorithms.excitations.symmetries import Symmetries
from aoptools.errors import InputError
from aoptools.linalg.arrays import Array
from aoptools.models.cylinder import CylinderLine

_ROUGH = 0.1  # the share of a level by which the survey may lie above it, beyond its `slack`
_UNSURE = 1e-4  # an error that no chi mends, from which a level is flagged
_TOO_WIDE = (
    "Some levels are bound states that are too wide for this chi, and so they are too high. "
    "Solve with a larger chi."
)
_Place = tuple[int | None, float]  # a ky in steps, and a momentum per cell
_Candidate = tuple[float, Species, float]  # a band's estimate, and the momentum to solve it for


class Levels(NamedTuple):
    energies: Array  # [..., count]; NaN where the sector has no more levels
    find_edge: Callable[[], Array]
    in_continuum: Array  # [..., count]
    problem: str  # why they are not to be trusted; empty if they converged
    is_gapless: bool  # as far as this chi can tell
    is_variational: bool  # the state is exact, so that every level is an upper bound

    @property
    def edge(self) -> Array:
        """[...], of the continuum. It may take a survey of each ky, so it waits to be asked for."""
        return self.find_edge()

    @property
    def needs_room(self) -> bool:
        return self.problem == _TOO_WIDE

    @property
    def about_continuum(self) -> str:
        size = self.energies.size
        which = "The level lies" if size == 1 else f"{self.in_continuum.sum()} of {size} levels lie"
        if self.is_variational:
            advice = "Such a level is an upper bound of that edge, which `continuum` gives."
        elif self.is_gapless:
            advice = (
                "No gap shows at this chi. Use `uncertainty` to tell a level from zero, and raise "
                "chi to resolve a small gap."
            )
        else:
            advice = "Such a level tends to that edge as chi grows. Use `continuum` for the edge."
        return f"{which} in a continuum of several particles, or at its edge. {advice}"


class Question:
    """The levels with one change of the charges, with or without a wall."""

    def __init__(self, symmetries: Symmetries, change: Change, has_wall: bool) -> None:
        ground, self._change, self._has_wall = symmetries.ground, change, has_wall
        self._supercell, walls = ground.supercell, symmetries.walls_with(change) if has_wall else []
        self._bands = Bands(symmetries, change, walls)
        self._bands.check()
        labels = [] if has_wall else self._bands.labels.wanted()[0]
        self._species = [*map(Species, labels), *(Species(wall=i) for i in range(len(walls)))]
        self._survey = Survey(self._bands)
        self._misfit = max(map(symmetries.misfit, walls), default=0.0)
        self._edges = cache(self._survey.edge)
        self._narrow_band = cache(lambda narrow, species: self._bands.on(narrow).band(species))
        if has_wall and not change.counts and self._survey.is_tilted:
            raise InputError(
                "At this filling, a wall has a lower energy with every particle that it adds or "
                "takes away. Name its charge, as in change={'n': 0.5}."
            )

    def widened(self, chi: int) -> "Question | None":
        """The same with a larger tangent space, if this chi allows one."""
        ground = self._bands.ground
        if (wider := ground.widened(chi)) is ground:
            return None
        return Question(Symmetries(wider), self._change, self._has_wall)

    @property
    def _ky_count(self) -> int:
        """The values that ky can have."""
        line = self._supercell.line
        return 1 if not isinstance(line, CylinderLine) else line.width if line.wrap else 2

    def _places(self, kx: float, ky: float) -> list[_Place]:
        """The steps of ky and the momenta per cell that a user's momentum means."""
        supercell, ky_count = self._supercell, self._ky_count
        line, steps = supercell.line, supercell.N // supercell.line.sites_per_step
        K = steps * kx
        if spiral := supercell.spiral:  # its rotation gives a charge momentum
            counts = dict(zip(self._change.names, self._change.counts, strict=True))
            pairs = zip(spiral.symmetry.charges, spiral.angles, strict=True)
            rotation = sum(angle * counts.get(charge.operator, 0) for charge, angle in pairs)
            K -= rotation * supercell.N / supercell.terms.period
        if ky_count == 1 or (math.isnan(ky) and not line.screw):
            return [(None, K)]
        each = (
            range(ky_count) if math.isnan(ky) else [round(ky * ky_count / (2 * math.pi)) % ky_count]
        )
        return [(m, K + steps * line.screw * 2 * math.pi * m / ky_count) for m in each]

    def _may_lie_below(self, estimate: float, level: float) -> bool:
        return (
            math.isinf(estimate) or estimate - _ROUGH * abs(estimate) - self._survey.slack < level
        )

    def _edge_at(self, places: Sequence[_Place], left_out: Sequence[int] = ()) -> float:
        """It can only rise if the particles of some ky are `left_out`."""
        kys = tuple(m not in left_out for m in range(self._ky_count))
        return min(at(self._edges((True,) if m is None else kys)[m or 0], K) for m, K in places)

    def _edges_at(self, places: Sequence[Sequence[_Place]], shape: tuple[int, ...]) -> Array:
        edges = np.reshape([*map(self._edge_at, places)], shape)
        return np.asarray(self._supercell.terms.scale * edges)

    def edge(self, momenta: Array) -> Array:
        places = [self._places(*k) for k in momenta.reshape(-1, 2)]
        return self._edges_at(places, momenta.shape[:-1])

    def _in_continuum(self, levels: Array, places: Sequence[_Place]) -> Array:
        """Each ky takes a survey of its own, so this stops at the first bound that decides."""
        if math.isinf(self._survey.doubt):
            return ~np.isnan(levels)
        highest = levels + self._survey.doubt
        least = self._edge_at([(None, K) for _, K in places])  # of any ky, so below that of each
        if math.isfinite(least) and (highest < least - _ROUGH * abs(least)).all():
            return np.zeros(len(levels), bool)
        others = set(range(self._ky_count)) - {m for m, _ in places}
        # Those at 0 and pi come first: they are even in K, which halves their survey.
        left_out = sorted(others, key=lambda m: 2 * m % self._ky_count > 0)
        while left_out and not (highest >= self._edge_at(places, left_out)).all():
            del left_out[0]
        return highest >= self._edge_at(places, left_out)

    def _has_room(self, species: Species, K: float, found: Found) -> Array:
        """Whether each level of a widened state has stopped falling as it gets more sites."""
        levels, count = [found.energies], len(found.energies)
        for symmetries in self._bands.symmetries.narrower if count else ():
            narrow = self._narrow_band(symmetries, species).lowest(K, count).energies
            levels.append(np.append(narrow, np.full(count - len(narrow), np.nan)))
        if len(levels) == 1:
            return np.ones(count, bool)
        last, before = abs(np.diff(levels, axis=0))
        return (last < _UNSURE) | (last**2 < _UNSURE * (before - last))  # as a geometric series

    def _candidates(self, places: Sequence[_Place], is_alone: bool) -> list[_Candidate]:
        """Each distinct band, from the lowest."""
        momenta = {}
        for (ny, K), each in itertools.product(places, self._species):
            species = self._bands.resolved(each._replace(ny=ny))
            within = round(math.remainder(K + 1e-13, 2 * math.pi), 12)  # so that equals are equal
            momenta[species, within] = K
        if len(momenta) == 1:  # there is nothing to choose, so no survey is needed
            return [(-math.inf, *key) for key in momenta]
        rows = ((self._survey.estimate(key[0], K, is_alone), *key) for key, K in momenta.items())
        return sorted(rows, key=lambda x: x[0])

    def levels(self, momenta: Array, count: int) -> Levels:
        band, shape = cache(self._bands.band), momenta.shape[:-1]

        @cache
        def solved(species: Species, K: float) -> list[tuple[float, bool]]:
            if K < 0 and band(species).is_even:
                return solved(species, -K)
            found = band(species).lowest(K, count)
            converged = found.converged & self._has_room(species, K, found)
            return list(zip(found.energies, converged, strict=True))

        places = [self._places(*k) for k in momenta.reshape(-1, 2)]
        table = np.tile([math.nan, True], (len(places), count, 1))
        for row, own in zip(table, places, strict=True):
            lowest = list[tuple[float, bool]]()
            for estimate, species, K in self._candidates(own, is_alone=len(places) == 1):
                if len(lowest) < count or self._may_lie_below(estimate, lowest[-1][0]):
                    lowest = sorted(lowest + solved(species, K))[:count]
            row[: len(lowest)] = np.reshape(lowest, (-1, 2))
        levels, converged = np.moveaxis(table.reshape(*shape, count, 2), -1, 0)
        return self._judged(levels, converged > 0, places)

    def gap(self) -> Levels:
        seen = set[tuple[Species, float]]()
        best, is_converged, where = math.inf, True, 0.0
        every = [
            (*x, species) for species in self._species for x in minima(self._survey.lowest(species))
        ]
        for estimate, K, species in sorted(every, key=lambda x: x[0]):
            if not self._may_lie_below(estimate, best):
                continue
            is_mirror = (species, round(2 * math.pi - K, 6)) in seen
            if not (is_mirror and self._bands.band(species).is_even):
                seen.add((species, round(K, 6)))
                found, K = self._bands.bottom(species, K)
                if found.energies.min(initial=math.inf) < best:
                    best, where = found.energies[0], K
                    is_converged = found.converged[0] and self._has_room(species, K, found)[0]
        level = np.array(best if math.isfinite(best) else math.nan)
        return self._judged(level, np.array(is_converged), [[(None, where)]])

    def _judged(
        self, levels: Array, converged: Array, places: Sequence[Sequence[_Place]]
    ) -> Levels:
        """A continuum has levels so close together that none converges, and none has to."""
        supercell, ground, problem = self._supercell, self._bands.ground, ""
        rows = levels.reshape(len(places), levels.shape[-1] if levels.ndim else 1)
        flags = np.array([*map(self._in_continuum, rows, places)], bool)
        in_continuum = flags.reshape(levels.shape)
        may_be_negative = self._has_wall or (supercell.fixed_count and any(self._change.counts))
        least = -LEVEL_ERROR * ground.two_site_residual - self._bands.tol
        if self._misfit > _UNSURE * supercell.terms.scale:
            problem = (
                f"The couplings fall too slowly for a wall: its energy is off by "
                f"{self._misfit:.0e} or more, and may be infinite. Ask for levels without a wall."
            )
        elif not (converged | in_continuum).all():
            stalled = "Some levels did not converge. Solve with another chi, or with a lower tol."
            problem = _TOO_WIDE if ground.narrower else stalled
        elif np.isnan(levels).any():
            problem = (
                "The sector has fewer levels than were asked for, at this chi or at all. "
                "Lower count, or raise chi."
            )
        elif (levels < least).any() and not may_be_negative:
            problem = "A level is negative, so this is not the ground state. Solve it afresh."
        edge = partial(self._edges_at, places, levels.shape[:-1])
        levels = np.asarray(supercell.terms.scale * levels)
        is_gapless = math.isinf(self._survey.doubt)
        return Levels(levels, edge, in_continuum, problem, is_gapless, ground.is_exact)
