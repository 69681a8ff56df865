"""Gather the points of a study into one xarray dataset."""

import json
import platform
import subprocess
from collections import defaultdict
from collections.abc import Collection
from dataclasses import asdict
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from aoptools.api import load
from aoptools.files import Record
from aoptools.linalg.arrays import Array, stacked_with_nan
from aoptools.states.records import details_as_text
from aoptools.study import layout
from aoptools.study.config.grids import Study
from aoptools.study.derive import with_derived
from aoptools.study.extrapolate import extrapolations
from aoptools.study.kinds.base import Stationary
from aoptools.study.measured import Row, finished, measured_row, stored_measurements
from aoptools.study.measures.base import VALUE
from aoptools.study.overlaps import with_overlaps
from aoptools.study.points import NO_AXES, Point
from aoptools.study.series import OWN, Sample, stored_series
from aoptools.study.variables import (
    COORDINATES,
    DERIVED,
    FAILED,
    FROM_POINTS,
    OF_WALK,
    RESERVED,
    free_name,
    potential_name,
)
from aoptools.version import FORMAT_VERSION, __version__

_PACKAGES = ("numpy", "scipy", "pandas", "xarray", "netCDF4", "matplotlib")
_OF_POINT = ("point", "failed", "solved_by", "outdated", "N_used", "charges", "spiral")


def _commit() -> str:
    checkout = Path(__file__).parents[3]
    if not (checkout / ".git").exists():
        return "not run from a checkout"
    command = ["git", "-C", str(checkout), "describe", "--always", "--dirty", "--abbrev=40"]
    try:
        return subprocess.run(command, capture_output=True, text=True, check=True).stdout.strip()
    except (OSError, subprocess.CalledProcessError):
        return "unknown"


def provenance(snakemake_version: str) -> dict[str, Any]:
    """Snakemake itself may be in another environment than this job."""
    versions = {f"{name.lower()}_version": version(name) for name in _PACKAGES}
    own = {"format_version": FORMAT_VERSION, "aoptools_version": __version__, "commit": _commit()}
    others = {"python_version": platform.python_version(), "snakemake_version": snakemake_version}
    return own | others | versions


def _scalars(**values: Any) -> Row:
    return {name: ((), value) for name, value in values.items()}


def _yielded(row: Row, study: Study) -> Row:
    """Without the variables whose names the study uses for something else."""
    taken = {*study.grid, *study.columns.values(), *study.measure, *study.derive} - RESERVED
    return {name: entry for name, entry in row.items() if name not in taken}


def _means(kind: Stationary, point: Point, study: Study) -> Row:
    """Measured on the stored state, so that a new one needs no new solve."""
    row, result = Row(), load(layout.point(point.name)) if study.means else None
    for name, source in study.means.items():
        value, bar, is_false = kind.mean(point, result, source)
        row[name] = ((), value.real)
        if value.imag:
            row[f"{name}_imag"] = ((), value.imag)
        if bar is not None:
            row[study.error_of(name)] = ((), bar)
        if is_false:
            row[study.falseness_of(name)] = ((), 1.0)
    return row


def _sample_row(sample: Sample, study: Study, shared: Row) -> Row:
    own = sample.records[OWN]
    problem, records = own.attributes["problem"], {}
    row = _yielded(shared | _scalars(**own.arrays, problem=problem, converged=not problem), study)
    for name, measurement in study.on_the_way.items():
        records[name] = sample.records[measurement.digest]
    for name in study.means:
        arrays = records[name].arrays
        row |= _scalars(**{name: arrays.get(VALUE, np.nan)})
        if "imag" in arrays:
            row[f"{name}_imag"] = ((), np.nan_to_num(arrays["imag"]))
    return row | measured_row(study, records, not problem)


def _rows(point: Point, study: Study, codes: Collection[str]) -> list[Row]:
    """One, or one for each place along the walked axis."""
    kind, note = study.kind, Path(layout.failure(point.name))
    row = _scalars(point=point.name, failed=note.exists())
    if note.exists():
        problem = FAILED + note.read_text(encoding="utf-8")
        row = _yielded(row | _scalars(problem=problem, converged=False, outdated=False), study)
        failures = {name: Record({"problem": problem}) for name in study.measurements}
        return [row | measured_row(study, failures, False)] * (len(study.places) or 1)
    record = Record.read(layout.point(point.name))
    stored = record.attributes
    row |= _scalars(problem=stored["problem"], solved_by=stored["aoptools_version"])
    row |= _scalars(outdated=stored.get("code") not in codes)
    if not isinstance(kind, Stationary):
        if study.times:
            row |= _scalars(N_used=record.arrays["tensor_sites"].sum(), **details_as_text(record))
        samples = sorted(stored_series(record), key=lambda x: kind.place(x.time))
        return [_sample_row(sample, study, row) for sample in samples]
    for name in (name for name in FROM_POINTS if name in record.arrays):
        row[name] = (record.dimensions[name], record.arrays[name])
    row |= _scalars(**details_as_text(record))
    row |= _scalars(broken=stored["broken"]) if stored.get("broken") else {}
    is_converged = bool(row["converged"][1])
    measured = measured_row(study, stored_measurements(study, point.name), is_converged)
    return [_yielded(row, study) | _means(kind, point, study) | measured]


def _stacked(values: list[Any], shape: list[int]) -> Array:
    """Pad with NaN where a point has no value, or a shorter one."""
    first = next((value for value in values if value is not None), np.nan)
    if isinstance(first, str):
        return np.array([value or "" for value in values], object).reshape(shape)
    if not np.ndim(first) and all(value is not None for value in values):
        return np.array(values).reshape(shape)
    blank = np.full(shape[len(shape) - np.ndim(first) :], np.nan)
    return stacked_with_nan([blank, *values])[1:].reshape(shape)


def _setting_column(study: Study, key: str) -> str:
    """One that the study leaves at its default gives way to a parameter of its name."""
    return free_name(key, study.columns.values())


def _walked_axis(study: Study) -> dict[str, list[float]]:
    return {study.walked: study.places} if study.walked else {}


def _coordinates(study: Study, points: list[Point]) -> dict[str, Any]:
    """The axes, and as scalars all that the points share."""
    seen = defaultdict(set)
    for point in points:
        for name, column in study.columns.items():
            seen[column].add(point.model.parameters.get(name))
        for key, value in point.settings.items():
            if key not in (*NO_AXES, "error"):  # the grid has them under other names
                seen[_setting_column(study, key)].add(value)
    shared = {key: values.pop() for key, values in seen.items() if len(values) == 1}
    merged = shared | study.grid | _walked_axis(study)
    merged.pop(_setting_column(study, "trace"), None)
    return {key: value for key, value in merged.items() if value is not None}


def _with_limits(dataset: xr.Dataset, study: Study) -> xr.Dataset:
    value = study.kind.value
    dataset["error"] = abs(dataset[value] / dataset.exact.where(dataset.exact != 0) - 1)
    if len(study.axes.get("chi", ())) < 3 or "entropy" not in dataset:
        return dataset
    limits = extrapolations(dataset, value)
    return dataset.assign({x: y for x, y in limits.items() if x not in study.taken})


def _with_points_alone(dataset: xr.Dataset, study: Study) -> xr.Dataset:
    """What belongs to a whole walk has no place along it."""
    names = [x for x in _OF_POINT if x in dataset and x not in study.taken]
    return dataset.assign({x: dataset[x].isel({study.walked: 0}, drop=True) for x in names})


def aggregate(study: Study, codes: Collection[str]) -> xr.Dataset:
    """`codes` holds the digests of today's solvers."""
    points = list(study.points())
    rows = [row for point in points for row in _rows(point, study, codes)]
    value, axes = study.kind.value, study.axes | _walked_axis(study)
    always = [value, "exact", "converged", "residual", "iterations", "cpu_time"]
    if study.walked:
        always = [value, *study.of_walk[1:], "converged", "cpu_time"]
    always += [*study.means, *study.measurements]
    dimensions: dict[str, tuple[str, ...]] = dict.fromkeys(always, ())
    sizes = {axis: len(values) for axis, values in axes.items()}
    for row in rows:
        for name, (inner, values) in row.items():
            dimensions[name] = inner
            for dimension, size in zip(inner, np.shape(values), strict=True):
                sizes[dimension] = max(size, sizes.get(dimension, 0))

    dataset = xr.Dataset(coords=_coordinates(study, points))
    for name, inner in dimensions.items():
        outer = (*axes, *inner)
        absent = 0.0 if name.removesuffix("_imag") in study.means.keys() - {name} else None
        column = [
            row[name][1] if name in row else None if row["failed"][1] else absent for row in rows
        ]
        dataset[name] = (outer, _stacked(column, [sizes[dimension] for dimension in outer]))
    dataset["converged"] = dataset.converged.astype(bool)
    dataset = _with_points_alone(dataset, study) if study.walked else _with_limits(dataset, study)
    if "bond" in sizes:
        dataset.coords["bond"] = np.arange(sizes["bond"])

    long_names = {_setting_column(study, key): text for key, text in COORDINATES.items()}
    long_names |= FROM_POINTS | DERIVED | OF_WALK[study.walked]
    long_names |= {potential_name(x): f"chemical potential of {x}" for x in study.fixed}
    long_names |= {column: f"parameter {name}" for name, column in study.columns.items()}
    long_names |= {name: f"{name} per site, fixed" for name in study.fixed}
    for name, formula in study.means.items():
        long_names |= {name: f"<{formula}>", f"{name}_imag": f"imaginary part of <{formula}>"}
        long_names[study.error_of(name)] = f"{name}: error bar"
        if (flag := study.falseness_of(name)) in dataset:
            dataset[flag] = dataset[flag] == 1
            long_names[flag] = f"{name}: whether only truncation has made it"
    for key, variable in dataset.variables.items():
        variable.attrs["long_name"] = long_names.get(str(key), str(key))
    dataset.attrs = {"study": study.name, "settings": json.dumps(asdict(study))}
    if "seed" in study.kind.keys:
        dataset.attrs["seed"] = dataset[_setting_column(study, "seed")].values
    return with_derived(with_overlaps(finished(dataset, study), study), study)
