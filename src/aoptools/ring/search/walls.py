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

import numpy as np

from aoptools.linalg.arrays import Array, norm
from aoptools.ring.cells.cell import Cell
from aoptools.ring.cells.supercell import Supercell
from aoptools.ring.rules import RULES
from aoptools.ring.search.crystals import by_periods, is_shift, partners, translates
from aoptools.ring.search.periods import has_u1_charge
from aoptools.ring.search.probes import densities_of, wall_strings
from aoptools.ring.search.stability import Check, Valley
from aoptools.ring.search.starts import product_start
from aoptools.ring.search.trials import site_densities
from aoptools.ring.solvers.canonical import CANONICAL
from aoptools.ring.solvers.iteration import Iterate, Log, Settings, Start, converge
from aoptools.ring.solvers.mixed import MixedRing, following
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
    """Walls of one kind may lead through several states before they return to the first."""

    def __init__(
        self,
        supercell: Supercell,
        state: UniformState,
        settings: Settings,
        floor: float,
        others: Sequence[tuple[UniformState, float]],
    ) -> None:
        """Each of the `others` comes with the value of a cell by which it falls short."""
        super().__init__(supercell, state, settings, floor)
        self._states = [self, *(Check(supercell, x, settings, floor) for x, _ in others)]
        self._gaps = [0, *(gap for _, gap in others)]

    def _tangent(self, ring: MixedRing, sector: Sector, tol: float) -> Tangent:
        def ring_of(check: Check) -> MixedRing:
            return ring if check is self else (ring is self._small and check._small) or check._whole

        left, right = (ring_of(self._states[i]) for i in sector.states)
        return Tangent(right, sector, tol, left)

    def _candidates(self) -> Iterator[Valley]:
        others = range(1, len(self._states))
        cycles = ([0, *x] for length in others for x in itertools.permutations(others, length))
        walls = ([Sector(states=x) for x in zip(following(x), x, strict=True)] for x in cycles)
        deepest = functools.cache(self._deepest)
        found = filter(None, (self._joined([*map(deepest, x)]) for x in walls))
        yield from sorted(found, key=lambda x: x.energy / len(x.parts))[: RULES.attempts]

    def _counts(self, valley: Valley) -> bool:
        """The gain must pay for the domains that lie higher."""
        cost = sum(self._gaps[x.sector.states[1]] for x in valley.parts)
        return valley.gain > RULES.shrunk * cost and super()._counts(valley)

    def domains(self, found: Valley) -> list[tuple[UniformState, Excitation]]:
        return [(self._states[x.sector.states[1]].state, x.excitation) for x in found.parts]


def _at_rest(cell: Cell, start: Start, chi: int, seed: int) -> Iterate | None:
    """A higher state decays where the bonds have room for bubbles of the lower one."""
    for size in dict.fromkeys(max(chi // n, RULES.quick.chi) for n in (1, 2, 4)):
        brief = Settings(size, seed=seed).briefly(log := Log())
        if (outcome := converge(CANONICAL, cell, brief, start, log)).is_at_rest:
            return outcome.iterate
    return None


def _equals(
    supercell: Supercell, state: UniformState, starts: Sequence[list[Array]], seed: int
) -> Iterator[tuple[UniformState, float]]:
    """The other states to which these starts lead, and how far their values lie from its own."""
    cell, known = supercell.hamiltonian, [densities_of(supercell, state)]
    value = MixedRing.of(cell, Start(state.lefts, state.centres), 1e-8).value
    for vectors in starts:
        if not (other := _at_rest(cell, product_start(supercell, vectors), state.chi, seed)):
            continue
        gap, densities = abs(other.value - value), site_densities(cell, other.A)
        distances = (max(map(norm, map(np.subtract, densities, x))) for x in known)
        if gap < RULES.confining * supercell.N and min(distances) > RULES.order:
            known.append(densities)
            yield UniformState.of(other.A.lefts, other.A.centres[0]), gap


def wall_checks(
    supercell: Supercell, state: UniformState, settings: Settings, floor: float
) -> Iterator[WallCheck]:
    """Those of a broken symmetry are sectors of the state itself.

    A long period has had its trials if H has no U(1) charge. One that needs all of chi is
    a gapless state in a long cell, and no crystal.
    """
    if supercell.fixed:
        return
    count = translates(supercell, state, densities := densities_of(supercell, state))
    if count > RULES.quick.sites and not (state.chi < settings.chi and has_u1_charge(supercell)):
        return
    cut = functools.cache(functools.partial(by_periods, supercell, state))
    strings = list(wall_strings(supercell, densities))
    if count > 1 + any(is_shift(x, densities, supercell.terms.period) for x in strings):
        yield _Translates(*cut(), settings, floor, count)
    if strings:
        return
    starts = partners(supercell, densities, settings.seed)
    if starts and (others := list(_equals(*cut(), starts, settings.seed))):
        yield _Partners(*cut(), settings, floor, others)
