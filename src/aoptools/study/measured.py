"""The measurements of a point, as its part of the study's dataset.

A dataset has one coordinate `k`, with the momenta of all its measurements. Each has NaN at those
that it was not asked for, and likewise along the other axes.
"""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from aoptools.files import Record, file_digest
from aoptools.linalg.arrays import Array
from aoptools.study import layout
from aoptools.study.config.grids import Study
from aoptools.study.measures.base import ERROR, STATUS, VALUE, Measurement
from aoptools.study.variables import AXES, FAILED, OF_ITS_POINT, free_name

Row = dict[str, tuple[tuple[str, ...], Any]]  # the dimensions and values of each variable


def _spread(study: Study, measurement: Measurement, axes: tuple[str, ...], values: Array) -> Array:
    """From the measurement's own grids to those of the dataset."""
    if not (own := {x: grid for x, grid in measurement.axes.items() if x in axes}):
        return values
    spread = np.full([len(study.coordinates[x]) for x in own], np.nan)
    spread[np.ix_(*(np.searchsorted(study.coordinates[x], grid) for x, grid in own.items()))] = (
        values
    )
    return spread


def _record(measurement: Measurement, point: str, state: str) -> Record:
    """Of a measurement that has failed, it holds only the cause."""
    task = measurement.name_on(point)
    notes = [x for x in map(Path, map(layout.failure, (point, task))) if x.exists()]
    if notes:
        return Record({"problem": f"{FAILED}{notes[0].read_text(encoding='utf-8')}"})
    record = Record.read(layout.result(task))
    if record.attributes["state"] != state:
        return Record({"problem": f"{FAILED}Its point has changed since. Run again."})
    return record


def stored_measurements(study: Study, point: str) -> dict[str, Record]:
    state = file_digest(layout.point(point)) if study.measurements else ""
    return {name: _record(x, point, state) for name, x in study.measurements.items()}


def measured_row(study: Study, records: Mapping[str, Record], is_converged: bool) -> Row:
    row: Row = {}
    for name, measurement in study.measurements.items():
        record = records[name]
        problem = record.attributes["problem"] or ("" if is_converged else OF_ITS_POINT)
        status = {"converged": not problem, "failed": problem.startswith(FAILED)}
        for part in measurement.always:
            if part not in record.arrays:
                axes = measurement.dimensions_of(part)
                shape = [len(measurement.axes.get(axis, [0])) for axis in axes]
                record.add(part, np.full(shape, np.nan), *axes)
        for part in (x for x in record.arrays if x not in measurement.axes):
            axes, values = record.dimensions[part], record.arrays[part]
            values = _spread(study, measurement, axes, values)
            key = study.error_of(name) if part == ERROR else _name(name, part)
            row[key] = tuple(map(study.dimension, axes)), values
        row |= {_name(name, part): ((), x) for part, x in (status | {"problem": problem}).items()}
        row[cpu_time_of(study, name)] = (), record.attributes.get("cpu_time", np.nan)
    return row


def cpu_time_of(study: Study, measurement: str) -> str:
    """The variable that holds it. A study that uses the name for something else keeps it."""
    return free_name(f"{measurement}_cpu_time", study.taken)


def _name(measurement: str, part: str) -> str:
    return measurement if part == VALUE else f"{measurement}_{part}"


def _unwrapped(values: xr.DataArray, steps: xr.DataArray, study: Study) -> xr.DataArray:
    """Without the jumps by whole steps along each branch, so that a pump shows its charge."""
    flat, periods = values.values.flatten(), steps.values.ravel()
    for branch in study.branches():
        if known := [i for i in branch if np.isfinite(flat[i])]:
            flat[known] = np.unwrap(flat[known], period=periods[known[0]])
    return values.copy(data=flat.reshape(values.shape))


def finished(dataset: xr.Dataset, study: Study) -> xr.Dataset:
    """With the coordinates, types and long names of the measurements."""
    coordinates = dict(study.coordinates)
    if any("cut" in x.dimensions for x in study.measurements.values()):
        coordinates["cut"] = list(range(dataset.sizes[study.dimension("cut")]))
    for axis, values in coordinates.items():
        name = study.dimension(axis)
        dataset.coords[name] = (name, values, {"long_name": AXES.get(axis, f"index {axis}")})
    for name, measurement in study.measurements.items():
        value, imaginary = dataset[name], _name(name, "imag")
        if "imag" in measurement.parts and imaginary in dataset:  # the other points are real
            dataset[imaginary] = dataset[imaginary].fillna(0).where(value.notnull())
        if "in_continuum" in measurement.parts:
            dataset[_name(name, "in_continuum")] = dataset[_name(name, "in_continuum")] == 1
        if "step" in measurement.parts and study.follow in study.axes:
            dataset[name] = _unwrapped(value, dataset[_name(name, "step")], study)
        if (bar := study.error_of(name)) in dataset:
            dataset[bar].attrs = {"long_name": f"{name}: error bar", "measurement": name}
        dataset[name].attrs = {"long_name": measurement.long_name, "measurement": name}
        seconds = {"long_name": f"{name}: CPU time in seconds", "measurement": name}
        dataset[cpu_time_of(study, name)].attrs = seconds
        parts = {**measurement.parts, **STATUS}
        for key in map(str, dataset.data_vars):
            part, _, modulus = key.removeprefix(f"{name}_").partition("_mod_")
            if key.startswith(f"{name}_") and part in parts:
                text = f"{name}: {parts[part]}" + f" mod {modulus}" * bool(modulus)
                dataset[key].attrs = {"long_name": text, "measurement": name}
    return dataset
