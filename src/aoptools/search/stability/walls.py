"""Domain walls between two ground states can melt a crystal.

A field or a chemical potential does not change a crystal at all, up to and beyond the point where
walls enter. They come in groups that repel, so a local excitation shows that far too late.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from aoptools.algorithms.excitations.single import Excitation
from aoptools.linalg.arrays import Array, norm
from aoptools.measure.densities import ORDER, site_densities
from aoptools.measure.expectation import Means
from aoptools.models.charges import continuous_symmetries
from aoptools.mps.canonical import exact_form
from aoptools.mps.regroup import moved, recut
from aoptools.mps.truncation import leading_part
from aoptools.mps.uniform import CanonicalMPS
from aoptools.operators.supercell import Supercell
from aoptools.operators.symmetries import counters
from aoptools.search.stability.copies import MEDIUM_CHI, Copies
from aoptools.search.stability.scan import Mode, Scan
from aoptools.search.stability.sectors import wall_strings

MOST_STATES = 4  # between which walls are sought
_FEIGNED_ORDER = 0.4  # a small chi or a loose tol gives a gapless chain orders up to this
_FEIGNED_GAIN = 3.0  # times the error: the walls of such an order gain up to this


class Order:
    """What a state shows of being a crystal."""

    def __init__(self, supercell: Supercell, mps: CanonicalMPS) -> None:
        self.supercell, self.mps = supercell, mps

    @cached_property
    def densities(self) -> list[Array]:
        return site_densities(self.mps, self.supercell.shape)

    @cached_property
    def strings(self) -> list[list[Array]]:
        """Their walls are sectors of the state itself."""
        return list(wall_strings(self.supercell, self.densities))

    @cached_property
    def rotates_freely(self) -> bool:
        """Whether it breaks a continuous symmetry. A wall then spreads into a long wave."""
        for axis, charge in continuous_symmetries(self.supercell.line):
            pairs = zip(counters(self.supercell, axis, charge), self.densities, strict=True)
            if any(norm(Q @ x - x @ Q) > ORDER for Q, x in pairs):
                return True
        return False

    @cached_property
    def translates(self) -> int:
        """How many clearly different states the shifts of H make of this one."""
        supercell, densities = self.supercell, self.densities
        N, period = supercell.N, supercell.terms.period
        if period == N:
            return 1
        energies = supercell.line.bond_energies(N, Means(supercell, self.mps).of)
        energies /= supercell.terms.scale

        def repeats(sites: int) -> bool:
            changes = [norm(x - densities[i - sites]) for i, x in enumerate(densities)]
            return bool(max(*changes, *abs(energies - np.roll(energies, sites))) < _FEIGNED_ORDER)

        return next(n for n in range(period, N + 1, period) if N % n == 0 and repeats(n)) // period

    @cached_property
    def by_periods(self) -> tuple[Supercell, CanonicalMPS]:
        """Without charges, and alike in every period."""
        plain = self.supercell.without_charges()
        part = leading_part(self.mps, MEDIUM_CHI).gauged()
        mps, target = exact_form(moved(part, self.supercell, plain)), plain.alike_in_periods()
        return target, recut(mps, plain, target, MEDIUM_CHI)


class WallScan(Scan, ABC):
    """Of a state as `Order.by_periods` gives it."""

    has_walls = True

    def __init__(self, copies: Copies, local: Scan) -> None:
        """`local` is the scan of the state as it was solved."""
        super().__init__(copies, local.resolution)
        self._local = local

    def instabilities(self) -> Iterator[Mode]:
        found = super().instabilities()
        return (x for x in found if self._local.exceeds_error(x.gain / _FEIGNED_GAIN))

    @abstractmethod
    def domains(self, mode: Mode) -> Sequence[tuple[CanonicalMPS, Excitation]]:
        """Each state, and the wall that leads to it from the next."""
