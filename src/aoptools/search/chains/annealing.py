"""Configurations of low energy: each site in one of the solver's basis states."""

from collections.abc import Sequence

import numpy as np

from aoptools.linalg.arrays import Array
from aoptools.models.charges import Symmetry
from aoptools.operators.supercell import Supercell
from aoptools.search.leads import ROUNDING

_WALKERS = 32
_SWEEPS = 14
_TEMPERATURES = (0.5, 0.02)  # the first and the last


class Diagonal:
    """The energy of a cell in such a configuration."""

    def __init__(self, supercell: Supercell) -> None:
        line, N = supercell.line, supercell.N
        frames = [supercell.frame(i) for i in range(line.terms.period)]
        terms = []
        for product in (x.in_basis(frames) for x in line.placed_products(N, fold=N)):
            diagonals = {i: matrix.diagonal() for i, matrix in product.matrices.items()}
            if all(abs(x).max() > 1e-12 for x in diagonals.values()):
                terms.append((product.coefficient / line.terms.scale, diagonals))
        length, d = max([1, *(len(x) for _, x in terms)]), max(line.terms.dimensions)
        self._coefficients = np.array([coefficient for coefficient, _ in terms])
        self._sites = np.zeros((len(terms), length), int)
        self._values = np.ones((len(terms), length, d), complex)
        for k, (_, diagonals) in enumerate(terms):
            for j, (site, values) in enumerate(diagonals.items()):
                self._sites[k, j], self._values[k, j, : len(values)] = site % N, values
        self._rows = d * np.arange(self._sites.size).reshape(self._sites.shape)

    def __call__(self, states: Array) -> Array:
        """Of states[..., site]."""
        factors = self._values.take(self._rows + states[..., self._sites])
        return (factors.prod(axis=-1) @ self._coefficients).real


def annealed(
    supercell: Supercell, kept: Symmetry, states: Sequence[int], rng: np.random.Generator
) -> list[int] | None:
    """The lowest configuration that changes of two sites lead to, if it is lower than this one.

    The changes keep the total charges of `kept`.
    """
    N, energy, walkers = supercell.N, Diagonal(supercell), np.arange(_WALKERS)
    legs, group = kept.legs(supercell.line.dimensions(N)), kept.group
    dimensions = np.array([leg.dimension for leg in legs])
    exists = np.arange(max(dimensions)) < dimensions[:, None]
    charges = np.zeros(exists.shape, int)
    charges[exists] = np.concatenate([leg.charges for leg in legs])
    current = np.tile(states, (_WALKERS, 1))
    energies = energy(current)
    first = energies[0]
    for temperature in np.geomspace(*_TEMPERATURES, _SWEEPS * N):
        i, j = rng.integers(N, size=(2, _WALKERS))
        changed = current.copy()
        changed[walkers, i] = rng.integers(dimensions[i])
        owed = group.subtract(charges[i, current[walkers, i]], charges[i, changed[walkers, i]])
        wanted = group.add(charges[j, changed[walkers, j]], owed)
        fitting = exists[j] & (charges[j] == wanted[:, None])
        changed[walkers, j] = np.argmax(fitting * (1 + rng.random(fitting.shape)), axis=1)
        new = energy(changed)
        allowed = temperature * rng.exponential(size=_WALKERS)
        is_taken = fitting.any(axis=1) & (new - energies < allowed)
        current[is_taken], energies[is_taken] = changed[is_taken], new[is_taken]
    return current[np.argmin(energies)].tolist() if energies.min() < first - ROUNDING else None
