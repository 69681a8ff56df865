"""From a sweep of chi to the limit of infinite chi, and to the central charge."""

import math

import numpy as np
import xarray as xr

from aoptools.linalg.arrays import Array
from aoptools.study.fits import fit_line

_FITTED = 4  # the largest chi that a central charge is fitted to
_CRITICAL_EXPONENT = 0.6  # of length against chi: 2 for c = 1/2, 0.9 for c = 2, 0 with a gap


def limit(values: Array, gauges: Array, trusted: Array) -> tuple[float, float]:
    """The value at which a gauge of the error would vanish, and an error bar.

    The line goes through the last two points. The bar is half the distance that it extends
    them, plus its distance from the line through the two points before.
    """
    y, x = values[trusted], gauges[trusted]
    if len(y) < 3:
        return math.nan, math.nan
    rounding = 1e-13 * abs(y[-1])
    if not (x[-1] < 0.7 * x[-2] and x[-2] < 0.7 * x[-3]):  # chi has stopped mattering
        return y[-1], abs(y[-1] - y[-2]) + rounding
    last, before = (y[i] - x[i] * (y[i - 1] - y[i]) / (x[i - 1] - x[i]) for i in (-1, -2))
    return last, abs(last - y[-1]) / 2 + abs(last - before) + rounding


def central_charge(
    chi: Array, entropy: Array, length: Array, trusted: Array
) -> tuple[float, float]:
    """From S = (c / 6) ln(length) + constant."""
    usable = trusted & (length > 0) & np.isfinite(length)
    chi, entropy, length = (x[usable][-_FITTED:] for x in (chi, entropy, length))
    line = fit_line(np.log(length), entropy)
    if line is None or np.diff(np.log(length))[-1] < _CRITICAL_EXPONENT * np.diff(np.log(chi))[-1]:
        return math.nan, math.nan
    return 6 * line.slope, 6 * line.slope_error


def extrapolations(dataset: xr.Dataset, value: str) -> dict[str, xr.DataArray]:
    length, trusted = dataset.correlation_length, dataset.converged & dataset.entropy.notnull()
    # A network has no variance. At a critical point, its error falls as 1 / length^2.
    gauge = dataset.variance if "variance" in dataset else 1 / (1 + length**2)
    results = {}
    for name, function, arguments in (
        (f"{value}_extrapolated", limit, (dataset[value], gauge, trusted)),
        ("central_charge", central_charge, (dataset.chi, dataset.entropy, length, trusted)),
    ):
        results[name], results[f"{name}_error"] = xr.apply_ufunc(
            function,
            *arguments,
            input_core_dims=[["chi"]] * len(arguments),
            output_core_dims=[[], []],
            vectorize=True,
        )
    return results
