"""States to start from: products of one vector a site, and earlier states in another cell."""

import functools
import itertools
from collections import Counter
from collections.abc import Sequence

import numpy as np

from aoptools.linalg.arrays import Array, dagger, normalised, on_sites
from aoptools.linalg.blocks import Blocks, largest
from aoptools.linalg.factor import truncated_svd
from aoptools.linalg.krylov import leading_eigenpair
from aoptools.linalg.legs import pipe, space
from aoptools.linalg.moves import after
from aoptools.models.charges import Symmetry
from aoptools.ring.cells.cell import overlap_transfer
from aoptools.ring.cells.supercell import Supercell
from aoptools.ring.rules import RULES
from aoptools.ring.solvers.iteration import Start
from aoptools.ring.solvers.mixed import following
from aoptools.ring.solvers.uniform import UniformState, joined_bonds

_SLIGHT = 1e-3  # a Schmidt value that a start does without
_SPREADING = 4  # cells in which charges reach all values that a bond has room for


def product_start(supercell: Supercell, vectors: Sequence[Array]) -> Start:
    """With charges, each vector must have definite ones."""
    group, tensors = supercell.symmetry.group, []
    charge = 0
    for sites, physical in zip(supercell.sites, supercell.physical, strict=True):
        fused = functools.reduce(np.multiply.outer, vectors[sites.start : sites.stop]).ravel()
        left = space(group, {charge: 1})
        charge = group.reduced(charge + physical.charges[np.argmax(abs(fused))])
        tensors.append(Blocks.of_dense(fused, left, physical, space(group, {charge: 1})))
    return Start.product(tensors)


def repeated_start(supercell: Supercell, vector: Array) -> Start:
    """With one state in every cell, which has no charges."""
    rest, tensors = normalised(vector)[None], []
    for leg in supercell.physical:
        u, s, vh = truncated_svd(rest.reshape(len(rest) * leg.dimension, -1), _SLIGHT)
        tensors.append(Blocks.plain(u.reshape(len(rest), leg.dimension, -1)))
        rest = s[:, None] * vh
    uniform = UniformState.of(tensors)
    return Start(uniform.lefts, uniform.centres)


def configuration_start(supercell: Supercell, states: Sequence[int]) -> Start:
    dimensions = supercell.model.dimensions(supercell.N)
    return product_start(supercell, [np.eye(d)[s] for d, s in zip(dimensions, states, strict=True)])


def random_start(supercell: Supercell, near: Start, chi: int, rng: np.random.Generator) -> Start:
    """With the charges that sites reach from those of `near`, weighted like a bell around them."""
    group, physical, count = supercell.symmetry.group, supercell.physical, len(supercell.sizes)
    bonds, reached = [centre.rows for centre in near.centres], near.centres[0].rows
    for i in range(-_SPREADING * count, 0):
        reached = space(group, dict.fromkeys(pipe(reached, physical[i % count], True).sizes, 1))
        own = near.centres[(i + 1) % count]
        weights = (own @ own.H).dense().diagonal().real
        middle = weights @ group.unpacked(own.rows.labels) / weights.sum()
        offsets = group.unpacked(reached.table[0]) - middle
        bell = np.exp(-(offsets**2) @ np.equal(group.moduli, 0) / 2)
        is_open = abs(offsets) @ supercell.saturated < 0.5
        rows = zip(reached.sizes, bell[:, None] / np.arange(1, chi + 1), strict=True)
        sizes = largest(dict(itertools.compress(rows, is_open)), chi)
        bonds[(i + 1) % count] = reached = space(group, sizes)
    if not (joined := joined_bonds(bonds, physical)):
        return near
    legs = zip(joined, physical, following(joined), strict=True)
    tensors = [Blocks.random(pipe(m, s, True), n, rng, supercell.cell.dtype) for m, s, n in legs]
    uniform = UniformState.of(tensors)
    return Start(uniform.lefts, uniform.centres)


def _positive_part(matrix: Array) -> Array:
    """The projector onto it."""
    values, vectors = np.linalg.eigh(matrix)
    return (vectors * (values > 0)) @ dagger(vectors)


def collapsed(state: UniformState) -> Start | None:
    """One part of a superposition of states that each fit the cell; None if it is no such thing.

    Then the transfer matrix has a second fixed point, with one value on the bond of each part.
    """
    lefts, weights = state.lefts, state.centres[0] @ state.centres[0]
    unit, transfer = Blocks.identity(weights.rows), overlap_transfer(lefts, lefts)
    start = Blocks.random(unit.rows, unit.rows, np.random.default_rng(0), lefts[0].dtype).flat
    second = leading_eigenpair(lambda x: transfer(x) - unit.flat * np.vdot(weights.flat, x), start)
    if abs(second.value - 1) > 1 / RULES.longest_correlation:
        return None
    X, bases = unit.like(second.vector), []
    # A real state may be the sum of two complex ones.
    parts = max(X + X.H, 1j * (X - X.H), key=Blocks.norm)
    for A in lefts:
        u, values, _ = parts.mapped(_positive_part).svd()
        bases.append(u.resized(space(unit.rows.group, largest(values, state.chi, 0.5))))
        parts = A.H @ after(parts, A)
    rows = zip(bases, lefts, following(bases), strict=True)
    part = UniformState.of([after(before.H, A @ behind) for before, A, behind in rows])
    return Start(part.lefts, part.centres)


def fused_tensor(tensors: Sequence[Array]) -> Array:
    """Neighbouring dense tensors as one."""
    row = tensors[0]
    for A in tensors[1:]:
        row = (row.reshape(-1, len(A)) @ A.reshape(len(A), -1)).reshape(len(row), -1, A.shape[2])
    return row


def turned(supercell: Supercell, tensors: Sequence[Array], turns: Sequence[Array]) -> list[Array]:
    """Dense tensors, with a matrix applied to each site."""
    pairs = zip(tensors, supercell.sites, strict=True)
    return [on_sites(turns[sites.start : sites.stop], A) for A, sites in pairs]


def labelled_tensors(
    tensors: Sequence[Array], labels: Sequence[Array], source: Supercell, target: Supercell
) -> list[Blocks]:
    """Dense tensors of a target that repeats the source's tensors, with some of its charges.

    `labels` are the source's charges of the states on each of its bonds, in any order.
    """
    names, group = [x.name for x in source.symmetry.charges], target.symmetry.group
    kept = [names.index(x.name) for x in target.symmetry.charges]

    def own(packed: Array) -> Array:
        return group.packed(source.symmetry.group.unpacked(packed)[..., kept])

    bonds, orders, owed = [], [], 0
    for i, physical in enumerate(target.physical):
        charges = group.reduced(own(labels[i % len(labels)]) + owed)
        orders.append(np.argsort(charges, kind="stable"))
        bonds.append(space(group, Counter(charges.tolist())))
        # The two cells may share their totals among their tensors in different ways.
        owed += physical.charges[0] - own(source.physical[i % len(labels)].charges[0])
    tensors = [A[m][:, :, n] for A, m, n in zip(tensors, orders, following(orders), strict=True)]
    return list(map(Blocks.of_dense, tensors, bonds, target.physical, following(bonds)))


def moved_start(start: Start, source: Supercell, target: Supercell) -> Start:
    """The target repeats the source's tensors or fuses them all, and keeps all charges or none."""
    times = target.N // source.N
    source, centres = source.repeated(times, whole=False), list(start.centres) * times
    tensors = [A.dense() for A in start.lefts] * times
    if source.is_turned or target.is_turned:
        turns = [dagger(target.frame(i)) @ source.frame(i) for i in range(target.N)]
        tensors = turned(source, tensors, turns)
    if len(target.sizes) == 1:
        tensors, centres = [fused_tensor(tensors)], centres[:1]
    if not target.symmetry.charges:
        centres = [Blocks.plain(centre.dense()) for centre in centres]
    lefts, bond = [], centres[0].rows
    for i, (A, physical) in enumerate(zip(tensors, target.physical, strict=True)):
        lefts.append(
            Blocks.of_dense(A, bond, physical, bond := centres[(i + 1) % len(centres)].rows)
        )
    return Start(lefts, centres, start.residual)


class Diagonal:
    """The energy of a cell whose sites are each in one of the solver's states."""

    def __init__(self, supercell: Supercell) -> None:
        model, N = supercell.model, supercell.N
        frames = [supercell.frame(i) for i in range(model.terms.period)]
        terms = []
        for product in (x.in_basis(frames) for x in model.placed_products(N, fold=N)):
            diagonals = {i: matrix.diagonal() for i, matrix in product.matrices.items()}
            if all(abs(x).max() > 1e-12 for x in diagonals.values()):
                terms.append((product.coefficient / model.terms.scale, diagonals))
        length, d = max([1, *(len(x) for _, x in terms)]), max(model.terms.dimensions)
        self._coefficients = np.array([coefficient for coefficient, _ in terms])
        self._sites = np.zeros((len(terms), length), int)
        self._values = np.ones((len(terms), length, d), complex)
        for k, (_, diagonals) in enumerate(terms):
            for j, (site, values) in enumerate(diagonals.items()):
                self._sites[k, j], self._values[k, j, : len(values)] = site % N, values
        self._rows = d * np.arange(self._sites.size).reshape(self._sites.shape)

    def __call__(self, states: Array) -> Array:
        """Of states[..., site]."""
        factors = self._values.take(self._rows + states[..., self._sites])
        return (factors.prod(axis=-1) @ self._coefficients).real


def annealed(
    supercell: Supercell, kept: Symmetry, states: Sequence[int], rng: np.random.Generator
) -> list[int] | None:
    """The lowest configuration that changes of two sites lead to, if it is lower than this one.

    The changes keep the total charges of `kept`.
    """
    N, energy, walkers = supercell.N, Diagonal(supercell), np.arange(4 * RULES.starts)
    legs = kept.legs(supercell.model.dimensions(N))
    dimensions = np.array([leg.dimension for leg in legs])
    exists = np.arange(max(dimensions)) < dimensions[:, None]
    charges = np.zeros(exists.shape, int)
    charges[exists] = np.concatenate([leg.charges for leg in legs])
    current = np.tile(states, (len(walkers), 1))
    energies = energy(current)
    first = energies[0]
    for temperature in np.geomspace(0.5, 0.02, RULES.sweeps * N):
        i, j = rng.integers(N, size=(2, len(walkers)))
        changed = current.copy()
        changed[walkers, i] = rng.integers(dimensions[i])
        owed = charges[i, current[walkers, i]] - charges[i, changed[walkers, i]]
        wanted = kept.group.reduced(charges[j, changed[walkers, j]] + owed)
        fitting = exists[j] & (charges[j] == wanted[:, None])
        changed[walkers, j] = np.argmax(fitting * (1 + rng.random(fitting.shape)), axis=1)
        new = energy(changed)
        taken = fitting.any(axis=1) & (
            new - energies < temperature * rng.exponential(size=len(new))
        )
        current[taken], energies[taken] = changed[taken], new[taken]
    return current[np.argmin(energies)].tolist() if energies.min() < first - 1e-9 else None
