"""What pure and thermal states measure alike: means, structure factors, and their error bars."""

import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from operator import methodcaller
from typing import Any, Self, overload

import numpy as np
from numpy.typing import ArrayLike

from aoptools.errors import ConvergenceWarning, InputError, brief
from aoptools.linalg.arrays import Array
from aoptools.measure.expectation import Means
from aoptools.measure.structure import structure_factor
from aoptools.models.line import Line
from aoptools.models.measured import checked_indices
from aoptools.models.momenta import checked_momenta
from aoptools.operators.supercell import Supercell
from aoptools.states.uncertainty import quietly


class Correlated(ABC):
    _line: Line
    _means: Means
    _MEND_OF_NO_DECAY = (
        "Its correlations do not decay, as in a superposition of ordered states. Solve with a cell "
        "that holds the order, and without the charge that it breaks."
    )

    @abstractmethod
    def _mean_values(self, formula: str, indices: Mapping[str, Array]) -> Array: ...

    @abstractmethod
    def _error_bar(self, function: Callable[[Any], Any], own: Array) -> Array:
        """`own` is the function's value on this state."""

    @abstractmethod
    def _least_bar(self, formula: str, indices: Mapping[str, Array], own: Array) -> Array: ...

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
        values = self._mean_values(formula, checked_indices(formula, indices))
        return values if indices else values.item()

    def structure_factor(self, operator: str, k: Any) -> Array:
        """The sum over all r of exp(ikr) <O_x^+ O_(x+r)>, connected, and averaged over x.

        k is per site of a chain, and a pair (kx, ky) on a cylinder. The result is shaped like k.
        """
        momenta = checked_momenta(self._line, k)
        values = structure_factor(self._means, operator, momenta)
        if (failed := np.isnan(values)).any():
            first = momenta[failed][0, : min(self._line.indices, 2)]
            warnings.warn(
                f"The structure factor of {brief(operator)} did not converge, and is NaN, at "
                f"{failed.sum()} of {failed.size} momenta, first at "
                f"k = {', '.join(f'{x:g}' for x in first)}. {self._MEND_OF_NO_DECAY}",
                ConvergenceWarning,
                stacklevel=2,
            )
        return values

    def uncertainty(self, quantity: str | Callable[[Self], Any], **indices: ArrayLike) -> Any:
        """How far the finite chi may have moved a mean, or any function of the state.

        Expect the true value within two such bars. A formula takes the indices of `expect`.

        >>> state.uncertainty("Sz[0]*Sz[10]")
        >>> state.uncertainty(lambda s: s.gap())
        """
        if not (isinstance(quantity, str) or (callable(quantity) and not indices)):
            raise InputError(
                "uncertainty takes a formula with its indices, or a function of the state alone, "
                f"as in lambda s: s.gap(). It cannot use {brief(quantity)}."
            )
        function = quantity if callable(quantity) else methodcaller("expect", quantity, **indices)
        own = quietly(function, self)
        bars = self._error_bar(function, own)
        if isinstance(quantity, str):
            arrays = checked_indices(quantity, indices)
            bars = np.maximum(bars, self._least_bar(quantity, arrays, own))
        return bars if bars.ndim else float(bars)


def supercell_of(state: Correlated) -> Supercell:
    return state._means.supercell
