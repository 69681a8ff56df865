"""From the infinite sums of a formula to tails, whose couplings are sums of exponentials."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from aoptools.errors import InputError, brief
from aoptools.formulas.decays import SAMPLES, check_falls
from aoptools.formulas.drives import TIME
from aoptools.formulas.exponentials import Couplings, Fit
from aoptools.formulas.formula import Series, first_terms
from aoptools.formulas.polynomials import Factor, Polynomial, add_to, coordinates
from aoptools.formulas.products import Product
from aoptools.formulas.sites import Site
from aoptools.formulas.tails import Tail
from aoptools.linalg.arrays import Array

MAX_GAP = 32  # in steps along x: at which a sum begins, and from each of its terms to the next
_DECAYED = 1e-30  # of its largest coupling
_UNDERFLOW = 1e-300  # the fit divides by the couplings, and smaller ones would overflow it


class _Terms:
    """Those of a series, by their number."""

    def __init__(self, series: Series) -> None:
        self.text, self._series = brief(series.text), series
        self._known, self._sizes, self._end = dict[int, Polynomial](), dict[int, float](), math.inf

    def __getitem__(self, n: int) -> Polynomial:
        if n < self._end and n not in self._known:
            try:
                self._known[n] = self._series.term(self._series.start + n * self._series.step)
                self._sizes[n] = max(map(abs, self._known[n].values()), default=0)
            except InputError:  # 1 / 2**r overflows, but only long after it has decayed
                earlier = [x for i, x in sorted(self._sizes.items()) if i < n]
                if not earlier or max(earlier[-2:]) > _DECAYED * max(earlier):
                    raise
                self._end = n
        return self._known.get(n, {})

    def size(self, n: int) -> float:
        return self._sizes[n] if self[n] else 0.0

    def couplings(self, family: "_Family", numbers: Sequence[int]) -> Array:
        found = [self[n].get(family.at(n)) if self[n] else 0 for n in numbers]
        if None in found:
            raise self.refusal()
        return np.array(found, complex)

    def refusal(self) -> InputError:
        return InputError(
            f"Cannot fit {self.text}. Each of its terms must join at most two groups of operators "
            "that move apart along the chain, or along x, as in S[0]@S[r] or Sz[0]*Sz[1]*Sz[2*r]. "
            "Nothing may lie between them but the string that fermion operators bring with them. "
            "To skip distances, use the step of `range`, and no `if`."
        )


class _Family(NamedTuple):
    """One product of operators, through all terms of a series from the `first` on."""

    origin: tuple[Factor, ...]  # in term 0
    speeds: tuple[int, ...]  # of each factor
    first: int

    def at(self, n: int) -> tuple[Factor, ...]:
        pairs = zip(self.origin, self.speeds, strict=True)
        return tuple(Factor(f[0] + n * speed, *f[1:]) for f, speed in pairs)

    @property
    def stride(self) -> int:
        return max(self.speeds, default=0) - min(self.speeds, default=0)

    def halves(self, n: int) -> tuple[list[Factor], list[Factor]]:
        """The head, and the foot that moves away from it."""
        pairs = list(zip(self.at(n), self.speeds, strict=True))
        least = min(self.speeds, default=0)
        return [f for f, x in pairs if x == least], [f for f, x in pairs if x > least]

    @property
    def gap(self) -> int:
        """In the first term."""
        head, foot = ([coordinates(f.site)[0] for f in x] for x in self.halves(self.first))
        return min(foot) - max(head) if foot else 1

    def apart(self, gap: int) -> "_Family":
        """From the first term that has this gap."""
        return self._replace(first=self.first - min((self.gap - gap) // (self.stride or 1), 0))


def _families(terms: _Terms) -> tuple[int, list[_Family]]:
    """In the first few terms, two products may coincide. The families begin after those."""
    sizes = [len(terms[n]) for n in range(MAX_GAP)]
    first = max((n + 1 for n, size in enumerate(sizes) if 0 < size < max(sizes)), default=0)
    if len(terms[first]) != len(terms[first + 1]):
        raise terms.refusal()
    families = []
    for now, later in zip(terms[first], terms[first + 1], strict=True):
        speeds = tuple(y.site - x.site for x, y in zip(now, later, strict=False))
        if len(now) != len(later) or len({*speeds}) > 2 or any(coordinates(x)[1] for x in speeds):
            raise terms.refusal()
        family = _Family(now, speeds, first)
        family = family._replace(origin=family.at(-first))
        if max(abs(family.gap), *map(abs, speeds), family.stride) > MAX_GAP:
            raise InputError(
                f"The range of {terms.text} begins or steps too far. Its first term may span "
                f"{MAX_GAP} steps along the lattice, and each later one as many more."
            )
        families.append(family)
    check_falls(terms.size, terms.text)
    return first, families


class Placement(NamedTuple):
    """How a lattice lays factors along its line. Each list has an entry for each shift along y."""

    sites: Sequence[Site]  # of a period
    cycle: int  # the steps along x after which sites are in the same places of a period
    products: Callable[[Sequence[Factor]], list[Product]]
    placed: Callable[[Sequence[Factor], Sequence[Factor]], list[list[Factor]]]  # a part of them

    def string(self, head: Sequence[Factor]) -> tuple[Array, ...]:
        """What follows these factors of the line."""
        count = sum(f.is_odd(self.sites[f.site % len(self.sites)].fermionic) for f in head)
        return tuple(x.parity if x.fermionic else np.eye(x.dimension) for x in self.sites) * (
            count % 2
        )


def _origin(series: Sequence[Series]) -> tuple[list[str], list[Polynomial]]:
    """The first terms show what multiplies each sum."""
    return [x.text for x in series], first_terms(series)


class Sums:
    """All infinite sums of a Hamiltonian. Their first terms, if irregular, are kept `apart`."""

    def __init__(self, series: Sequence[Series]) -> None:
        self._origin = _origin(series)
        self.apart, by_stride = Polynomial(), defaultdict[int, list[tuple[_Terms, _Family]]](list)
        for terms in map(_Terms, series):
            first, families = _families(terms)
            for n in range(first):
                add_to(self.apart, terms[n])
            for family in families:
                by_stride[family.stride].append((terms, family))
        self._groups = list[tuple[list[_Family], Couplings]]()
        for alike in by_stride.values():
            # With one start, like couplings have like samples, however they were written.
            gap, kept, samples, texts = max(1, *(x.gap for _, x in alike)), [], [], []
            for terms, family in alike:
                later = family.apart(gap)
                numbers = range(family.first, later.first)
                for n, coupling in zip(
                    numbers, terms.couplings(family, numbers).tolist(), strict=True
                ):
                    add_to(self.apart, {family.at(n): coupling})
                values = terms.couplings(later, (later.first + SAMPLES).tolist())
                if abs(values).max() > _UNDERFLOW:
                    kept.append(later)
                    samples.append(values)
                    texts.append(terms.text)
            self._groups.append((kept, Couplings(samples, texts)))

    def are_still(self, series: Sequence[Series]) -> bool:
        """Whether their formula, read at another time, has these same sums."""
        return not any(TIME in x.text for x in series) and self._origin == _origin(series)

    @property
    def factors(self) -> list[tuple[Factor, ...]]:
        """Of one term of each kind."""
        return [x.origin for families, _ in self._groups for x in families]

    def laid(self, layout: Placement, accuracy: float) -> tuple[list[Product], list[Tail], float]:
        """Terms of finite range, tails, and the most energy that the fits miss in a period."""
        parts, missed = list[Product | Tail](), 0.0
        for families, couplings in self._groups:
            for family, fit in zip(families, couplings.fits(accuracy), strict=True):
                parts += _laid(family, fit, layout)
                missed += fit.misses[0] * sum(map(_norm, layout.products(family.at(family.first))))
        tails = [x for x in parts if isinstance(x, Tail)]
        return [x for x in parts if isinstance(x, Product)], tails, missed


def _norm(product: Product) -> float:
    sizes = (np.linalg.norm(x, 2) for x in product.matrices.values())
    return float(abs(product.coefficient) * math.prod(sizes))


def _roots(ratios: Array, weights: Array, count: int) -> tuple[Array, Array]:
    """The same coupling on every `count`-th step of a finer row, and zero between."""
    roots = np.outer((ratios + 0j) ** (1 / count), np.exp(2j * np.pi * np.arange(count) / count))
    return roots.ravel(), np.repeat(weights / count, count)


def _laid(family: _Family, fit: Fit, layout: Placement) -> Iterator[Product | Tail]:
    """Terms whose sites lie in the same places of a period make one tail."""
    period, ratios, weights = len(layout.sites), fit.ratios, fit.weights[0]
    cycle = layout.cycle // math.gcd(layout.cycle, *family.speeds)
    waiting = list(range(cycle))
    for n in waiting:
        factors, now = family.at(family.first + n), weights * ratios**n
        halves = (*family.halves(family.first + n), *family.halves(family.first + n + cycle))
        placed = (layout.placed(factors, x) for x in halves)
        for product, head, foot, *later in zip(layout.products(factors), *placed, strict=True):
            cut = (max((f.site for f in head), default=0) // period + 1) * period
            if foot and min(f.site for f in foot) >= cut:
                stride = later[1][0].site - foot[0].site - later[0][0].site + head[0].site
                roots = _roots(ratios**cycle, now, stride // period)
                yield Tail(product.shifted(-cut), layout.string(head), *roots)
                continue
            total = np.sum(now if foot else now / (1 - ratios**cycle))
            yield product._replace(coefficient=complex(total) * product.coefficient)
            if foot:  # it ends in the period of its head
                waiting.append(n + cycle)
