"""Exact energies per site that the solver has no way to know."""

import math

import numpy as np
from scipy.optimize import minimize, minimize_scalar
from scipy.sparse import coo_array, diags_array
from scipy.sparse.linalg import eigsh

from aoptools.models.exact import _lieb_wu_sea

_MOMENTA = 2**15


def quadratic_energy(modes, hoppings, pairings=()):
    """Of a cell of free fermions. A term (x, a, b, r) is x c+[a] c[b, r cells on] + h.c.

    In `pairings` both operators create.
    """
    k = 2 * np.pi * (np.arange(_MOMENTA) + 0.5) / _MOMENTA
    normal, paired = np.zeros((2, _MOMENTA, modes, modes), complex)
    for matrix, terms in ((normal, hoppings), (paired, pairings)):
        for x, a, b, r in terms:
            matrix[:, a, b] += x * np.exp(1j * k * r)
    normal, paired = normal + normal.conj().mT, paired - paired[::-1].mT
    nambu = np.block([[normal, paired], [paired.conj().mT, -normal[::-1].mT]])
    levels = np.linalg.eigvalsh(nambu)
    return (np.minimum(levels, 0).sum() + np.trace(normal, axis1=1, axis2=2).real.sum()) / (
        2 * len(k)
    )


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
