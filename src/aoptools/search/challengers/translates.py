"""A crystal can melt by walls between its translates, as a Neel state does in a field."""

import cmath
import math
from collections.abc import Iterator, Sequence

from aoptools.algorithms.excitations.single import Excitation
from aoptools.linalg.arrays import Array, dagger, norm
from aoptools.measure.densities import ORDER
from aoptools.mps.tangent import Sector
from aoptools.mps.uniform import CanonicalMPS
from aoptools.search.chains.problem import ChainProblem
from aoptools.search.leads import Lead, Result
from aoptools.search.stability.copies import Copies
from aoptools.search.stability.escapes import (
    copies_of,
    crystal_order,
    escapes,
    local_scan,
    unstable_modes,
)
from aoptools.search.stability.scan import Mode, ModeKind, Scan
from aoptools.search.stability.walls import WallScan


def _is_shift(string: Sequence[Array], densities: Sequence[Array], sites: int) -> bool:
    """Whether a symmetry does to a state what a shift does."""
    images = (U @ x @ dagger(U) for U, x in zip(string, densities, strict=True))
    return all(norm(x - densities[i - sites]) < ORDER for i, x in enumerate(images))


class TranslateScan(WallScan):
    def __init__(self, copies: Copies, local: Scan, count: int) -> None:
        super().__init__(copies, local)
        step = len(copies.mps) * copies.supercell.terms.period // copies.supercell.N
        self._shifts = range(step, step * count, step)

    def _candidates(self) -> Iterator[Mode]:
        for shift in self._shifts:
            yield from self.scanned(ModeKind(Sector(shift=shift)))

    def domains(self, mode: Mode) -> list[tuple[CanonicalMPS, Excitation]]:
        mps, wall, shift = self.copies.mps, mode.excitation, mode.kind.sector.shift
        domains = []
        for first in range(0, math.lcm(len(mps), shift), shift):
            places = (divmod(first + i, len(mps)) for i in range(len(mps)))
            B = [cmath.exp(1j * wall.k * cell) * wall.B[i] for cell, i in places]
            domains.append((mps.shifted(first), wall._replace(B=B)))
        return domains


def translates(problem: ChainProblem, result: Result) -> Iterator[Lead]:
    if not (order := crystal_order(problem, result)):
        return
    period = result.cell.terms.period
    is_symmetry = any(_is_shift(x, order.densities, period) for x in order.strings)
    if order.translates > 1 + is_symmetry:
        copies, local = copies_of(problem, *order.by_periods), problem.once(local_scan, result)
        scan = TranslateScan(copies, local, order.translates)
        yield from escapes(problem, result, scan, unstable_modes(problem, result, scan))
