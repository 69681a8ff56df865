"""An infinite square lattice with terms on sites, and between nearest and diagonal neighbours."""

import functools
import json
import math
from collections.abc import Mapping

import numpy as np

from aoptools.errors import InputError
from aoptools.formulas.formula import (
    checked_parameters,
    parameters_as_pairs,
    parameters_of_pairs,
    read_formula,
)
from aoptools.formulas.polynomials import coordinates
from aoptools.formulas.products import Product, products_of_polynomial
from aoptools.formulas.sites import site_named
from aoptools.formulas.terms import canonical_terms
from aoptools.linalg.arrays import Array, dagger
from aoptools.models.frames import BONDS, Frame, Pair


def on_site_of(matrix: Array, x: int, y: int, size: tuple[int, int]) -> Array:
    """A one-site matrix, as one on a whole Lx x Ly supercell."""
    d, before = len(matrix), y * size[0] + x
    factors = (np.eye(d**before), matrix, np.eye(d ** (math.prod(size) - before - 1)))
    return functools.reduce(np.kron, factors)


def _on_a_line(product: Product) -> tuple[Pair, Product]:
    """The direction of a term, and the term as one of a chain that runs that way."""
    matrices = {coordinates(site): matrix for site, matrix in product.matrices.items()}
    places = sorted(matrices)
    bond = tuple(np.subtract(places[1], places[0]).tolist()) if len(places) > 1 else BONDS[0]
    if len(places) > 2 or bond not in BONDS:
        raise InputError(
            f"A term joins the sites {', '.join(str(list(x)) for x in places)}. A square lattice "
            "takes terms on one site, or on two nearest or diagonal neighbours. "
            "Solve this model on a Cylinder."
        )
    return bond, Product(product.coefficient, {i: matrices[x] for i, x in enumerate(places)})


class Lattice:
    def __init__(
        self,
        hamiltonian: str,
        site: str = "spin-1/2",
        parameters: Mapping[str, complex] | None = None,
    ) -> None:
        if isinstance(site, list | tuple):
            raise InputError("A square lattice has one kind of site. Put several on a Cylinder.")
        self.site, self.parameters = site_named(site), checked_parameters(parameters)
        if self.site.fermionic:
            raise InputError(
                "A square lattice takes spins, bosons and clocks, but no fermions. "
                "Solve this model on a Cylinder."
            )
        self._source, self.products = hamiltonian, self.read(hamiltonian)
        lines: dict[Pair, list[Product]] = {bond: [] for bond in BONDS}
        for product in self.products:
            bond, term = _on_a_line(product)
            lines[bond].append(term)
        terms = [canonical_terms(line, (self.site.dimension,)) for line in lines.values()]
        self.constant = sum(line.constant for line in terms)
        self.scale = math.hypot(*(line.scale for line in terms if line.trains)) or 1.0
        field = functools.reduce(np.add, [line.field(0) for line in terms])
        self.plain = Frame.plain(field, [line.coupling(0) for line in terms], self.scale)

    def read(self, formula: str, indices: Mapping[str, int] | None = None) -> list[Product]:
        names = {**self.parameters, **(indices or {})}
        polynomial = read_formula(formula, [self.site], names, dimensions=2)
        return products_of_polynomial(polynomial, [self.site])

    def generators(self) -> list[Array]:
        """Candidates for a symmetry: the site's Hermitian operators, and the field's direction."""
        field = self.plain.field
        named = [x for x in self.site.operators.values() if np.allclose(x, dagger(x))]
        return named + ([field / np.linalg.norm(field, 2)] if field.any() else [])

    def to_json(self) -> str:
        pairs = parameters_as_pairs(self.parameters)
        return json.dumps(
            {"hamiltonian": self._source, "site": self.site.name, "parameters": pairs}
        )

    @classmethod
    def from_json(cls, text: str) -> "Lattice":
        record = json.loads(text)
        parameters = parameters_of_pairs(record["parameters"])
        return cls(record["hamiltonian"], record["site"], parameters)

    def __repr__(self) -> str:
        return f"Square({self._source!r}, site={self.site.name!r}, parameters={self.parameters})"
