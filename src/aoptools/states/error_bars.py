"""How far the finite chi may have moved a quantity, from its values at smaller chi.

Its error falls as a power of the variance. Three values give that power, and with it the error
that is left in the first.
"""

from collections.abc import Sequence

import numpy as np

from aoptools.algorithms.truncations import EXACT
from aoptools.linalg.arrays import Array

# The slowest power is that of false order. The fastest is that of the wave function itself: some
# means do better, but three values cannot prove it.
_POWERS = np.linspace(1 / 8, 1 / 2, 16)
# A quantity that moves much more than the wave function does, as the edge of a continuum of
# correlation lengths, converges only as 1 / log(variance)^2. But one that changes by more than its
# own size is on its way to zero, and keeps to a power.
_SENSITIVE = 10
_ROUNDING = 1e-14


def _change_over_error(changes: Array, size: Array, variances: Array) -> Array:
    """By [..., smaller state]: the change down to that state, over the error of the first."""
    by_power = (variances[1:] / variances[0]) ** _POWERS[:, None] - 1
    with np.errstate(invalid="ignore", divide="ignore"):
        growth = np.nan_to_num(changes[..., -1] / changes[..., 0])
    power = np.searchsorted(by_power[1:, -1] / by_power[1:, 0], growth, side="right")

    logarithms = np.log1p(1 / variances)
    by_logarithm = (logarithms[0] / logarithms[1:]) ** 2 - 1
    is_sensitive = (changes > _SENSITIVE * size[..., None] * np.sqrt(variances[1:])).any(axis=-1)
    is_slow = is_sensitive & (changes[..., -1] < size)
    return np.minimum(by_power[power], np.where(is_slow[..., None], by_logarithm, np.inf))


def error_bar(own: Array, values: Sequence[Array], variances: Sequence[float]) -> Array:
    """Of a state's `own` values, from those on its truncations. NaN on one leaves that out."""
    first, smaller = np.where(np.isnan(values[0]), own, values[0]), values[1:]
    left_by_run = abs(first - own) + _ROUNDING * abs(own)
    if variances[0] <= EXACT:
        return left_by_run
    if not smaller:
        return np.full(own.shape, np.inf)
    changes = np.stack([abs(x - first) for x in smaller], axis=-1)
    errors = changes / _change_over_error(changes, np.abs(first), np.array(variances))
    left_by_chi = np.fmax.reduce(errors, axis=-1)
    return left_by_run + np.where(np.isnan(left_by_chi), np.inf, left_by_chi)
