"""What the kinds that are given by a tensor share."""

import hashlib
from abc import abstractmethod
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from aoptools.errors import InputError, brief
from aoptools.files import Record
from aoptools.linalg.arrays import Array
from aoptools.models.catalogue import named_tensor
from aoptools.models.chain import numeric_array
from aoptools.study.kinds.base import Stationary
from aoptools.study.points import Model, Point

_MAX_TENSOR_BYTES = 2**28


def is_tensor_file(source: str) -> bool:
    return source.lower().endswith(".npy")


def read_tensor(path: str) -> Array:
    try:
        if Path(path).stat().st_size > _MAX_TENSOR_BYTES:
            raise InputError(f"{path} is larger than {_MAX_TENSOR_BYTES} bytes. Use smaller legs.")
        return np.array(np.lib.format.open_memmap(path, mode="r"))
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    except InputError:
        raise
    except (ValueError, EOFError):
        raise InputError(f"{path} holds no array of numbers. Write it with numpy.save.") from None


def tensor_digest(tensor: Array) -> str:
    header = f"{tensor.dtype} {tensor.shape}".encode()
    return hashlib.sha256(header + tensor.tobytes()).hexdigest()


def tensor_of(model: Model) -> Array:
    if not model.path:
        return named_tensor(model.name, None, **model.values)
    tensor = read_tensor(model.path)
    if tensor_digest(tensor) != model.definition["digest"]:
        raise InputError(f"{model.path} changed while the workflow ran. Run it again.")
    return tensor


def _observable(model: Model, source: str) -> Array:
    """What a measurement names: a tensor file, or a built-in observable."""
    if is_tensor_file(source):
        return read_tensor(source)
    if model.path:
        raise InputError(f"{brief(source)} must name a .npy file with the tensor to measure.")
    return named_tensor(model.name, source, **model.values)


def check_observables(model: Model, measure: Mapping[str, str]) -> None:
    for source in measure.values():
        if numeric_array("tensor", _observable(model, source)).shape != tensor_of(model).shape:
            raise InputError(f"{source} must have the shape of the model's tensor.")


class Classical(Stationary):
    value = "free_energy"

    def _free_energy(self, model: Model, log_z: float) -> float:
        """Per lattice site; in units of the temperature, for a model that has none."""
        sites = 1 if model.definition else self.entries[model.name].sites
        return -(model.parameters.get("T") or 1.0) * log_z / sites

    def _derived(self, point: Point, record: Record) -> dict[str, float | None]:
        model, exact = point.model, None
        entry = None if model.definition else self.entries[model.name]
        if entry and (log_z := entry.log_z(**model.values)):
            exact = self._free_energy(model, log_z * entry.sites)
        found = self._free_energy(model, float(record.arrays["log_z"]))
        return {"free_energy": found, "exact": exact}

    @abstractmethod
    def _by_site(self, result: Any, tensor: Array) -> list[complex]:
        """An ordered state differs from site to site."""

    def measured(self, point: Point, result: Any, source: str) -> complex:
        by_site = self._by_site(result, _observable(point.model, source))
        # The sign of a magnetisation is chance.
        return np.mean(np.abs(by_site) if source == "magnetisation" else by_site).item()
