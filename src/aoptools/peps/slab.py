"""The decomposition of a uniform cubic network."""

from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from aoptools.errors import InputError, whole_number
from aoptools.files import Record
from aoptools.linalg.arrays import Array, norm
from aoptools.models.chain import numeric_array
from aoptools.peps.layers import double_layer, under
from aoptools.peps.limits import check_peps_memory, check_peps_size, cubic_bytes
from aoptools.peps.result import CHECK_FACTOR, Checked
from aoptools.peps.row_environment import RowEnvironment
from aoptools.states.result import Run, problem_of

KIND = "cubic network"
_MIRRORS = {"top and bottom": (0, 1), "up and down": (2, 4), "left and right": (3, 5)}


def checked_cubic_tensor(values: ArrayLike) -> Array:
    tensor = numeric_array("tensor", values)
    if tensor.ndim != 6 or not tensor.any() or np.iscomplexobj(tensor):
        raise InputError(
            "A cubic network needs a real tensor[top, bottom, up, left, down, right], not zero."
        )
    scaled = tensor / abs(tensor).max()
    for legs, axes in _MIRRORS.items():
        image = scaled.swapaxes(*axes)
        if image.shape != scaled.shape or norm(image - scaled) > 1e-10 * norm(scaled):
            raise InputError(
                f"A cubic network needs mirror symmetry, but this tensor changes when its {legs} "
                "legs are swapped. Give each leg the square root of its bond's weights."
            )
    return tensor


class Slab(Checked):
    """What `trd` returns for a cubic network: one layer between two boundary PEPS."""

    def __init__(self, tensor: Array, A: Array, chi: int, run: Run) -> None:
        self._tensor, self._A, self._chi, self._run = tensor, A, chi, run

    def _stack(self, tensor: Array) -> Array:
        return double_layer(under(tensor, self._A), self._A)

    @cached_property
    def _environments(self) -> list[RowEnvironment]:
        needed = cubic_bytes(self.D, self._chi, self._tensor.shape[2:4])
        check_peps_memory(needed, self.D, self._chi)
        stacks = (self._stack(self._tensor), double_layer(self._A, self._A))
        fresh = [RowEnvironment(a, self._chi) for a in stacks]
        return fresh + [RowEnvironment(x.a, CHECK_FACTOR * self._chi, x) for x in fresh]

    @property
    def _faults(self) -> list[str]:
        return [problem_of(environment.ring) for environment in self._environments]

    @cached_property
    def _values(self) -> list[float]:
        logarithms = [environment.ring.log_z for environment in self._environments]
        return [logarithms[0] - logarithms[1], logarithms[2] - logarithms[3]]

    @property
    def log_z(self) -> float:
        """ln Z per tensor."""
        return self._values[0]

    @property
    def correlation_length(self) -> float:
        """In sites, along a row."""
        return self._environments[0].ring.correlation_length

    def expect(self, tensor: ArrayLike) -> float | complex:
        """Z with `tensor` in place of one tensor, over Z."""
        other = numeric_array("tensor", tensor)
        if other.shape != self._tensor.shape:
            raise InputError(f"The tensor has shape {other.shape}, not {self._tensor.shape}.")
        return self._environments[0].ring.expect(self._stack(other))

    def _checkpoint(self) -> Record:
        record = self._common_record(KIND)
        legs = (f"leg_{x}" for x in ("top", "bottom", "up", "left", "down", "right"))
        record.add("tensor", self._tensor, *legs)
        return record

    def _record(self) -> Record:
        record = self._measured_record()
        record.add("log_z", self.log_z)
        return record

    @classmethod
    def _stored(cls, record: Record) -> "Slab":
        tensor = checked_cubic_tensor(record.arrays["tensor"])
        D, chi = record.arrays["A"].shape[-1], whole_number("chi", record.attributes["chi"])
        check_peps_size(len(tensor), D, chi, width=max(tensor.shape[2:]))
        A = record.tensor("A", (len(tensor), *record.arrays["A"].shape[1:3] * 2))
        if not A.any():
            raise InputError("it is damaged, as `A` is zero")
        return cls(tensor, A, chi, Run.stored(record))

    def __repr__(self) -> str:
        return (
            f"<Slab log_z={self.log_z:.10g} D={self.D} chi={self.chi} converged={self.converged}>"
        )
