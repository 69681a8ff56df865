"""Terms of infinite range: a head and a foot, at every distance.

Heads and feet are spelled in a basis of one-site matrices, the letters. That makes sums of tails
comparable, and their couplings a matrix from heads to feet for each exponential.
"""

import itertools
import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from aoptools.formulas.decays import SAMPLES
from aoptools.formulas.products import Product
from aoptools.linalg.arrays import Array, dagger, norm
from aoptools.linalg.legs import Leg, plain_leg

_NOISE = 1e-13
_SAME = 1e-14  # between two ratios

Word = tuple[tuple[int, int], ...]  # sites, each with its letter; the identity is left out


class Tail(NamedTuple):
    """The sum over n >= 0 and k of weights[k] * ratios[k]**n times term n.

    In term 0, the sites below 0 are the head and the others the foot. In term n, the foot lies
    n periods further on, and the string fills the gap.
    """

    first: Product
    string: tuple[Array, ...]  # on each site of a period; empty for the identity
    ratios: Array
    weights: Array

    @property
    def adjoint(self) -> "Tail":
        coefficient, matrices, text = self.first
        first = Product(np.conj(coefficient), {i: dagger(x) for i, x in matrices.items()}, text)
        return Tail(first, self.string, self.ratios.conj(), self.weights.conj())

    def in_basis(self, bases: Sequence[Array]) -> "Tail":
        string = tuple(dagger(u) @ x @ u for u, x in zip(bases, self.string, strict=False))
        return self._replace(first=self.first.in_basis(bases), string=string)

    def couplings(self, n: Array, cycle: int = 0) -> Array:
        """Of the terms n. With a `cycle`, each takes on those of n + cycle, n + 2 cycle, ..."""
        weights = self.weights / (1 - self.ratios**cycle) if cycle else self.weights
        return self.ratios ** np.asarray(n)[:, None] @ weights

    @property
    def total(self) -> float:
        """Roughly the sum of the sizes of all its couplings."""
        return float(abs(self.couplings(SAMPLES[:-1])) @ np.diff(SAMPLES))

    def term(self, n: int, period: int, coupling: complex = 1) -> Product:
        coefficient, first, text = self.first
        matrices = {i + n * period * (i >= 0): x for i, x in first.items()}
        matrices |= dict(enumerate(self.string * n))
        return Product(coupling * coefficient, matrices, text)

    def folded(self, cycle: int, period: int) -> Iterator[Product]:
        """The first terms, with the energy of all in any product state of `cycle` periods.

        That does not hold with a string, which such a state hardly lets through.
        """
        couplings = self.couplings(np.arange(cycle), 0 if self.string else cycle)
        return (self.term(n, period, x) for n, x in enumerate(couplings.tolist()))


class _Letters:
    """Real matrices of one site, of unit mean square and definite charge. The first is 1."""

    def __init__(self, site: Leg, strings: Sequence[Array], matrices: Sequence[Array]) -> None:
        """The string is one letter, or else a long one would be spelled in very many words."""
        gains = site.changes.T.ravel()
        d = site.dimension
        letters, self.charges, basis = list[Array](), list[int](), np.zeros((0, d * d))
        for i, matrix in enumerate([np.eye(d), *strings, *matrices]):
            parts = (matrix.real.ravel(), matrix.imag.ravel())
            for part, gain in itertools.product(parts, np.unique(gains).tolist()):
                new = part = part * (gains == gain)
                for _ in range(2):
                    new = new - basis @ new @ basis
                if norm(new) > _NOISE * norm(matrix):
                    basis = np.vstack([basis, new / norm(new)])
                    letters.append(part if i <= len(strings) else math.sqrt(d) * basis[-1])
                    self.charges.append(gain)
        self.matrices, self._duals = np.reshape(letters, (-1, d, d)), np.linalg.pinv(letters)

    def spelled(self, matrix: Array) -> list[tuple[int, complex]]:
        shares = matrix.ravel() @ self._duals
        return [(i, x) for i, x in enumerate(shares.tolist()) if abs(x) > _NOISE * norm(shares)]


class Spelling:
    """Tails that have one string, as `couplings[ratio, head, foot]`."""

    def __init__(self, tails: Sequence[Tail], sites: Sequence[Leg]) -> None:
        self.period, self.string = len(sites), tails[0].string
        self.group, found = sites[0].group, [dict[bytes, Array]() for _ in sites]
        for i, matrix in (x for tail in tails for x in tail.first.matrices.items()):
            found[i % self.period][matrix.tobytes()] = matrix
        self.letters = [
            _Letters(site, self.string[i : i + 1], [*found[i].values()])
            for i, site in enumerate(sites)
        ]
        every = np.concatenate([tail.ratios for tail in tails])
        every = np.unique(np.where(abs(every.imag) > _SAME, every, every.real))
        self.ratios = every[np.unique(self._places(every, every))]
        entries = defaultdict[tuple[Word, Word], Array](lambda: np.zeros(len(self.ratios), complex))
        for tail in tails:
            places, matrices = self._places(tail.ratios, self.ratios), tail.first.matrices.items()
            head = self._words({i: x for i, x in matrices if i < 0})
            foot = self._words({i: x for i, x in matrices if i >= 0})
            for (h, x), (f, y) in itertools.product(head, foot):
                np.add.at(entries[h, f], places, tail.first.coefficient * x * y * tail.weights)
        heads, feet = (dict.fromkeys(key[i] for key in entries) for i in (0, 1))
        self.heads, self.feet = list(heads), list(feet)
        self.couplings = np.zeros((len(self.ratios), len(heads), len(feet)), complex)
        for (h, f), weights in entries.items():
            self.couplings[:, self.heads.index(h), self.feet.index(f)] = weights

    @classmethod
    def of(cls, tails: Sequence[Tail], sites: Sequence[Leg | int]) -> list["Spelling"]:
        """One for each string. A site without charges may be given by its dimension."""
        legs = [x if isinstance(x, Leg) else plain_leg(x) for x in sites]
        groups = ([x for x in tails if bool(x.string) == has] for has in (False, True))
        return [cls(group, legs) for group in groups if group]

    @staticmethod
    def _places(ratios: Array, among: Array) -> Array:
        return np.argmax(abs(ratios[:, None] - among) <= 2 * _SAME, axis=1)

    def _words(self, matrices: dict[int, Array]) -> list[tuple[Word, complex]]:
        words: list[tuple[Word, complex]] = [((), 1)]
        for i, matrix in sorted(matrices.items()):
            options = itertools.product(words, self.letters[i % self.period].spelled(matrix))
            words = [(word + ((i, k),) * (k > 0), x * y) for (word, x), (k, y) in options]
        return words

    def charge(self, word: Word) -> int:
        """What a channel gains by it."""
        return self.group.add(*(self.letters[i % self.period].charges[k] for i, k in word))

    @property
    def sizes(self) -> Array:
        """Of each coupling, summed over all distances."""
        return abs(self.couplings) / (1 - abs(self.ratios))[:, None, None]

    @property
    def square(self) -> float:
        """The mean square, per period."""
        flat = self.couplings.reshape(len(self.ratios), -1)
        return abs(np.sum(flat @ dagger(flat) / (1 - np.outer(self.ratios, self.ratios.conj()))))

    @property
    def is_real(self) -> bool:
        partners = self._places(self.ratios.conj(), self.ratios)
        is_paired = abs(self.ratios[partners] - self.ratios.conj()) <= 2 * _SAME
        defects = abs(self.couplings - self.couplings[partners].conj()).max(axis=(1, 2))
        bound = _NOISE * self.sizes.sum() * (1 - abs(self.ratios))
        return bool(is_paired.all() and (defects <= bound).all())

    def tails(self, noise: float) -> Iterator[tuple[Tail, bool]]:
        """One for each head and foot, and whether both of these are more than the identity."""
        is_kept = self.sizes > noise
        for h, f in zip(*np.nonzero(is_kept.any(axis=0)), strict=True):
            head, foot, kept = self.heads[h], self.feet[f], is_kept[:, h, f]
            matrices = {i: self.letters[i % self.period].matrices[k] for i, k in head + foot}
            weights = self.couplings[kept, h, f]
            yield (
                Tail(Product(1.0, matrices), self.string, self.ratios[kept], weights),
                bool(head and foot),
            )


def weight(tails: Sequence[Tail], dimensions: Sequence[int]) -> float:
    """Of all couplings at all distances."""
    return float(sum(x.sizes.sum() for x in Spelling.of(tails, dimensions)))


def traceless(tails: Sequence[Tail], dimensions: Sequence[int]) -> tuple[list[Product], list[Tail]]:
    """The trace of a head or of a foot leaves a term of finite range, summed to infinity."""
    products, rest = list[Product](), []
    for spelling in Spelling.of(tails, dimensions):
        for tail, joins in spelling.tails(0.0):
            if joins:
                rest.append(tail)
            else:
                products += tail.folded(1, len(dimensions))
    return products, rest


def hermitian_part(tails: Sequence[Tail], dimensions: Sequence[int], sign: int = 1) -> list[Tail]:
    """Or, with the sign -1, the rest."""
    halves = [x._replace(weights=x.weights / 2) for x in tails]
    halves += [x._replace(weights=sign * x.weights).adjoint for x in halves]
    noise = _NOISE / 10 * weight(tails, dimensions)
    return [tail for x in Spelling.of(halves, dimensions) for tail, _ in x.tails(noise)]
