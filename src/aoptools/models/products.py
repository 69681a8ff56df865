"""Products of one-site matrices: the form in which operators are measured."""

from typing import NamedTuple

import numpy as np

from aoptools.errors import InputError
from aoptools.linalg.arrays import Array, dagger
from aoptools.models.formula import Factor, Polynomial
from aoptools.models.sites import Site

MAX_STRING = 100_000


class Product(NamedTuple):
    """A coefficient times one matrix on each of some sites; the identity elsewhere."""

    coefficient: complex
    matrices: dict[int, Array]

    @property
    def first(self) -> int:
        return min(self.matrices, default=0)

    @property
    def last(self) -> int:
        return max(self.matrices, default=0)

    def shifted(self, sites: int) -> "Product":
        return Product(self.coefficient, {i + sites: m for i, m in self.matrices.items()})


def _product(coefficient: complex, factors: tuple[Factor, ...], site: Site) -> Product:
    odd = [factor.site for factor in factors if factor.name in site.fermionic]
    if len(odd) % 2:
        names = "*".join(f"{factor.name}[{factor.site}]" for factor in factors)
        raise InputError(
            f"The term {names} changes the fermion parity. "
            "Every term needs an even number of fermion operators."
        )
    if odd and max(odd) - min(odd) > MAX_STRING:
        raise InputError(f"Fermion operators can be at most {MAX_STRING} sites apart.")
    matrices: dict[int, Array] = {}
    for factor in factors:
        matrix = site.operators[factor.name]
        placed = {factor.site: dagger(matrix) if factor.conjugated else matrix}
        if factor.name in site.fermionic:
            # Jordan-Wigner. Left of the first fermion operator the strings cancel in pairs.
            placed |= dict.fromkeys(range(min(odd), factor.site), site.parity)
        for i, matrix in placed.items():
            matrices[i] = matrices[i] @ matrix if i in matrices else matrix
    for i, matrix in matrices.items():
        if np.iscomplexobj(matrix) and not matrix.real.any():  # Sy: keep the arithmetic real
            matrices[i], coefficient = matrix.imag, 1j * coefficient
    return Product(coefficient if coefficient.imag else coefficient.real, matrices)


def products_of_polynomial(polynomial: Polynomial, site: Site) -> list[Product]:
    return [_product(c, factors, site) for factors, c in polynomial.items() if c != 0]


def products_of_bond(bond: Array, d: int) -> list[Product]:
    """Write a two-site matrix as the sum over |i><j| times the block that follows it."""
    blocks = bond.reshape(d, d, d, d).transpose(0, 2, 1, 3).reshape(d * d, d, d)
    units = np.eye(d * d).reshape(-1, d, d)
    pairs = zip(units, blocks, strict=True)
    return [Product(1.0, {0: unit, 1: block}) for unit, block in pairs if block.any()]
