"""Write files whole or not at all, and keep named arrays in netCDF without xarray."""

import hashlib
import importlib
import json
import math
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from aoptools import checksums
from aoptools.errors import InputError
from aoptools.isolation import CrashError, isolated
from aoptools.linalg.arrays import Array
from aoptools.version import FORMAT_VERSION, __version__

PathLike = str | os.PathLike[str]
_PARTS = "real_imaginary"  # netCDF has no complex numbers: they get this last dimension
_SIGNATURES = (b"\x89HDF", b"CDF")  # with which netCDF files start
_FIRST_WITH_CHECKSUMS = 7  # format
_LARGEST_COMPRESSION = 100  # we do not compress, and other tools gain far less on tensors
_UNREADABLE = "it is cut short or damaged, or no netCDF file"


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


def _create_netcdf(path: Path, fill: Callable[[Any], object]) -> None:
    """`fill` gets an empty netCDF4.Dataset.

    The netCDF library cannot write without file locks, nor to a path with a backslash or with
    bytes that are no UTF-8, and it misnames the cause of any failure. Such a file is built in
    memory. That is the second choice, because the result cannot be appended to.
    """
    import netCDF4

    if "\\" not in str(path):
        with suppress(OSError, RuntimeError, UnicodeError):
            with netCDF4.Dataset(path, "w") as file:
                fill(file)
            return
    file = netCDF4.Dataset("in memory", "w", memory=1)
    fill(file)
    path.write_bytes(file.close())


def write_netcdf(path: PathLike, fill: Callable[[Any], object]) -> None:
    with replacing(path) as scratch:
        _create_netcdf(scratch, fill)


def damaged(path: PathLike, fault: object) -> InputError:
    return InputError(
        f"Cannot read {path}: {str(fault).rstrip('.')}. "
        "If it is being copied, wait. Else restore it, or move it away and compute it again."
    )


def _netcdf_bytes(path: PathLike) -> bytes:
    """Python reads them, so a fault of the file system is never taken for damage."""
    check_file(path)
    try:
        with Path(path).open("rb") as file:
            start = file.read(4)
        if not start.startswith(_SIGNATURES):
            raise damaged(path, _UNREADABLE)
        return Path(path).read_bytes()
    except OSError as error:
        raise InputError(
            f"Cannot read {path}: {_reason(error)}. Check its permissions and its file system."
        ) from None


@contextmanager
def opened_netcdf(path: PathLike, content: bytes | None = None) -> Iterator[Any]:
    import netCDF4

    content = content or _netcdf_bytes(path)
    try:
        with netCDF4.Dataset("in memory", memory=content) as file:
            check_format(path, file.__dict__)
            yield file
    except InputError:
        raise
    except (OSError, RuntimeError, AttributeError, LookupError, TypeError, ValueError):
        raise damaged(path, _UNREADABLE) from None


def file_digest(path: PathLike) -> str:
    """Empty if it cannot be read."""
    with suppress(OSError), Path(path).open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
    return ""


def write_text(path: PathLike, text: str) -> None:
    with replacing(path) as scratch:
        scratch.write_text(text, encoding="utf-8")


def _check_sums(path: PathLike, expected: dict[str, int], found: dict[str, int]) -> None:
    """What other tools have added to the file has no checksum, and does no harm."""
    for name, checksum in expected.items():
        if found.get(name) != checksum:
            raise damaged(path, f"it is damaged, as `{name}` is not what was written")


def _check_declared_size(path: PathLike, file: Any) -> None:
    """A small file can declare arrays of any size, which netCDF would fill in on reading."""
    declared = sum(math.prod(x.shape) * np.dtype(x.dtype).itemsize for x in file.variables.values())
    if declared > _LARGEST_COMPRESSION * Path(path).stat().st_size:
        raise damaged(path, f"it is damaged, as it is too short for its {declared} bytes of arrays")


@dataclass
class Record:
    """The content of one netCDF file."""

    attributes: dict[str, Any] = field(default_factory=dict)
    arrays: dict[str, Array] = field(default_factory=dict)
    dimensions: dict[str, tuple[str, ...]] = field(default_factory=dict)

    def add(self, name: str, values: Any, *dimensions: str) -> None:
        self.arrays[name] = np.asarray(values)
        self.dimensions[name] = dimensions

    def tensor(self, name: str, shape: tuple[int, ...] | None = None) -> Array:
        """An array that a state is built from."""
        values = self.arrays[name]
        if shape not in (None, values.shape):
            raise InputError(f"`{name}` has the shape {values.shape}, not {shape}")
        if not np.isfinite(values).all():
            raise InputError(f"`{name}` holds NaN or infinity")
        return values

    def _fill(self, file: Any) -> None:
        versions = {"format_version": FORMAT_VERSION, "aoptools_version": __version__}
        attributes = self.attributes | versions
        sums = {"attributes": checksums.of_attributes(attributes), "variables": {}}
        for name, values in self.arrays.items():
            dimensions = self.dimensions[name]
            if np.iscomplexobj(values):
                values = np.stack([values.real, values.imag], axis=-1)
                dimensions = (*dimensions, _PARTS)
            if values.dtype == bool:
                values = values.astype("i1")
            for dimension, size in zip(dimensions, values.shape, strict=True):
                if dimension not in file.dimensions:
                    file.createDimension(dimension, size or None)
            file.createVariable(name, values.dtype, dimensions, fletcher32=True)[...] = values
            sums["variables"][name] = checksums.of_array(values, dimensions)
        file.setncatts(attributes | {"checksums": json.dumps(sums)})

    def write(self, path: PathLike) -> None:
        with replacing(path) as scratch:
            _create_netcdf(scratch, self._fill)
            checksums.seal(scratch)

    @classmethod
    def read(cls, path: PathLike) -> "Record":
        """HDF5 can crash or hang on damaged bytes, so only sealed ones reach it in this process."""
        content = _netcdf_bytes(path)
        if checksums.is_sealed(content):
            return cls._parsed(path, content)
        importlib.import_module("netCDF4")  # once, and not by each fork
        cpu_seconds = 2 + len(content) / 1e7  # many times what reading takes
        try:
            return isolated(lambda: cls._parsed(path, content), cpu_seconds)
        except CrashError:
            raise damaged(path, _UNREADABLE) from None

    @classmethod
    def _parsed(cls, path: PathLike, content: bytes) -> "Record":
        with opened_netcdf(path, content) as file:
            _check_declared_size(path, file)
            file.set_auto_maskandscale(False)
            record = cls({name: file.getncattr(name) for name in file.ncattrs()})
            for name, variable in file.variables.items():
                record.add(name, variable[...], *variable.dimensions)
            record._check(path)
            record._join_complex_parts()
        return record

    def _check(self, path: PathLike) -> None:
        """netCDF's own checksums leave out scalars and text."""
        is_older = self.attributes["format_version"] < _FIRST_WITH_CHECKSUMS
        if is_older and "checksums" not in self.attributes:
            return
        expected = json.loads(self.attributes.pop("checksums"))
        arrays = {
            name: checksums.of_array(x, self.dimensions[name]) for name, x in self.arrays.items()
        }
        _check_sums(path, expected["attributes"], checksums.of_attributes(self.attributes))
        _check_sums(path, expected["variables"], arrays)

    def _join_complex_parts(self) -> None:
        for name, dimensions in list(self.dimensions.items()):
            if _PARTS in dimensions:
                parts = self.arrays[name]
                self.add(name, parts[..., 0] + 1j * parts[..., 1], *dimensions[:-1])


def check_format(path: PathLike, attributes: dict[str, Any]) -> None:
    version = attributes.get("format_version")
    if not isinstance(version, int | np.integer) or "aoptools_version" not in attributes:
        raise InputError(f"{path} was not written by aoptools. Check the path.")
    if version > FORMAT_VERSION:
        raise InputError(
            f"{path} has format {version}, and this aoptools reads up to {FORMAT_VERSION}. "
            f"Upgrade to aoptools {attributes['aoptools_version']} or later."
        )
