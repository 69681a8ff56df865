"""Walls between two ground states can melt a crystal.

A field or a chemical potential does not change a crystal at all, up to and beyond the point where
walls enter. They come in groups that repel, so a local excitation shows that far too late.
"""

import cmath
import functools
import itertools
import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence

from aoptools.linalg.arrays import Array, norm
from aoptools.ring.cells.supercell import Supercell
from aoptools.ring.rules import RULES
from aoptools.ring.search.crystals import by_periods, partners, translates
from aoptools.ring.search.probes import densities_of, wall_strings
from aoptools.ring.search.stability import Check, Valley
from aoptools.ring.search.starts import product_start
from aoptools.ring.search.trials import site_densities
from aoptools.ring.solvers.canonical import CANONICAL
from aoptools.ring.solvers.iteration import Log, Settings, Start, converge
from aoptools.ring.solvers.mixed import MixedRing
from aoptools.ring.solvers.tangent import Excitation, Sector, Tangent
from aoptools.ring.solvers.uniform import UniformState


class WallCheck(Check, ABC):
    """Of a state as `by_periods` gives it."""

    _has_walls = True

    @abstractmethod
    def domains(self, found: Valley) -> list[tuple[UniformState, Excitation]]:
        """Each state, and the wall that leads to it from the next."""


class _Translates(WallCheck):
    def __init__(
        self,
        supercell: Supercell,
        state: UniformState,
        settings: Settings,
        floor: float,
        count: int,
    ) -> None:
        super().__init__(supercell, state, settings, floor)
        step = len(supercell.sizes) * supercell.terms.period // supercell.N
        self._shifts = range(0, step * count, step)

    def _candidates(self) -> Iterator[Valley]:
        for shift in self._shifts[1:]:
            yield from self._scanned(Sector(shift=shift))

    def domains(self, found: Valley) -> list[tuple[UniformState, Excitation]]:
        state, wall, shift = self.state, found.excitation, found.sector.shift
        count, domains = len(state.lefts), []
        for first in range(0, math.lcm(count, shift), shift):
            places = [divmod(first + i, count) for i in range(count)]
            lefts = [state.lefts[i] for _, i in places]
            spectra = [state.spectra[i] for _, i in places]
            tensors = [cmath.exp(1j * wall.k * cell) * wall.tensors[i] for cell, i in places]
            domains.append((UniformState(lefts, spectra), wall._replace(tensors=tensors)))
        return domains


class _Partners(WallCheck):
    def __init__(
        self,
        supercell: Supercell,
        state: UniformState,
        settings: Settings,
        floor: float,
        other: UniformState,
    ) -> None:
        super().__init__(supercell, state, settings, floor)
        self._other = Check(supercell, other, settings, floor)

    def _tangent(self, ring: MixedRing, sector: Sector, tol: float) -> Tangent:
        other = (ring is self._small and self._other._small) or self._other._whole
        left, right = (ring, other) if sector.is_return else (other, ring)
        return Tangent(right, sector, tol, left)

    def _candidates(self) -> Iterator[Valley]:
        return self._paired((Sector(), Sector(is_return=True)))

    def domains(self, found: Valley) -> list[tuple[UniformState, Excitation]]:
        assert found.partner
        return [(self.state, found.excitation), (self._other.state, found.partner.excitation)]


def _partner_checks(
    supercell: Supercell,
    state: UniformState,
    settings: Settings,
    floor: float,
    starts: Sequence[list[Array]],
) -> Iterator[WallCheck]:
    """A partner that lies a little higher confines the walls, so that only deep levels count."""
    cell, densities = supercell.hamiltonian, densities_of(supercell, state)
    value = MixedRing.of(cell, Start(state.lefts, state.centres), 1e-8).value
    for vectors in starts:
        brief = Settings(max(state.chi, RULES.quick.chi), seed=settings.seed).briefly(log := Log())
        other = converge(CANONICAL, cell, brief, product_start(supercell, vectors), log).iterate
        gap = abs(other.value - value) / supercell.N
        pairs = zip(densities, site_densities(cell, other.A), strict=True)
        if gap < RULES.distinct and any(norm(x - y) > RULES.order for x, y in pairs):
            partner = UniformState.of(other.A.lefts, other.A.centres[0])
            yield _Partners(supercell, state, settings, floor + gap, partner)


def wall_checks(
    supercell: Supercell, state: UniformState, settings: Settings, floor: float
) -> Iterator[WallCheck]:
    """Those of a broken symmetry are sectors of the state itself; long periods had their trials."""
    densities = densities_of(supercell, state)
    if supercell.fixed or (count := translates(supercell, state, densities)) > RULES.quick.sites:
        return
    cut = functools.cache(functools.partial(by_periods, supercell, state))
    if count > 1:
        yield _Translates(*cut(), settings, floor, count)
    if any(wall_strings(supercell, densities)):
        return
    if starts := [*itertools.islice(partners(supercell, densities, settings.seed), RULES.attempts)]:
        yield from _partner_checks(*cut(), settings, floor, starts)
