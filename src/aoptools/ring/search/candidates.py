"""The cells that a chain or a cylinder tries, and the states that it starts from."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from aoptools.models.fillings import MAX_CELL, spread
from aoptools.ring.cells.limits import MAX_ENTRIES
from aoptools.ring.cells.supercell import Supercell
from aoptools.ring.rules import RULES, Effort
from aoptools.ring.search.meanfield import product_states
from aoptools.ring.search.sectors import balanced_cell, candidates_in
from aoptools.ring.search.starts import product_start
from aoptools.ring.search.trials import (
    Candidate,
    Trial,
    ranked,
)
from aoptools.ring.solvers.iteration import Settings


def shortest_cell(asked: Supercell) -> Supercell:
    """The first trial cell, with only the charges that the user fixed."""
    symmetry = asked.fixed_symmetry
    base = replace(asked, whole=bool(asked.epsilon)).with_cell(
        asked.N, symmetry, asked.totals[: asked.fixed]
    )
    if asked.free:
        return balanced_cell(base) if asked.fixed else base
    for N in range(asked.model.terms.period, asked.N, asked.model.terms.period):
        totals, rests = np.divmod(np.array(base.totals, int) * N, asked.N)
        if asked.N % N or rests.any():
            continue
        if not asked.fixed or spread(symmetry, N, totals.tolist(), asked.fixed):
            return base.with_length(N)
    return base


def trial_cells(base: Supercell, chi: int, effort: Effort, twisted: bool) -> list[Supercell]:
    """For trials. `base` is the shortest."""
    least = base.N // math.gcd(base.N // base.model.terms.period, *base.totals)
    longest = min(max(effort.sites, 2 * least), MAX_CELL)
    room = min(RULES.tensor**2, MAX_ENTRIES / chi**2) if base.whole else math.inf
    lengths = range(2 * base.N, longest + 1, base.N)
    longer = [base.with_length(n) for n in lengths if math.prod(base.model.dimensions(n)) <= room]
    return [
        *(replace(base, model=path) for path in base.model.paths[: None if twisted else 1]),
        *longer,
    ]


def _product_candidates(
    cells: Sequence[Supercell], rng: np.random.Generator, every: bool
) -> Iterator[Candidate]:
    for _, group in itertools.groupby(
        sorted(cells, key=lambda x: x.model.twist), lambda x: x.model
    ):
        by_length = {x.N: x for x in group}
        first = by_length[min(by_length)]
        longest = 0 if first.whole or first.model.twist else RULES.long.sites
        for vectors in product_states(*first.sketch, [*by_length], rng, every, longest):
            x = by_length.get(len(vectors)) or first.with_length(len(vectors))
            yield Candidate(x, x.hamiltonian, x.N, product_start(x, vectors))


def trials_of(base: Supercell, settings: Settings, twisted: bool, effort: Effort) -> list[Trial]:
    rng, cells = (
        np.random.default_rng(settings.seed),
        trial_cells(base, settings.chi, effort, twisted),
    )
    if base.symmetry.charges:
        return ranked((y for x in cells for y in candidates_in(x, rng)), settings, effort)
    return ranked(
        _product_candidates(cells, rng, not twisted or effort is not RULES.quick), settings, effort
    )
