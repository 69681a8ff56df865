"""Which symmetries of H a state keeps, and the walls that come of those it breaks."""

import cmath
import itertools
import math
from collections.abc import Hashable, Iterator, Sequence
from functools import cache, cached_property
from typing import Any

import numpy as np

from aoptools.algorithms.excitations.actions import Action
from aoptools.algorithms.excitations.ground import Ground
from aoptools.algorithms.excitations.sectors import Change
from aoptools.errors import InputError
from aoptools.linalg.arrays import Array, on_sites
from aoptools.linalg.blocks import Blocks
from aoptools.measure.densities import is_kept_by, site_densities
from aoptools.measure.energy import FINE_FIT
from aoptools.models.charges import Charge, discrete_symmetries
from aoptools.models.cylinder import CylinderLine
from aoptools.mps.tangent import Sector
from aoptools.mps.transfer import overlap
from aoptools.operators.symmetries import (
    MAX_CHANNELS,
    channels_of,
    counters,
    rotations_about,
    row_of_permutation,
    row_of_rotations,
)

_SAME = 0.1  # two images that differ by this share of their distance from the state are one


class Symmetries:
    def __init__(self, ground: Ground) -> None:
        self.ground, self._supercell = ground, ground.supercell
        self.about = cache(self._about)
        # What all questions share. The solver imports this file, so it names no type of theirs.
        self.scanned: dict[Hashable, Array] = {}  # rough bands
        self.bottoms: dict[Hashable, Any] = {}  # of the bands that have been solved
        self.coordinates: dict[Hashable, Any] = {}  # of the last sector

    def _of(self, ground: Ground) -> "Symmetries":
        return self if ground is self.ground else Symmetries(ground)

    @cached_property
    def guide(self) -> "Symmetries":
        return self._of(self.ground.guide)

    @cached_property
    def plain(self) -> "Symmetries":
        return self._of(self.ground.plain)

    @cached_property
    def narrower(self) -> list["Symmetries"]:
        return [Symmetries(ground) for ground in self.ground.narrower]

    @cached_property
    def _densities(self) -> list[Array]:
        return site_densities(self.ground.mps, self._supercell.shape)

    def _about(self, axis: str, charge: Charge, order: int) -> Action | None:
        """The rotation by 2 pi / order for each count of a charge. None if the state breaks it."""
        rotations = rotations_about(self._supercell, axis, charge, 2 * math.pi / order)
        if not charge.modulus:  # less its mean, as a wall's fractional charge is counted
            phase = cmath.exp(-2j * math.pi * self._mean(axis, charge) / order)
            rotations = [phase * u for u in rotations]
        action = Action(self.ground, row_of_rotations(self._supercell, rotations), order)
        return action if self.ground.keeps(action.overlap, nearly=not charge.modulus) else None

    def _mean(self, axis: str, charge: Charge) -> float:
        """Of the counts per site."""
        pairs = zip(counters(self._supercell, axis, charge), self._densities, strict=True)
        return float(np.mean([np.trace(counter @ x).real for counter, x in pairs]))

    @cached_property
    def fermion_string(self) -> list[Array]:
        """Empty if there are no fermions."""
        signs = self._supercell.line.parities
        return signs * (self._supercell.N // self._supercell.terms.period)

    @cached_property
    def parity(self) -> Action | None:
        """Of the fermions, if there are any and the state keeps it."""
        if not self.fermion_string:
            return None
        action = Action(self.ground, row_of_rotations(self._supercell, self.fermion_string), 2)
        return action if self.ground.keeps(action.overlap) else None

    @property
    def has_odd_cells(self) -> bool:
        """Whether each holds an odd number of fermions."""
        return bool(self.parity and self.parity.overlap.real < 0)

    def sector_of(self, string: Sequence[Array], charge: int = 0) -> Sector:
        return Sector(charge, [string[x.start : x.stop] for x in self._supercell.sites])

    def fermion_sector(self, charge: int) -> tuple[Sector, float]:
        """On a state that keeps the parity, the string only shifts the momentum per cell."""
        if self.parity:
            return Sector(charge), math.pi * self.has_odd_cells
        return self.sector_of(self.fermion_string, charge), 0.0

    def is_fermion(self, wall: Sector) -> bool:
        pairs = zip(itertools.chain(*wall.string), self.fermion_string, strict=False)
        are_parallel = [math.isclose(abs(np.vdot(u, x)), len(x)) for u, x in pairs]
        return bool(are_parallel) and all(are_parallel)

    def _moves(self) -> Iterator[tuple[list[int], int]]:
        """The rotations of a ring, shortest first, or a strip's reflection; each with its order."""
        line = self._supercell.line
        assert isinstance(line, CylinderLine)
        sites, width = np.arange(line.sites_per_step).reshape(line.width, -1), line.width
        if not line.wrap:
            yield sites[::-1].ravel().tolist(), 2
        for step in (x for x in range(1, width) if line.wrap and width % x == 0):
            yield np.roll(sites, -step, axis=0).ravel().tolist(), width // step

    @cached_property
    def transverse(self) -> Action | None:
        """The first of those moves that the state keeps."""
        for targets, order in self._moves():
            if not is_kept_by(self._densities[: len(targets)], targets.__getitem__):
                continue
            if channels_of(self._supercell, targets) > MAX_CHANNELS:
                raise InputError("This lattice is too wide to tell ky. Give k as (kx, None).")
            action = Action(self.ground, row_of_permutation(self._supercell, targets), order)
            if self.ground.keeps(action.overlap, nearly=True):
                return action
        return None

    def _strings(self) -> Iterator[list[Array]]:
        """With the phase that gives each site a positive mean, which fixes a wall's momentum."""
        spiral = self._supercell.spiral
        for axis, charge in discrete_symmetries(self._supercell.line):
            for power in (
                range(1, charge.modulus) if not spiral or axis == spiral.symmetry.axis else ()
            ):
                rotations = rotations_about(
                    self._supercell, axis, charge, 2 * math.pi * power / charge.modulus
                )
                mean = sum(np.trace(u @ x) for u, x in zip(rotations, self._densities, strict=True))
                phase = mean / abs(mean) if abs(mean) > 1e-6 else 1
                yield [np.real_if_close(u / phase, 1e-6) for u in rotations]

    @cached_property
    def walls(self) -> list[Sector]:
        """One for each other ground state that a shift or rotation makes of a `plain` one."""
        supercell, AL = self._supercell, list(self.ground.mps.AL)
        step = len(AL) * supercell.terms.period // supercell.N
        images = [(Sector(shift=x), AL[x:] + AL[:x]) for x in range(step, len(AL), step)]
        for sector in map(self.sector_of, self._strings()):
            pairs = zip(sector.string, AL, strict=True)
            images.append((sector, [Blocks.plain(on_sites(u, A.dense())) for u, A in pairs]))
        found: list[tuple[Sector, list[Blocks]]] = []
        for sector, image in images:
            if self.ground.keeps(own := overlap(image, AL)[0]):
                continue
            if all(1 - abs(overlap(image, x)[0]) > _SAME * (1 - abs(own)) for _, x in found):
                found.append((sector, image))
        return [sector for sector, _ in found]

    def misfit(self, wall: Sector) -> float:
        """How far the fit of infinite sums may move a wall, which costs the sum of r J(r).

        The two sides differ at some momentum of the cell; after a shift, not at 0.
        """
        line, periods = self._supercell.line, self._supercell.N // self._supercell.terms.period
        phases = np.exp(2j * np.pi * np.arange(bool(wall.shift), periods) / periods)[:, None]
        total = 0.0
        for tails in zip(line.tails, line.refitted(FINE_FIT).tails, strict=True):
            rough, fine = ((1 - phases * x.ratios) ** -2 @ x.weights for x in tails)
            coefficient, matrices, _ = tails[0].first
            size = abs(coefficient) * math.prod(np.linalg.norm(x, 2) for x in matrices.values())
            total += 0 if tails[0].string else 2 * size * abs(rough - fine).max()
        return total

    def keeps_means(self, wall: Sector, change: Change) -> bool:
        """Whether these charges have the same means on both its sides."""
        rotations, symmetry = [*itertools.chain(*wall.string)], change.symmetry
        named = (counters(self._supercell, symmetry.axis, x) for x in symmetry.charges)
        return all(np.allclose(u @ x[i], x[i] @ u) for x in named for i, u in enumerate(rotations))

    def walls_with(self, change: Change) -> list[Sector]:
        if not self.walls:
            raise InputError(
                "The state has no walls: no shift, and no discrete rotation of the sites, makes "
                "another ground state of it. Ask for levels without a wall."
            )
        if not (walls := [x for x in self.walls if self.keeps_means(x, change)]):
            raise InputError("Moving this wall changes that charge. Leave `change` out.")
        return walls
