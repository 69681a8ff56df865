"""An infinite square lattice with terms on sites, and between nearest and diagonal neighbours."""

import functools
import json
import math
from collections.abc import Mapping

import numpy as np

from aoptools.errors import InputError
from aoptools.linalg.arrays import Array, dagger
from aoptools.models import catalogue
from aoptools.models.formula import (
    checked_parameters,
    parameters_as_pairs,
    parameters_of_pairs,
    read_formula,
)
from aoptools.models.frames import BONDS, Frame, Pair
from aoptools.models.polynomials import coordinates
from aoptools.models.products import Product, products_of_polynomial
from aoptools.models.sites import site_named
from aoptools.models.terms import canonical_terms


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


class Square:
    """The Hamiltonian that is `hamiltonian` summed over all sites [x, y].

    >>> Square("-Z[0,0]*Z[1,0] - Z[0,0]*Z[0,1] - h*X[0,0]", parameters={"h": 3.0})
    """

    def __init__(
        self,
        hamiltonian: str,
        site: str = "spin-1/2",
        parameters: Mapping[str, complex] | None = None,
    ) -> None:
        if isinstance(site, list | tuple):
            raise InputError("A square lattice has one kind of site. Put several on a Cylinder.")
        self._site, self._parameters = site_named(site), checked_parameters(parameters)
        if self._site.fermionic:
            raise InputError(
                "A square lattice takes spins, bosons and clocks, but no fermions. "
                "Solve this model on a Cylinder."
            )
        self._source, self._products = hamiltonian, self._read(hamiltonian)
        lines: dict[Pair, list[Product]] = {bond: [] for bond in BONDS}
        for product in self._products:
            bond, term = _on_a_line(product)
            lines[bond].append(term)
        terms = [canonical_terms(line, (self._site.dimension,)) for line in lines.values()]
        self._constant = sum(line.constant for line in terms)
        self._scale = math.hypot(*(line.scale for line in terms if line.trains)) or 1.0
        field = functools.reduce(np.add, [line.field(0) for line in terms])
        self._plain = Frame.plain(field, [line.coupling(0) for line in terms], self._scale)

    @classmethod
    def named(cls, name: str, /, **parameters: float) -> "Square":
        """A built-in model, with its default for each parameter that is not given."""
        entry = catalogue.entry_named(name, catalogue.SQUARES)
        return cls(
            entry.hamiltonian, entry.site, catalogue.with_defaults(name, entry.defaults, parameters)
        )

    def _read(self, formula: str, indices: Mapping[str, int] | None = None) -> list[Product]:
        names = {**self._parameters, **(indices or {})}
        polynomial = read_formula(formula, [self._site], names, dimensions=2)
        return products_of_polynomial(polynomial, [self._site])

    def _generators(self) -> list[Array]:
        """Candidates for a symmetry: the site's Hermitian operators, and the field's direction."""
        field = self._plain.field
        named = [x for x in self._site.operators.values() if np.allclose(x, dagger(x))]
        return named + ([field / np.linalg.norm(field, 2)] if field.any() else [])

    def _to_json(self) -> str:
        pairs = parameters_as_pairs(self._parameters)
        return json.dumps(
            {"hamiltonian": self._source, "site": self._site.name, "parameters": pairs}
        )

    @classmethod
    def _from_json(cls, text: str) -> "Square":
        record = json.loads(text)
        parameters = parameters_of_pairs(record["parameters"])
        return cls(record["hamiltonian"], record["site"], parameters)

    def __repr__(self) -> str:
        return f"Square({self._source!r}, site={self._site.name!r}, parameters={self._parameters})"
