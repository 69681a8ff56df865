"""Which charges a state conserves, and how much of each a cell holds."""

import itertools
import math
from collections.abc import Iterator, Sequence

import numpy as np

from aoptools.linalg.arrays import Array, Map, dagger
from aoptools.linalg.blocks import Blocks
from aoptools.linalg.krylov import lanczos
from aoptools.linalg.moves import shifted
from aoptools.models.charges import Charge, Symmetry, conserved, is_isotropic
from aoptools.models.fillings import MAX_CELL, nearest_totals, spread
from aoptools.ring.cells.cell import bond_operator
from aoptools.ring.cells.supercell import Supercell
from aoptools.ring.rules import RULES
from aoptools.ring.search.starts import annealed, configuration_start
from aoptools.ring.search.trials import Candidate, Trial
from aoptools.ring.solvers.growth import truncated
from aoptools.ring.solvers.iteration import Start
from aoptools.ring.solvers.mixed import MixedRing

_GAP_ACCURACY = 1e-3
_BATHS = _GAP_ACCURACY / 5


def _candidate(supercell: Supercell, states: Sequence[int]) -> Candidate:
    start = configuration_start(supercell, states)
    return Candidate(supercell, supercell.hamiltonian, supercell.N, start)


def _middle(supercell: Supercell) -> tuple[Symmetry, list[float]]:
    """All U(1) charges, and their totals if the free ones lie in the middle of their range."""
    symmetry = supercell.symmetry
    every = conserved(supercell.model, symmetry, discrete=False)
    every = every if every.axis == symmetry.axis else symmetry
    free = every.charges[len(symmetry.charges) :]
    return every, [*supercell.totals, *(x.total((x.least + x.most) / 2, supercell.N) for x in free)]


def balanced_cell(supercell: Supercell) -> Supercell:
    """Doubled, if it takes that to hold the middle: an odd number of electrons is a ferromagnet."""

    def holds(cell: Supercell) -> bool:
        every, totals = _middle(cell)
        return cell.N <= MAX_CELL and bool(
            spread(every, cell.N, [round(x, 6) for x in totals], len(totals))
        )

    return next(filter(holds, (supercell, supercell.with_length(2 * supercell.N))), supercell)


def _evenly(supercell: Supercell) -> list[int] | None:
    (every, totals), terms = _middle(supercell), supercell.terms
    costs = [terms.field(i).diagonal().real / terms.scale for i in range(terms.period)]
    return spread(every, supercell.N, totals, len(supercell.totals), costs)


def candidates_in(supercell: Supercell, rng: np.random.Generator) -> Iterator[Candidate]:
    """Even spreading suits motion, and the lowest configuration suits order."""
    if even := _evenly(supercell):
        if lowest := annealed(supercell, supercell.symmetry, even, rng):
            yield _candidate(supercell, lowest)
        yield _candidate(supercell, even)


def _mean(trial: Trial, charge: Charge) -> float:
    supercell: Supercell = trial.subject
    sites = supercell.model.sites

    def mean_of(name: str) -> float:
        total = 0.0
        for i, density in enumerate(trial.densities):
            if name in (operators := sites[i % len(sites)].operators):
                frame = supercell.frame(i)
                total += np.trace(dagger(frame) @ operators[name] @ frame @ density).real
        return total / trial.length

    if charge.operator.startswith("S") and is_isotropic(supercell.model):
        return math.hypot(*(mean_of(f"S{axis}") for axis in "xyz"))  # it may point anywhere
    return mean_of(charge.operator)


class Sectors:
    """The cells and totals that come close to the charges of a trial which leaves them free."""

    def __init__(self, base: Supercell, trial: Trial, symmetry: Symmetry) -> None:
        self._base, self._symmetry = base, symmetry
        free = [x for x in symmetry.charges[base.fixed :] if not x.modulus]
        self._continuous = symmetry.only([*symmetry.charges[: base.fixed], *free])
        self._means = [*base.means.values(), *(_mean(trial, charge) for charge in free)]

    def _miss(self, N: int) -> float:
        totals, miss = nearest_totals(self._continuous, self._means, N)
        is_held = not totals or spread(self._continuous, N, totals, len(totals))
        return miss if is_held else math.inf

    def fit(self, lengths: Sequence[int]) -> bool:
        return min(map(self._miss, lengths)) <= RULES.commensurate

    def candidates(self, lengths: Sequence[int], rng: np.random.Generator) -> Iterator[Candidate]:
        base, symmetry = self._base, self._symmetry
        if base.conserve and base.free and not self.fit(lengths):
            longer = range(lengths[0], min(4 * lengths[-1], MAX_CELL) + 1, lengths[0])
            lengths = [min(longer, key=lambda N: max(self._miss(N), RULES.commensurate))]
        misses = [self._miss(N) for N in lengths]
        for N, miss in zip(lengths, misses, strict=True):
            if miss <= max(RULES.commensurate, min(misses)):
                totals = nearest_totals(self._continuous, self._means, N)[0]
                for rest in itertools.product(*map(range, filter(None, symmetry.group.moduli))):
                    yield from candidates_in(base.with_cell(N, symmetry, totals + rest), rng)
            if base.conserve:  # a result is owed, even if the trial's charges fit no cell
                yield self._lowest(N, rng)

    def _lowest(self, N: int, rng: np.random.Generator) -> Candidate:
        """The lowest configuration, in whatever sector it has."""
        base, symmetry = self._base.with_length(N), self._symmetry
        states = _evenly(base) if base.fixed else [0] * N
        assert states is not None
        cell = base.with_cell(N, symmetry, ())
        states = annealed(cell, base.symmetry, states, rng) or states
        counts = sum(symmetry.counts(site)[state] for site, state in enumerate(states))
        totals = symmetry.group.unpacked(symmetry.group.packed(np.asarray(counts)))
        return _candidate(base.with_cell(N, symmetry, totals.tolist()), states)


def free_changes(supercell: Supercell) -> list[Array]:
    """The least ways in which two sites can change the U(1) charges that are not fixed."""
    symmetry, period = supercell.symmetry, supercell.terms.period
    if len(symmetry.charges) == supercell.fixed:
        return []
    counts = [symmetry.counts(site) for site in range(period)]
    single = np.unique(
        np.vstack([(x[:, None] - x).reshape(-1, x.shape[1]) for x in counts]), axis=0
    )
    moduli = np.array(symmetry.group.moduli)
    found: list[Array] = []
    pairs = (single[:, None] + single).reshape(-1, len(moduli))
    for change in sorted(np.unique(pairs, axis=0), key=lambda x: abs(x).sum()):
        free = change[moduli == 0]
        is_new = not any(np.array_equal(free, k * x[moduli == 0]) for x in found for k in (1, 2))
        if (
            is_new
            and not change[: supercell.fixed].any()
            and abs(free).sum() <= 2
            and tuple(free) > (0,) * len(free)
        ):
            found.append(change)
    return found


def _costs(ring: MixedRing, charge: int) -> Array:
    """The energy that it takes to add a charge at one bond, and to take it away."""
    L, R, centre, rng = ring.L[0], ring.R[-1], ring.centres[0], np.random.default_rng(0)
    own, costs = np.vdot(centre.flat, bond_operator(L, R)(centre.flat)).real, []
    for other in (shifted(R, charge), shifted(R, -charge)):
        start = Blocks.random(L.columns, other.columns, rng, centre.dtype).flat

        def rough(dtype: np.dtype, other: Blocks = other) -> Map:
            return bond_operator(L.astype(dtype), other.astype(dtype))

        if not start.size:
            return np.full(2, math.inf)
        costs.append(
            own - lanczos(bond_operator(L, other), start, _GAP_ACCURACY, rough=rough).value
        )
    return np.array(costs)


def wrong_charge(supercell: Supercell, state: Start) -> Charge | None:
    """A free charge whose ground state lies in another sector, if there is one.

    To add it or to take it away must cost energy. But a finite chi opens a gap of its own, so
    the part of the cost that falls with chi counts only if it is the same both ways.
    """
    ring, half = MixedRing.of(supercell.cell, state, _BATHS), None
    for change in free_changes(supercell):
        charge = int(supercell.symmetry.group.packed(change))
        costs = _costs(ring, charge)
        least, gap = costs.min(), costs.sum()
        if least >= max(0, (0.5 - RULES.off_centre) * gap):
            continue
        half = half or truncated(ring, -(-ring.chi // 2), 0.0, _BATHS) or ring
        feigned = min(gap, _costs(half, charge).sum() - gap) if ring.truncation > 1e-6 else 0
        if least < max(0, feigned / 2 - RULES.off_centre * gap) - _GAP_ACCURACY**2:
            return supercell.symmetry.charges[np.flatnonzero(change)[0]]
    return None
