"""Seeded models with exact thermodynamics: free fermions, classical chains, and rings at high T.

The answers share no code with the solver.
"""

import functools
import itertools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg import eig
from scipy.optimize import brentq
from scipy.special import expit, logsumexp
from solvable_quenches import (
    Term,
    chain_terms,
    coupling,
    formula_and_matrices,
    ring_hamiltonian,
    spin_operators,
    spin_terms,
    strip_terms,
)

import aoptools as aop
from aoptools.models.public import line_of

K = (np.arange(2000) + 0.5) * 2 * np.pi / 2000
# Reference values from Kluemper's equations, by temperature: f, e, C and the susceptibility.
HEISENBERG = {
    1.0: (-0.79538822, -0.20465160, 0.18865005, 0.13654265),
    0.25: (-0.46513970, -0.41889737, 0.21776753, 0.12510424),
    0.05: (-0.44398435, -0.44230591, 0.03385786, 0.11210651),
}


class Thermal(NamedTuple):
    model: aop.Chain | aop.Cylinder
    temperatures: np.ndarray
    exact: Callable  # from a temperature to f, e and C
    fixed: dict | None = None

    def run(self, error, **options):
        """The states; and for each, the true errors of f and e over H's scale, and that of C."""
        states = aop.thermal_state(
            self.model, self.temperatures, error, fixed=self.fixed, **options
        )
        found = np.array([(x.free_energy, x.energy, x.specific_heat) for x in states])
        scale = line_of(self.model).terms.scale
        return states, abs(found - [*map(self.exact, self.temperatures)]) / [scale, scale, 1]


def free_thermodynamics(levels, constant, T):
    """Of H = constant + the mean over all levels of level * (n - 1/2). They come in pairs +-."""
    x = levels / (2 * T)
    f = constant - T * np.mean(np.logaddexp(x, -x))
    return f, constant - T * np.mean(x * np.tanh(x)), np.mean(x**2 * (1 - np.tanh(x) ** 2))


def bloch_levels(terms, width=1, period=1, wrap=True):
    """Those of the matrix of H on (c, cdag) at each momentum, and the constant."""
    size, constant = period * width, 0.0
    matrix = np.zeros((len(K), 2 * size, 2 * size), complex)
    for term, y in itertools.product(terms, range(width)):
        if wrap or y + max(term.first[1], term.second[1]) < width:
            i, j = (a % period * width + (y + b) % width for a, b in (term.first, term.second))
            phase = np.exp(1j * K * (term.second[0] // period - term.first[0] // period))
            value, j = complex(term.coefficient), j + size * term.is_pair
            matrix[:, i, j] += value * phase
            matrix[:, (j + size) % (2 * size), i + size] -= value / phase
            constant += value.real / size * (term.first == term.second)
    return np.linalg.eigvalsh(matrix + matrix.conj().swapaxes(1, 2)), constant


def at_filling(band, n, T):
    """Of free fermions: f, e and C at this filling, and the chemical potential."""
    mu = brentq(
        lambda mu: expit((mu - band) / T).mean() - n, -1e3 - 50 * T, 1e3 + 50 * T, xtol=1e-13
    )
    filled = expit((mu - band) / T)
    f, weight = mu * n - T * np.mean(np.logaddexp(0, (mu - band) / T)), filled * (1 - filled)
    C = np.mean(weight * (band - np.average(band, weights=weight)) ** 2) / T**2
    return f, np.mean(band * filled), C, mu


def _temperatures(rng, bandwidth, lowest=0.05):
    return bandwidth * np.geomspace(10, lowest, rng.integers(4, 25))


def _free(rng, terms, width=1, wrap=True):
    if width == 1:
        model = aop.Chain(" + ".join(x.text(1) for x in terms), "fermion", period=2)
    else:
        model = aop.Cylinder(" + ".join(x.text(2) for x in terms), width, "fermion", wrap=wrap)
    levels, constant = bloch_levels(terms, width, 2 if width == 1 else 1, wrap)
    exact = functools.partial(free_thermodynamics, levels, constant)
    return Thermal(model, _temperatures(rng, np.ptp(levels)), exact)


def chain(rng):
    return _free(rng, chain_terms(rng))


def long_hopping(rng):
    """From a reach of 3 on, it takes TDVP."""
    return _free(rng, chain_terms(rng, int(rng.choice([2, 3]))))


def ladder(rng):
    return _free(rng, strip_terms(rng), width=2, wrap=False)


def infinite_sum(rng):
    decay, potential = rng.uniform(1, 2), coupling(rng, 0.5, False)
    hopping = f"sum(exp({decay}*(1 - r))*(cdag[0]*c[r] + cdag[r]*c[0]) for r in range(1, inf))"
    band = 2 * (np.exp(1j * K) / (1 - np.exp(1j * K - decay))).real + float(potential)
    exact = functools.partial(free_thermodynamics, band, float(potential) / 2)
    model = aop.Chain(f"{hopping} + ({potential})*n[0]", "fermion")
    return Thermal(model, _temperatures(rng, np.ptp(band)), exact)


def filling(rng):
    terms = [Term(coupling(rng, 1), (x, 0), (x + 1, 0)) for x in (0, 1)]
    model = aop.Chain(" + ".join(x.text(1) for x in terms), "fermion", period=2)
    band, n = bloch_levels(terms, period=2)[0], rng.uniform(0.05, 0.95)
    temperatures = _temperatures(rng, np.ptp(band))
    return Thermal(model, temperatures, lambda T: at_filling(band, n, T)[:3], {"n": n})


def xy(rng):
    x, y, h, d = (float(coupling(rng, size, False)) for size in (1, 1, 1, 0.4))
    model = aop.Chain(f"{x}*X[0]*X[1] + {y}*Y[0]*Y[1] + {d}*(X[0]*Y[1] - Y[0]*X[1]) + {h}*Z[0]")
    levels = 2 * np.hypot(h + (x + y) * np.cos(K), (x - y) * np.sin(K)) + 4 * d * np.sin(K)
    exact = functools.partial(free_thermodynamics, levels, 0.0)
    return Thermal(model, _temperatures(rng, 2 * abs(levels).max()), exact)


def classical_thermodynamics(energies, T):
    """`energies[s, t, u]` is that of the terms that start on the first of three sites."""
    d, lowest = len(energies), energies.min()

    def transfer(power):
        entries = np.exp((lowest - energies) / T) * (energies - lowest) ** power
        return np.einsum("stu,tv->stvu", entries, np.eye(d)).reshape(d * d, -1)

    values, lefts, rights = eig(transfer(0), left=True)
    i = np.argmax(values.real)
    plain, first, second = (transfer(power) / values[i].real for power in range(3))
    left, right = lefts[:, i].real, rights[:, i].real / (lefts[:, i].real @ rights[:, i].real)
    mean, connected = left @ first @ right, plain - np.outer(right, left)
    later = left @ first @ np.linalg.solve(np.eye(d * d) - connected, first @ right - mean * right)
    variance = left @ second @ right - mean**2 + 2 * later
    return lowest - T * np.log(values[i].real), lowest + mean, variance / T**2


def classical(rng):
    d = int(rng.choice([2, 3]))
    a, b, c, h = (float(coupling(rng, 1, False)) for _ in range(4))
    b, h = b * rng.integers(2), h * rng.integers(2)
    formula = f"{a}*Sz[0]*Sz[1] + {b}*Sz[0]*Sz[2] + {c}*Sz[0]**2 + {h}*Sz[0]"
    s, t, u = np.ix_(*[np.diag(spin_operators(d)["Sz"])] * 3)
    energies = a * s * t + b * s * u + c * s**2 + h * s
    model = aop.Chain(formula, {2: "spin-1/2", 3: "spin-1"}[d])
    exact = functools.partial(classical_thermodynamics, energies)
    return Thermal(model, _temperatures(rng, np.ptp(energies)), exact)


def ring_thermodynamics(levels, length, T):
    log_z = logsumexp(-levels / T)
    weights = np.exp(-levels / T - log_z)
    mean = weights @ levels
    return np.array([-T * log_z, mean, weights @ (levels - mean) ** 2 / T**2]) / length


def _on_ring(rng, d, length, lowest):
    """Down to a temperature at which the ring's size matters less than 1e-7."""
    formula, matrices = formula_and_matrices(spin_operators(d), spin_terms(rng))
    levels = np.linalg.eigvalsh(ring_hamiltonian(matrices, length).toarray())
    model = aop.Chain(formula, {2: "spin-1/2", 3: "spin-1"}[d])
    exact = functools.partial(ring_thermodynamics, levels, length)
    return Thermal(model, _temperatures(rng, np.ptp(levels) / length, lowest), exact)


def spins(rng):
    return _on_ring(rng, 2, 10, lowest=2)


def spin_one(rng):
    return _on_ring(rng, 3, 7, lowest=4)


def electrons(rng):
    t, h, mu = (float(coupling(rng, 1, False)) for _ in range(3))
    formula = f"{t}*(cupdag[0]*cup[1] + cdndag[0]*cdn[1] + h.c.) + {h}*Sz[0] + {mu}*n[0]"
    band = np.add.outer([h / 2, -h / 2], 2 * t * np.cos(K) + mu)
    model, temperatures = aop.Chain(formula, "electron"), _temperatures(rng, np.ptp(band))
    return Thermal(
        model, temperatures, lambda T: 2 * np.array(free_thermodynamics(band, mu / 2, T))
    )


FAMILIES = (
    *(chain, long_hopping, ladder, infinite_sum, filling, electrons),
    *(xy, classical, spins, spin_one),
)


def thermal(seed):
    """With the name of its family."""
    family = FAMILIES[seed % len(FAMILIES)]
    return family.__name__.replace("_", " "), family(np.random.default_rng(seed))
