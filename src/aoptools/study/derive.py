"""Quantities that a study computes from its results, with their error bars carried along."""

import functools
import operator

import numpy as np
import xarray as xr

from aoptools.formulas.arithmetic import evaluated, names_in
from aoptools.study.config.grids import Study


def _variable(dataset: xr.Dataset, study: Study, name: str) -> xr.DataArray:
    """NaN if no point has it. A parameter may go by its own name."""
    column = name if name in dataset.variables else study.columns.get(name, name)
    return dataset[column] if column in dataset.variables else dataset.converged * np.nan


def _bar(dataset: xr.Dataset, study: Study, name: str) -> xr.DataArray | None:
    if name == "energy" and "error_estimate" in dataset and "error_estimate" not in study.taken:
        return abs(dataset.energy * dataset.error_estimate)
    return dataset.data_vars.get(study.error_of(name))


def _flags(dataset: xr.Dataset, names: list[str], part: str) -> list[xr.DataArray]:
    owners = (dataset[x].attrs.get("measurement") for x in names if x in dataset)
    return [dataset[f"{x}_{part}"] for x in owners if x and f"{x}_{part}" in dataset]


def _derived(dataset: xr.Dataset, study: Study, name: str) -> dict[str, xr.DataArray]:
    """Errors of truncation are no chance, and may all pull one way. So they add up in full."""
    text, points = study.derive[name], xr.zeros_like(dataset.converged, float)
    values = {x: _variable(dataset, study, x).astype(float) for x in names_in(text)}
    value, changes = points + evaluated(text, values), []
    for key, own in values.items():
        if (bar := _bar(dataset, study, key)) is not None:
            lower, upper = (evaluated(text, values | {key: own + x * bar}) for x in (-1, 1))
            changes.append(np.fmax(abs(value - lower), abs(value - upper)))

    converged = [dataset.converged, *_flags(dataset, [*values], "converged")]
    parts = {name: value, f"{name}_converged": functools.reduce(operator.and_, converged)}
    if in_continuum := _flags(dataset, [*values], "in_continuum"):
        parts[f"{name}_in_continuum"] = functools.reduce(operator.or_, in_continuum)
    return parts | ({study.error_of(name): sum(changes[1:], changes[0])} if changes else {})


def with_derived(dataset: xr.Dataset, study: Study) -> xr.Dataset:
    """Each may use those before it."""
    for name, text in study.derive.items():
        long_names = {
            name: text,
            study.error_of(name): f"{name}: error bar",
            f"{name}_converged": f"{name}: whether all that it uses converged",
            f"{name}_in_continuum": f"{name}: whether a level that it uses lies in the continuum",
        }
        for key, variable in _derived(dataset, study, name).items():
            dataset[key] = variable
            dataset[key].attrs = {"long_name": long_names[key], "measurement": name}
    return dataset
