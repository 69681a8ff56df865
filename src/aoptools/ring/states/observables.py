"""What can be measured on a chain's or a cylinder's state without its Hamiltonian."""

import warnings
from typing import Any, overload

import numpy as np
from numpy.typing import ArrayLike

from aoptools.errors import ConvergenceWarning, brief
from aoptools.linalg.arrays import Array
from aoptools.models.measured import checked_indices
from aoptools.models.momenta import checked_momenta
from aoptools.ring.cells.supercell import Supercell
from aoptools.ring.states.correlators import correlator
from aoptools.ring.states.expectation import Means
from aoptools.ring.states.result import Result
from aoptools.ring.states.structure import structure_factor


class Observables(Result):
    _supercell: Supercell
    _means: Means

    @overload
    def expect(self, formula: str) -> float | complex: ...

    @overload
    def expect(self, formula: str, **indices: ArrayLike) -> Array: ...

    def expect(self, formula: str, **indices: ArrayLike) -> Any:
        """The mean of a formula, its sites counted from the start of a cell.

        It is a float unless it has an imaginary part. Keywords give whole numbers, or arrays of
        them, to indices of the formula. These broadcast, and the result has their shape.

        >>> state.expect("Sz[0]*Sz[r]", r=range(1, 500))
        """
        values = correlator(self._means, formula, checked_indices(formula, indices))
        return values if indices else values.item()

    def structure_factor(self, operator: str, k: Any) -> Array:
        """The sum over all r of exp(ikr) <O_x^+ O_(x+r)>, connected, and averaged over x.

        k is per site of a chain, and a pair (kx, ky) on a cylinder. The result is shaped like k.
        """
        momenta = checked_momenta(self._supercell.model, k)
        values = structure_factor(self._means, operator, momenta)
        if (failed := np.isnan(values)).any():
            first = momenta[failed][0, : min(self._supercell.model.indices, 2)]
            warnings.warn(
                f"The structure factor of {brief(operator)} did not converge, and is NaN, at "
                f"{failed.sum()} of {failed.size} momenta, first at "
                f"k = {', '.join(f'{x:g}' for x in first)}. Its correlations do not decay, as in "
                "a superposition of ordered states. Solve with a cell that holds the order, and "
                "without the charge that it breaks.",
                ConvergenceWarning,
                stacklevel=2,
            )
        return values
