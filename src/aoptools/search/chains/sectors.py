"""Seeds with conserved charges, and how much of each charge a cell holds."""

import itertools
import math
from collections.abc import Iterator, Sequence

import numpy as np

from aoptools.algorithms.run import Start
from aoptools.measure.densities import mean_per_site, uniform_moment
from aoptools.models.charges import Charge, Symmetry, conserved, is_isotropic
from aoptools.models.fillings import MAX_CELL, nearest_totals, spread
from aoptools.mps.products import configuration
from aoptools.operators.supercell import Supercell
from aoptools.search.chains.annealing import annealed
from aoptools.search.leads import Lead, Result

_COMMENSURATE = 0.01  # how far a trial's mean charge may lie from its sector's
_LONGER = 4  # times the longest trial cell, if the user insists on charges that fit none


def _seed(supercell: Supercell, states: Sequence[int]) -> Lead:
    return Lead(supercell, Start(configuration(supercell, states)))


def _middle(supercell: Supercell) -> tuple[Symmetry, list[float]]:
    """All U(1) charges, and their totals if the free ones lie in the middle of their range."""
    symmetry = supercell.symmetry
    every = conserved(supercell.line, symmetry, discrete=False)
    every = every if every.axis == symmetry.axis else symmetry
    free = every.charges[len(symmetry.charges) :]
    return every, [*supercell.totals, *(x.total((x.least + x.most) / 2, supercell.N) for x in free)]


def balanced_cell(supercell: Supercell) -> Supercell:
    """Doubled, if it takes that to hold the middle: an odd number of electrons is a ferromagnet."""

    def holds(cell: Supercell) -> bool:
        every, totals = _middle(cell)
        totals = [round(x, 6) for x in totals]
        return cell.N <= MAX_CELL and bool(spread(every, cell.N, totals, len(totals)))

    return next(filter(holds, (supercell, supercell.with_length(2 * supercell.N))), supercell)


def _evenly(supercell: Supercell) -> list[int] | None:
    (every, totals), terms = _middle(supercell), supercell.terms
    costs = [terms.field(i).diagonal().real / terms.scale for i in range(terms.period)]
    return spread(every, supercell.N, totals, len(supercell.totals), costs)


def configurations(supercell: Supercell, rng: np.random.Generator) -> Iterator[Lead]:
    """With the cell's totals. The lowest one suits order, and even spreading suits motion."""
    if even := _evenly(supercell):
        if lowest := annealed(supercell, supercell.symmetry, even, rng):
            yield _seed(supercell, lowest)
        yield _seed(supercell, even)


def lowest_configuration(base: Supercell, symmetry: Symmetry, rng: np.random.Generator) -> Lead:
    """With the charges of `base`, and whatever totals it has of the others in `symmetry`."""
    N = base.N
    states = _evenly(base) if base.fixed_count else [0] * N
    assert states is not None
    states = annealed(base.with_cell(N, symmetry, ()), base.symmetry, states, rng) or states
    counts = sum(symmetry.counts(site)[state] for site, state in enumerate(states))
    totals = symmetry.group.counts(symmetry.group.label(np.asarray(counts)))
    return _seed(base.with_cell(N, symmetry, totals.tolist()), states)


def mean_charge(guide: Result, charge: Charge) -> float:
    supercell: Supercell = guide.cell
    if charge.operator.startswith("S") and is_isotropic(supercell.line):
        return uniform_moment(supercell, guide.densities)
    return mean_per_site(supercell, guide.densities, charge.operator)


class Sectors:
    """The cells and totals that come close to the charges of a guide which leaves them free."""

    def __init__(self, base: Supercell, guide: Result, symmetry: Symmetry) -> None:
        self._base, self._symmetry = base, symmetry
        free = [x for x in symmetry.charges[base.fixed_count :] if not x.modulus]
        self._continuous = symmetry.only([*symmetry.charges[: base.fixed_count], *free])
        self._means = [*base.fillings.values(), *(mean_charge(guide, charge) for charge in free)]

    def _miss(self, N: int) -> float:
        totals, miss = nearest_totals(self._continuous, self._means, N)
        is_held = not totals or spread(self._continuous, N, totals, len(totals))
        return miss if is_held else math.inf

    def fit(self, N: int) -> bool:
        return self._miss(N) <= _COMMENSURATE

    def seeds(self, lengths: Sequence[int], rng: np.random.Generator) -> Iterator[Lead]:
        base, symmetry = self._base, self._symmetry
        if base.conserve and base.free and not any(map(self.fit, lengths)):
            longer = range(lengths[0], min(_LONGER * lengths[-1], MAX_CELL) + 1, lengths[0])
            lengths = [min(longer, key=lambda N: max(self._miss(N), _COMMENSURATE))]
        misses = [self._miss(N) for N in lengths]
        for N, miss in zip(lengths, misses, strict=True):
            if miss <= max(_COMMENSURATE, min(misses)):
                totals = nearest_totals(self._continuous, self._means, N)[0]
                for rest in itertools.product(*map(range, filter(None, symmetry.group.moduli))):
                    yield from configurations(base.with_cell(N, symmetry, totals + rest), rng)
            if base.conserve:  # a result is owed, even if the guide's charges fit no cell
                yield lowest_configuration(base.with_length(N), symmetry, rng)
