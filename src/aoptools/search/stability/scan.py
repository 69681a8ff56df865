"""Seek excitations of negative energy.

An empty or full band is a stationary point all the same: its residual and its variance vanish.
So a small copy of the state is scanned at all momenta, and the levels that are in doubt are
followed to the state itself. `algorithms/excitations` asks for many digits of a few levels; this
asks only for the sign of all, and has to take less time than the ground state did.
"""

import cmath
import math
from collections.abc import Iterator, Sequence
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from aoptools.algorithms.excitations.coordinates import Coordinates
from aoptools.algorithms.excitations.dense import DenseBand, is_small
from aoptools.algorithms.excitations.single import LEVEL_ERROR, Excitation, lowest_excitation
from aoptools.linalg.arrays import Array
from aoptools.linalg.moves import embedded
from aoptools.measure.densities import site_densities
from aoptools.mps.environments import Environments
from aoptools.mps.tangent import Sector, Tangent, tangent_space
from aoptools.search.stability.copies import FINE_TOL, MEDIUM_CHI, ROUGH_TOL, Copies
from aoptools.search.stability.sectors import fixed_sectors, free_sectors

_MOMENTA = 48  # per site
_OFFSET = 0.03  # of the momenta: at 0 and pi, sums over distance diverge on a rough state
_SCANNED = 1e-2  # the residual of a level in a scan without full matrices
_RESIDUALS = (2e-3, 2e-2)  # the bounds of that of a level which is followed
_HIDDEN = 0.05  # the depth of a level that a residual hides, over that residual
_MARGINAL = 3  # errors: a smaller gain is checked on the state itself, before it counts
_TWINS = 1e-2  # the relative difference of two levels that a symmetry relates
_NOISE = 1e-6


class ModeKind(NamedTuple):
    sector: Sector
    sides: tuple[int, int] = (0, 0)  # the states on its left and right, where a scan has several


class Mode(NamedTuple):
    """The bottom of a band, as a parabola."""

    kind: ModeKind
    excitation: Excitation
    curvature: float
    partner: "Mode | None" = None  # it takes away the fixed charge, or is the next wall

    @property
    def parts(self) -> list["Mode"]:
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
        """Of the energy of a cell, if they are filled."""
        return -2 / 3 * self.energy * self.density


class _IteratedBand(NamedTuple):
    """As `DenseBand`, for a tangent space that is too large for full matrices."""

    space: Coordinates
    tol: float

    def excitation(self, k: float) -> Excitation:
        start = self.space.tangent.random(np.random.default_rng(0))
        return lowest_excitation(self.space, k, start, _SCANNED, self.tol)

    def lowest(self, momenta: Array) -> Array:
        return np.array([self.excitation(k).energy for k in momenta])

    def is_positive(self, momenta: Array) -> bool:
        return all(self.excitation(k).energy > 0 for k in momenta)


def _minima(
    band: DenseBand | _IteratedBand, momenta: Array, is_even: bool, below: float
) -> Iterator[tuple[Excitation, float]]:
    """Each with its curvature. An even band is scanned from 0 to pi only."""
    offset, step = momenta[0], momenta[1] - momenta[0]
    levels = np.pad(band.lowest(momenta), 1, "reflect" if is_even else "wrap")
    for j, k in enumerate(momenta):
        before, lowest, behind = levels[j : j + 3]
        bend = before + behind - 2 * lowest
        if lowest > min(before, behind) or lowest - bend / 4 > below:
            continue
        # Bands cross, so only a close look shows a parabola.
        near = k + step / 3 * np.arange(-2, 3)
        close = band.lowest(near)
        i = 1 + int(np.argmin(close[1:-1]))
        before, lowest, behind = close[i - 1 : i + 2]
        shift = (before - behind) / (2 * (before + behind - 2 * lowest) or 1)
        k = near[i] + step / 3 * min(max(shift, -1), 1)
        axis = round(k / math.pi) * math.pi
        k = axis + offset if abs(k - axis) < offset else k
        if (excitation := band.excitation(k)).energy < below:
            yield excitation, bend / (2 * step**2)


class Scan:
    """Of the excitations that change a state only locally, or by the string of a symmetry."""

    has_walls = False  # between two states, which enter as a dilute gas

    def __init__(self, copies: Copies, resolution: float) -> None:
        """A pitch that is off by the energy `resolution` leaves shallow levels, which pass."""
        self.copies, self.resolution = copies, resolution
        self._shallow = -max(math.sqrt(4 * math.pi * resolution), _NOISE)
        self._step = math.pi / max(2, _MOMENTA // (2 * copies.supercell.N))  # between momenta
        self.passed: list[Mode] = []  # the levels at which `instabilities` has looked in vain

    @cached_property
    def _doubtful(self) -> float:
        """A level of the small copy below this may be negative in the state itself."""
        small = self.copies.small
        return self._shallow + (LEVEL_ERROR * small.two_site_residual if small else 0)

    def exceeds_error(self, gain: float) -> bool:
        """Of the energy of a cell. A smaller gain is no sign of another phase."""
        return gain > _NOISE**2 and gain > self.copies.loss

    def is_negative(self, mode: Mode) -> bool:
        return mode.energy < self._shallow

    def _counts(self, mode: Mode) -> bool:
        return self.is_negative(mode) and self.exceeds_error(mode.gain)

    def _tangent(self, env: Environments, kind: ModeKind, tol: float) -> Tangent:
        return tangent_space(env, kind.sector, tol)

    def _followed(self, mode: Mode, env: Environments, sums: float, tol: float) -> Mode:
        """To another copy of the state. Most of B lies within the AL of a larger one."""
        tangent, k = self._tangent(env, mode.kind, sums), mode.excitation.k
        noises = tangent.random(np.random.default_rng(0))
        pairs = zip(mode.excitation.B, noises, strict=True)
        wider = [embedded(B.astype(complex), x.legs[0], x.columns) for B, x in pairs]
        start = [
            B + tol / math.sqrt(x.layout.size or 1) * x
            for B, x in zip(
                tangent.gauged(wider, cmath.exp(1j * k), ROUGH_TOL), noises, strict=True
            )
        ]
        return mode._replace(
            excitation=lowest_excitation(Coordinates.of(tangent), k, start, tol, sums),
            partner=mode.partner and self._followed(mode.partner, env, sums, tol),
        )

    def _finer(self, is_faint: bool) -> Iterator[tuple[Environments, float]]:
        """Rough sums over long distances may feign a negative level, so the last are exact."""
        sums = [ROUGH_TOL**2] if is_faint else [ROUGH_TOL, FINE_TOL]
        if self.copies.mps.chi > MEDIUM_CHI:
            yield self.copies.medium, sums[0]
        yield from ((self.copies.whole, x) for x in sums)

    def _refined(self, mode: Mode, small: Environments, is_first: bool) -> Mode:
        """Where particles are dilute, all energies are small, and so is what a cut loses.

        `is_first` says that no instability is known yet, so that a close look is worth its cost.
        """
        tol = float(np.clip(small.two_site_residual, *_RESIDUALS))
        is_faint = tol < _RESIDUALS[1] or self.has_walls
        for env, sums in self._finer(is_faint):
            mode = self._followed(mode, env, sums, tol)
            if mode.energy > self._shallow + is_faint * tol:
                return mode
        hidden = Mode(mode.kind, mode.excitation._replace(energy=-_HIDDEN * tol), 1.0)
        is_flat = self.has_walls or mode.curvature * self._step**2 < self._doubtful
        may_hide = is_faint and is_flat and is_first and self.exceeds_error(hidden.gain)
        if not self._counts(mode):
            return self._downhill(mode) if may_hide else mode
        is_marginal = not self.exceeds_error(mode.gain / _MARGINAL)
        half_way = math.pi * mode.density / 2  # to the edge of the levels that would be filled
        return self._with_own_curvature(mode, half_way, tol) if is_marginal else mode

    def _moved(self, mode: Mode, step: float, env: Environments, tol: float) -> Mode:
        """In momentum."""
        mode = mode._replace(excitation=mode.excitation._replace(k=mode.excitation.k + step))
        return self._followed(mode, env, ROUGH_TOL**2, tol)

    def _with_own_curvature(self, mode: Mode, step: float, tol: float) -> Mode:
        """The small copy rounds off the cusp at a Fermi point, and so foresees too much."""
        alone, partner = mode._replace(partner=None), mode.partner
        sides = [self._moved(alone, x, self.copies.whole, tol).energy for x in (step, -step)]
        rise = np.mean(sides) - alone.energy
        return mode._replace(
            curvature=max(mode.curvature, float(rise) / step**2),
            partner=partner and self._with_own_curvature(partner, step, tol),
        )

    def _downhill(self, mode: Mode) -> Mode:
        """Close to zero, the small copy cannot place a minimum, nor its tolerance tell the sign."""
        copies, tol = self.copies, _RESIDUALS[0] / 2
        moved = partial(self._moved, env=copies.medium, tol=tol)
        first = best = moved(mode, 0)
        for step in (self._step, -self._step):
            while not self._counts(best) and (near := moved(best, step)).energy < best.energy:
                best = near
            if best is not first:
                break
        is_unproven = self._counts(best) and copies.mps.chi > MEDIUM_CHI
        return self._moved(best, 0, copies.whole, tol) if is_unproven else best

    def scanned(self, kind: ModeKind, is_paired: bool = False) -> Iterator[Mode]:
        """The minima that are in doubt; or all, if only a partner's energy can tell."""
        small, sector = self.copies.small, kind.sector
        tol = ROUGH_TOL if small else FINE_TOL
        if not (tangent := self._tangent(small or self.copies.whole, kind, tol)).size:
            return
        band = (
            DenseBand.of(tangent)
            if is_small(tangent)
            else _IteratedBand(Coordinates.of(tangent), tol)
        )
        # Exact states, and unlike ones, have no lasting overlap that a momentum must stay off.
        offset = _OFFSET if small and not self.has_walls else _OFFSET**2
        count, is_real = round(2 * math.pi / self._step), tangent.AL[0].dtype.kind == "f"
        momenta = offset + self._step * np.arange(count // 2 + 1 if is_real else count)
        # An empty band beside a gapless one is what a small copy shows worst.
        has_fermions = any(site.fermionic for site in self.copies.supercell.line.sites)
        needs_care = is_paired or (has_fermions and (sector.string or sector.charge))
        is_hasty = (self.copies.is_hasty or not is_small(tangent)) and not needs_care
        if small and is_hasty and band.is_positive(momenta[::2]):
            return
        below = math.inf if is_paired else self._shallow if is_hasty else self._doubtful
        yield from (Mode(kind, *x) for x in _minima(band, momenta, is_real, below))

    def deepest(self, kind: ModeKind) -> Mode | None:
        return min(self.scanned(kind, is_paired=True), key=lambda x: x.energy, default=None)

    def joined(self, parts: Sequence[Mode | None]) -> Mode | None:
        """Each as the partner of the one before, if together they are in doubt."""
        whole = None
        for part in reversed(parts):
            if not part:
                return None
            whole = part._replace(partner=whole)
        return whole if whole and whole.energy < self._doubtful else None

    def _candidates(self) -> Iterator[Mode]:
        """If the state is small itself, they are final."""
        supercell = self.copies.supercell
        for sector in free_sectors(supercell, site_densities(self.copies.mps, supercell.shape)):
            yield from self.scanned(ModeKind(sector))
        for both in fixed_sectors(supercell):
            yield from filter(None, [self.joined([self.deepest(ModeKind(x)) for x in both])])

    def instabilities(self) -> Iterator[Mode]:
        """Those that promise more than the error of the state."""
        stable, unstable, small = list[Mode](), list[Mode](), self.copies.small
        for rough in self._candidates():
            # A symmetry may relate it to another. That one's escape serves if k is the same too.
            k = rough.excitation.k
            twins = [*stable, *(x for x in unstable if abs(x.excitation.k - k) < _OFFSET)]
            if any(math.isclose(rough.energy, x.energy, rel_tol=_TWINS) for x in twins):
                continue
            mode = self._refined(rough, small, is_first=not unstable) if small else rough
            if self._counts(mode):
                unstable.append(rough)
                yield mode
            else:
                stable.append(rough)
                self.passed.append(mode)
