"""Write files whole or not at all, and keep named arrays in netCDF without xarray."""

import hashlib
import os
from collections.abc import Callable, Container, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from aoptools.errors import InputError
from aoptools.linalg.arrays import Array
from aoptools.version import FORMAT_VERSION, __version__

PathLike = str | os.PathLike[str]
_PARTS = "real_imaginary"  # netCDF has no complex numbers: they get this last dimension


def _reason(error: Exception) -> object:
    return getattr(error, "strerror", None) or error


@contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """Yield a scratch path beside `path`, and move it there once it is complete."""
    target = Path(path)
    scratch = target.parent / f".{os.urandom(8).hex()}.partial"
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        yield scratch
        scratch.replace(target)
    except OSError as error:
        raise InputError(
            f"Cannot write {target}: {_reason(error)}. "
            "Check the path, its permissions and the free space."
        ) from None
    finally:
        with suppress(OSError):
            scratch.unlink()


def check_file(path: PathLike, kind: str = "file") -> None:
    try:
        if Path(path).is_file():
            return
    except OSError as error:
        raise InputError(f"Cannot read {path}: {_reason(error)}. Check the path.") from None
    mend = "Separate folders by /, not by \\." if "\\" in str(path) else "Check the path."
    raise InputError(f"There is no {kind} {path}. {mend}")


def write_netcdf(path: PathLike, fill: Callable[[Any], object]) -> None:
    """`fill` gets an empty netCDF4.Dataset.

    The netCDF library cannot write without file locks, nor to a path with a backslash or with
    bytes that are no UTF-8, and it misnames the cause of any failure. Such a file is built in
    memory. That is the second choice, because the result cannot be appended to.
    """
    import netCDF4

    with replacing(path) as scratch:
        if "\\" not in str(scratch):
            with suppress(OSError, RuntimeError, UnicodeError):
                with netCDF4.Dataset(scratch, "w") as file:
                    fill(file)
                return
        file = netCDF4.Dataset("in memory", "w", memory=1)
        fill(file)
        scratch.write_bytes(file.close())


@contextmanager
def opened_netcdf(path: PathLike) -> Iterator[Any]:
    """Python reads the bytes, so a fault of the file system is never taken for damage."""
    import netCDF4

    check_file(path)
    try:
        content = Path(path).read_bytes()
    except OSError as error:
        raise InputError(
            f"Cannot read {path}: {_reason(error)}. Check its permissions and its file system."
        ) from None
    try:
        with netCDF4.Dataset("in memory", memory=content) as file:
            check_format(path, file.__dict__)
            yield file
    except (OSError, RuntimeError):
        raise InputError(
            f"Cannot read {path}: it is cut short or damaged, or no netCDF file. "
            "If it is being copied, wait. Else restore it, or move it away and compute it again."
        ) from None


def file_digest(path: PathLike) -> str:
    """Empty if it cannot be read."""
    with suppress(OSError), Path(path).open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
    return ""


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

    def _fill(self, file: Any) -> None:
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

    def write(self, path: PathLike) -> None:
        write_netcdf(path, self._fill)

    @classmethod
    def read(cls, path: PathLike, only: Container[str] | None = None) -> "Record":
        with opened_netcdf(path) as file:
            file.set_auto_mask(False)
            record = cls({name: file.getncattr(name) for name in file.ncattrs()})
            for name in (name for name in file.variables if only is None or name in only):
                values, dimensions = file[name][...], file[name].dimensions
                if _PARTS in dimensions:
                    values, dimensions = values[..., 0] + 1j * values[..., 1], dimensions[:-1]
                record.add(name, values, *dimensions)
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
