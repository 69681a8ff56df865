"""A chain or a cylinder cut into cells and tensors."""

import functools
import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from aoptools.formulas.products import products_of_bond
from aoptools.formulas.terms import Terms, canonical_terms
from aoptools.linalg.arrays import Array, dagger
from aoptools.linalg.legs import Leg, fused_leg, purified_leg
from aoptools.models.charges import (
    NO_SYMMETRY,
    Symmetry,
    basis,
    is_conserved,
    stored_symmetry,
)
from aoptools.models.line import Line
from aoptools.models.spiral import Spiral
from aoptools.operators.hamiltonian import Hamiltonian
from aoptools.operators.limits import Outline
from aoptools.operators.mpo import MPO
from aoptools.operators.row import SiteTensor, beside_ancilla, hamiltonian_row, purified_row
from aoptools.operators.trotter import trotter_mpo

# The states of one tensor. A cell without charges is kept whole up to this size, because bonds
# inside a tensor are not truncated. Other cells are cut into pairs of sites, if those fit.
TENSOR_STATES = 32
_FOLDED_SITES = 8  # into which infinite sums are folded for mean field


def _cut(dimensions: Sequence[int], has_charges: bool) -> tuple[int, ...]:
    """The sites of each tensor."""
    if not has_charges and math.prod(dimensions) <= TENSOR_STATES:
        return (len(dimensions),)
    sizes, filled = [0], 1
    for d in dimensions:
        if sizes[-1] == 2 or (sizes[-1] and filled * d > TENSOR_STATES):
            sizes, filled = [*sizes, 0], 1
        sizes[-1], filled = sizes[-1] + 1, filled * d
    return tuple(sizes)


@functools.lru_cache(8)  # the cells of one search share them
def _terms_along(line: Line, axis: str, spiral: Spiral | None, fold: int = 0) -> Terms:
    """With `fold`, the tails are folded into that many periods."""
    bases, own = [basis(site, axis) for site in line.sites], line.terms
    products = spiral.products(line) if spiral else line.products
    tails = spiral.tails(line) if spiral else line.tails
    if fold:
        products, tails = products + [y for x in tails for y in x.folded(fold, own.period)], []
    products, tails = [x.in_basis(bases) for x in products], [x.in_basis(bases) for x in tails]
    return canonical_terms(products, own.dimensions, tails, own.missed)


@functools.lru_cache(8)
def row_of(terms: Terms, symmetry: Symmetry, is_purified: bool = False) -> list[SiteTensor]:
    row = hamiltonian_row(terms, symmetry.legs(terms.dimensions))
    return purified_row(row) if is_purified else row


@dataclass(frozen=True, eq=False)
class Supercell:
    """A unit cell: its sites grouped into tensors, its charges, and the solver's frame.

    That frame is the basis in which the charges are diagonal. It may also rotate from site to site:
    as a `spiral`, or by rotation**i for the paper's method.
    """

    line: Line
    sizes: tuple[int, ...]  # the sites of each tensor
    epsilon: float = 0.0
    rotation: Array | None = None
    symmetry: Symmetry = NO_SYMMETRY
    totals: tuple[int, ...] = ()  # of each charge in a cell, in steps above its least value
    fixed_count: int = 0  # how many of the charges, from the first, the user has fixed
    conserve: bool | None = None  # the other charges; None leaves them to the solver
    free: bool = False  # the cell is only the least that will do, and the solver chooses
    whole: bool = False  # a cell of any length is one tensor, as in the paper
    spiral: Spiral | None = None
    is_purified: bool = False  # each site has an ancilla, on which no operator acts

    def __getstate__(self) -> dict[str, Any]:
        """For pickles and copies, without the MPOs: they hold functions, and are built again."""
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def with_cell(self, N: int, symmetry: Symmetry, totals: Sequence[int]) -> "Supercell":
        sizes = (N,) if self.whole else _cut(self._dimensions(N), bool(symmetry.charges))
        spiral = self.spiral and self.spiral.without(symmetry)
        return replace(self, sizes=sizes, symmetry=symmetry, totals=tuple(totals), spiral=spiral)

    def _dimensions(self, N: int) -> tuple[int, ...]:
        """Of the sites, with their ancillas."""
        return tuple(d**2 if self.is_purified else d for d in self.line.dimensions(N))

    def keeping(self, kept: Array) -> "Supercell":
        """The same tensors, with those charges only for which `kept` is true."""
        symmetry = self.symmetry.only(itertools.compress(self.symmetry.charges, kept))
        return replace(self, symmetry=symmetry, totals=tuple(itertools.compress(self.totals, kept)))

    def without_charges(self) -> "Supercell":
        """The same tensors."""
        return replace(self, symmetry=NO_SYMMETRY, totals=(), fixed_count=0)

    def alike_in_periods(self) -> "Supercell":
        """With the same tensors in every period, so that a shift only rotates their list."""
        period = self.line.terms.period
        sizes = _cut(self.line.dimensions(period), has_charges=False) * (self.N // period)
        return replace(self, sizes=sizes, whole=False)

    def on_line(self, line: Line) -> "Supercell":
        """For another H on the same sites. The cell is repeated until it holds its period."""
        if not all(is_conserved(line, x.symmetry) for x in (self, self.spiral) if x):
            raise ValueError(
                "This H breaks a charge of the cell. Give that up first, by `keeping`."
            )
        cell = self.repeated(math.lcm(self.N, line.terms.period) // self.N, self.whole)
        spiral = self.spiral
        if spiral:
            share = line.terms.period / self.line.terms.period
            symmetry = stored_symmetry(line, *spiral.symmetry.description)
            spiral = Spiral(symmetry, tuple(share * angle for angle in spiral.angles))
        symmetry = stored_symmetry(line, *self.symmetry.description)
        return replace(cell, line=line, symmetry=symmetry, spiral=spiral)

    def refitted(self, accuracy: float) -> "Supercell":
        """With finer or coarser fits of the infinite sums."""
        return replace(self, line=self.line.refitted(accuracy))

    def with_length(self, N: int) -> "Supercell":
        """The same fillings in another cell."""
        pairs = zip(self.totals, self.symmetry.group.moduli, strict=True)
        if N % self.line.terms.period or any(x * N % self.N for x, n in pairs if not n):
            raise ValueError(f"A cell of {N} sites cannot hold the period and the fillings.")
        return self.with_cell(N, self.symmetry, self._totals_of(N))

    def repeated(self, times: int, whole: bool) -> "Supercell":
        sizes = (self.N * times,) if whole else self.sizes * times
        return replace(self, sizes=sizes, totals=self._totals_of(self.N * times), whole=whole)

    def _totals_of(self, N: int) -> tuple[int, ...]:
        pairs = zip(self.totals, self.symmetry.group.moduli, strict=True)
        return tuple(x * N // self.N % n if n else x * N // self.N for x, n in pairs)

    def image(self, site: int) -> int:
        """Where the shift that keeps this cell takes a site, on the model's straight path."""
        return self.line.image(site, self.N)

    @property
    def N(self) -> int:
        return sum(self.sizes)

    @property
    def size(self) -> int:
        """N, by the name that a `Cluster` shares: the sites that its energy belongs to."""
        return self.N

    @cached_property
    def sites(self) -> list[range]:
        """Of each tensor."""
        return [range(*x) for x in itertools.pairwise([0, *itertools.accumulate(self.sizes)])]

    @property
    def fillings(self) -> dict[str, float]:
        """The mean of each charge per site; but a Z_n charge has only its value per cell."""
        return {
            x.name: x.step * total if x.modulus else round(x.mean(total, self.N), 15) + 0.0
            for x, total in zip(self.symmetry.charges, self.totals, strict=True)
        }

    @property
    def fixed_symmetry(self) -> Symmetry:
        return self.symmetry.only(self.symmetry.charges[: self.fixed_count])

    @property
    def saturated(self) -> Array:
        """For each charge, whether its total leaves the sites no choice."""
        pairs = zip(self.symmetry.charges, self.totals, strict=True)
        ends = (not x.modulus and n in (0, round(x.total(x.most, self.N))) for x, n in pairs)
        return np.fromiter(ends, bool)

    @property
    def counts_fermions(self) -> bool:
        """Whether a charge is their number, or its remainder, which fixes their parity."""
        counts_all = all(("n" in x.operators) == bool(x.fermionic) for x in self.line.sites)
        return counts_all and any(x.operator == "n" for x in self.symmetry.charges)

    @property
    def has_bands(self) -> bool:
        """Whether a charge may be shared among several."""
        return self.line.terms.period > 1 or self.line.terms.span > 2

    @cached_property
    def is_rotated(self) -> bool:
        rotation = self.rotation
        return rotation is not None and not np.array_equal(rotation, np.eye(len(rotation)))

    @property
    def has_frame(self) -> bool:
        """Whether the solver's basis differs from the model's."""
        return self.is_rotated or self.symmetry.axis != "z" or self.spiral is not None

    def frame(self, site: int) -> Array:
        """Its columns are the solver's states of a site."""
        if self.rotation is not None:
            return np.linalg.matrix_power(self.rotation, site)
        states = basis(self.line.sites[site % self.line.terms.period], self.symmetry.axis)
        return self.spiral.rotation(self.line, site) @ states if self.spiral else states

    def in_frame(self, matrices: Mapping[int, Array]) -> Mapping[int, Array]:
        """Operators of sites, from the model's basis to the solver's."""
        if not self.has_frame:
            return matrices
        frames = {site: self.frame(site) for site in matrices}
        return {site: dagger(u) @ matrices[site] @ u for site, u in frames.items()}

    @cached_property
    def _bonds(self) -> list[Array]:
        terms = self.line.terms
        second = np.kron(np.eye(terms.dimensions[0]), self.frame(1))
        return [dagger(second) @ terms.bond(i) @ second for i in range(terms.period)]

    @cached_property
    def terms(self) -> Terms:
        """The Hamiltonian in the solver's frame, up to a constant."""
        terms = self.line.terms
        if not self.has_frame:
            return terms
        if not self.is_rotated:
            return _terms_along(self.line, self.symmetry.axis, self.spiral)
        d, bonds = terms.dimensions[0], enumerate(self._bonds)
        products = [p.shifted(i) for i, bond in bonds for p in products_of_bond(bond, d)]
        return canonical_terms(products, terms.dimensions)

    @property
    def row(self) -> list[SiteTensor]:
        """One period of the Hamiltonian's MPO."""
        return row_of(self.terms, self.symmetry, self.is_purified)

    @property
    def finite_row(self) -> tuple[list[SiteTensor], int]:
        """A row of finite range and its span, from which mean field suggests starts."""
        terms = self.terms
        if terms.tails:
            fold = math.ceil(_FOLDED_SITES / terms.period)
            terms = _terms_along(self.line, self.symmetry.axis, self.spiral, fold)
        return row_of(terms, self.symmetry), terms.span

    @cached_property
    def site_legs(self) -> list[Leg]:
        """With their ancillas."""
        legs = self.symmetry.legs(self.line.dimensions(self.N))
        return list(map(purified_leg, legs)) if self.is_purified else legs

    def on_legs(self, matrices: Mapping[int, Array]) -> Mapping[int, Array]:
        """Operators of sites, as matrices on their `site_legs`."""
        return {i: beside_ancilla(x) for i, x in matrices.items()} if self.is_purified else matrices

    @property
    def shape(self) -> list[tuple[int, ...]]:
        """The dimensions of the sites of each tensor."""
        dimensions = self._dimensions(self.N)
        return [dimensions[x.start : x.stop] for x in self.sites]

    @cached_property
    def physical(self) -> list[Leg]:
        """The leg S of each tensor, less its share of the cell's charge: so the bonds repeat."""
        legs = self.site_legs
        totals, moduli = np.array(self.totals, int), np.array(self.symmetry.group.moduli, int)

        def share(sites: range) -> Array:
            """The first tensor takes all of a Z_n charge."""
            even = totals * sites.stop // self.N - totals * sites.start // self.N
            return np.where(moduli, totals * (sites.start == 0), even)

        return [
            fused_leg(legs[x.start : x.stop], self.symmetry.group.label(share(x)))
            for x in self.sites
        ]

    @property
    def outline(self) -> Outline:
        row = self.row
        width = max(row[x.start % len(row)].before.dimension for x in self.sites)
        itemsize = max(x.W.itemsize for x in row)
        return Outline(self.shape, width, itemsize, self.symmetry.group.moduli)

    def mpo_of(self, terms: Terms) -> Hamiltonian:
        """For terms in the solver's frame, which conserve its charges. Other H take `on_line`."""
        row = row_of(terms, self.symmetry, self.is_purified)
        rows = [[row[i % len(row)] for i in sites] for sites in self.sites]
        constant = self.N * self.line.terms.constant / terms.scale
        return Hamiltonian(rows, self.physical, terms, constant)

    @cached_property
    def hamiltonian(self) -> Hamiltonian:
        return self.mpo_of(self.terms)

    @cached_property
    def mpo(self) -> MPO:
        """What the solver works with."""
        if self.epsilon:
            return trotter_mpo(self._bonds, self.N, self.epsilon, self.line.terms.scale)
        return self.hamiltonian
