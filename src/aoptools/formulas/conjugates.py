"""Refuse an h.c. that follows a Hermitian term: it may or may not be meant to double that term."""

import ast
import cmath
import itertools
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from aoptools.errors import InputError
from aoptools.formulas.loops import Reader, with_tail_at
from aoptools.formulas.polynomials import (
    INFINITE,
    Polynomial,
    add_to,
    coordinates,
    has_infinite_sum,
    written_out,
)
from aoptools.formulas.products import Product, product_of_word
from aoptools.formulas.sites import Site
from aoptools.formulas.syntax import multiplies_sums
from aoptools.formulas.words import word_of
from aoptools.linalg.arrays import Array

_ROUNDING = 1e-10  # relative to the sizes of the products in a term
_FIRST_TERMS = 3  # of an infinite sum, which stand for all: a coupling may vanish at one or two


class FormulaReader(Reader):
    def check_before_conjugate(self, terms: Sequence[tuple[ast.expr, Polynomial]]) -> None:
        total: Polynomial = {}
        by_sites = defaultdict[frozenset[int], list[tuple[ast.expr, Polynomial]]](list)
        for node, term in terms:
            term = written_out(self._finite_part(term))
            self._refuse_if_hermitian(term, self.quote(node))
            if len(term) > 1 and not multiplies_sums(node):  # then each product is a typed term
                name = f"A term of {self.quote(node)}"
                for factors, coefficient in term.items():
                    self._refuse_if_hermitian({factors: coefficient}, name)
            add_to(total, term)
            by_sites[frozenset(x.site for factors in term for x in factors)].append((node, term))
        if len(terms) > 1:
            self._refuse_if_hermitian(total, f"The sum that ends with {self.quote(terms[-1][0])}")
        for alike in by_sites.values():
            for (first, x), (second, y) in itertools.combinations(alike, 2):
                name = f"The sum of {self.quote(first)} and {self.quote(second)}"
                self._refuse_if_hermitian(add_to(dict(x), y), name)

    def _refuse_if_hermitian(self, term: Polynomial, name: str) -> None:
        self.spend(sum(map(len, term)))
        if not has_infinite_sum(term) and _is_hermitian(term, self.sites, self.dimensions):
            raise InputError(
                f"{name} is Hermitian already, and the h.c. after it would double it. "
                "Put h.c. in a bracket with its own terms, as in (term + h.c.), or write hc(term)."
            )

    def _finite_part(self, term: Polynomial) -> Polynomial:
        """With each infinite sum cut short."""
        total: Polynomial = {}
        for factors, coefficient in term.items():
            sums = [self.tails[coordinates(f.site)[0]] for f in factors if f.name == INFINITE]
            if len(sums) != 1 or self._is_far:  # two infinite ranges are refused later
                add_to(total, {factors: coefficient})
                continue
            for n in range(_FIRST_TERMS):
                parts = sums[0].at(sums[0].start + n * sums[0].step)
                add_to(total, with_tail_at(factors, parts), coefficient)
        return total


def _is_hermitian(term: Polynomial, kinds: Sequence[Site], dimensions: int) -> bool:
    """Only a Hermitian operator has a real mean in a generic product state. Zero does not count."""
    sites = sorted({factor.site for factors in term for factor in factors})
    places = {site: place for place, site in enumerate(sites)}
    line = [kinds[coordinates(site, dimensions)[-1] % len(kinds)] for site in sites]
    states = _generic_states(line)
    logarithms = []
    for factors, coefficient in term.items():
        word = word_of(coefficient, [f.at(places[f.site]) for f in factors], line)
        means = _means(product_of_word(word), states)
        if all(means):
            logarithms.append(sum(map(cmath.log, means)))  # the product of a string underflows
    largest = max((x.real for x in logarithms), default=0)
    values = [cmath.exp(x - largest) for x in logarithms]
    mean, noise = sum(values), _ROUNDING * sum(map(abs, values))
    return abs(mean.imag) <= noise < abs(mean)


def _generic_states(line: Sequence[Site]) -> list[Array]:
    rng, states = np.random.default_rng(0), []
    for site in line:
        real, imaginary = rng.normal(size=(2, site.dimension))
        state = real + 1j * imaginary
        states.append(state / np.linalg.norm(state))
    return states


def _means(product: Product, states: Sequence[Array]) -> list[complex]:
    """The factors of its mean."""
    means = [product.coefficient]
    for place, matrix in product.matrices.items():
        means.append(complex(np.vdot(states[place], matrix @ states[place])))
    return means
