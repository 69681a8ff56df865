"""The exact ground state of a short closed chain, as a lead to phases that product states miss.

A closed chain errs on the side of entanglement, and a trial on the other side. It also sees
clusters and wide bound states.
"""

import math
from collections.abc import Iterable, Iterator
from functools import cached_property

import numpy as np

from aoptools.algorithms.run import Start
from aoptools.formulas.products import Product
from aoptools.linalg.arrays import Array, Map, gaussian
from aoptools.linalg.lanczos import lowest_eigenpair
from aoptools.mps.products import product_of_cells
from aoptools.operators.supercell import Supercell
from aoptools.search.chains.problem import FOLDED_SITES, ChainProblem, term_energies
from aoptools.search.leads import Lead, Result

_STATES = 4096  # at most
_DENSE = 64  # states of the sites that the terms span, up to which a full matrix is quicker
_ROUGH = 1e-2  # the residual of its ground state


def _length(base: Supercell) -> int | None:
    """An even number of periods, which frustrates least. None if no length holds the terms."""
    line, step = base.line, 2 * base.terms.period
    length = step * int(math.log(_STATES + 1, max(2, math.prod(line.dimensions(step)))))
    terms = line.placed_products(step // 2, FOLDED_SITES)
    return length if length > max(x.last for x in terms) else None


def _wrapped(terms: Iterable[Product], length: int) -> Iterator[Product]:
    """Those of a tail go all the way around, but not onto their own head."""
    for term in terms:
        if len(matrices := {i % length: x for i, x in term.matrices.items()}) == len(term.matrices):
            yield term._replace(matrices=matrices)


class ClosedChain:
    """In the frame of `base`, which is one period without charges."""

    def __init__(self, base: Supercell, length: int, seed: int) -> None:
        self._base, self._dimensions, self._seed = base, base.line.dimensions(length), seed
        self._terms = [*_wrapped(base.line.placed_products(base.N, fold=length), length)]
        self._window = 1 + max(term.last for term in self._terms)

    @cached_property
    def _order(self) -> Array:
        """vector[order] holds all shifts of the chain, so that one period of terms acts on all."""
        period, dimensions = self._base.N, self._dimensions
        orders = [np.arange(math.prod(dimensions))]
        while len(orders) < len(dimensions) // period:
            orders.append(orders[-1].reshape(math.prod(dimensions[:period]), -1).T.ravel())
        return np.transpose(orders).reshape(math.prod(dimensions[: self._window]), -1)

    def _one_period(self) -> tuple[Map, np.dtype]:
        """Of the terms, on the rows of a matrix."""
        starts, columns, values = self._sparse_rows()
        is_real = self._base.hamiltonian.dtype.kind == "f"
        values = (values.real if is_real else values)[:, None] / self._base.terms.scale

        def apply(matrix: Array) -> Array:
            return np.add.reduceat(values * matrix[columns], starts)

        return apply(np.eye(len(starts))).dot if len(starts) <= _DENSE else apply, values.dtype

    @cached_property
    def _vector(self) -> Array:
        size, (terms, dtype) = math.prod(self._dimensions), self._one_period()
        back = np.argsort(self._order, axis=None, kind="stable").reshape(size, -1).T.copy()

        def apply(vector: Array) -> Array:
            return terms(vector.take(self._order)).take(back).sum(axis=0)

        start = gaussian(np.random.default_rng(self._seed), (size,), dtype)
        return lowest_eigenpair(apply, start, _ROUGH).vector

    def _entries_of(self, term: Product) -> tuple[Array, Array, Array]:
        rows, columns, values = np.zeros(1, int), np.zeros(1, int), np.array([term.coefficient])
        matrices = self._base.in_frame(term.matrices)
        for site, d in enumerate(self._dimensions[: self._window]):
            matrix = matrices.get(site, np.eye(d))
            i, j = np.nonzero(abs(matrix) > 1e-14)
            rows, columns = (np.add.outer(d * x, y).ravel() for x, y in ((rows, i), (columns, j)))
            values = np.outer(values, matrix[i, j]).ravel()
        return rows, columns, values

    def _sparse_rows(self) -> tuple[Array, Array, Array]:
        """Of one period of terms. To import SciPy's sparse matrices takes longer than to solve."""
        size, entries = len(self._order), map(self._entries_of, [Product(0, {}), *self._terms])
        rows, columns, parts = map(np.concatenate, zip(*entries, strict=True))
        places, which = np.unique(rows * size + columns, return_inverse=True)
        values = np.zeros(len(places), complex)
        np.add.at(values, which, parts)
        return np.searchsorted(places, size * np.arange(size)), places % size, values

    def mean(self, term: Product) -> complex:
        """Of a term that starts in the first period, over all its shifts."""
        rows, columns, values = self._entries_of(term)
        shifts = self._vector[self._order]
        total = values @ np.vecdot(shifts[rows], shifts[columns])
        return complex(total) * self._base.N / len(self._dimensions)

    def leads(self) -> Iterator[Lead]:
        """For each cell that divides the chain, its likeliest state in every cell."""
        base, length = self._base, len(self._dimensions)
        for N in (n for n in range(base.N, length + 1, base.N) if length % n == 0):
            cell = base.with_length(N)
            block = self._vector.reshape(math.prod(self._dimensions[:N]), -1)
            likeliest = np.linalg.svd(block, full_matrices=False)[0][:, 0]
            yield Lead(cell, Start(product_of_cells(cell, likeliest)))


def closed_chain(problem: ChainProblem, result: Result) -> Iterator[Lead]:
    if (
        (base := problem.cell_for_guesses(result))
        and not base.fixed_count
        and (length := _length(base))
    ):
        chain = ClosedChain(base, length, problem.settings.seed)
        if problem.differs_from(result, term_energies(base, chain.mean)):
            yield from chain.leads()
