"""The overlap of each point of a study with the next one along an axis."""

import functools
import itertools
from collections.abc import Sequence

import numpy as np
import xarray as xr

from aoptools.api import load
from aoptools.linalg.arrays import Array
from aoptools.states.state import State, has_error_bars, overlap_up_to_symmetry, series_of
from aoptools.states.uncertainty import ChiSeries
from aoptools.study import layout
from aoptools.study.config.grids import Study


def _overlap(first: State, second: State) -> float:
    return overlap_up_to_symmetry(first, second).per_site


def _error_bar(first: State, second: State, overlap: float) -> float:
    """From the overlaps of their truncations, one with one. An exact state has only itself."""
    a, b = series_of(first), series_of(second)
    if min(len(a.truncations), len(b.truncations)) == 1:
        with_first, with_second = (functools.partial(_overlap, x) for x in (first, second))
        return first.uncertainty(with_second) + second.uncertainty(with_first)
    pairs = list(zip(a.truncations, b.truncations, strict=False))
    variances = [x + y for x, y in zip(a.variances, b.variances, strict=False)]
    both = ChiSeries((first, second), pairs, variances)
    return float(both.error_bar(lambda pair: _overlap(*pair), np.array(overlap)))


def _along(points: Sequence[str], failed: Sequence[bool]) -> tuple[Array, Array, Array]:
    """The values, their error bars, and which converged. The last point has no next one."""
    values, bars = np.full((2, len(points)), np.nan)
    converged, state_of = np.ones(len(points), bool), functools.lru_cache(2)(load)
    for i, pair in enumerate(itertools.pairwise(points)):
        if not (failed[i] or failed[i + 1]):
            first, second = (state_of(layout.point(name)) for name in pair)
            assert isinstance(first, State) and isinstance(second, State)
            values[i], converged[i] = overlap_up_to_symmetry(first, second)
            if has_error_bars(first) and has_error_bars(second):
                bars[i] = _error_bar(first, second, values[i])
    return values, bars, converged


def with_overlaps(dataset: xr.Dataset, study: Study) -> xr.Dataset:
    for name, axis in study.overlaps.items():
        values, bars, converged = xr.apply_ufunc(
            _along,
            dataset.point,
            dataset.failed,
            input_core_dims=[[axis]] * 2,
            output_core_dims=[[axis]] * 3,
            vectorize=True,
        )
        converged &= dataset.converged & dataset.converged.shift({axis: -1}, fill_value=True)
        for key, variable, text in (
            (name, values, f"overlap per site with the next {axis}"),
            (study.error_of(name), bars, f"{name}: error bar"),
            (f"{name}_converged", converged, f"{name}: whether it and both states converged"),
        ):
            dataset[key] = variable.transpose(*study.axes)
            dataset[key].attrs = {"long_name": text, "measurement": name}
    return dataset
