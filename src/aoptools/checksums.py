"""The checksums of a stored record: one for each of its parts, and a seal on the whole file."""

import json
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from aoptools.linalg.arrays import Array

_SEAL = 4  # bytes behind the end of the netCDF file, where other readers do not look


def of_attributes(attributes: Mapping[str, Any]) -> dict[str, int]:
    texts = {name: json.dumps(np.asarray(x).tolist()) for name, x in attributes.items()}
    return {name: zlib.crc32(text.encode()) for name, text in texts.items()}


def of_array(values: Array, dimensions: tuple[str, ...]) -> int:
    """The same on machines of either byte order."""
    entries = np.ascontiguousarray(values, values.dtype.newbyteorder("<"))
    header = json.dumps([dimensions, values.shape, entries.dtype.str])
    return zlib.crc32(entries.data, zlib.crc32(header.encode()))


def _seal_of(content: bytes | memoryview) -> bytes:
    return zlib.crc32(content).to_bytes(_SEAL)


def seal(path: Path) -> None:
    with path.open("r+b") as file:
        file.write(_seal_of(file.read()))


def is_sealed(content: bytes) -> bool:
    """Whether these are the very bytes that were written."""
    return content[-_SEAL:] == _seal_of(memoryview(content)[:-_SEAL])
