"""The one way to write a Hamiltonian: a constant, plus terms that are traceless at both ends.

Formulas that differ only by shifts, or in where they put fields and constants, give the
same terms. That is what lets us judge whether the sum over all shifts is Hermitian, or real.
A term is a train of tensors W[left, right, out, in], one for each site that it spans.
Terms of infinite range are tails.
"""

import cmath
import functools
import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from aoptools.errors import InputError
from aoptools.formulas.products import Product
from aoptools.formulas.tails import Spelling, Tail, hermitian_part, traceless, weight
from aoptools.formulas.trains import NOISE, SiteMatrices, train_of
from aoptools.linalg.arrays import Array, gaussian, norm

_HERMITIAN_TO = 1e-10
_SAME = 1e-12  # the relative difference of two terms that count as equal


@dataclass(frozen=True, eq=False)
class Terms:
    dimensions: tuple[int, ...]  # of the sites of one period
    constant: float  # per site
    scale: float  # the root mean square of the rest, per site: the unit of residuals
    trains: dict[tuple[int, int], list[Array]]  # by (first site, sites spanned)
    tails: tuple[Tail, ...] = ()
    missed: float = 0.0  # the most energy a site by which the fits of the tails are off
    coupling_scale: float = 0.0  # the part of `scale` that joins sites

    @property
    def period(self) -> int:
        return len(self.dimensions)

    @property
    def size(self) -> float:
        """`scale`, but zero for a constant."""
        return self.scale if self.trains or self.tails else 0.0

    @property
    def aligned_size(self) -> float:
        """`size`, if the couplings of a site at all distances add up, as in a ferromagnet."""
        sums = defaultdict[tuple[int, bool], float](float)
        for (first, length), train in self.trains.items():
            sums[first, length > 1] += _size(train)
        return math.hypot(*sums.values(), *(x.total for x in self.tails)) / math.sqrt(self.period)

    @property
    def span(self) -> int:
        """A tail counts with its first two terms."""
        tails = (x.first.last - x.first.first + 1 + self.period for x in self.tails)
        return max([1, *(length for _, length in self.trains), *tails])

    @property
    def overhangs(self) -> tuple[int, int]:
        """The most sites that a term has before, and after, a cut between two periods.

        Of a tail, that is its head and its foot.
        """
        cuts = [
            (cut - i, i + n - cut)
            for i, n in self.trains
            for cut in range(self.period, i + n, self.period)
        ]
        cuts += [(-x.first.first, x.first.last + 1) for x in self.tails]
        return max((x for x, _ in cuts), default=0), max((x for _, x in cuts), default=0)

    def repeats_after(self, sites: int) -> bool:
        """Whether a shift by fewer sites than a period keeps its terms of finite range."""
        rng = np.random.default_rng(0)
        for (first, length), train in self.trains.items():
            other = self.trains.get(((first + sites) % self.period, length))
            if not other or [x.shape[2:] for x in train] != [x.shape[2:] for x in other]:
                return False
            probes = [gaussian(rng, x.shape[2:], complex) for x in train]
            if not cmath.isclose(_probed(train, probes), _probed(other, probes), rel_tol=_SAME):
                return False
        return True

    def field(self, site: int) -> Array:
        train = self.trains.get((site % self.period, 1))
        return train[0][0, 0] if train else np.zeros((self.dimensions[site % self.period],) * 2)

    def coupling(self, site: int) -> Array:
        """The two-site term that starts on `site`, as a d^2 x d^2 matrix."""
        size = len(self.field(site)) * len(self.field(site + 1))
        train = self.trains.get((site % self.period, 2))
        if not train:
            return np.zeros((size, size))
        return np.einsum("aij,akl->ikjl", train[0][0], train[1][:, 0]).reshape(size, size)

    def bond(self, site: int) -> Array:
        """The coupling from `site` to the next, with half of the field of each."""
        first, second = self.field(site), self.field(site + 1)
        fields = np.kron(first, np.eye(len(second))) + np.kron(np.eye(len(first)), second)
        return self.coupling(site) + fields / 2


def _probed(train: Sequence[Array], probes: Sequence[Array]) -> complex:
    """Its overlap with a product of matrices. Generic ones tell any two terms apart."""
    matrices = (np.tensordot(W, probe, 2) for W, probe in zip(train, probes, strict=True))
    return complex(functools.reduce(np.matmul, matrices).item())


def _traceless_ends(product: Product, ends: tuple[int, ...] = (0, -1)) -> Iterator[Product]:
    """Split a product into products whose `ends` are traceless, or that are constants."""
    coefficient, matrices, _ = product
    while ends and matrices:
        site = sorted(matrices)[ends[0]]
        matrix = matrices[site]
        mean = np.trace(matrix) / len(matrix)
        traceless = matrix - mean * np.eye(len(matrix))
        if norm(traceless) > NOISE * abs(mean):
            yield from _traceless_ends(Product(coefficient, matrices | {site: traceless}), ends[1:])
        if abs(mean) <= NOISE * norm(traceless):
            return
        coefficient = coefficient * mean
        matrices = {i: m for i, m in matrices.items() if i != site}
    yield Product(coefficient, matrices)


def _size(train: list[Array]) -> float:
    return norm(train[0]) / math.sqrt(train[0].shape[-1]) if train else 0.0


def canonical_terms(
    products: list[Product],
    dimensions: tuple[int, ...],
    tails: Sequence[Tail] = (),
    missed: float = 0.0,
) -> Terms:
    period, (traces, tails) = len(dimensions), traceless(tails, dimensions)
    defect = weight(hermitian_part(tails, dimensions, -1), dimensions)
    is_hermitian = defect <= _HERMITIAN_TO * weight(tails, dimensions)
    tails = tuple(hermitian_part(tails, dimensions))
    constant: complex = 0.0
    groups: dict[tuple[int, int], list[Product]] = defaultdict(list)
    for product in [*products, *traces]:
        for part in _traceless_ends(product):
            if part.matrices:
                first = part.first
                groups[first % period, part.last - first + 1].append(part.shifted(-first))
            else:
                constant += part.coefficient

    identities = [np.eye(d) for d in dimensions]
    trains, defects, imaginary_parts, sums = {}, {}, [0.0], {}
    for key, group in groups.items():
        c = np.array([part.coefficient for part in group]) / 2
        sites = []
        for i in range(key[1]):
            matrices = np.array(
                [p.matrices.get(i, identities[(key[0] + i) % period]) for p in group]
            )
            sites.append(SiteMatrices.of(np.concatenate([matrices, matrices.conj().mT])))
        defects[key] = _size(train_of(np.concatenate([c, -c.conj()]), sites))
        sums[key] = np.concatenate([c, c.conj()]), sites
        trains[key] = train_of(*sums[key], real=True)
        imaginary_parts.append(_size(train_of(1j * sums[key][0], sites, real=True)))

    far = [math.sqrt(x.square) for x in Spelling.of(tails, dimensions)]
    scale = math.hypot(*map(_size, trains.values()), *imaginary_parts, *far)
    allowed = _HERMITIAN_TO * scale + NOISE * abs(constant)
    culprits = [f"terms that span {n} site(s)" for (_, n), x in defects.items() if x > allowed]
    culprits += ["infinite sums"] * (not is_hermitian)
    if culprits or abs(constant.imag) > allowed:
        raise InputError(
            f"The Hamiltonian is not Hermitian: look at its {(culprits or ['constant'])[0]}. "
            "Add the missing conjugates, as in 'term + hc(term)', or check the coefficients."
        )
    if max(imaginary_parts) > NOISE * scale:
        trains = {key: train_of(*sums[key]) for key in sums}
    trains = {key: train for key, train in trains.items() if _size(train) > NOISE * scale}
    scale = scale / math.sqrt(period) or 1.0
    near = (_size(train) for (_, length), train in trains.items() if length > 1)
    coupling_scale = math.hypot(*near, *far) / math.sqrt(period)
    return Terms(dimensions, constant.real / period, scale, trains, tails, missed, coupling_scale)
