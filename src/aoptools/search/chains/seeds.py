"""The cells that a chain or a cylinder tries, and the states that they start from."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from aoptools.algorithms.run import Start
from aoptools.models.fillings import MAX_CELL, spread
from aoptools.mps.products import product_state, random_state
from aoptools.operators.limits import MAX_ENTRIES
from aoptools.operators.supercell import TENSOR_STATES, Supercell
from aoptools.search.chains.meanfield import product_states
from aoptools.search.chains.sectors import balanced_cell, configurations
from aoptools.search.leads import Lead
from aoptools.search.probe import Trial
from aoptools.search.rank import LONG, QUICK, Round


def shortest_cell(asked: Supercell) -> Supercell:
    """The first trial cell, with only the charges that the user fixed."""
    symmetry, period = asked.fixed_symmetry, asked.line.terms.period
    base = replace(asked, whole=bool(asked.epsilon))
    base = base.with_cell(asked.N, symmetry, asked.totals[: asked.fixed_count])
    if asked.free:
        return balanced_cell(base) if asked.fixed_count else base
    for N in range(period, asked.N, period):
        totals, rests = np.divmod(np.array(base.totals, int) * N, asked.N)
        if asked.N % N or rests.any():
            continue
        if not asked.fixed_count or spread(symmetry, N, totals.tolist(), asked.fixed_count):
            return base.with_length(N)
    return base


def trial_lengths(base: Supercell, round_: Round, chi: int) -> list[int]:
    """`base` is the shortest cell."""
    least = base.N // math.gcd(base.N // base.line.terms.period, *base.totals)
    longest = min(max(round_.sites, 2 * least), MAX_CELL)
    room = min(TENSOR_STATES**2, MAX_ENTRIES / chi**2) if base.whole else math.inf
    longer = range(2 * base.N, longest + 1, base.N)
    return [base.N, *(n for n in longer if math.prod(base.line.dimensions(n)) <= room)]


def _mean_field(
    cells: Sequence[Supercell], rng: np.random.Generator, every: bool
) -> Iterator[Lead]:
    for _, alike in itertools.groupby(sorted(cells, key=lambda x: x.line.screw), lambda x: x.line):
        by_length = {x.N: x for x in alike}
        first = by_length[min(by_length)]
        longest = 0 if first.whole or first.line.screw else LONG.sites
        for vectors in product_states(*first.finite_row, [*by_length], rng, every, longest):
            cell = by_length.get(len(vectors)) or first.with_length(len(vectors))
            yield Lead(cell, Start(product_state(cell, vectors)), mpo=cell.hamiltonian)


def seeds(base: Supercell, round_: Round, chi: int, rng: np.random.Generator) -> Iterator[Lead]:
    """With the charges of `base`. If that is free, a cylinder's ring tries each of its screws."""
    lines = base.line.paths if base.free else base.line.paths[:1]
    longer = map(base.with_length, trial_lengths(base, round_, chi)[1:])
    cells = [*(replace(base, line=line) for line in lines), *longer]
    if base.symmetry.charges:
        return (seed for cell in cells for seed in configurations(cell, rng))
    return _mean_field(cells, rng, every=not base.free or round_ is not QUICK)


def with_random_states(
    trials: Sequence[Trial], chi: int, rng: np.random.Generator
) -> Iterator[Lead]:
    """The best trial of each cell, and a random state beside it.

    H may conserve the filling of each band, and a small chi leaves bands empty or full. A random
    state has something in all of them.
    """
    seen = set[tuple[int, int]]()
    for trial in trials:
        if (kind := (trial.length, trial.cell.image(0))) not in seen:
            seen.add(kind)
            yield Lead(trial.cell, trial.start)
            yield Lead(trial.cell, Start(random_state(trial.cell, trial.start.mps, chi, rng)))
