"""Hold the mean fillings of a purification, by its chemical potentials.

The charges commute with H, so exp(alpha N / 2) acts exactly, on one site at a time.
"""

from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from aoptools.formulas.products import Product
from aoptools.formulas.terms import canonical_terms
from aoptools.linalg.arrays import Array, dagger, norm
from aoptools.linalg.sectors import by_small_state
from aoptools.measure.fluctuations import covariances
from aoptools.mps.canonical import renormalised
from aoptools.mps.purification import on_tensors
from aoptools.mps.uniform import MPS, CanonicalMPS
from aoptools.operators.hamiltonian import Hamiltonian
from aoptools.operators.supercell import Supercell

_ITERATIONS = 60  # of Newton's method
_LARGEST_CHANGE, _RETREAT = 1.0, 3  # of the alphas in one iteration; its fall after an overshoot
_FAST = 0.1  # while each iteration leaves less of what lacks, the same covariances serve
_ROUGH = 1e-5  # their tolerance
_FROZEN = 1e-13  # a charge with a smaller variance does not fluctuate


class Reservoir:
    """Of the first `fixed_count` charges of the cell."""

    def __init__(self, cell: Supercell, fillings: ArrayLike) -> None:
        self._cell, self.fillings = cell, np.array(fillings)
        self._charges = cell.fixed_symmetry.charges

    @cached_property
    def _values(self) -> list[Array]:
        """For each site of a period: [charge, state], in the solver's frame."""
        sites = range(self._cell.line.terms.period)
        return [np.array([x.least + x.step * x.counts[i] for x in self._charges]) for i in sites]

    @cached_property
    def traces(self) -> Array:
        """The mean of each charge at infinite temperature, with no chemical potential."""
        return np.array(
            [x.least + x.step * np.mean([*map(np.mean, x.counts)]) for x in self._charges]
        )

    def _on_tensors(self, weights: Array) -> list[Array]:
        periods = self._cell.N // len(self._values)
        return on_tensors(self._cell, [weights @ x for x in self._values] * periods)

    def _fields(self, weights: Array) -> list[Product]:
        return [Product(1.0, {i: np.diag(weights @ x)}) for i, x in enumerate(self._values)]

    @cached_property
    def _numbers(self) -> list[Hamiltonian]:
        dimensions = self._cell.line.terms.dimensions
        each = (canonical_terms(self._fields(x), dimensions) for x in np.eye(len(self._charges)))
        return list(map(self._cell.mpo_of, each))

    def terms(self, potentials: Array) -> list[Product]:
        """Those of -mu N in a period, in the model's basis."""
        back = [dagger(self._cell.frame(i)) for i in range(len(self._values))]
        return [x.in_basis(back) for x in self._fields(-potentials)]

    def lacking(self, mps: MPS) -> Array:
        """To each filling."""
        totals = [
            sum(
                AC.vdot(by_small_state(AC, x)).real
                for AC, x in zip(mps.AC, self._on_tensors(charge), strict=True)
            )
            for charge in np.eye(len(self._charges))
        ]
        return self.fillings - np.array(totals) / self._cell.N

    def fluctuations(self, mps: CanonicalMPS, tol: float) -> tuple[Array, float]:
        """The mu for which H - mu N has the least variance, and that variance.

        They are the slopes of the alphas, and of minus the energy, over beta.
        """
        every = covariances([self._cell.hamiltonian, *self._numbers], mps, tol)
        slopes = _solved(every[1:, 1:], every[0, 1:])
        return slopes, max(float(every[0, 0] - slopes @ every[0, 1:]), 0.0)

    def _reweighted(self, mps: CanonicalMPS, alphas: Array) -> tuple[CanonicalMPS, float]:
        AL = map(by_small_state, mps.AL, map(np.exp, self._on_tensors(alphas / 2)))
        return renormalised(CanonicalMPS(list(AL), mps.schmidt_values))

    def held(self, mps: CanonicalMPS, tol: float) -> tuple[CanonicalMPS, Array, float]:
        """As near to the fillings as it gets; with the changes of the alphas and the log norm."""
        alphas, log_norm = np.zeros(len(self._charges)), 0.0
        lacking, largest, response = self.lacking(mps), _LARGEST_CHANGE, None
        for _ in range(_ITERATIONS):
            if norm(lacking) <= tol:
                break
            response = covariances(self._numbers, mps, _ROUGH) if response is None else response
            change = _solved(response, lacking)
            change /= max(norm(change) / largest, 1)
            new, gained = self._reweighted(mps, change)
            left = self.lacking(new)
            if left @ change < 0 and norm(left) > norm(lacking) / 2:  # it has gone much too far
                largest = norm(change) / _RETREAT
                continue
            response = response if norm(left) < _FAST * norm(lacking) else None
            mps, lacking, alphas, log_norm = new, left, alphas + change, log_norm + gained
        return mps, alphas, log_norm


def _solved(covariance: Array, source: Array) -> Array:
    """Within the charges that fluctuate."""
    values, basis = np.linalg.eigh(covariance)
    basis, values = basis[:, values > _FROZEN], values[values > _FROZEN]
    return basis @ (source @ basis / values)
