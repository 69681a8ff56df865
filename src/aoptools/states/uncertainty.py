"""Any function of a state, on each of its truncations."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

import numpy as np

from aoptools.errors import ContinuumWarning, ConvergenceWarning, InputError, brief
from aoptools.linalg.arrays import Array
from aoptools.states.error_bars import error_bar

_State = TypeVar("_State")


def quietly(function: Callable[[_State], Any], state: _State) -> Array:
    """An error bar stands in for the warnings."""
    with warnings.catch_warnings():
        for category in (ConvergenceWarning, ContinuumWarning):
            warnings.simplefilter("ignore", category)
        value = function(state)
    try:
        return np.asarray(value) + 0.0
    except (TypeError, ValueError):
        raise InputError(
            f"The function must return a number or an array of numbers, not {brief(value)}. "
            "Of a dict or a list, take one entry."
        ) from None


def shaped_like(own: Array, function: Callable[[_State], Any], state: _State) -> Array:
    """NaN where this state lacks the quantity; and zeros for the Schmidt values that it lacks."""
    try:
        values = quietly(function, state)
    except InputError:
        return np.full(own.shape, np.nan)
    if values.ndim != own.ndim:
        return np.full(own.shape, np.nan)
    values = values[tuple(map(slice, own.shape))]
    lacking = [(0, n - m) for n, m in zip(own.shape, values.shape, strict=True)]
    return np.pad(values, lacking) if own.ndim else values


@dataclass(frozen=True)
class ChiSeries(Generic[_State]):
    """A state, and its truncations by falling chi."""

    state: _State
    truncations: Sequence[_State]
    variances: Sequence[float]

    def error_bar(self, function: Callable[[_State], Any], own: Array) -> Array:
        """`own` is the function's value on the state. The bar is NaN where that is not finite."""
        values = [
            own if x is self.state else shaped_like(own, function, x) for x in self.truncations
        ]
        with np.errstate(invalid="ignore"):
            return np.where(np.isfinite(own), error_bar(own, values, self.variances), np.nan)
