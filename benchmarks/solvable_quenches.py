"""Seeded quenches with exact answers: free fermions, and short times on a diagonalised ring.

The answers share no code with the solver. Each is the density matrix of every site of a cell.
"""

import functools
import itertools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.integrate import solve_ivp
from scipy.sparse.linalg import expm_multiply

import aoptools as aop


class Quench(NamedTuple):
    model: aop.Chain | aop.Cylinder
    states: list
    sites: list  # of a cell, as `density_matrix` takes them
    times: np.ndarray
    exact: Callable[[], np.ndarray]  # by [time, site, state, state]

    def run(self, error, **options):
        """The true error at each time, and the estimate and the flag that came with it."""
        start = aop.product_state(self.model, self.states)
        states = aop.evolve(start, self.times, error=error, **options)
        rows = []
        for now, exact in zip(states, self.exact(), strict=True):
            apart = np.array([now.density_matrix([x]) for x in self.sites]) - exact
            true = abs(np.linalg.eigvalsh(apart)).sum(axis=1).max()
            rows.append((true, now.error, now.converged, now.chi))
        return tuple(map(np.array, zip(*rows, strict=True)))


class Term(NamedTuple):
    """coefficient * cdag[first] * c[second] + h.c., or with cdag twice. Sites are (x, y)."""

    coefficient: str  # in Python, with `time`
    first: tuple
    second: tuple
    is_pair: bool = False

    def text(self, indices):
        i, j = (",".join(map(str, x[:indices])) for x in (self.first, self.second))
        product = f"({self.coefficient})*cdag[{i}]*{'cdag' if self.is_pair else 'c'}[{j}]"
        return f"{product} + hc({product})"


def _length(width):
    """Along x, of the ring of free fermions: no signal goes half way round."""
    return 2 * (32 // width)


def _bogoliubov(term, width, period, wrap):
    """Its part of the matrix of H on (c, cdag), without the conjugate."""
    ring = _length(width)
    size, matrix = ring * width, sparse.dok_array((2 * ring * width,) * 2, dtype=complex)
    for x, y in itertools.product(range(0, ring, period), range(width)):
        if wrap or y + max(term.first[1], term.second[1]) < width:
            i, j = ((x + a) % ring * width + (y + b) % width for a, b in (term.first, term.second))
            j += size * term.is_pair
            matrix[i, j] += 1
            matrix[(j + size) % (2 * size), i + size] -= 1
    return matrix.tocsr()


def free_densities(terms, occupations, times, width=1, period=1, wrap=True):
    """`occupations` is by [x, y]."""
    parts = [_bogoliubov(x, width, period, wrap) for x in terms]
    names = {"cos": np.cos, "sin": np.sin, "exp": np.exp}
    coefficients = [eval(f"lambda time: {x.coefficient}", names) for x in terms]
    n = np.resize(occupations, _length(width) * width)

    def velocity(time, flat):
        half = sum(f(time) * x for f, x in zip(coefficients, parts, strict=True))
        return -1j * ((half + half.conj().T) @ flat.reshape(2 * len(n), -1)).ravel()

    start = np.eye(2 * len(n), dtype=complex)[:, np.concatenate([n, 1 - n]) == 1]
    options = {"method": "DOP853", "rtol": 1e-10, "atol": 1e-11, "max_step": times[-1] / 100}
    orbitals = solve_ivp(velocity, (0, times[-1]), start.ravel(), t_eval=times, **options).y.T
    filled = (abs(orbitals.reshape(len(times), *start.shape)) ** 2).sum(axis=2)
    filled = filled[:, : np.lcm(np.size(occupations), period * width)]
    return np.stack([1 - filled, filled], axis=-1)[..., None] * np.eye(2)


def coupling(rng, size, is_complex=True):
    value = size * rng.uniform(0.4, 1) * rng.choice([-1, 1])
    return f"{value * np.exp(1j * rng.uniform(0, 3)):.3f}" if is_complex else f"{value:.3f}"


def chain_terms(rng, reach=1):
    """Dimerised, with a staggered potential, and with pairing in half of the cases."""
    terms = [Term(coupling(rng, 1), (x, 0), (x + 1, 0)) for x in (0, 1)]
    terms += [Term(coupling(rng, 0.5, False), (0, 0), (0, 0))]
    terms += [Term(coupling(rng, 0.6), (x, 0), (x + reach, 0)) for x in (0, 1)] * (reach > 1)
    return terms + [Term(coupling(rng, 0.7), (0, 0), (1, 0), True)] * rng.integers(2)


def _free(rng, terms, duration, width=1, wrap=True):
    period, indices = (2, 1) if width == 1 else (1, 2)
    formula = " + ".join(x.text(indices) for x in terms)
    first = rng.integers(2, size=width)  # so that the hopping along x has something to do
    occupations = np.array([first, np.append(1 - first[0], rng.integers(2, size=width - 1))])
    if width == 1:
        model, states = aop.Chain(formula, "fermion", period=period), occupations[:, 0]
    else:
        model, states = aop.Cylinder(formula, width, "fermion", wrap=wrap), occupations
    sites = [x if width > 1 else x[0] for x in np.ndindex(2, width)]
    times = np.linspace(0, duration, rng.integers(3, 14))[1:]
    exact = functools.partial(free_densities, terms, occupations, times, width, period, wrap)
    return Quench(model, states.tolist(), sites, times, exact)


def chain(rng):
    return _free(rng, chain_terms(rng), rng.uniform(2, 6))


def long_hopping(rng):
    """From a reach of 5 on, it takes TDVP."""
    reach = int(rng.choice([2, 3, 5, 6]))
    return _free(rng, chain_terms(rng, reach), rng.uniform(2, 4) / reach**1.2)


def strip_terms(rng):
    terms = [Term(coupling(rng, 1), (0, 0), x) for x in ((1, 0), (0, 1))]
    terms += [Term(coupling(rng, 0.4), (0, 0), (1, 1))] * rng.integers(2)
    return terms + [Term(coupling(rng, 0.5), (0, 0), (0, 1), True)] * rng.integers(2)


def ladder(rng):
    return _free(rng, strip_terms(rng), rng.uniform(1, 2), width=2, wrap=False)


def cylinder(rng):
    return _free(rng, strip_terms(rng)[:2], rng.uniform(0.5, 1), width=3)


def wide_strip(rng):
    """It takes TDVP."""
    return _free(rng, strip_terms(rng)[:2], rng.uniform(0.2, 0.35), width=5, wrap=False)


def _driven(rng, factor, duration):
    terms = chain_terms(rng, reach=1 + int(rng.random() < 0.25))
    which = rng.integers(len(terms))
    terms[which] = terms[which]._replace(coefficient=f"({terms[which].coefficient})*{factor}")
    return _free(rng, terms, duration / (1 + (len(terms) > 4)))


def ramp(rng):
    return _driven(rng, f"(2 - {rng.uniform(0.3, 1.5):.3f}*time)", rng.uniform(2, 4))


def drive(rng):
    frequency, middle = rng.uniform(1, 12), rng.uniform(0.3, 1)
    factors = [
        f"(1 + 2*cos({frequency:.3f}*time))",
        f"(1 + 8*exp(-({frequency:.3f}*5*(time - {middle:.3f}))**2))",
        f"(time // {middle:.3f} % 2)",
    ]
    return _driven(rng, rng.choice(factors), rng.uniform(2, 4))


def ring_hamiltonian(terms, length):
    """`terms` has a coefficient and a matrix for each of some neighbouring sites."""
    d, H = len(terms[0][1][0]), 0
    for (coefficient, matrices), shift in itertools.product(terms, range(length)):
        row = [*matrices, *[np.eye(d)] * (length - len(matrices))]
        factors = map(sparse.csr_array, row[shift:] + row[:shift])
        H = H + coefficient * functools.reduce(
            functools.partial(sparse.kron, format="csr"), factors
        )
    return H


def ring_densities(terms, vectors, times, length):
    d, H = len(vectors[0]), ring_hamiltonian(terms, length)
    state, found = functools.reduce(np.kron, vectors * (length // len(vectors))), []
    for step in np.diff([0, *times]):
        state = expm_multiply(-1j * step * H, state + 0j)
        tensors = [state.reshape(d**i, d, -1) for i in range(len(vectors))]
        found.append([np.einsum("asb,atb->st", x, x.conj()) for x in tensors])
    return np.array(found)


def formula_and_matrices(operators, terms):
    """`terms` has a coefficient and the names of operators on neighbouring sites; 1 is none."""
    d = len(next(iter(operators.values())))
    texts = [[f"{x}[{i}]" for i, x in enumerate(names) if x != "1"] for _, names in terms]
    formula = " + ".join("*".join([f"({c})", *x]) for (c, _), x in zip(terms, texts, strict=True))
    known = operators | {"1": np.eye(d)}
    return formula, [(float(c), [known[x] for x in names]) for c, names in terms]


def _on_ring(rng, site, operators, terms, duration, length):
    formula, matrices = formula_and_matrices(operators, terms)
    d = len(matrices[0][1][0])
    vectors = list(np.eye(d)[rng.choice(d, 2, replace=False)])
    if rng.integers(2):
        vectors = [x / np.linalg.norm(x) for x in rng.normal(size=(2, d, 2)) @ [1, 1j]]
    times = np.linspace(0, duration, rng.integers(3, 8))[1:]
    exact = functools.partial(ring_densities, matrices, vectors, times, length)
    return Quench(aop.Chain(formula, site), vectors, [0, 1], times, exact)


def spin_operators(d):
    m = (d - 1) / 2 - np.arange(d)
    up = np.diag(np.sqrt(m[0] * (m[0] + 1) - m[1:] * (m[1:] + 1)), 1)
    return {"Sx": (up + up.T) / 2, "Sy": (up - up.T) / 2j, "Sz": np.diag(m)}


def spin_terms(rng):
    terms = [(coupling(rng, 1, False), [f"S{x}"] * 2) for x in "xyz"]
    others = [["Sx"], ["Sz"], ["Sx", "Sy"]]
    return terms + [(coupling(rng, 0.8, False), x) for x in others if rng.integers(2)]


def spins(rng):
    terms, is_long = spin_terms(rng), rng.integers(2)
    terms += [(coupling(rng, 0.5, False), ["Sz", "1", "Sz"])] * is_long
    return _on_ring(rng, "spin-1/2", spin_operators(2), terms, 2 - is_long / 2, 16)


def spin_one(rng):
    return _on_ring(rng, "spin-1", spin_operators(3), spin_terms(rng), 0.6, 10)


def bosons(rng):
    b = np.diag(np.sqrt([1.0, 2.0]), 1)
    operators = {"b": b, "bdag": b.T, "n": b.T @ b}
    hopping, repulsion = coupling(rng, 1, False), coupling(rng, 3, False)
    terms = [(hopping, ["bdag", "b"]), (hopping, ["b", "bdag"]), (repulsion, ["n", "n"])]
    return _on_ring(rng, "boson-2", operators, terms, 0.35, 10)


FAMILIES = (
    chain,
    long_hopping,
    ladder,
    cylinder,
    ramp,
    drive,
    spins,
    spin_one,
    bosons,
    wide_strip,
)


def quench(seed):
    """With the name of its family."""
    family = FAMILIES[seed % len(FAMILIES)]
    return family.__name__.replace("_", " "), family(np.random.default_rng(seed))
