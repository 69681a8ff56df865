"""Products of matrices along the line, in which a string of any length is one entry."""

import bisect
import functools
import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from aoptools.errors import InputError
from aoptools.formulas.loops import MAX_STRING
from aoptools.formulas.polynomials import Compound, Factor
from aoptools.formulas.sites import Site
from aoptools.linalg.arrays import Array, dagger

_ROUNDING = 1e-15


class Matrix(NamedTuple):
    """A square matrix that can key a cache."""

    entries: bytes
    kind: str

    @classmethod
    def of(cls, array: Array) -> "Matrix":
        array = array + 0.0 if array.imag.any() else array.real + 0.0  # and -0.0 becomes 0.0
        return cls(array.tobytes(), array.dtype.char)

    @property
    def array(self) -> Array:
        flat = np.frombuffer(self.entries, self.kind)
        return flat.reshape(math.isqrt(len(flat)), -1)


class Stretch(NamedTuple):
    """One matrix on each of these sites, which rise."""

    sites: range
    matrix: Matrix


class Word(NamedTuple):
    """A coefficient times runs. Where they share a site, they multiply in this order."""

    coefficient: complex
    runs: tuple[Stretch, ...]
    is_odd: bool = False  # then a fermion string lies on all sites before the first

    @property
    def first(self) -> int:
        return min((run.sites[0] for run in self.runs), default=0)

    def shifted(self, by: int) -> "Word":
        runs = (
            Stretch(range(x.start + by, x.stop + by, x.step), matrix) for x, matrix in self.runs
        )
        return Word(self.coefficient, tuple(runs), self.is_odd)


def _exponential(matrix: Array) -> Array:
    from scipy.linalg import expm  # few formulas need it

    with np.errstate(all="ignore"):
        result = expm(matrix)
    if not np.isfinite(result).all():
        return result
    # exp(i pi Sz) is real or imaginary, but for the rounding of pi.
    noise = _ROUNDING * max(1, abs(matrix).max()) * abs(result).max()
    real, imaginary = (x * (abs(x).max() > noise) for x in (result.real, result.imag))
    return real + 1j * imaginary


def _array(name: str, conjugated: bool, compound: Compound | None, site: Site) -> Array:
    if compound is None:
        matrix = site.operators[name]
    else:
        unit = np.eye(site.dimension)
        matrix = 0j * unit
        for factors, coefficient in compound.terms:
            parts = (_array(f.name, f.conjugated, f.compound, site) for f in factors)
            matrix += coefficient * functools.reduce(np.matmul, parts, unit)
        matrix = _exponential(matrix) if compound.is_exponent else matrix
        if not abs(matrix).max() < 1e100:
            raise InputError(
                "An operator of the formula has an entry that is not finite, or above 1e100. "
                "Check its numbers."
            )
    return dagger(matrix) if conjugated else matrix


@functools.lru_cache(1024)
def _matrix(
    name: str, conjugated: bool, compound: Compound | None, site: Site
) -> tuple[Matrix, bool]:
    """And whether a factor of i is left out, as of Sy: that keeps the arithmetic real."""
    array = _array(name, conjugated, compound, site)
    is_imaginary = bool(array.any() and not array.real.any())
    return Matrix.of(array.imag if is_imaginary else array), is_imaginary


def exists(factor: Factor, site: Site) -> bool:
    """Whether this kind of site has the operators of the factor."""
    if factor.compound is None:
        return factor.name in site.operators
    return all(exists(f, site) for factors, _ in factor.compound.terms for f in factors)


def fermion_string(first: int, stop: int, kinds: Sequence[Site]) -> list[Stretch]:
    """The parities of the sites from `first` up to `stop`."""
    starts = range(first, min(first + len(kinds), stop))
    passed = ((range(i, stop, len(kinds)), kinds[i % len(kinds)]) for i in starts)
    return [Stretch(sites, Matrix.of(kind.parity)) for sites, kind in passed if kind.fermionic]


def word_of(coefficient: complex, factors: Sequence[Factor], kinds: Sequence[Site]) -> Word:
    """On a line along which `kinds` repeats."""
    runs, odd, quarter_turns = list[Stretch](), list[int](), 0
    for whole in factors:
        for factor in whole.strands(len(kinds)) if whole.length > 1 else [whole]:
            kind, sites = kinds[factor.site % len(kinds)], factor.sites
            matrix, is_imaginary = _matrix(factor.name, factor.conjugated, factor.compound, kind)
            runs.append(Stretch(sites if factor.step > 0 else sites[::-1], matrix))
            quarter_turns += is_imaginary * factor.length
            if factor.is_odd(kind.fermionic):  # a sign for each one that it passes to its place
                quarter_turns += 2 * (len(odd) - bisect.bisect(odd, factor.site))
                bisect.insort(odd, factor.site)
    # Jordan-Wigner. With the operators in the order of their sites, the strings cancel in pairs.
    ends = [min(run.sites[0] for run in runs), *odd] if len(odd) % 2 else odd
    if ends and ends[-1] - ends[0] > MAX_STRING:
        raise InputError(f"Fermion operators can be at most {MAX_STRING} sites apart.")
    strings = (fermion_string(*pair, kinds) for pair in zip(ends[::2], ends[1::2], strict=True))
    coefficient *= (1, 1j, -1, -1j)[quarter_turns % 4]
    return Word(coefficient, tuple(itertools.chain(runs, *strings)), bool(len(odd) % 2))


def odd_term(text: str) -> InputError:
    return InputError(
        f"The term {text} changes the fermion parity. "
        "Every term needs an even number of fermion operators."
    )
