"""A projected entangled pair state on the square lattice, and its observables."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, Self, overload

import numpy as np
from numpy.typing import ArrayLike

from aoptools.errors import InputError, brief, real_number, whole_number
from aoptools.files import Record
from aoptools.formulas.polynomials import coordinates
from aoptools.formulas.products import Product
from aoptools.linalg.arrays import Array, dagger
from aoptools.models.chain import numeric_array
from aoptools.models.frames import Frame, Pair, rotation_at
from aoptools.models.measured import checked_indices
from aoptools.models.public import Square, lattice_of, model_of_lattice
from aoptools.models.square import Lattice, on_site_of
from aoptools.operators.cluster import checked_size
from aoptools.peps.environment import CornerEnvironment
from aoptools.peps.layers import bond_of, each_normalised, on_plaquette
from aoptools.peps.limits import check_peps_memory, check_peps_size, lattice_bytes, update_bytes
from aoptools.peps.result import CHECK_FACTOR, LEGS, Checked
from aoptools.peps.update import FULL_UPDATE, evolved
from aoptools.states.result import Run, warned
from aoptools.states.storage import stored_unitaries

KIND = "peps"
_GIVEN = "given"
_LONGEST_STEP, _MENDING_TIME = 1.0, 1.0  # times the energy scale
_LARGEST_DRIFT = 3e-3  # of the energy in real time, over the energy scale


def _checked_tensors(values: ArrayLike, d: int) -> Array:
    given = numeric_array("tensor", values)
    tensors = given[None, None] if given.ndim == 5 else given
    shape = tensors.shape
    is_shaped = len(shape) == 7 and {*shape[:2]} <= {1, 2} and shape[2:] == (d, *shape[3:5] * 2)
    if not (is_shaped and tensors.any(axis=(2, 3, 4, 5, 6)).all()):
        raise InputError(
            f"The tensor has shape {given.shape}. It must be a tensor[{d}, up, left, down, right] "
            "that is not zero, with opposite legs of equal size, or an array of up to 2 x 2 such."
        )
    tensors = each_normalised(tensors / abs(tensors).max((2, 3, 4, 5, 6), keepdims=True))
    return tensors if shape[:2] == (1, 1) else on_plaquette(tensors)


class PEPS(Checked):
    """One tensor[physical, up, left, down, right] on every site; `chi` is its environment's.

    An array of such tensors, indexed by [x, y], repeats after up to two sites both ways.
    With `staggered`, the tensor is taken in the frame that the lattice's sublattice rotation
    makes ferromagnetic, so that a uniform tensor can hold Néel order.
    """

    def __init__(
        self, tensor: ArrayLike, lattice: Square, chi: int, staggered: bool = False
    ) -> None:
        if not isinstance(lattice, Square):
            raise InputError(f"lattice must be a Square, not {brief(lattice)}.")
        self.model, plane = lattice, lattice_of(lattice)
        tensors = _checked_tensors(tensor, plane.site.dimension)
        check_peps_size(tensors.shape[2], bond_of(tensors), whole_number("chi", chi))
        frame = plane.plain.ferromagnetic if staggered else plane.plain
        if frame is None:
            raise InputError(
                "staggered needs a real model with mirror symmetry, which a rotation of every "
                "second site makes ferromagnetic. Give a tensor for each of 2 x 2 sites instead."
            )
        self._fill(tensors, plane, int(chi), (1, 1), frame.rotations, Run(_GIVEN, (), 0.0))

    def _fill(
        self,
        tensors: Array,
        lattice: Lattice,
        chi: int,
        size: Sequence[int],
        rotations: Array,
        run: Run,
    ) -> Self:
        self._tensors = tensors
        self._A, self._lattice, self._chi, self._run = self._tensors[0, 0], lattice, chi, run
        self._size, self._rotations = (int(size[0]), int(size[1])), rotations
        self._unit, self._is_unchecked = lattice.scale, run.method == _GIVEN
        return self

    @cached_property
    def model(self) -> Square:
        return model_of_lattice(self._lattice)

    @property
    def cluster(self) -> tuple[int, int]:
        """The supercell, (Lx, Ly)."""
        return self._size

    @property
    def tensors(self) -> Array:
        """[x, y, S, up, left, down, right]: `A` alone if the state is uniform, or else 2 x 2."""
        return self._tensors.copy()

    @property
    def staggered(self) -> bool:
        """Whether the tensors are in the rotated frame."""
        return not self._frame.is_plain

    def _solves(self, lattice: Lattice, size: Pair) -> bool:
        """Whether it comes from a search for the ground state of this very model."""
        is_same = (self._lattice.to_json(), self._size) == (lattice.to_json(), size)
        return is_same and self._run.method not in (_GIVEN, FULL_UPDATE)

    @property
    def _frame(self) -> Frame:
        frame = self._lattice.plain.rotated(self._rotations)
        assert frame is not None
        return frame

    @cached_property
    def _environments(self) -> list[CornerEnvironment]:
        """At chi, and at the larger chi."""
        check_peps_memory(lattice_bytes(self.D, self._chi), self.D, self._chi)
        fresh = CornerEnvironment.fresh(self._tensors, self._frame, self._size, self._chi)
        return [fresh, fresh.checked()]

    def _double_chi(self) -> None:
        larger, self._chi = self._environments[1], CHECK_FACTOR * self._chi
        self._environments = [larger.settled(), larger.checked()]

    @property
    def _faults(self) -> list[str]:
        return [x.problem for x in self._environments]

    @property
    def _values(self) -> list[float]:
        return [self._lattice.constant - self._unit * x.value for x in self._environments]

    def _check_once(self) -> None:
        """No solver has vouched for a user's own tensor, so its first value does."""
        if self._is_unchecked:
            self._is_unchecked = False
            warned(self, stacklevel=4)

    @property
    def energy(self) -> float:
        """<H> per site, in an environment that the optimisation has never seen."""
        self._check_once()
        return self._values[0]

    @property
    def correlation_length(self) -> float:
        """In sites, along a row."""
        self._check_once()
        return self._size[0] * self._environments[0].correlation_length

    @overload
    def expect(self, formula: str) -> float | complex: ...

    @overload
    def expect(self, formula: str, **indices: ArrayLike) -> Array: ...

    def expect(self, formula: str, **indices: ArrayLike) -> Any:
        """The mean of a formula, with operators on any sites [x, y].

        Keywords give whole numbers, or arrays of them, to its indices, as for a chain.
        """
        arrays, lattice = checked_indices(formula, indices), self._lattice
        shape = next((x.shape for x in arrays.values()), ())
        formulas = [
            lattice.read(formula, {name: int(x[entry]) for name, x in arrays.items()})
            for entry in np.ndindex(shape)
        ]
        self._check_once()
        values = np.array([sum(map(self._expect, products)) for products in formulas], complex)
        sizes = [sum(abs(product.coefficient) for product in products) for products in formulas]
        values = values if (abs(values.imag) > 1e-7 * np.array(sizes)).any() else values.real
        return values.reshape(shape) if indices else values.item()

    def _expect(self, product: Product) -> complex:
        by_cell: dict[Pair, Array] = {}
        for site, matrix in product.matrices.items():
            rotation = rotation_at(self._rotations, *(place := coordinates(site)))
            (column, x), (row, y) = map(divmod, place, self._size)
            operator = on_site_of(dagger(rotation) @ matrix @ rotation, x, y, self._size)
            cell = column, row
            by_cell[cell] = operator @ by_cell[cell] if cell in by_cell else operator
        return product.coefficient * self._environments[0].expect(by_cell)

    def evolve(
        self, time: float, steps: int, D: int | None = None, imaginary: bool = False
    ) -> "PEPS":
        """Apply exp(-i H time), or exp(-H time), in Trotter steps with the full update to `D`."""
        D, steps = (
            whole_number("D", self.D if D is None else D, self.D),
            whole_number("steps", steps),
        )
        step = real_number("time", time) / steps
        if abs(step) * self._unit > _LONGEST_STEP:
            least = math.ceil(abs(time) * self._unit / _LONGEST_STEP)
            raise InputError(f"The time step {step:g} is too long. Take at least {least} steps.")
        check_peps_size(len(self._A), D, self._chi)
        frame = self._frame
        if self._size != (1, 1):
            raise InputError("Evolution takes a state with a 1 x 1 supercell. Use cluster=(1, 1).")
        if frame.has_diagonals or not frame.has_mirrors or len(self._tensors) > 1:
            raise InputError(
                "Evolution takes a state of one tensor, and couplings of nearest neighbours with "
                "mirror symmetry. For the ground state of any other model, use ground_state."
            )
        check_peps_memory(update_bytes(len(self._A), D, self._chi), D, self._chi)
        A, run = evolved(self._A, frame, step if imaginary else 1j * step, steps, D, self._chi)
        state = peps_of(A[None, None], self._lattice, self._chi, self._size, self._rotations, run)
        is_mended = imaginary and time * self._unit >= _MENDING_TIME
        problem = ("" if is_mended else self._run.problem) or run.problem
        if not (problem or imaginary):
            drift = state._values[0] - self._values[0]
            if not abs(drift) <= _LARGEST_DRIFT * self._unit:
                problem = f"The energy drifted by {drift:.1e}. Take more steps, or raise D."
        state._run = replace(run, problem=problem)
        return warned(state)

    def _checkpoint(self) -> Record:
        record = self._common_record(KIND)
        record.attributes |= {
            "model": self._lattice.to_json(),
            "Lx": self._size[0],
            "Ly": self._size[1],
        }
        record.add("rotations", self._rotations, "direction", "site_out", "site_in")
        if len(self._tensors) > 1:
            record.add("tensors", self._tensors, "x", "y", *LEGS)
        return record

    def _record(self) -> Record:
        record = self._measured_record()
        record.add("energy", self._values[0])
        return record

    @classmethod
    def _stored(cls, record: Record) -> "PEPS":
        lattice = Lattice.from_json(record.attributes["model"])
        Lx, Ly = checked_size((record.attributes["Lx"], record.attributes["Ly"]))
        tensors = record.arrays.get("tensors", record.arrays["A"][None, None])
        d, chi = lattice.site.dimension, whole_number("chi", record.attributes["chi"])
        check_peps_size(d, bond_of(tensors), chi, Lx * Ly)
        _checked_tensors(tensors, d ** (Lx * Ly))
        rotations = stored_unitaries(record, "rotations", (2, d, d))
        if lattice.plain.rotated(rotations) is None:
            raise InputError("it is damaged, as its rotations do not fit its model")
        return peps_of(tensors, lattice, chi, (Lx, Ly), rotations, Run.stored(record))

    def __repr__(self) -> str:
        energy = self._values[0]
        return f"<PEPS energy={energy:.10g} D={self.D} chi={self.chi} converged={self.converged}>"


def peps_of(
    tensors: Array, lattice: Lattice, chi: int, size: Sequence[int], rotations: Array, run: Run
) -> PEPS:
    """As a solver has left it."""
    return PEPS.__new__(PEPS)._fill(tensors, lattice, chi, size, rotations, run)
