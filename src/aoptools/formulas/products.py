"""Products of one-site matrices: the form in which operators are measured."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from aoptools.formulas.polynomials import Factor, Polynomial, spelled
from aoptools.formulas.sites import Site
from aoptools.formulas.words import Word, odd_term, word_of
from aoptools.linalg.arrays import Array, dagger


class Product(NamedTuple):
    """A coefficient times one matrix on each of some sites; the identity elsewhere."""

    coefficient: complex
    matrices: dict[int, Array]
    text: str = ""  # as the user would write it

    @property
    def first(self) -> int:
        return min(self.matrices, default=0)

    @property
    def last(self) -> int:
        return max(self.matrices, default=0)

    def shifted(self, sites: int) -> "Product":
        return self._replace(matrices={i + sites: m for i, m in self.matrices.items()})

    def in_basis(self, bases: Sequence[Array]) -> "Product":
        """The columns of each basis are a site's new states, and the list repeats."""
        turns = {i: bases[i % len(bases)] for i in self.matrices}
        matrices = {i: dagger(turns[i]) @ m @ turns[i] for i, m in self.matrices.items()}
        return self._replace(matrices=matrices)


def product_of_word(word: Word, text: str = "") -> Product:
    coefficient, matrices = word.coefficient, dict[int, Array]()
    for run in word.runs:
        matrix = run.matrix.array
        for i in run.sites:
            matrices[i] = matrices[i] @ matrix if i in matrices else matrix
    for i, matrix in matrices.items():
        if np.iscomplexobj(matrix) and not matrix.real.any():  # keep the arithmetic real
            matrices[i], coefficient = matrix.imag, 1j * coefficient
    return Product(coefficient if coefficient.imag else coefficient.real, matrices, text)


def product_of(
    coefficient: complex, factors: Sequence[Factor], sites: Sequence[Site], text: str
) -> Product:
    """On a line along which `sites` repeats."""
    word = word_of(coefficient, factors, sites)
    if word.is_odd:
        raise odd_term(text)
    return product_of_word(word, text)


def products_of_polynomial(polynomial: Polynomial, sites: Sequence[Site]) -> list[Product]:
    return [product_of(c, x, sites, spelled(x, 1)) for x, c in polynomial.items() if c != 0]


def products_of_bond(bond: Array, d: int) -> list[Product]:
    """Write a two-site matrix as the sum over |i><j| times the block that follows it."""
    blocks = bond.reshape(d, d, d, d).transpose(0, 2, 1, 3).reshape(d * d, d, d)
    units = np.eye(d * d).reshape(-1, d, d)
    pairs = zip(units, blocks, strict=True)
    return [
        Product(1.0, {0: unit, 1: block}, "of the bond matrix")
        for unit, block in pairs
        if block.any()
    ]
