"""Write files whole or not at all, and keep named arrays in netCDF without xarray."""

import os
from collections.abc import Container, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from aoptools.errors import InputError
from aoptools.linalg.arrays import Array
from aoptools.version import FORMAT_VERSION, __version__

PathLike = str | os.PathLike[str]
_PARTS = "real_imaginary"  # netCDF has no complex numbers: they get this last dimension


@contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """Yield a scratch path beside `path`, and move it there once it is complete."""
    target = Path(path)
    scratch = target.parent / f".{target.name[:100]}.{os.getpid()}.partial"
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        yield scratch
        scratch.replace(target)
    except (OSError, RuntimeError) as error:  # netCDF reports a full disk as a RuntimeError
        reason = getattr(error, "strerror", None) or error
        raise InputError(
            f"Cannot write {target}: {reason}. Check the path, its permissions and the free space."
        ) from None
    finally:
        if scratch.exists():
            scratch.unlink()


def write_text(path: PathLike, text: str) -> None:
    with replacing(path) as scratch:
        scratch.write_text(text, encoding="utf-8")


@dataclass
class Record:
    """The content of one netCDF file."""

    attributes: dict[str, Any] = field(default_factory=dict)
    arrays: dict[str, Array] = field(default_factory=dict)
    dimensions: dict[str, tuple[str, ...]] = field(default_factory=dict)

    def add(self, name: str, values: Any, *dimensions: str) -> None:
        self.arrays[name] = np.asarray(values)
        self.dimensions[name] = dimensions

    def write(self, path: PathLike) -> None:
        import netCDF4

        with replacing(path) as scratch, netCDF4.Dataset(scratch, "w") as file:
            file.setncatts(self.attributes)
            file.setncatts({"format_version": FORMAT_VERSION, "aoptools_version": __version__})
            for name, values in self.arrays.items():
                dimensions = self.dimensions[name]
                if np.iscomplexobj(values):
                    values = np.stack([values.real, values.imag], axis=-1)
                    dimensions = (*dimensions, _PARTS)
                for dimension, size in zip(dimensions, values.shape, strict=True):
                    if dimension not in file.dimensions:
                        file.createDimension(dimension, size or None)
                kind = "i1" if values.dtype == bool else values.dtype
                file.createVariable(name, kind, dimensions, fletcher32=True)[...] = values

    @classmethod
    def read(cls, path: PathLike, only: Container[str] | None = None) -> "Record":
        import netCDF4

        if not Path(path).is_file():  # also keeps netCDF from reading an address as a server
            raise InputError(f"There is no file {path}. Check the path.")
        try:
            with netCDF4.Dataset(Path(path).absolute()) as file:
                file.set_auto_mask(False)
                record = cls({name: file.getncattr(name) for name in file.ncattrs()})
                check_format(path, record.attributes)
                for name in (name for name in file.variables if only is None or name in only):
                    values, dimensions = file[name][...], file[name].dimensions
                    if _PARTS in dimensions:
                        values, dimensions = values[..., 0] + 1j * values[..., 1], dimensions[:-1]
                    record.add(name, values, *dimensions)
        except (OSError, RuntimeError) as error:
            reason = getattr(error, "strerror", None) or error
            raise InputError(
                f"Cannot read {path} ({reason}): it is damaged, or no netCDF file. "
                "Delete it and compute it again."
            ) from None
        return record


def check_format(path: PathLike, attributes: dict[str, Any]) -> None:
    version = attributes.get("format_version")
    if not isinstance(version, int | np.integer) or "aoptools_version" not in attributes:
        raise InputError(f"{path} was not written by aoptools. Check the path.")
    if version > FORMAT_VERSION:
        raise InputError(
            f"{path} has format {version}, and this aoptools reads up to {FORMAT_VERSION}. "
            f"Upgrade to aoptools {attributes['aoptools_version']} or later."
        )
