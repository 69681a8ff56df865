"""The one way to write a Hamiltonian: a constant, plus terms that are traceless at both ends.

Formulas that differ only by shifts, or in where they put fields and constants, give the
same terms. That is what lets us judge whether the sum over all shifts is Hermitian, or real.
A term is a train of tensors W[left, right, out, in], one for each site that it spans.
"""

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from aoptools.errors import InputError
from aoptools.linalg.arrays import Array, norm
from aoptools.linalg.factor import truncated_svd
from aoptools.models.products import Product

_NOISE = 1e-14
_HERMITIAN_TO = 1e-10


@dataclass(frozen=True, eq=False)
class Terms:
    dimension: int
    period: int
    constant: float  # per site
    scale: float  # the root mean square of the rest, per site: the unit of residuals
    trains: dict[tuple[int, int], list[Array]]  # by (first site, sites spanned)

    @property
    def span(self) -> int:
        return max((length for _, length in self.trains), default=1)

    def field(self, site: int) -> Array:
        train = self.trains.get((site % self.period, 1))
        return train[0][0, 0] if train else np.zeros((self.dimension,) * 2)

    def coupling(self, site: int) -> Array:
        """The two-site term that starts on `site`, as a d^2 x d^2 matrix."""
        size = self.dimension**2
        train = self.trains.get((site % self.period, 2))
        if not train:
            return np.zeros((size, size))
        return np.einsum("aij,akl->ikjl", train[0][0], train[1][:, 0]).reshape(size, size)

    def bond(self, site: int) -> Array:
        """The coupling from `site` to the next, with half of the field of each."""
        identity = np.eye(self.dimension)
        fields = np.kron(self.field(site), identity) + np.kron(identity, self.field(site + 1))
        return self.coupling(site) + fields / 2


def _traceless_ends(product: Product, ends: tuple[int, ...] = (0, -1)) -> Iterator[Product]:
    """Split a product into products whose `ends` are traceless, or that are constants."""
    coefficient, matrices = product
    while ends and matrices:
        site = sorted(matrices)[ends[0]]
        matrix = matrices[site]
        mean = np.trace(matrix) / len(matrix)
        traceless = matrix - mean * np.eye(len(matrix))
        if norm(traceless) > _NOISE * abs(mean):
            yield from _traceless_ends(Product(coefficient, matrices | {site: traceless}), ends[1:])
        if abs(mean) <= _NOISE * norm(traceless):
            return
        coefficient = coefficient * mean
        matrices = {i: m for i, m in matrices.items() if i != site}
    yield Product(coefficient, matrices)


def _train(coefficients: Array, strings: Array, real: bool = False) -> list[Array]:
    """Compress sum_k coefficients[k] * (product over i of strings[k, i]), or its real part.

    All tensors but the first have unit mean square, so the first carries the size.
    An empty list means zero.
    """
    _, length, d, _ = strings.shape
    sizes = np.linalg.norm(strings, axis=(2, 3))
    factors = (strings / np.where(sizes, sizes, 1)[:, :, None, None]).reshape(-1, length, d * d)
    weights = coefficients * np.prod(sizes / math.sqrt(d), axis=1)
    cutoff = _NOISE * norm(weights)
    tensors, rest = [], weights[None, :]
    for i in range(length):
        block = (rest[:, None, :] * factors[:, i].T).reshape(-1, len(weights))
        if i == length - 1:
            basis = block.sum(axis=1, keepdims=True)
            basis = basis.real if real else basis
        else:
            columns = np.hstack([block.real, block.imag]) if real else block
            basis = truncated_svd(columns, cutoff)[0]
        if not basis.size:
            return []
        tensors.append(basis.reshape(len(rest), d * d, -1))
        rest = basis.conj().T @ block
    for i in range(length - 1, 0, -1):
        u, s, vh = truncated_svd(tensors[i].reshape(len(tensors[i]), -1), cutoff)
        if not s.size:
            return []
        tensors[i] = vh.reshape(len(s), d * d, -1)
        tensors[i - 1] = tensors[i - 1] @ (u * s)
    if norm(tensors[0]) <= cutoff:
        return []
    return [math.sqrt(d) * t.transpose(0, 2, 1).reshape(len(t), -1, d, d) for t in tensors]


def _size(train: list[Array]) -> float:
    return norm(train[0]) / math.sqrt(train[0].shape[-1]) if train else 0.0


def canonical_terms(products: list[Product], d: int, period: int) -> Terms:
    constant: complex = 0.0
    groups: dict[tuple[int, int], list[Product]] = defaultdict(list)
    for product in products:
        for part in _traceless_ends(product):
            if part.matrices:
                first = part.first
                groups[first % period, part.last - first + 1].append(part.shifted(-first))
            else:
                constant += part.coefficient

    identity = np.eye(d)
    trains, defects, imaginary_parts, sums = {}, {}, [0.0], {}
    for key, group in groups.items():
        c = np.array([part.coefficient for part in group]) / 2
        strings = np.array([[p.matrices.get(i, identity) for i in range(key[1])] for p in group])
        strings = np.concatenate([strings, strings.conj().swapaxes(2, 3)])
        defects[key] = _size(_train(np.concatenate([c, -c.conj()]), strings))
        sums[key] = np.concatenate([c, c.conj()]), strings
        trains[key] = _train(*sums[key], real=True)
        imaginary_parts.append(_size(_train(1j * sums[key][0], strings, real=True)))

    scale = math.hypot(*map(_size, trains.values()), *imaginary_parts)
    allowed = _HERMITIAN_TO * scale + _NOISE * abs(constant)
    culprits = [f"terms that span {n} site(s)" for (_, n), x in defects.items() if x > allowed]
    if culprits or abs(constant.imag) > allowed:
        raise InputError(
            f"The Hamiltonian is not Hermitian: look at its {(culprits or ['constant'])[0]}. "
            "Add the missing conjugates, as in 'Sp[0]*Sm[1] + hc(Sp[0]*Sm[1])'."
        )
    if max(imaginary_parts) > _NOISE * scale:
        trains = {key: _train(*sums[key]) for key in sums}
    trains = {key: train for key, train in trains.items() if _size(train) > _NOISE * scale}
    return Terms(d, period, constant.real / period, scale / math.sqrt(period) or 1.0, trains)
