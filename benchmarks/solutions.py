"""Exact energies per site that the solver has no way to know."""

import math

import numpy as np
from scipy.optimize import minimize, minimize_scalar
from scipy.sparse import coo_array, diags_array
from scipy.sparse.linalg import eigsh
from scipy.special import entr

from aoptools.models.exact import _lieb_wu_sea

_K = 2 * np.pi * (np.arange(2**15) + 0.5) / 2**15


def _matrices(k, modes, terms):
    matrices = np.zeros((len(k), modes, modes), complex)
    for x, a, b, r in terms:
        matrices[:, a, b] += x * np.exp(1j * k * r)
    return matrices


def _nambu(k, modes, hoppings, pairings):
    normal, reverse = (x + x.conj().mT for x in (_matrices(q, modes, hoppings) for q in (k, -k)))
    paired = _matrices(k, modes, pairings) - _matrices(-k, modes, pairings).mT
    return np.block([[normal, paired], [paired.conj().mT, -reverse.mT]])


def quadratic_energy(modes, hoppings, pairings=()):
    """Of a cell of free fermions. A term (x, a, b, r) is x c+[a] c[b, r cells on] + h.c.

    In `pairings` both operators create.
    """
    nambu = _nambu(_K, modes, hoppings, pairings)
    trace = np.trace(nambu[:, :modes, :modes], axis1=1, axis2=2).real.sum()
    return (np.minimum(np.linalg.eigvalsh(nambu), 0).sum() + trace) / (2 * len(_K))


def _nodes(edge, count=200):
    nodes, weights = np.polynomial.legendre.leggauss(count)
    return edge * nodes, edge * weights


def _least(function, end):
    inner = minimize_scalar(function, bounds=(0, end), method="bounded", options={"xatol": 1e-9})
    return min((inner.fun, inner.x), (function(0), 0), (function(end), end))


def xxz_energy(delta, h):
    """Sx Sx + Sy Sy + delta Sz Sz - h Sz for delta > -1, by the Bethe ansatz."""
    angle, is_planar = np.emath.arccos(delta), delta < 1

    def kernel(n, x):
        wave = np.cosh(2 * x) if is_planar else np.cos(2 * x)
        sine = np.sin(n * angle).real if is_planar else -abs(np.sin(n * angle))
        return sine / (wave - np.cos(n * angle).real) / np.pi

    def energy(edge):
        x, dx = _nodes(edge)
        density = np.linalg.solve(np.eye(len(x)) + kernel(2, x[:, None] - x) * dx, kernel(1, x))
        magnons = abs(h) - np.pi * abs(np.sin(angle)) * kernel(1, x)
        return delta / 4 - abs(h) / 2 + (magnons * density) @ dx

    return _least(energy, 6 * angle if is_planar else np.pi / 2)[0]


def hubbard_sea(U, mu):
    """The energy and the filling for hopping 1, U > 0 and the term -mu n (Lieb and Wu)."""
    if mu > U / 2:
        energy, n = hubbard_sea(U, U - mu)
        return energy + U - 2 * mu, 2 - n
    energy, edge = _least(lambda x: np.dot(_lieb_wu_sea(U, x), (-mu, 1)), math.pi)
    return energy, _lieb_wu_sea(U, edge)[0]


def polarised_hubbard_energy(U, mu, h):
    """The same with the term -h Sz, which must not be small."""
    if mu > U / 2:
        return polarised_hubbard_energy(U, U - mu, h) + U - 2 * mu

    def kernel(n, x):
        return n * U / 4 / np.pi / ((n * U / 4) ** 2 + x**2)

    def energy(edges):
        (k, dk), (x, dx) = _nodes(edges[0], 100), _nodes(edges[1], 100)
        mixed = kernel(1, np.sin(k)[:, None] - x)
        matrix = np.block(
            [
                [np.eye(len(k)), -np.cos(k)[:, None] * mixed * dx],
                [-mixed.T * dk, np.eye(len(x)) + kernel(2, x[:, None] - x) * dx],
            ]
        )
        densities = np.linalg.solve(matrix, np.repeat([0.5 / np.pi, 0], len(k)))
        return densities @ np.append((-2 * np.cos(k) - mu - abs(h) / 2) * dk, abs(h) * dx)

    options = {"xatol": 1e-7, "fatol": 1e-14}
    grid = [(a, b) for a in np.linspace(0.05, 3.1, 12) for b in (0.01, 0.1, 0.3, 1, 3)]
    bounds = [(0, np.pi), (0, 20)]
    return minimize(
        energy, min(grid, key=energy), method="Nelder-Mead", bounds=bounds, options=options
    ).fun


def _spins(words, length):
    return 1 - 2 * (words[:, None] >> np.arange(length) & 1).astype(np.int8)


def _fields(couplings, spins):
    """Of the neighbours of each spin in rings."""
    pairs = enumerate(couplings, 1)
    return sum(J * (np.roll(spins, r, axis=1) + np.roll(spins, -r, axis=1)) for r, J in pairs)


def _dressed(couplings, h, g, pattern):
    """Among the states that differ from a ring of this pattern by up to four flips.

    The ring holds it three times or more, so that it cannot tunnel into a shifted pattern.
    """
    pattern = np.tile(pattern, max(3, -(-20 // len(pattern))))
    bits, words = 1 << np.arange(len(pattern)), np.zeros(1, int)
    for _ in range(4):
        words = np.union1d(words, words[:, None] | bits)
    spins = pattern * _spins(words, len(pattern))
    energies = np.sum(spins * (_fields(couplings, spins) / 2 - h), axis=1)
    rows, flipped = np.nonzero(words[:, None] & bits)
    fewer = np.searchsorted(words, words[rows] ^ bits[flipped])
    flips = coo_array((np.full(len(rows), -g), (rows, fewer)), (len(words),) * 2)
    matrix = (flips + flips.T + diags_array(energies)).tocsr()
    start = np.exp(-10 * np.bitwise_count(words).astype(float))
    return eigsh(matrix, 1, which="SA", v0=start, tol=1e-13)[0][0] / len(pattern)


def ising_energy(couplings, h, g):
    """J_r Z[0] Z[r] - h Z - g X for a small g and a range of up to 4, whose periods are at most 16.

    All patterns are ranked with the first correction in g, and the best are dressed.
    """
    ranked = {}
    for length in range(1, 17):
        spins = _spins(np.arange(2**length), length)
        fields = _fields(couplings, spins)
        costs = 2 * spins * (h - fields)  # of a flip
        gains = np.hypot(costs / 2, g) - abs(costs) / 2
        energies = np.mean(spins * (fields / 2 - h) - gains, axis=1)
        ranked.setdefault(round(energies.min(), 12), spins[np.argmin(energies)])
    if not g:
        return min(ranked)
    close = (x for x in sorted(ranked)[:3] if x < min(ranked) + g**2)
    return min(_dressed(couplings, h, g, ranked[x]) for x in close)


class GaussianState:
    """The ground state of free fermions, with the terms of `quadratic_energy`.

    Its sites count the modes of one cell after another.
    """

    def __init__(self, modes, hoppings, pairings=()):
        self._modes, self._terms = modes, (modes, hoppings, pairings)
        self._levels, vectors = np.linalg.eigh(_nambu(_K, *self._terms))
        projectors = vectors * (self._levels < 0)[:, None] @ vectors.conj().mT
        self._by_distance = np.fft.ifft(projectors, axis=0)

    def _between(self, cells):
        """<Psi+[b, cell 0] Psi[a, so many cells on]> by [..., a, b], where Psi = (c, c+)."""
        cells = np.asarray(cells)
        return self._by_distance[cells] * np.exp(1j * _K[0] * cells)[..., None, None]

    def _pair(self, i, j, is_anomalous):
        (x, a), (y, b) = divmod(i, self._modes), divmod(j, self._modes)
        return self._between(y - x)[b + self._modes * is_anomalous, a]

    def hopping(self, i, j):
        """<c+[i] c[j]>."""
        return self._pair(i, j, False)

    def pairing(self, i, j):
        """<c+[i] c+[j]>."""
        return self._pair(i, j, True)

    def densities(self, i, j):
        """<n[i] n[j]> of two sites."""
        product = self.hopping(i, i) * self.hopping(j, j)
        return product.real - abs(self.hopping(i, j)) ** 2 + abs(self.pairing(i, j)) ** 2

    def entropy(self, cells=400):
        """Of one cut between two cells: half that of a long block. It needs a gap.

        An unpaired Majorana mode at the cut has its partner at the far end, and so counts whole.
        """
        blocks = self._between(np.subtract.outer(range(cells), range(cells)))
        weights = np.linalg.eigvalsh(blocks.swapaxes(1, 2).reshape(cells * 2 * self._modes, -1))
        unpaired = np.count_nonzero(abs(weights - 0.5) < 1e-4) // 2 % 2
        return float(np.sum(entr(weights.clip(0, 1))) + unpaired * math.log(2)) / 2

    def fillings_on_the_left(self, cells=60):
        """Of the modes that a cut between cells entangles. There must be no pairing."""
        modes, apart = self._modes, np.subtract.outer(range(cells), range(cells))
        blocks = self._between(apart)[..., :modes, :modes].swapaxes(1, 2).reshape(cells * modes, -1)
        half = len(blocks) // 2
        # The entangled modes of a cut are the singular vectors of the block that crosses it.
        vectors, values, _ = np.linalg.svd(blocks[:half, half:])
        vectors = vectors[:, values > 1e-7]
        return np.linalg.eigvalsh(vectors.conj().T @ blocks[:half, :half] @ vectors)

    @property
    def polarisation(self):
        """The charge on the left of a cut between cells, modulo 1."""
        return self.fillings_on_the_left(200).sum() % 1

    @property
    def gap(self):
        def least(k):
            return abs(np.linalg.eigvalsh(_nambu(np.array([k]), *self._terms))).min()

        k = _K[np.argmin(abs(self._levels).min(axis=1))]
        bounds = (k - 2 * _K[0], k + 2 * _K[0])
        return minimize_scalar(least, bounds=bounds, method="bounded", options={"xatol": 1e-12}).fun

    @property
    def correlation_length(self):
        """In sites, from the complex momentum at which the gap closes. Bands must lie as +-E."""
        k = 2 * np.pi * np.arange(64) / 64
        series = np.fft.fftshift(np.fft.fft(np.linalg.det(_nambu(k, *self._terms))))
        roots = np.roots(
            np.trim_zeros(np.where(abs(series) > 1e-12 * abs(series).max(), series, 0))
        )
        return self._modes / abs(np.log(abs(roots))).min()
