"""Conservation laws within one period, such as a flux through a cylinder or the spin of a rung.

A small chi chooses the value of least entanglement, and that is stable at every larger chi.
"""

import functools
import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from aoptools.algorithms.run import Start
from aoptools.formulas.terms import Terms
from aoptools.linalg.arrays import Array, dagger, gaussian, norm, on_sites
from aoptools.linalg.factor import truncated_svd
from aoptools.models.charges import NO_SYMMETRY
from aoptools.mps.products import product_of_cells
from aoptools.mps.regroup import fused_tensor
from aoptools.operators.row import SiteTensor, fused
from aoptools.operators.supercell import Supercell, row_of
from aoptools.search.chains.problem import ChainProblem
from aoptools.search.chains.sectors import configurations
from aoptools.search.leads import Lead, Result

_ZERO = 1e-9
_STATES = 256  # of a period, at most
_VALUES = 8  # that are tried
_LEAST_CHI = 32  # a flux takes a factor of two of the bond


def _random_part(row: Sequence[SiteTensor], rng: np.random.Generator) -> Array:
    """A Hermitian mixture of all that H does within a period."""
    part = gaussian(rng, (1, 1, len(row[0].W)), complex)
    for x in row:
        size = len(part) * x.site.dimension
        part = np.tensordot(part, x.W, (2, 0)).transpose(0, 3, 1, 4, 2)
        part = part.reshape(size, size, -1)
    part = part @ gaussian(rng, part.shape[2:], complex)
    return (part + dagger(part)) / norm(part)


@functools.lru_cache(4)
def _subspaces(terms: Terms) -> list[Array]:
    """Those that no part of H leaves, as isometries. Mean field has ranked the single states."""
    if not 2 < math.prod(terms.dimensions) <= _STATES:
        return []
    row, rng = row_of(terms, NO_SYMMETRY), np.random.default_rng(0)
    first, second, third = (_random_part(row, rng) for _ in range(3))
    levels, states = np.linalg.eigh(first + second @ third + third @ second)
    joined = abs(levels[:, None] - levels) < _ZERO
    for part in (first, second, third):
        joined |= abs(dagger(states) @ part @ states) > _ZERO
    while (joined != (wider := joined @ joined.astype(np.float32) > 0)).any():
        joined = wider
    labels = joined.argmax(axis=1)
    found = (states[:, labels == x] for x in np.unique(labels))
    return [x for x in found if 1 < x.shape[1] < len(x)]


def _weights(result: Result) -> Array:
    """Of each value, in the first period."""
    supercell, mps = result.cell, result.start.mps
    subspaces, period = _subspaces(supercell.line.terms), supercell.terms.period
    count = sum(sites.start < period for sites in supercell.sites)
    tensor = fused_tensor([A.dense() for A in mps.AL[:count]]) @ mps.C[count % len(mps)].dense()
    tensor = tensor.reshape(len(tensor), len(subspaces[0]), -1)
    tensor = on_sites([supercell.frame(i) for i in range(period)], tensor)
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


def _held(cell: Supercell, subspace: Array, rng: np.random.Generator) -> Iterator[Lead]:
    """In one value, by a penalty on the others."""
    period = cell.terms.period
    states = on_sites([dagger(cell.frame(i)) for i in range(period)], subspace[None])[0]
    inside = states @ dagger(states)
    inside = inside.real if cell.hamiltonian.dtype.kind == "f" else inside
    penalty = period * cell.terms.scale * (np.eye(len(inside)) - inside)
    if cell.fixed_count:
        starts = [seed.start for seed in itertools.islice(configurations(cell, rng), 1)]
    else:
        starts = [Start(product_of_cells(cell, inside @ rng.standard_normal(len(inside))))]
    mpo = cell.mpo_of(_plus(cell.terms, penalty))
    return (Lead(cell, start, mpo=mpo, least_chi=_LEAST_CHI, order=_weights) for start in starts)


def other_values(problem: ChainProblem, result: Result) -> Iterator[Lead]:
    """Those that the result lacks."""
    if not (base := problem.cell_for_guesses(result)) or not (
        values := _subspaces(base.line.terms)
    ):
        return
    lacking = np.flatnonzero(_weights(result) < 0.5)[:_VALUES]
    # At a fixed filling, no other challenger would try such a value in a longer cell.
    for cell in [base, base.with_length(2 * base.N)] if base.fixed_count else [base]:
        rng = np.random.default_rng(problem.settings.seed)
        for i in lacking:
            yield from _held(cell, values[i], rng)
