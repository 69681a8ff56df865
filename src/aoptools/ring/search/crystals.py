"""The other ground states of an ordered one: its translates, and partners that mean field finds."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from aoptools.linalg.arrays import Array, dagger, norm
from aoptools.linalg.blocks import Blocks
from aoptools.linalg.factor import truncated_svd
from aoptools.ring.cells.supercell import Supercell
from aoptools.ring.rules import RULES
from aoptools.ring.search.meanfield import degenerate_states
from aoptools.ring.search.starts import fused_tensor, moved_start
from aoptools.ring.solvers.growth import leading_lefts
from aoptools.ring.solvers.iteration import Start
from aoptools.ring.solvers.mixed import following
from aoptools.ring.solvers.uniform import UniformState
from aoptools.ring.states.expectation import Means

_NO_WEIGHT = 1e-8


def _without_charges(supercell: Supercell) -> Supercell:
    return supercell.keeping(np.zeros(len(supercell.totals), bool))


def translates(supercell: Supercell, state: UniformState, densities: Sequence[Array]) -> int:
    """How many clearly different states the shifts of H make of this one."""
    N, period, model = supercell.N, supercell.terms.period, supercell.model
    if period == N:
        return 1
    energies = model.bond_energies(N, Means(supercell, state).of) / supercell.terms.scale

    def repeats(sites: int) -> bool:
        changes = [norm(x - densities[i - sites]) for i, x in enumerate(densities)]
        return bool(max(*changes, *abs(energies - np.roll(energies, sites))) < RULES.crystal)

    return next(n for n in range(period, N + 1, period) if N % n == 0 and repeats(n)) // period


def is_shift(string: Sequence[Array], densities: Sequence[Array], sites: int) -> bool:
    """Whether a symmetry does to a state what a shift does."""
    turned = (u @ x @ dagger(u) for u, x in zip(string, densities, strict=True))
    return all(norm(x - densities[i - sites]) < RULES.order for i, x in enumerate(turned))


def _site_tensors(A: Array, centre: Array, dimensions: Sequence[int]) -> list[Array]:
    """Of a left isometry with this centre behind it."""
    tensors = []
    for d in dimensions[:-1]:
        matrix = A.reshape(len(A) * d, -1)
        u = truncated_svd((A @ centre).reshape(matrix.shape), _NO_WEIGHT)[0][:, : RULES.large]
        tensors.append(u.reshape(len(A), d, -1))
        A = (dagger(u) @ matrix).reshape(u.shape[1], -1, len(centre))
    return [*tensors, A]


def by_periods(supercell: Supercell, state: UniformState) -> tuple[Supercell, UniformState]:
    """Without charges, and cut alike in every period, so that a shift only turns the list."""
    bonds, lefts = leading_lefts(state, RULES.large)
    centres = list(map(Blocks.diagonal, bonds, state.leading_values(bonds)))
    plain = _without_charges(supercell)
    start = moved_start(Start(lefts, centres), supercell, plain)
    rows = zip(start.lefts, following(start.centres), plain.hamiltonian.segments, strict=True)
    sites = [x for A, C, own in rows for x in _site_tensors(A.dense(), C.dense(), own.dimensions)]
    period = supercell.terms.period
    target = replace(plain, whole=False).with_length(period).repeated(plain.N // period, False)
    tensors = [Blocks.plain(fused_tensor(sites[x.start : x.stop])) for x in target.sites]
    return target, UniformState.of(tensors)


def partners(supercell: Supercell, densities: Sequence[Array], seed: int) -> list[list[Array]]:
    """Product states that lead to its equals; none if shifts of H make all of those."""
    if min(np.linalg.eigvalsh(x)[-1] for x in densities) < 1 - RULES.order:
        return []
    plain = _without_charges(supercell)
    turns = (dagger(plain.frame(i)) @ supercell.frame(i) for i in range(plain.N))
    own = [u @ x @ dagger(u) for u, x in zip(turns, densities, strict=True)]

    def is_like(vectors: Sequence[Array], state: Sequence[Array], shift: int = 0) -> bool:
        overlaps = (np.vdot(v, state[i - shift] @ v).real for i, v in enumerate(vectors))
        return bool(min(overlaps) > RULES.order)

    known, unrelated, shifted = [own], list[list[Array]](), list[list[Array]]()
    rng, shifts = np.random.default_rng(seed), range(0, plain.N, plain.terms.period)
    for vectors in degenerate_states(*plain.sketch, plain.N, rng):
        if not any(is_like(vectors, x) for x in known):
            known.append([np.outer(v, v.conj()) for v in vectors])
            (shifted if any(is_like(vectors, own, x) for x in shifts) else unrelated).append(
                vectors
            )
    return (unrelated and unrelated + shifted)[: RULES.quick.sites - 1]
