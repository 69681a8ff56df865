"""Gather the points of one study."""

from typing import Any

import xarray as xr

from aoptools.files import write_netcdf
from aoptools.study import layout
from aoptools.study.aggregate import aggregate, provenance
from aoptools.study.config.grids import Study


def run(order: dict[str, Any]) -> None:
    dataset = aggregate(Study.from_json(order["study"]), order["solvers"])
    dataset.attrs = provenance(order["snakemake"]) | dataset.attrs

    def fill(file: Any) -> None:
        dataset.dump_to_store(xr.backends.NetCDF4DataStore(file))  # type: ignore[no-untyped-call]

    write_netcdf(layout.dataset(order["name"]), fill)
