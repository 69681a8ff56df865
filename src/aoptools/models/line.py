"""What chains and cylinders share: a Hamiltonian on one infinite line of sites."""

import copy
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Self

import numpy as np

from aoptools.errors import InputError
from aoptools.formulas.drives import TIME, Drive
from aoptools.formulas.formula import Series
from aoptools.formulas.polynomials import Factor, Polynomial, spelled
from aoptools.formulas.products import Product, product_of
from aoptools.formulas.sites import Site
from aoptools.formulas.sums import Placement, Sums
from aoptools.formulas.tails import Tail
from aoptools.formulas.terms import canonical_terms
from aoptools.linalg.arrays import Array, norm

FIT = 1e-8  # the share of a coupling's sum over all distances that its exponentials may miss
_OF_HAMILTONIAN = ("paths", "parities", "has_reflection")  # cached, and wrong for another H


class Line(ABC):
    kinds: tuple[Site, ...]  # they repeat along the line
    parameters: dict[str, complex]
    indices = 1  # of a site in a formula
    screw = 0  # see `cylinder`
    width = 1  # the lattice cells in a ring
    has_equal_rows = False  # whether a shift around a ring keeps H
    sites_per_step = 1  # in one unit of distance along the line
    fuses_given_cell = True  # whether a given N means the paper's supercell, as one tensor
    drive: Drive | None = None  # if its formula holds `time`,
    time = 0.0  # which then has this value
    _sums: Sums | None = None
    _fit = FIT

    @property
    def names(self) -> dict[str, complex]:
        """Those that have a value in all its formulas."""
        return ({TIME: self.time} if self.drive else {}) | self.parameters

    @abstractmethod
    def _read_hamiltonian(self) -> None:
        """Anew, with the present `names`."""

    def at(self, time: float) -> Self:
        """A driven model at another time."""
        if not self.drive or time == self.time:
            return self
        model = copy.copy(self)
        model.time = time
        for name in _OF_HAMILTONIAN:
            vars(model).pop(name, None)
        try:
            model._read_hamiltonian()
        except InputError as error:
            raise InputError(f"At time = {time:.6g}: {error}") from None
        return model

    def _set_sums(self, series: Sequence[Series]) -> Polynomial:
        """The infinite sums of a Hamiltonian. It returns their first terms, if those are apart."""
        if not (self._sums and self._sums.are_still(series)):  # fits are slow
            self._sums = Sums(series) if series else None
        return self._sums.apart if self._sums else {}

    def _set_hamiltonian(self, products: list[Product], sites: tuple[Site, ...]) -> None:
        """`sites` is one period, and `products` holds the terms that repeat with it."""
        self._written, self.sites = products, sites
        self.products, self.tails, missed = products, list[Tail](), 0.0
        if self._sums:
            more, self.tails, missed = self._sums.laid(self._layout, self._fit)
            self.products = products + more
        dimensions = tuple(site.dimension for site in sites)
        self.terms = canonical_terms(self.products, dimensions, self.tails, missed / len(sites))

    def refitted(self, accuracy: float) -> Self:
        """The same model, with finer or coarser fits of its infinite sums."""
        if not self._sums or accuracy == self._fit:
            return self
        model = copy.copy(self)
        model._fit = accuracy
        vars(model).pop("paths", None)
        model._set_hamiltonian(self._written, self.sites)
        return model

    def with_terms(self, products: Sequence[Product]) -> Self:
        """Added in each period. Its formula does not have them, so it must not be stored."""
        model = copy.copy(self)
        for name in _OF_HAMILTONIAN:
            vars(model).pop(name, None)
        model._set_hamiltonian([*self._written, *products], self.sites)
        return model

    @property
    def _layout(self) -> Placement:
        def products(factors: Sequence[Factor]) -> list[Product]:
            return [self._term(1, factors, shift) for shift in self.shifts(factors)]

        def placed(whole: Sequence[Factor], part: Sequence[Factor]) -> list[list[Factor]]:
            return [self.along_line(part, shift) for shift in self.shifts(whole)]

        # A line with a screw is back in its place only after as many rings as a ring has shifts.
        cycle = len(self.shifts(())) if self.screw else len(self.sites) // self.sites_per_step
        return Placement(self.sites, cycle, products, placed)

    def _term(self, coefficient: complex, factors: Sequence[Factor], shift: int) -> Product:
        """Of the Hamiltonian, shifted along y."""
        placed = self.along_line(self._twisted(factors), shift)
        return product_of(coefficient, placed, self.kinds, spelled(factors, self.indices))

    def _twisted(self, factors: Sequence[Factor]) -> Sequence[Factor]:
        return factors

    @abstractmethod
    def read(self, formula: str) -> list[Product]:
        """An observable, with its sites numbered along the line."""

    def shifts(self, factors: Sequence[Factor]) -> range:
        """The shifts along y that keep these factors on the lattice."""
        return range(1)

    def along_line(self, factors: Sequence[Factor], shift: int = 0) -> list[Factor]:
        """The factors of a formula, shifted along y, with their sites numbered along the line."""
        return list(factors)

    def is_equal_to(self, products: list[Product], tails: list[Tail]) -> bool:
        """To another H of the same norm, such as its image. Only then do the norms add."""
        both = canonical_terms(self.products + products, self.terms.dimensions, self.tails + tails)
        return both.scale >= (2 - 1e-12) * self.terms.scale

    def primitive(self) -> "Line":
        """The same H with its true period, which may be shorter than the written one.

        A cylinder keeps its ring, and a chain with infinite sums the period that it was given.
        """
        period, step = self.terms.period, math.lcm(len(self.kinds), self.sites_per_step)
        for short in range(step, 0 if self._sums else period, step):
            if period % short == 0 and self.terms.repeats_after(short):
                share, line = short / period, copy.copy(self)
                products = [x._replace(coefficient=share * x.coefficient) for x in self._written]
                line._set_hamiltonian(products, self.sites[:short])
                return line
        return self

    @property
    def has_screws(self) -> bool:
        """Whether it may wind with one. That would multiply the channels of a tail by the width."""
        return self.has_equal_rows and not self.tails

    def with_screw(self, screw: int) -> "Line":
        return self

    @cached_property
    def paths(self) -> Sequence["Line"]:
        """The model, along each line that is worth trying. The straight one comes first."""
        return [self]

    def image(self, site: int, N: int) -> int:
        """Where the shift by N sites of this line takes a site of the first of the `paths`."""
        return site + N

    @cached_property
    def parities(self) -> list[Array]:
        """Of the fermions on each site of a period. Empty if H conserves no such parity."""
        if not any(site.fermionic for site in self.sites):
            return []
        signs = [x.parity if x.fermionic else np.eye(x.dimension) for x in self.sites]
        # A bond matrix, unlike a formula, may break it.
        bond, both = self.terms.bond(0), np.kron(signs[0], signs[1 % len(signs)])
        return signs if norm(both @ bond - bond @ both) <= 1e-10 * self.terms.scale else []

    @abstractmethod
    def to_json(self) -> str: ...

    @property
    def _clock(self) -> dict[str, float]:
        """Its part of the JSON."""
        return {TIME: self.time} if self.time else {}

    def dimensions(self, N: int) -> tuple[int, ...]:
        return self.terms.dimensions * (N // self.terms.period)

    def placed_products(self, N: int, fold: int = 0) -> list[Product]:
        """The terms, as written, that start on the sites 0 to N - 1.

        Tails are left out, or else folded into about `fold` sites: see `Tail.folded`.
        """
        period = self.terms.period
        near = [x for tail in self.tails for x in tail.folded(math.ceil(fold / period), period)]
        return [
            product.shifted(offset + product.first % period - product.first)
            for offset in range(0, N, period)
            for product in self.products + near
        ]

    def bond_energies(self, N: int, expect: Callable[[Product], complex]) -> Array:
        """Share each term among the bonds that it spans; bond i ends on site i."""
        energies = np.zeros(N)
        for product in self.placed_products(N):
            first, last = product.first, product.last
            bonds = np.arange(first + 1, last + 1) if last > first else np.array([first, last + 1])
            if not product.matrices:
                bonds = np.arange(N)
            np.add.at(energies, bonds % N, expect(product).real / len(bonds))
        return energies


def longest_span(products: list[Product]) -> int:
    return max((product.last - product.first + 1 for product in products), default=1)
