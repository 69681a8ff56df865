"""Conservation laws within one period, such as a flux through a cylinder or the spin of a rung.

A small chi chooses the value of least entanglement, and that is stable at every larger chi.
"""

import functools
import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from aoptools.formulas.terms import Terms
from aoptools.linalg.arrays import Array, dagger, gaussian, norm, on_sites
from aoptools.linalg.factor import truncated_svd
from aoptools.models.charges import NO_SYMMETRY
from aoptools.models.mpo import Link
from aoptools.ring.cells.cell import Cell
from aoptools.ring.cells.hamiltonian import fused
from aoptools.ring.cells.supercell import Supercell, row_of
from aoptools.ring.rules import RULES
from aoptools.ring.search.sectors import candidates_in
from aoptools.ring.search.starts import fused_tensor, repeated_start
from aoptools.ring.solvers.iteration import Start

_ZERO = 1e-9


def _random_part(row: Sequence[Link], rng: np.random.Generator) -> Array:
    """A Hermitian mixture of all that H does within a period."""
    part = gaussian(rng, (1, 1, len(row[0].tensor)), complex)
    for link in row:
        size = len(part) * link.site.dimension
        part = np.tensordot(part, link.tensor, (2, 0)).transpose(0, 3, 1, 4, 2)
        part = part.reshape(size, size, -1)
    part = part @ gaussian(rng, part.shape[2:], complex)
    return (part + dagger(part)) / norm(part)


@functools.lru_cache(4)
def _subspaces(terms: Terms) -> list[Array]:
    """Those that no part of H leaves, as isometries. Mean field has ranked the single states."""
    if not 2 < math.prod(terms.dimensions) <= RULES.windows:
        return []
    row, rng = row_of(terms, NO_SYMMETRY), np.random.default_rng(0)
    first, second, third = (_random_part(row, rng) for _ in range(3))
    levels, states = np.linalg.eigh(first + second @ third + third @ second)
    links = abs(levels[:, None] - levels) < _ZERO
    for part in (first, second, third):
        links |= abs(dagger(states) @ part @ states) > _ZERO
    while (links != (wider := links @ links.astype(np.float32) > 0)).any():
        links = wider
    labels = links.argmax(axis=1)
    found = (states[:, labels == x] for x in np.unique(labels))
    return [x for x in found if 1 < x.shape[1] < len(x)]


def law_weights(supercell: Supercell, state: Start) -> Array:
    """Of each value, in the first period."""
    terms = supercell.model.terms
    if not (subspaces := _subspaces(terms)):
        return np.zeros(0)
    count = sum(sites.start < terms.period for sites in supercell.sites)
    tensor = fused_tensor([A.dense() for A in state.lefts[:count]])
    tensor = tensor @ state.centres[count % len(state.lefts)].dense()
    tensor = tensor.reshape(len(tensor), len(subspaces[0]), -1)
    tensor = on_sites([supercell.frame(i) for i in range(terms.period)], tensor)
    return np.array([norm(dagger(x) @ tensor) ** 2 for x in subspaces])


def _plus(terms: Terms, matrix: Array) -> Terms:
    """With one more term, on the sites of a period."""
    key, count = (0, terms.period), terms.period
    rest = matrix + (fused(terms.trains[key])[0, 0] if key in terms.trains else 0)
    rest = rest.reshape(2 * terms.dimensions).transpose(
        [x for i in range(count) for x in (i, count + i)]
    )
    train, right = list[Array](), 1
    for d in terms.dimensions[:0:-1]:
        u, s, vh = truncated_svd(rest.reshape(-1, d * d * right), _ZERO * norm(rest))
        train.insert(0, vh.reshape(-1, d, d, right).transpose(0, 3, 1, 2))
        rest, right = u * s, len(s)
    first = rest.reshape(1, *2 * terms.dimensions[:1], right).transpose(0, 3, 1, 2)
    return replace(terms, trains=terms.trains | {key: [first, *train]})


def other_values(base: Supercell, weights: Array, seed: int) -> Iterator[tuple[Cell, Start]]:
    """For each value that a state with these weights lacks, H with a penalty on the others.

    `base` is one period, unless it has fixed charges.
    """
    rng, period = np.random.default_rng(seed), base.terms.period
    frames = [dagger(base.frame(i)) for i in range(period)]
    for i in np.flatnonzero(weights < 0.5)[: RULES.starts]:
        states = on_sites(frames, _subspaces(base.model.terms)[i][None])[0]
        inside = states @ dagger(states)
        inside = inside.real if base.hamiltonian.dtype.kind == "f" else inside
        penalty = period * base.terms.scale * (np.eye(len(inside)) - inside)
        cell = base.cell_of(_plus(base.terms, penalty))
        if base.fixed:
            yield from ((cell, x.start) for x in itertools.islice(candidates_in(base, rng), 1))
        else:
            yield cell, repeated_start(base, inside @ rng.standard_normal(len(inside)))
