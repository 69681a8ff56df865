"""From the labels of an excitation to its band, on one state."""

import itertools
import math
from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np

from aoptools.algorithms.excitations.actions import Action
from aoptools.algorithms.excitations.band import Band, Constraint, Found
from aoptools.algorithms.excitations.coordinates import Coordinates
from aoptools.algorithms.excitations.ground import Ground
from aoptools.algorithms.excitations.minima import bottom
from aoptools.algorithms.excitations.sectors import Change, Label, Labels
from aoptools.algorithms.excitations.symmetries import Symmetries
from aoptools.errors import InputError
from aoptools.models.charges import Charge
from aoptools.mps.tangent import Sector

_TOLS = (5e-5, 5e-3)  # of a level's residual, between which it follows the state's truncation
_ORDERS = (4, 5)  # of two rotations, which together tell 20 values of a U(1) charge apart


class Species(NamedTuple):
    label: Label = ()  # of a local excitation
    wall: int | None = None  # or else which of the walls
    ny: int | None = None  # ky in steps of 2 pi / width, or of pi on a strip; None for any


def _key_of(sector: Sector) -> Hashable:
    """Equal also for the walls of two states, whose strings differ by rounding."""
    entries = (x for u in itertools.chain(*sector.string) for x in np.round(u, 12).flat)
    return sector.charge, sector.shift, *entries


class Bands:
    """A symmetry that the state breaks is left open, so its sectors share one band."""

    def __init__(
        self, symmetries: Symmetries, change: Change, walls: Sequence[Sector] = (), tol: float = 0.0
    ) -> None:
        self.symmetries, self.change, self.walls = symmetries, change, walls
        self.ground: Ground = symmetries.ground
        self.tol = tol or float(np.clip(self.ground.two_site_residual, *_TOLS))
        self.labels = Labels(self.ground.supercell, change)

    def on(self, symmetries: Symmetries, tol: float = 0.0) -> "Bands":
        """The same of another state in the same cell."""
        return Bands(symmetries, self.change, self.walls, tol)

    def _actions(self, charge: Charge) -> list[Action]:
        """None if the state breaks the charge."""
        orders = [charge.modulus] if charge.modulus else _ORDERS
        actions = [self.symmetries.about(self.change.symmetry.axis, charge, n) for n in orders]
        return [x for x in actions if x] if all(actions) else []

    def check(self) -> None:
        """That the state has the charges which are asked for."""
        for charge in self.labels.counted:
            if not self._actions(charge) and not self.labels.is_parity(charge):
                mend = "try wall=True" if charge.modulus else "solve with conserve=True or `fixed`"
                raise InputError(
                    f"The state breaks {charge.name}, so its levels have no such charge. "
                    f"Leave it out of `change`, or {mend}."
                )

    def resolved(self, species: Species) -> Species:
        """The same for all species that share a band."""
        if species.ny is None or not (action := self.symmetries.transverse):
            return species._replace(ny=None)
        return species._replace(ny=species.ny % action.order)

    def key(self, species: Species) -> Hashable:
        """It tells a band from all others of this state, whatever the question."""
        label, wall, ny = self.resolved(species)
        names = tuple(x.name for x in self.labels.counted if self._actions(x))
        return (
            (names, label, ny)
            if wall is None
            else (names, self.change.counts, _key_of(self.walls[wall]), ny)
        )

    def _coordinates(self, sector: Sector) -> Coordinates:
        """They serve every ky of a sector. They are large, so only the last are kept."""
        known, key = self.symmetries.coordinates, _key_of(sector)
        if key not in known:
            known.clear()
            known[key] = Coordinates.of(self.ground.tangent(sector))
        return known[key]

    def band(self, species: Species) -> Band:
        (label, wall, ny), labels = self.resolved(species), self.labels
        counts = label[labels.kept : -1] if wall is None else self.change.counts
        constraints: list[Constraint] = [
            (action, 2 * math.pi * count / action.order)
            for charge, count in zip(labels.counted, counts, strict=True)
            for action in self._actions(charge)
        ]
        if ny is not None and (action := self.symmetries.transverse):
            constraints.append((action, -2 * math.pi * ny / action.order))
        if wall is not None:
            return Band(self._coordinates(self.walls[wall]), constraints, 0.0, self.tol)

        parity, is_odd = self.symmetries.parity, label[-1]
        if parity and labels.leaves_parity_open:
            constraints.append((parity, math.pi * is_odd))
        group = self.ground.supercell.symmetry.group
        charge = group.label(label[: labels.kept])
        sector, offset = self.symmetries.fermion_sector(charge) if is_odd else (Sector(charge), 0.0)
        return Band(self._coordinates(sector), constraints, offset, self.tol)

    def bottom(self, species: Species, K: float) -> tuple[Found, float]:
        """Of the minimum near K, and its momentum."""
        known, key = self.symmetries.bottoms, (self.key(species), K, self.tol)
        if key not in known:
            known[key] = bottom(self.band(species), K)
        return known[key]
