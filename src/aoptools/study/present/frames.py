"""Datasets as tables with one row a point: the form that figures, tables and claims read."""

import json
import math
from collections.abc import Iterator, Sequence
from fractions import Fraction
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from aoptools.files import opened_netcdf
from aoptools.study import layout
from aoptools.study.config.grids import Study

SYMBOLS = {"chi": "\u03c7", "epsilon": "\u03b5"}


def open_study(name: str) -> xr.Dataset:
    with opened_netcdf(layout.dataset(name)) as file:
        store = xr.backends.NetCDF4DataStore(file)  # type: ignore[no-untyped-call]
        return xr.open_dataset(store, engine="store").load()


def axes_of(dataset: xr.Dataset) -> list[str]:
    return [str(axis) for axis in dataset.converged.dims]


def definition(dataset: xr.Dataset) -> dict[str, Any]:
    """The fields of the `Study` that made the dataset."""
    return json.loads(dataset.attrs["settings"])


def measurements(dataset: xr.Dataset, with_doubts: bool = False) -> list[str]:
    """The variables of those that have one number for each point."""
    study, every = Study.from_json(dataset.attrs["settings"]), list[str]()
    for name in (*study.measure, *study.derive):
        if dataset[name].dims == dataset.converged.dims:
            flags = [f"{name}_in_continuum", f"{name}_converged"]
            flags = [study.falseness_of(name)] if name in study.means else flags
            every += [name, f"{name}_imag"]
            if with_doubts and dataset[name].notnull().any():
                every += [study.error_of(name), *flags]
    return [x for x in every if x in dataset]


def walked_axis(dataset: xr.Dataset) -> str:
    return Study.from_json(dataset.attrs["settings"]).walked


def at_end_of_walk(dataset: xr.Dataset) -> xr.Dataset:
    """With one entry a point: that of its last time, or of its lowest temperature."""
    axis = walked_axis(dataset)
    return dataset.isel({axis: -1 if axis == "time" else 0}) if axis else dataset


def capped(dataset: xr.Dataset) -> xr.DataArray:
    """For each point: whether it ran, unconverged, to a `max_iterations` that the study sets.

    Such a point did what was asked. The default cap is nobody's choice, so it does not count.
    """
    if "max_iterations" not in definition(dataset)["settings"]:
        return xr.zeros_like(dataset.converged, bool)
    return ~dataset.converged & ~dataset.failed & (dataset.iterations >= dataset.max_iterations)


def as_frame(dataset: xr.Dataset) -> pd.DataFrame:
    """A variable with a dimension of its own, such as `bond`, becomes a column of arrays."""
    template, axes = dataset.converged, axes_of(dataset)
    columns: dict[str, Any] = {}
    for name in (*axes, *dataset.coords, *dataset.data_vars):
        if name in axes or name not in dataset.dims:
            variable = dataset.variables[name]
            sizes = {**template.sizes, **variable.sizes}
            values = variable.set_dims(sizes).values  # type: ignore[no-untyped-call]
            rows = values.reshape(template.size, *values.shape[len(axes) :])
            columns[str(name)] = rows if rows.ndim == 1 else list(rows)
    frame = pd.DataFrame(columns)
    frame.attrs["axes"] = axes
    return frame


def solved_frames(studies: Sequence[str]) -> dict[str, pd.DataFrame]:
    frames = {name: as_frame(open_study(name)) for name in studies}
    return {name: frame[~frame.failed] for name, frame in frames.items()}


def as_fraction(value: float, denominator: int = 1000) -> Fraction | float:
    """A filling as it is typed, such as 2/3. Other numbers stay as they are."""
    simple = Fraction(float(value)).limit_denominator(denominator) if np.isfinite(value) else value
    return simple if float(simple) == value else value


def short(value: float) -> str:
    """A filling such as 1/3 has no short decimal form."""
    text, simple = f"{value:g}", as_fraction(value, 100)
    return str(simple) if float(text) != value and isinstance(simple, Fraction) else text


def in_pi(value: float) -> str:
    """A momentum as it is typed, such as 2 pi/3."""
    turns = Fraction(value / np.pi).limit_denominator(24)
    if not turns or abs(turns * np.pi - value) > 1e-9:
        return short(round(value, 9) + 0.0).replace("-", "\u2212")
    factor = "\u2212" * (turns < 0) + str(abs(turns.numerator)) * (abs(turns.numerator) > 1)
    return f"{factor}\u03c0" + f"/{turns.denominator}" * (turns.denominator > 1)


def with_error(value: float, error: float) -> str:
    """As 0.503(12): the error in units of the last digit."""
    if not 0 < error < 10:
        return f"{value:.6g}".replace("-", "\u2212")
    digits = 1 - math.floor(math.log10(error))
    return f"{value:.{digits}f}({error * 10**digits:.0f})".replace("-", "\u2212")


def label(values: dict[str, Any]) -> str:
    return ", ".join(
        value if isinstance(value, str) else f"{SYMBOLS.get(key, key)} = {short(value)}"
        for key, value in values.items()
    )


def curves(
    frame: pd.DataFrame, along: str, always: Sequence[str] = ()
) -> Iterator[tuple[dict[str, Any], pd.DataFrame]]:
    """Split a frame into curves: one for each value of the other axes that vary."""
    varying = [axis for axis in frame.attrs["axes"] if frame[axis].nunique() > 1]
    keys = [key for key in dict.fromkeys([*always, *varying]) if key != along and key in frame]
    if not keys:
        yield {}, frame
        return
    for values, rows in frame.groupby(keys):
        yield dict(zip(keys, values, strict=True)), rows


def where(frame: pd.DataFrame, /, **wanted: Any) -> pd.DataFrame:
    """The rows with these values; none if the frame lacks a key."""
    chosen = np.ones(len(frame), bool)
    for key, value in wanted.items():
        chosen &= (frame[key] == value).to_numpy() if key in frame else False
    return frame[chosen]
