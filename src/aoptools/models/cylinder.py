"""A strip of a two-dimensional lattice, laid out along one line of sites.

The line runs through the sites u of a lattice cell, then through the cells y of a ring, and then
on to the next ring x. With a screw t, it enters ring x at y = t x. A state that repeats along that
line has a screw symmetry, and so one ring can hold Neel order, or the three sublattices of the
triangular lattice.
"""

import copy
import json
import warnings
from collections.abc import Mapping, Sequence
from functools import cached_property

from aoptools.errors import InputError, brief, whole_number
from aoptools.formulas.formula import (
    checked_parameters,
    outline,
    parameters_as_pairs,
    parameters_of_pairs,
    read_formula,
)
from aoptools.formulas.polynomials import Factor, Polynomial, coordinates, spelled
from aoptools.formulas.products import Product, product_of
from aoptools.formulas.sites import MAX_PERIOD, names_of, sites_named
from aoptools.formulas.strips import warn_of_split_products
from aoptools.formulas.terms import canonical_terms
from aoptools.models.line import Line, longest_span

MAX_SPAN = 128
_NAMED_TERMS = 6  # in a message: those of two Heisenberg bonds


class CylinderLine(Line):
    fuses_given_cell = False
    _is_reflected = False  # y runs the other way

    def __init__(
        self,
        hamiltonian: str,
        width: int,
        site: str | Sequence[str] = "spin-1/2",
        parameters: Mapping[str, complex] | None = None,
        wrap: bool = True,
    ) -> None:
        if not isinstance(wrap, bool):
            raise InputError(f"wrap must be True or False, not {brief(wrap)}.")
        self._source, self.width, self.wrap = hamiltonian, whole_number("width", width), wrap
        self.kinds, self.parameters = sites_named(site), checked_parameters(parameters)
        self.indices = max(outline(hamiltonian)[2], 2)
        if self.indices == 2 and len(self.kinds) > 1:
            raise InputError(
                "A list of sites names those of a lattice cell. "
                "Count them with a third index, as in Sz[0,0,1]."
            )
        self._finite = monomials = self._finite_terms(hamiltonian)
        tails = self._sums.factors if self._sums else []
        every = [*monomials, *tails]
        used = [coordinates(factor.site, 3)[2] for factors in every for factor in factors]
        self._cell = len(self.kinds) if len(self.kinds) > 1 else max([0, *used]) + 1
        self.sites_per_step = ring = self.width * self._cell
        if ring > MAX_PERIOD:
            raise InputError(
                f"A ring has {ring} sites, and the limit is {MAX_PERIOD}. Lower width."
            )
        self._check_fit([x for x, coefficient in monomials.items() if coefficient] + tails)
        if not wrap:
            warn_of_split_products(hamiltonian, self.kinds, self.parameters, self.indices)
        products = self._placed(monomials)
        if (span := longest_span(products)) > MAX_SPAN:
            raise InputError(
                f"A term spans {span} sites of the line that winds around the cylinder, and the "
                f"limit is {MAX_SPAN}. Lower width, or the term's reach along x."
            )
        self._set_hamiltonian(products, self.kinds * (ring // len(self.kinds)))

    def _check_fit(self, terms: Sequence[Sequence[Factor]]) -> None:
        """Only a warning if other terms remain: narrow strips are fair members of a sweep."""
        lost = [factors for factors in terms if not self.shifts(factors)]
        if not lost:
            return
        names = [spelled(factors, self.indices) for factors in lost]
        listed = ", ".join(names[:_NAMED_TERMS]) + (", ..." if names[_NAMED_TERMS:] else "")
        message = f"On an open strip of width {self.width}, these terms fit nowhere: {listed}."
        if len(lost) == sum(map(bool, terms)):
            raise InputError(f"{message} No other is left. Raise width, or wrap the strip.")
        warnings.warn(f"{message} They are left out of the Hamiltonian.", stacklevel=4)

    def _placed(self, monomials: Polynomial) -> list[Product]:
        return [
            self._product(coefficient, factors, shift)
            for factors, coefficient in monomials.items()
            for shift in self.shifts(factors)
            if coefficient
        ]

    def with_screw(self, screw: int) -> "CylinderLine":
        if screw == self.screw:
            return self
        model = copy.copy(self)
        model.screw = screw
        vars(model).pop("paths", None)
        model._set_hamiltonian(model._placed(self._finite), self.sites)
        return model

    @cached_property
    def paths(self) -> Sequence[Line]:
        """A screw would multiply the channels of a tail by the width."""
        screws = (0, 1, -1)[: self.width if self.wrap and not self.tails else 1]
        return [self.with_screw(screw) for screw in screws]

    @cached_property
    def has_reflection(self) -> bool:
        """Whether H stays as it is when a strip's edges swap. Only then do the norms add."""
        image = copy.copy(self)
        image._is_reflected = True
        image._set_hamiltonian(image._placed(self._finite), self.sites)
        products, tails = self.products + image.products, self.tails + image.tails
        both = canonical_terms(products, self.terms.dimensions, tails)
        return both.scale > (2 - 1e-12) * self.terms.scale

    def image(self, site: int, N: int) -> int:
        ring, within = divmod(site, self.sites_per_step)
        around = within + self.screw * self._cell * (N // self.sites_per_step)
        return ring * self.sites_per_step + N + around % self.sites_per_step

    def _monomials(self, formula: str) -> Polynomial:
        return read_formula(formula, self.kinds, self.parameters, self.indices)

    def shifts(self, factors: Sequence[Factor]) -> range:
        rows = [coordinates(factor.site, 3)[1] for factor in factors] or [0]
        return range(self.width) if self.wrap else range(-min(rows), self.width - max(rows))

    def along_line(self, factors: Sequence[Factor], shift: int = 0) -> list[Factor]:
        # With a screw, a string along x is back on its first place after `width` steps.
        strands = (x for f in factors for x in f.strands(self.width if self.screw else 1))
        placed = []
        for factor in strands:
            x, y, u = coordinates(factor.site, 3)
            if not 0 <= u < self._cell:
                raise InputError(
                    f"In {spelled(factors, self.indices)}, the third index counts the sites of "
                    f"a lattice cell. It must be from 0 to {self._cell - 1}."
                )
            if not (self.wrap or 0 <= y + shift < self.width):
                raise InputError(
                    f"{spelled(factors, self.indices)} leaves the strip. "
                    f"y must be from 0 to {self.width - 1}."
                )
            y = self.width - 1 - y - shift if self._is_reflected else y + shift
            site = (x * self.width + (y - self.screw * x) % self.width) * self._cell + u
            placed.append(factor._replace(site=site, step=factor.step * self.sites_per_step))
        return placed

    def _product(self, coefficient: complex, factors: Sequence[Factor], shift: int = 0) -> Product:
        text = spelled(factors, self.indices)
        return product_of(coefficient, self.along_line(factors, shift), self.kinds, text)

    def read(self, formula: str) -> list[Product]:
        return [self._product(c, factors) for factors, c in self._monomials(formula).items()]

    def to_json(self) -> str:
        record = {"hamiltonian": self._source, "width": self.width, "wrap": self.wrap}
        pairs = parameters_as_pairs(self.parameters)
        record |= {"site": names_of(self.kinds), "parameters": pairs, "twist": self.screw}
        return json.dumps(record)

    @classmethod
    def from_json(cls, text: str) -> "CylinderLine":
        record = json.loads(text)
        screw, parameters = record.pop("twist"), parameters_of_pairs(record["parameters"])
        return cls(**record | {"parameters": parameters}).with_screw(screw)

    def __repr__(self) -> str:
        return (
            f"Cylinder({self._source!r}, width={self.width}, site={names_of(self.kinds)!r}, "
            f"parameters={self.parameters}, wrap={self.wrap})"
        )
