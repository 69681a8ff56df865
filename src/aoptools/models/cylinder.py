"""A strip of a two-dimensional lattice, laid out along one line of sites.

The line runs through the sites u of a lattice cell, then through the cells y of a ring, and then
on to the next ring x. With a screw t, it enters ring x at y = t x. A state that repeats along that
line has a screw symmetry, and so one ring can hold Neel order, or the three sublattices of the
triangular lattice.
"""

import copy
import functools
import json
import warnings
from collections.abc import Mapping, Sequence
from functools import cached_property

from aoptools.errors import InputError, brief, whole_number
from aoptools.formulas.drives import Drive
from aoptools.formulas.formula import (
    checked_parameters,
    outline,
    parameters_as_pairs,
    parameters_of_pairs,
    read_formula,
)
from aoptools.formulas.polynomials import Factor, Polynomial, add_to, coordinates, spelled
from aoptools.formulas.products import Product, product_of
from aoptools.formulas.rows import Rows
from aoptools.formulas.sites import MAX_PERIOD, names_of, sites_named
from aoptools.formulas.strips import warn_of_split_products
from aoptools.models.line import Line, longest_span
from aoptools.models.twist import checked_twist, twisted

MAX_SPAN = 128
_NAMED_TERMS = 6  # in a message: those of two Heisenberg bonds


class CylinderLine(Line):
    fuses_given_cell = False
    twist: dict[str, float]
    _is_reflected = False  # y runs the other way

    def __init__(
        self,
        hamiltonian: str,
        width: int,
        site: str | Sequence[str] = "spin-1/2",
        parameters: Mapping[str, complex] | None = None,
        wrap: bool = True,
        twist: Mapping[str, float] | None = None,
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
        self.drive, self.twist = Drive.of(hamiltonian, self.parameters), {}
        monomials = self._read_rows()
        tails = self._sums.factors if self._sums else []
        every = [*self._factors, *tails]
        used = [coordinates(factor.site, 3)[2] for factors in every for factor in factors]
        self._cell = len(self.kinds) if len(self.kinds) > 1 else max([0, *used]) + 1
        self.sites_per_step = ring = self.width * self._cell
        if ring > MAX_PERIOD:
            raise InputError(
                f"A ring has {ring} sites, and the limit is {MAX_PERIOD}. Lower width."
            )
        present = (x for x, coefficient in monomials if coefficient or self.drive)
        self._check_fit([*dict.fromkeys(present), *tails])
        if not wrap:
            warn_of_split_products(hamiltonian, self.kinds, self._rows.names(0), self.indices)
        products = self._placed()
        if (span := longest_span(products)) > MAX_SPAN:
            raise InputError(
                f"A term spans {span} sites of the line that winds around the cylinder, and the "
                f"limit is {MAX_SPAN}. Lower width, or the term's reach along x."
            )
        self._set_hamiltonian(products, self.kinds * (ring // len(self.kinds)))
        self.has_equal_rows = wrap and not self._rows.differ
        if twist is not None:
            self.twist = checked_twist(self, twist, wrap)
            self._set_hamiltonian(self._placed(), self.sites)

    @property
    def names(self) -> dict[str, complex]:
        return {"width": self.width} | super().names

    def _read_rows(self) -> list[tuple[tuple[Factor, ...], complex]]:
        """It returns the terms of finite range of all rows."""
        self._rows = Rows(self._source, self.kinds, self.names, self.indices)
        self._apart = self._set_sums(self._rows.series)
        rows = range(min(self.width, MAX_PERIOD))  # a wider one is refused
        monomials = [x for y in rows for x in self._finite(y).items()]
        self._factors = list(dict.fromkeys(factors for factors, _ in monomials))
        return monomials

    def _read_hamiltonian(self) -> None:
        self._read_rows()
        self._set_hamiltonian(self._placed(), self.sites)

    def _finite(self, y: int) -> Polynomial:
        """The terms of finite range that are placed with this shift."""
        return add_to(dict(self._rows.at(y)), self._apart)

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

    def _placed(self) -> list[Product]:
        finite = functools.cache(self._finite)
        return [
            self._term(coefficient, factors, shift)
            for factors in self._factors
            for shift in self.shifts(factors)
            if (coefficient := finite(shift).get(factors))
        ]

    def _twisted(self, factors: Sequence[Factor]) -> Sequence[Factor]:
        return twisted(factors, self.twist, self.width, self.kinds)

    def with_screw(self, screw: int) -> "CylinderLine":
        if screw == self.screw:
            return self
        model = copy.copy(self)
        model.screw = screw
        vars(model).pop("paths", None)
        model._set_hamiltonian(model._placed(), self.sites)
        return model

    @cached_property
    def paths(self) -> Sequence[Line]:
        screws = (0, 1, -1)[: self.width if self.has_screws else 1]
        return [self.with_screw(screw) for screw in screws]

    @cached_property
    def has_reflection(self) -> bool:
        """Whether H stays as it is when a strip's edges swap."""
        image = copy.copy(self)
        image._is_reflected = True
        image._set_hamiltonian(image._placed(), self.sites)
        return self.is_equal_to(image.products, image.tails)

    def image(self, site: int, N: int) -> int:
        ring, within = divmod(site, self.sites_per_step)
        around = within + self.screw * self._cell * (N // self.sites_per_step)
        return ring * self.sites_per_step + N + around % self.sites_per_step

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

    def read(self, formula: str) -> list[Product]:
        return [
            product_of(c, self.along_line(factors), self.kinds, spelled(factors, self.indices))
            for factors, c in read_formula(formula, self.kinds, self.names, self.indices).items()
        ]

    def to_json(self) -> str:
        record = {"hamiltonian": self._source, "width": self.width, "wrap": self.wrap}
        pairs = parameters_as_pairs(self.parameters)
        record |= {"site": names_of(self.kinds), "parameters": pairs, "twist": self.screw}
        record |= {"twist_angles": self.twist} if self.twist else {}
        return json.dumps(record | self._clock)

    @classmethod
    def from_json(cls, text: str) -> "CylinderLine":
        """Files call the screw `twist`."""
        record = json.loads(text)
        screw, parameters = record.pop("twist"), parameters_of_pairs(record["parameters"])
        twist, time = record.pop("twist_angles", None), record.pop("time", 0.0)
        return cls(**record | {"parameters": parameters, "twist": twist}).with_screw(screw).at(time)

    def __repr__(self) -> str:
        twist = f", twist={self.twist}" if self.twist else ""
        return (
            f"Cylinder({self._source!r}, width={self.width}, site={names_of(self.kinds)!r}, "
            f"parameters={self.parameters}, wrap={self.wrap}{twist})"
        )
