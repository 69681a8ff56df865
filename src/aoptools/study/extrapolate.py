"""From a sweep of chi to the limit of infinite chi, and to the central charge.

A few points can lie on a line by chance, so no bar rests on their scatter alone.
"""

import math
from dataclasses import dataclass, fields
from typing import NamedTuple

import numpy as np
import xarray as xr

from aoptools.linalg.arrays import Array

_LEAST_POINTS = 3
_WINDOW = 4  # a fit reaches down from the largest chi by this factor
_LEAST_FALL = 2  # of a gauge of the error: less cannot be told from its noise
_GAUGE_NOISE = 0.15  # by this share, the ratio of the error to its gauge varies with chi
_LENGTH_NOISE = 0.02  # by this share, the correlation length strays from the scaling law
_LATTICE_NOISE = 0.5  # and by this many sites, for the law is that of the continuum
_SATURATED = 1.25  # the ratio between the growths of two entropies that shows a gap
_WIDEST = 0.25  # relative bar of a central charge: two such bars reach to half of it
_SLOW_MODES = 2  # times length residual^2: the relative error that an unfinished iteration leaves
_ROUNDING = 1e-13


class Estimate(NamedTuple):
    value: float = math.nan
    error: float = math.nan
    reason: str = ""  # why there is no value


_TOO_FEW = Estimate(reason="Fewer than three chi have a converged state.")
_NO_GAIN = Estimate(reason="The states hardly improve with chi. Widen the range of chi.")
_LEVELS_OFF = Estimate(reason="The entropy levels off: there is a gap, or chi is too small.")
_UNSETTLED = Estimate(reason="The states are limited by tol, not by chi. Lower tol.")
_UNDECIDED = Estimate(reason="The entropy does not fix a slope. Add larger chi.")


@dataclass(frozen=True)
class _Sweep:
    """Points in the order of rising chi."""

    chi: Array
    values: Array
    variance: Array  # NaN for a network
    error_estimate: Array  # NaN where the solver has none
    residual: Array  # 0 where the state has stopped moving
    length: Array
    charges: Array
    spectrum: Array  # padded with NaN

    def __getitem__(self, chosen: Array | slice) -> "_Sweep":
        return _Sweep(*(getattr(self, field.name)[chosen] for field in fields(self)))

    def largest(self) -> "_Sweep":
        count = int(np.count_nonzero(_WINDOW * self.chi >= self.chi[-1]))
        return self[-max(count, _LEAST_POINTS) :]

    def gain(self, quantity: Array) -> float:
        """Over the last doubling of chi, or as near to one as the grid allows."""
        half = np.argmin(abs(np.log(2 * self.chi[:-1] / self.chi[-1])))
        return quantity[-1] - quantity[half]

    def entropy(self, order: float) -> Array:
        """Renyi's, scaled so that at a critical point it grows as c ln(length) for any order."""
        return 12 * order / (1 - order**2) * np.log(np.nansum(self.spectrum ** (2 * order), axis=1))

    def levels_off(self) -> bool:
        """With a gap, chi soon adds only small Schmidt values, which a lower order weighs more."""
        if not np.all((self.length > 0) & np.isfinite(self.length)):  # a product, or order
            return True
        low, high = (self.gain(self.entropy(order)) for order in (1 / 4, 1 / 2))
        return low >= _SATURATED * high or self.gain(self.length) <= 0

    def unsettled(self) -> float:
        """What more iterations might gain at the last chi. Slow modes hardly show in a residual."""
        length = max(np.nan_to_num(self.length[-1], posinf=1), 1)
        return _SLOW_MODES * length * self.residual[-1] ** 2 * abs(self.values[-1])

    def tail(self) -> Array:
        """The weight of the smaller half of the Schmidt values."""
        spectra = (x[~np.isnan(x)] for x in self.spectrum)
        return np.array([np.sum(x[len(x) // 2 :] ** 2) for x in spectra])


def _slope(x: Array, y: Array, groups: Array) -> tuple[float, float]:
    """Of parallel lines, one for each group, and the scatter of the points about them."""
    design = np.vstack([x, np.unique(groups)[:, None] == groups]).T
    line = np.linalg.lstsq(design, y, rcond=None)[0]
    return line[0], math.sqrt(np.sum((y - design @ line) ** 2) / max(len(x) - len(line), 1))


def _slope_error(noise: float, lever: float) -> float:
    """As from the two ends alone: neighbouring chi err alike, so more of them do not help."""
    return math.sqrt(2) * noise / lever if lever else math.inf


def limit(values: Array, gauges: Array) -> Estimate:
    """The value at which a gauge of the error would vanish.

    A point strays from the line in proportion to its gauge, so the fit divides by that.
    """
    gauges = np.maximum(gauges, np.finfo(float).eps * gauges.max())  # rounding can leave zero
    if not 0 < _LEAST_FALL * gauges[-1] < gauges.max():
        return _NO_GAIN
    x = gauges[-1] / gauges
    y = x * (values - values[-1])
    shift, scatter = _slope(x, y, np.zeros(len(x)))
    noise = math.hypot(scatter, _GAUGE_NOISE * np.mean(y - shift * x))
    return Estimate(
        values[-1] + shift, _slope_error(noise, np.ptp(x)) + _ROUNDING * abs(values[-1])
    )


def _extrapolated(sweep: _Sweep) -> Estimate:
    last = sweep.values[-1]
    if abs(sweep.gain(sweep.values)) <= _ROUNDING * abs(last):  # exact, or stopped by `error`
        return Estimate(last, abs(last) * (_ROUNDING + np.nan_to_num(sweep.error_estimate[-1])))
    if not np.isnan(sweep.variance).any():
        return limit(sweep.values, sweep.variance)
    if not sweep.levels_off():  # a network has no variance, but at a critical point this serves
        return limit(sweep.values, sweep.length**-2)
    rough = limit(sweep.values, sweep.tail())  # good for the size of the error only
    return rough if rough.reason else Estimate(last, abs(rough.value - last) + rough.error)


def _central_charge(sweep: _Sweep) -> Estimate:
    """From the Renyi entropy of order 1/2.

    Von Neumann's hangs on the few largest Schmidt values, which jump whenever a finite chi breaks
    a symmetry in another way. States that keep other charges lie on a parallel line.
    """
    if sweep.levels_off():
        return _LEVELS_OFF
    x = np.log(sweep.length)
    c, scatter = _slope(x, sweep.entropy(1 / 2), sweep.charges)
    noise = math.hypot(scatter, c * _LENGTH_NOISE, c * _LATTICE_NOISE / sweep.length.min())
    error = _slope_error(noise, max(np.ptp(x[sweep.charges == kept]) for kept in sweep.charges))
    return Estimate(c, error) if error < _WIDEST * c else _UNDECIDED


def _estimates(trusted: Array, *columns: Array) -> tuple[float | str, ...]:
    if np.count_nonzero(trusted) < _LEAST_POINTS:
        return *_TOO_FEW, *_TOO_FEW
    sweep = _Sweep(*columns)[trusted].largest()
    (value, error, reason), unsettled = _extrapolated(sweep), sweep.unsettled()
    charge = _UNSETTLED if unsettled > error else _central_charge(sweep)
    return value, math.hypot(error, unsettled), reason, *charge


def _caveat(length: float) -> str:
    if math.isnan(length):
        return ""
    return (
        f"The states look critical up to a length of {length:.0f}. "
        "A gap with a longer correlation length would not show."
    )


def _unsettled_residual(dataset: xr.Dataset) -> xr.DataArray:
    """Zero for a chain without a `tol` or an `error`, because that runs until it is steady."""
    is_steady = "variance" in dataset and not {"tol", "error_asked"} & set(dataset.coords)
    return xr.zeros_like(dataset.residual) if is_steady else dataset.residual


def extrapolations(dataset: xr.Dataset, value: str) -> dict[str, xr.DataArray]:
    """For each sweep of chi: the limit of `value` and the central charge, as `Estimate`s."""
    length = dataset.correlation_length
    absent = xr.full_like(length, math.nan)
    variance, estimate, charges = (
        dataset.data_vars.get(name, absent) for name in ("variance", "error_estimate", "charges")
    )
    if charges.dtype.kind not in "OU":  # none, or a measurement of that name
        charges = xr.zeros_like(length)
    trusted = dataset.converged & length.notnull()
    accuracy = (variance, abs(estimate), _unsettled_residual(dataset))
    columns = (trusted, dataset.chi, dataset[value], *accuracy, length, charges)
    names = [
        name + suffix
        for name in (f"{value}_extrapolated", "central_charge")
        for suffix in ("", "_error", "_reason")
    ]
    results = xr.apply_ufunc(
        _estimates,
        *columns,
        dataset.spectrum,
        input_core_dims=[["chi"]] * len(columns) + [["chi", "schmidt"]],
        output_core_dims=[[]] * len(names),
        output_dtypes=[float, float, object] * 2,
        vectorize=True,
        keep_attrs=False,
    )
    found = dict(zip(names, results, strict=True))
    longest = length.where(trusted).max("chi").where(found["central_charge"].notnull())
    caveat = xr.apply_ufunc(_caveat, longest, vectorize=True, output_dtypes=[object])
    return found | {"central_charge_length": longest, "central_charge_caveat": caveat}
