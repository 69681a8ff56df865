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
from aoptools.linalg.arrays import Array
from aoptools.states.records import details_as_text
from aoptools.study import layout
from aoptools.study.config.grids import Study
from aoptools.study.derive import with_derived
from aoptools.study.extrapolate import extrapolations
from aoptools.study.measured import Row, finished, measured_row
from aoptools.study.overlaps import with_overlaps
from aoptools.study.points import NO_AXES, Point
from aoptools.study.variables import COORDINATES, DERIVED, FROM_POINTS, RESERVED, free_name
from aoptools.version import FORMAT_VERSION, __version__

_PACKAGES = ("numpy", "scipy", "pandas", "xarray", "netCDF4", "matplotlib")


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


def _row(point: Point, study: Study, codes: Collection[str]) -> Row:
    measure, note = study.means, Path(layout.failure(point.name))
    row: Row = {"point": ((), point.name), "failed": ((), note.exists())}
    if note.exists():
        problem = f"Failed. {note.read_text(encoding='utf-8')}"
        return _yielded(row | _scalars(problem=problem, converged=False, outdated=False), study)
    record = Record.read(layout.point(point.name))
    stored = record.attributes
    row |= _scalars(problem=stored["problem"], solved_by=stored["aoptools_version"])
    row |= _scalars(outdated=stored.get("code") not in codes)
    for name in (name for name in FROM_POINTS if name in record.arrays):
        row[name] = (record.dimensions[name], record.arrays[name])
    row |= {name: ((), text) for name, text in details_as_text(record).items()}
    row |= _scalars(broken=stored["broken"]) if stored.get("broken") else {}
    row = _yielded(row, study)
    # Measured on the stored state, so that a new measurement needs no new solve.
    result = load(layout.point(point.name)) if measure else None
    for name, source in measure.items():
        value, bar, is_false = study.kind.mean(point, result, source)
        row[name] = ((), value.real)
        if value.imag:
            row[f"{name}_imag"] = ((), value.imag)
        if bar is not None:
            row[study.error_of(name)] = ((), bar)
        if is_false:
            row[study.falseness_of(name)] = ((), 1.0)
    return row


def _stacked(values: list[Any], shape: list[int]) -> Array:
    """Pad with NaN where a point has no value, or a shorter one."""
    first = next((value for value in values if value is not None), np.nan)
    if isinstance(first, str):
        return np.array([value or "" for value in values], object).reshape(shape)
    if not np.ndim(first) and all(value is not None for value in values):
        return np.array(values).reshape(shape)
    stacked = np.full((len(values), *shape[len(shape) - np.ndim(first) :]), np.nan)
    for i, value in enumerate(values):
        if value is not None:
            stacked[i, ...][tuple(slice(size) for size in np.shape(value))] = value
    return stacked.reshape(shape)


def _setting_column(study: Study, key: str) -> str:
    """One that the study leaves at its default gives way to a parameter of its name."""
    return free_name(key, study.columns.values())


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
    merged = shared | study.grid
    merged.pop(_setting_column(study, "trace"), None)
    return {key: value for key, value in merged.items() if value is not None}


def aggregate(study: Study, codes: Collection[str]) -> xr.Dataset:
    """`codes` holds the digests of today's solvers."""
    points = list(study.points())
    rows = [_row(point, study, codes) for point in points]
    for point, row in zip(points, rows, strict=True):
        row |= measured_row(study, point.name, bool(row["converged"][1]))
    value = study.kind.value
    always = [value, "exact", "converged", "residual", "iterations", "cpu_time"]
    always += [*study.means, *study.measurements]
    dimensions: dict[str, tuple[str, ...]] = dict.fromkeys(always, ())
    sizes = {axis: len(values) for axis, values in study.axes.items()}
    for row in rows:
        for name, (inner, values) in row.items():
            dimensions[name] = inner
            for dimension, size in zip(inner, np.shape(values), strict=True):
                sizes[dimension] = max(size, sizes.get(dimension, 0))

    dataset = xr.Dataset(coords=_coordinates(study, points))
    for name, inner in dimensions.items():
        outer = (*study.axes, *inner)
        absent = 0.0 if name.removesuffix("_imag") in study.means.keys() - {name} else None
        column = [
            row[name][1] if name in row else None if row["failed"][1] else absent for row in rows
        ]
        dataset[name] = (outer, _stacked(column, [sizes[dimension] for dimension in outer]))
    dataset["converged"] = dataset.converged.astype(bool)
    dataset["error"] = abs(dataset[value] / dataset.exact.where(dataset.exact != 0) - 1)
    if len(study.axes.get("chi", ())) >= 3 and "entropy" in dataset:
        limits = extrapolations(dataset, value)
        dataset = dataset.assign({x: y for x, y in limits.items() if x not in study.taken})
    if "bond" in sizes:
        dataset.coords["bond"] = np.arange(sizes["bond"])

    long_names = {_setting_column(study, key): text for key, text in COORDINATES.items()}
    long_names |= FROM_POINTS | DERIVED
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
    dataset.attrs["seed"] = dataset[_setting_column(study, "seed")].values
    return with_derived(with_overlaps(finished(dataset, study), study), study)
