"""An operator that a field couples to: summed over the lattice, as a term of H is."""

import functools
from dataclasses import dataclass

import numpy as np

from aoptools.errors import InputError, brief
from aoptools.formulas.products import Product, product_of_word
from aoptools.formulas.terms import canonical_terms
from aoptools.formulas.words import odd_term
from aoptools.models.line import Line
from aoptools.models.measured import placed_over_cell

_FOLDED_SITES = 8  # into which infinite sums are folded, to see what commutes with them


@dataclass(frozen=True, eq=False)
class Field:
    text: str
    products: list[Product]  # of one period
    copies: int  # of the operator, in a period
    size: float  # the root mean square of one

    def times(self, factor: float) -> list[Product]:
        return [x._replace(coefficient=factor * x.coefficient) for x in self.products]


@functools.lru_cache(32)  # each temperature asks again
def field_of(line: Line, operator: str) -> Field:
    period, dimensions = line.terms.period, line.terms.dimensions
    placed = placed_over_cell(line, operator, period)
    words = [word for copy in placed for word in copy.words]
    if any(word.is_odd for word in words):
        raise odd_term(operator)
    products = list(map(product_of_word, words))
    try:
        size = canonical_terms(products, dimensions).size
    except InputError:
        raise InputError(
            f"{brief(operator)} is not Hermitian, so no field can couple to it. "
            "Add its conjugate, as in 'Sp[0] + Sm[0]'."
        ) from None
    return Field(operator, products, len(placed), size * (period / max(len(placed), 1)) ** 0.5)


def _product(first: Product, second: Product, factor: complex) -> Product:
    matrices = first.matrices | second.matrices
    for i in first.matrices.keys() & second.matrices.keys():
        matrices[i] = first.matrices[i] @ second.matrices[i]
    return Product(factor * first.coefficient * second.coefficient, matrices)


@functools.lru_cache(32)
def commutes(line: Line, field: Field) -> bool:
    """With H. The commutator is orthogonal to the field, so it would add to its norm."""
    period, dimensions, factor = line.terms.period, line.terms.dimensions, 1j / line.terms.scale
    commutator = list[Product]()
    for term in line.placed_products(period, _FOLDED_SITES):
        for own in field.products:
            shifts = range((term.first - own.last) // period, (term.last - own.first) // period + 1)
            for moved in (own.shifted(period * x) for x in shifts):
                if term.matrices.keys() & moved.matrices.keys():
                    commutator += [_product(term, moved, factor), _product(moved, term, -factor)]
    alone, both = (canonical_terms(field.products + x, dimensions) for x in ([], commutator))
    return bool(np.isclose(alone.size, both.size, rtol=1e-12, atol=0))
