"""A ground state has no excitation of negative energy.

An empty or full band is a stationary point all the same: its residual and its variance vanish.
So a small copy of the state is scanned at all momenta, and the levels that are in doubt are
followed to the state itself.
"""

import math
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from aoptools.linalg.arrays import Array
from aoptools.ring.cells.supercell import Supercell
from aoptools.ring.rules import RULES
from aoptools.ring.search.probes import (
    ROUGH_BATHS,
    fixed_sectors,
    free_sectors,
    padded,
    small_copy,
    unsaturated,
)
from aoptools.ring.solvers.accuracy import Accuracy
from aoptools.ring.solvers.bands import Bands, DenseBands, bands_of
from aoptools.ring.solvers.growth import embedded, leading_part
from aoptools.ring.solvers.iteration import Settings, Start
from aoptools.ring.solvers.mixed import MixedRing
from aoptools.ring.solvers.tangent import Excitation, Sector, Tangent
from aoptools.ring.solvers.uniform import UniformState

_OFFSET = 0.03  # of the momenta: at 0 and pi, sums over distance diverge on a rough state
_EXACT_BATHS = 1e-8
_RESIDUALS = (2e-3, 2e-2)  # the bounds of an excitation's tolerance
_HIDDEN = 0.05  # the depth of a level that a tolerance hides, over that tolerance
_NOISE = 1e-6


class Valley(NamedTuple):
    """The bottom of a band, as a parabola."""

    sector: Sector
    excitation: Excitation
    curvature: float
    partner: "Valley | None" = None  # it takes away the fixed charge, or is the next wall

    @property
    def parts(self) -> list["Valley"]:
        return [self, *(self.partner.parts if self.partner else ())]

    @property
    def energy(self) -> float:
        return sum(x.excitation.energy for x in self.parts)

    @property
    def density(self) -> float:
        """Of its negative levels, per cell."""
        depth = max(0, -self.energy - _NOISE)
        curvature = sum(x.curvature for x in self.parts)
        return min(1, math.sqrt(depth / max(curvature, _NOISE)) / math.pi)

    @property
    def gain(self) -> float:
        """Of the value of a cell, if they are filled."""
        return -2 / 3 * self.energy * self.density


def _valleys(
    bands: Bands, momenta: Array, is_real: bool, below: float
) -> Iterator[tuple[Excitation, float]]:
    """Of the lowest band. If all is real, those of negative momentum mirror the others."""
    offset, step = momenta[0], momenta[1] - momenta[0]
    levels = np.pad(bands.lowest(momenta), 1, "reflect" if is_real else "wrap")
    for j, k in enumerate(momenta):
        before, lowest, behind = levels[j : j + 3]
        bend = before + behind - 2 * lowest
        if lowest > min(before, behind) or lowest - bend / 4 > below:
            continue
        # Bands cross, so only a close look shows a parabola.
        near = k + step / 3 * np.arange(-2, 3)
        close = bands.lowest(near)
        i = 1 + int(np.argmin(close[1:-1]))
        before, lowest, behind = close[i - 1 : i + 2]
        shift = (before - behind) / (2 * (before + behind - 2 * lowest) or 1)
        k = near[i] + step / 3 * min(max(shift, -1), 1)
        turns = round(k / math.pi)
        k = turns * math.pi + offset if abs(k - turns * math.pi) < offset else k
        if (excitation := bands.excitation(k)).energy < below:
            yield excitation, bend / (2 * step**2)


class Check:
    """It builds the baths of the whole state only if a small copy leaves a doubt."""

    _has_walls = False  # between two states, which enter as a dilute gas

    def __init__(
        self, supercell: Supercell, state: UniformState, settings: Settings, floor: float
    ) -> None:
        """A pitch that is off by the energy `floor` a site leaves shallow levels, which pass."""
        self.given = supercell, state, settings, floor
        self._shallow = -max(math.sqrt(2 * math.pi * RULES.promise * floor), _NOISE)
        self._is_hasty = bool(settings.tol or settings.error) or state.chi > RULES.large
        if state.chi < min(RULES.quick.chi, settings.chi):
            supercell, state = unsaturated(supercell, state)
            state = padded(state)
        self.supercell, self.state = supercell, state
        self._step = math.pi / max(2, RULES.momenta // (2 * supercell.N))  # between momenta
        is_brief = self._is_hasty and state.chi <= RULES.large  # else a false doubt is dear
        self._small = small = small_copy(supercell, state, RULES.thorough.settled * is_brief)
        self._doubtful = self._shallow + (RULES.doubt * small.truncation if small else 0)

    @cached_property
    def _whole(self) -> MixedRing:
        start = Start(self.state.lefts, self.state.centres)
        return MixedRing.of(self.supercell.hamiltonian, start, _EXACT_BATHS)

    @cached_property
    def _medium(self) -> MixedRing:
        cut = leading_part(self.supercell.hamiltonian, self.state, RULES.large, _EXACT_BATHS)
        return cut or self._whole

    @cached_property
    def _error(self) -> float:
        return Accuracy(self._whole).loss

    def exceeds_error(self, gain: float) -> bool:
        """Of the value of a cell. A smaller gain is no sign of another phase."""
        return gain > _NOISE**2 and gain > self._error

    def _tangent(self, ring: MixedRing, sector: Sector, tol: float) -> Tangent:
        return Tangent(ring, sector, tol)

    def _followed(self, valley: Valley, ring: MixedRing, bath_tol: float, tol: float) -> Valley:
        tangent = self._tangent(ring, valley.sector, bath_tol)
        noise = tangent.random(np.random.default_rng(0))
        start = [
            embedded(B, x.legs[0], x.columns) + tol / math.sqrt(x.layout.size or 1) * x
            for B, x in zip(valley.excitation.tensors, noise, strict=True)
        ]
        return valley._replace(
            excitation=tangent.lowest(valley.excitation.k, start, tol, 0),
            partner=valley.partner and self._followed(valley.partner, ring, bath_tol, tol),
        )

    def _finer(self, is_faint: bool) -> Iterator[tuple[MixedRing, float]]:
        """Rough sums over long distances may feign a negative level, so the last are exact."""
        baths = [ROUGH_BATHS**2] if is_faint else [ROUGH_BATHS, _EXACT_BATHS]
        if self.state.chi > RULES.large:
            yield self._medium, baths[0]
        yield from ((self._whole, x) for x in baths)

    def _refined(self, valley: Valley, small: MixedRing, is_first: bool) -> Valley:
        """Where particles are dilute, all energies are small, and so is what a cut loses.

        `is_first` says that no instability is known yet, so that a close look is worth its cost.
        """
        tol = float(np.clip(small.truncation, *_RESIDUALS))
        is_faint = tol < _RESIDUALS[1] or self._has_walls
        for ring, bath_tol in self._finer(is_faint):
            valley = self._followed(valley, ring, bath_tol, tol)
            if valley.energy > self._shallow + is_faint * tol:
                return valley
        hidden = Valley(valley.sector, valley.excitation._replace(energy=-_HIDDEN * tol), 1.0)
        is_flat = self._has_walls or valley.curvature * self._step**2 < self._doubtful
        may_hide = is_faint and is_flat and is_first and self.exceeds_error(hidden.gain)
        return self._sought(valley) if may_hide and not self._counts(valley) else valley

    def _sought(self, valley: Valley) -> Valley:
        """Close to zero, the small copy cannot place a valley, nor its tolerance tell the sign."""

        def moved(valley: Valley, step: float) -> Valley:
            excitation = valley.excitation._replace(k=valley.excitation.k + step)
            valley = valley._replace(excitation=excitation)
            return self._followed(valley, self._whole, ROUGH_BATHS**2, _RESIDUALS[0] / 2)

        first = best = moved(valley, 0)
        for step in (self._step, -self._step):
            while not self._counts(best) and (near := moved(best, step)).energy < best.energy:
                best = near
            if best is not first:
                break
        return best

    def _counts(self, valley: Valley) -> bool:
        return valley.energy < self._shallow and self.exceeds_error(valley.gain)

    def _scanned(self, sector: Sector, is_paired: bool = False) -> Iterator[Valley]:
        """The valleys that are in doubt; or all, if only a partner's energy can tell."""
        supercell, small = self.supercell, self._small
        offset, tol = (_OFFSET, ROUGH_BATHS) if small else (_OFFSET**2, _EXACT_BATHS)
        offset = _OFFSET**2 if self._has_walls else offset  # unlike states have no lasting overlap
        if not (tangent := self._tangent(small or self._whole, sector, tol)).size:
            return
        bands, count = bands_of(tangent), round(2 * math.pi / self._step)
        is_real = tangent.lefts[0].dtype.kind == "f"
        momenta = offset + self._step * np.arange(count // 2 + 1 if is_real else count)
        # An empty band beside a gapless one is what a small copy shows worst.
        has_fermions = any(site.fermionic for site in supercell.model.sites)
        is_hasty = self._is_hasty or not isinstance(bands, DenseBands)
        is_hasty &= not (is_paired or (has_fermions and (sector.string or sector.charge)))
        if small and is_hasty and bands.are_positive(momenta[::2]):
            return
        below = math.inf if is_paired else self._shallow if is_hasty else self._doubtful
        yield from (Valley(sector, *x) for x in _valleys(bands, momenta, is_real, below))

    def _candidates(self) -> Iterator[Valley]:
        """If the state is small itself, they are final."""
        for sector in free_sectors(self.supercell, self.state):
            yield from self._scanned(sector)
        for both in fixed_sectors(self.supercell):
            yield from filter(None, [self._joined([*map(self._deepest, both)])])

    def _deepest(self, sector: Sector) -> Valley | None:
        return min(self._scanned(sector, is_paired=True), key=lambda x: x.energy, default=None)

    def _joined(self, parts: Sequence[Valley | None]) -> Valley | None:
        """Each as the partner of the one before, if together they are in doubt."""
        whole = None
        for part in reversed(parts):
            if not part:
                return None
            whole = part._replace(partner=whole)
        return whole if whole and whole.energy < self._doubtful else None

    def instabilities(self) -> Iterator[Valley]:
        """Those that promise more than the error of the state."""
        stable, unstable = list[Valley](), list[Valley]()
        for own in self._candidates():
            # A symmetry may relate it to another. That one's escape serves if k is the same too.
            k = own.excitation.k
            twins = [*stable, *(x for x in unstable if abs(x.excitation.k - k) < _OFFSET)]
            if any(math.isclose(own.energy, x.energy, rel_tol=1e-2) for x in twins):
                continue
            valley = self._refined(own, self._small, not unstable) if self._small else own
            if self._counts(valley):
                unstable.append(own)
                yield valley
            else:
                stable.append(own)
