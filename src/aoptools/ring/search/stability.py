"""A ground state has no excitation of negative energy.

An empty or full band is a stationary point all the same: its residual and its variance vanish.
So a small copy of the state is scanned at all momenta, and the levels that are in doubt are
followed to the state itself.
"""

import functools
import itertools
import math, os
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from aoptools.linalg.arrays import Array
from aoptools.ring.cells.supercell import Supercell
from aoptools.ring.rules import RULES
from aoptools.ring.search.sectors import free_changes
from aoptools.ring.solvers.accuracy import Accuracy
from aoptools.ring.solvers.bands import Bands
from aoptools.ring.solvers.growth import embedded, leading_part
from aoptools.ring.solvers.iteration import Settings, Start
from aoptools.ring.solvers.mixed import MixedRing
from aoptools.ring.solvers.relaxation import relaxed
from aoptools.ring.solvers.tangent import Excitation, Sector, Tangent
from aoptools.ring.solvers.uniform import UniformState

_OFFSET = 0.03  # of the momenta: at 0 and pi, sums over distance diverge on a rough state
_BATHS = 1e-3
_RESIDUAL = 2e-2  # of an excitation; the error of its energy is about the square of that
_NOISE = 1e-6


class Instability(NamedTuple):
    sector: Sector
    excitation: Excitation
    density: float  # of the negative levels, per cell

    @property
    def gain(self) -> float:
        """Of the value of a cell, if they are filled."""
        return -2 / 3 * self.excitation.energy * self.density


def _sectors(supercell: Supercell) -> Iterator[Sector]:
    symmetry, sites = supercell.symmetry, supercell.model._sites
    strings: list[list[Array]] = [[]]
    counts_all = all(("n" in site.operators) == bool(site.fermionic) for site in sites)
    is_implied = counts_all and any(x.operator == "n" for x in symmetry.charges)
    if any(site.fermionic for site in sites) and not is_implied:
        signs = [x.parity.diagonal() if x.fermionic else np.ones(x.dimension) for x in sites]
        by_tensor = ([signs[i % len(sites)] for i in x] for x in supercell.sites)
        strings.append([functools.reduce(np.kron, x) for x in by_tensor])
    changes = (sign * x for x in free_changes(supercell) for sign in (1, -1))
    charges = dict.fromkeys([0, *(int(symmetry.group.packed(x)) for x in changes)])
    return itertools.starmap(Sector, itertools.product(charges, strings))


def _small_copy(supercell: Supercell, state: UniformState) -> MixedRing:
    """A cut alone has negative levels of its own, so it is relaxed."""
    chi = RULES.quick.chi
    while not (ring := leading_part(supercell.hamiltonian, state, chi, _BATHS)):
        chi *= 2
    if ring.chi == state.chi:
        return ring
    steps = itertools.islice(relaxed(ring, RULES.patience), RULES.quick.last_iterations)
    return max((x for x, _ in steps), key=lambda x: x.sure_value)


class _Valley(NamedTuple):
    """The bottom of the lowest band, as a parabola."""

    excitation: Excitation
    curvature: float

    def density(self, depth: float) -> float:
        """Of the levels that lie within this of the bottom."""
        return min(1, math.sqrt(depth / max(self.curvature, _NOISE)) / math.pi)


def _valley(tangent: Tangent, count: int) -> _Valley:
    bands, step = Bands(tangent), 2 * math.pi / count
    momenta = _OFFSET + step * np.arange(count)
    levels = np.linalg.eigvalsh(bands.matrices(momenta))[:, 0]
    j = int(np.argmin(levels))
    before, lowest, behind = levels.take([j - 1, j, j + 1], mode="wrap")
    bend = before + behind - 2 * lowest
    k = momenta[j] + step * (before - behind) / (2 * bend or 1)
    turns = round(k / math.pi)
    k = turns * math.pi + _OFFSET if abs(k - turns * math.pi) < _OFFSET else k
    energies, vectors = np.linalg.eigh(bands.matrices(np.array([k]))[0])
    return _Valley(Excitation(energies[0], k, bands.tensors(vectors[:, 0])), bend / (2 * step**2))


def _followed(excitation: Excitation, tangent: Tangent) -> Excitation:
    noise = tangent.random(np.random.default_rng(0))
    start = [
        embedded(B, x.legs[0], x.columns) + 1e-2 / math.sqrt(x.layout.size or 1) * x
        for B, x in zip(excitation.tensors, noise, strict=True)
    ]
    return tangent.lowest(excitation.k, start, _RESIDUAL, restarts=0)


class Check:
    """It builds the baths of the whole state only if a small copy leaves a doubt."""

    def __init__(self, supercell: Supercell, state: UniformState, settings: Settings, floor: float) -> None:
        """A gain per site below the `floor` counts as none."""
        self._supercell, self._state = supercell, state
        self._floor = max(floor * supercell.N, _NOISE**2)
        self._is_hasty = bool(settings.tol or settings.error) or state.chi > RULES.large
        self._rings: dict[int, MixedRing] = {}

    def _ring(self, chi: int) -> MixedRing:
        if chi not in self._rings:
            cut = leading_part(self._supercell.hamiltonian, self._state, chi, _BATHS)
            self._rings[chi] = cut or self._ring(self._state.chi)
        return self._rings[chi]

    @functools.cached_property
    def _error(self) -> float:
        start = Start(self._state.lefts, self._state.centres)
        return Accuracy(MixedRing.of(self._supercell.hamiltonian, start, 1e-8)).loss

    def exceeds_error(self, gain: float) -> bool:
        """Of the value of a cell. A smaller gain is no sign of another phase."""
        return gain > self._floor and gain > self._error

    def instabilities(self) -> list[Instability]:
        """Those that promise more than the error of the state, the deepest first."""
        supercell, found, seen = self._supercell, [], list[float]()
        small = _small_copy(supercell, self._state)
        doubt = -_NOISE if self._is_hasty else RULES.doubt * small.truncation - _NOISE
        for sector in _sectors(supercell):
            if not (tangent := Tangent(small, sector, _BATHS)).size:
                continue
            valley = _valley(tangent, max(4, RULES.momenta // supercell.N))
            excitation = valley.excitation
            level = excitation.energy
            if any(math.isclose(level, x, rel_tol=1e-2) for x in seen):
                continue  # a symmetry relates it to a stable sector
            if os.environ.get("V"): print("   coarse", sector.charge, bool(sector.string), excitation[:2], valley.curvature, doubt)
            for chi in sorted({min(self._state.chi, RULES.large), self._state.chi}):
                if excitation.energy < doubt:
                    excitation = _followed(excitation, Tangent(self._ring(chi), sector, _BATHS))
                    if os.environ.get("V"): print("   fine", chi, excitation[:2])
            depth = max(0, -excitation.energy - _NOISE)
            instability = Instability(sector, excitation, valley.density(depth))
            if self.exceeds_error(instability.gain):
                found.append(instability)
            else:
                seen.append(level)
        return sorted(found, key=lambda x: x.excitation.energy * (1 + 1e-2 * bool(x.sector.string) * (abs(math.sin(x.excitation.k)) - 0.2)))
