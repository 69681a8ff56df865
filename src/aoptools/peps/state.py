"""A uniform projected entangled pair state on the square lattice, and its observables."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from aoptools.errors import InputError, brief, real_number, whole_number
from aoptools.files import Record
from aoptools.linalg.arrays import Array, dagger, normalised
from aoptools.models.chain import numeric_array
from aoptools.models.polynomials import coordinates
from aoptools.models.products import Product
from aoptools.models.square import Square, on_site_of
from aoptools.peps.environment import CHECK_FACTOR, TURNED, Environment
from aoptools.peps.layers import double_layer, on_sites
from aoptools.peps.limits import check_peps_size
from aoptools.peps.result import Checked
from aoptools.peps.update import evolved
from aoptools.ring.states.result import Run

KIND = "peps"
_GIVEN = "given"
_PROBES = 4  # random operators; one alone can be blind to the order
_LONGEST_STEP, _MENDING_TIME = 1.0, 1.0  # times the energy scale
_LARGEST_DRIFT = 3e-3  # of the energy in real time, over the energy scale


def check_in_line(product: Product, size: Sequence[int]) -> None:
    cells = np.array([coordinates(site) for site in product.matrices] or [(0, 0)]) // size
    if np.ptp(cells, axis=0).all():
        raise InputError("Each term must lie in one row or one column, as in Z[0,0]*Z[5,0].")


class PEPS(Checked):
    """One tensor[physical, up, left, down, right] on every site; `chi` is its environment's.

    With `staggered`, the tensor is taken in the frame that the lattice's sublattice rotation
    makes ferromagnetic, so that a uniform tensor can hold Néel order.
    """

    def __init__(
        self, tensor: ArrayLike, lattice: Square, chi: int, staggered: bool = False
    ) -> None:
        if not isinstance(lattice, Square):
            raise InputError(f"lattice must be a Square, not {brief(lattice)}.")
        A, d = numeric_array("tensor", tensor), lattice._site.dimension
        if A.ndim != 5 or len(A) != d or A.shape[1:3] != A.shape[3:] or not A.any():
            raise InputError(
                f"The tensor has shape {A.shape}. It must be a tensor[{d}, up, left, down, right] "
                "that is not zero, with opposite legs of equal size."
            )
        check_peps_size(d, max(A.shape[1:]), whole_number("chi", chi))
        rotations = lattice._mirror_rotations() if staggered else np.array([np.eye(d)] * 2)
        self._fill(A, lattice, int(chi), (1, 1), rotations, Run(_GIVEN, (), 0.0))

    def _fill(
        self, A: Array, lattice: Square, chi: int, size: Sequence[int], rotations: Array, run: Run
    ) -> Self:
        self._A, self._lattice, self._chi, self._run = (
            normalised(A / abs(A).max()),
            lattice,
            chi,
            run,
        )
        self._size, self._rotations = (int(size[0]), int(size[1])), rotations
        self._unit, self._is_unchecked = lattice._scale, run.method == _GIVEN
        return self

    @classmethod
    def _of(
        cls, A: Array, lattice: Square, chi: int, size: Sequence[int], rotations: Array, run: Run
    ) -> Self:
        return cls.__new__(cls)._fill(A, lattice, chi, size, rotations, run)

    @property
    def model(self) -> Square:
        return self._lattice

    @property
    def cluster(self) -> tuple[int, int]:
        """The supercell, (Lx, Ly)."""
        return self._size

    @cached_property
    def _rows(self) -> Environment:
        return Environment(double_layer(self._A, self._A), self._chi)

    @cached_property
    def _columns(self) -> tuple[Environment, bool]:
        d = self._lattice._site.dimension
        generic = np.random.default_rng(0).standard_normal((_PROBES, d, d))
        operators = (on_site_of(x / np.linalg.norm(x, 2), 0, 0, self._size) for x in generic)
        return self._rows.turned([double_layer(on_sites(x, self._A), self._A) for x in operators])

    @cached_property
    def _environments(self) -> list[Environment]:
        """Of rows and of columns at chi, and then at the larger chi."""
        fresh = [self._rows, self._columns[0]]
        larger = {x: Environment(x.a, CHECK_FACTOR * self._chi, x) for x in set(fresh)}
        return fresh + [larger[x] for x in fresh]

    @cached_property
    def _values(self) -> list[float]:
        (Lx, Ly), places = self._size, list(np.ndindex(self._size))
        terms = [(product, place) for product in self._lattice._products for place in places]
        return [
            sum(self._expect(x, rows, columns, place).real for x, place in terms) / (Lx * Ly)
            for rows, columns in (self._environments[:2], self._environments[2:])
        ]

    @property
    def _problem(self) -> str:
        disagree = "The environments of a row and of a column disagree. Raise chi."
        return super()._problem or ("" if self._columns[1] else disagree)

    def _check_once(self) -> None:
        """No solver has vouched for a user's own tensor, so its first value does."""
        if self._is_unchecked:
            self._is_unchecked = False
            self._warned(stacklevel=4)

    @property
    def energy(self) -> float:
        """<H> per site, in an environment that the optimisation has never seen."""
        self._check_once()
        return self._values[0]

    @property
    def correlation_length(self) -> float:
        """In sites, along a row."""
        self._check_once()
        return self._size[0] * self._rows.ring.correlation_length

    def expect(self, formula: str) -> float | complex:
        """The mean of a formula whose terms each lie in one row or one column of supercells."""
        products = self._lattice._read(formula)
        for product in products:
            check_in_line(product, self._size)
        self._check_once()
        value = complex(sum(self._expect(x, self._rows, self._columns[0]) for x in products))
        rounding = 1e-7 * sum(abs(product.coefficient) for product in products)
        return value if abs(value.imag) > rounding else value.real

    def _expect(
        self,
        product: Product,
        rows: Environment,
        columns: Environment,
        shift: Sequence[int] = (0, 0),
    ) -> complex:
        by_cell: dict[tuple[int, int], Array] = {}
        for site, matrix in product.matrices.items():
            x, y = (int(z) for z in np.add(coordinates(site), shift))
            turn = np.linalg.multi_dot([*map(np.linalg.matrix_power, self._rotations, (x, y))])
            (column, x), (row, y) = divmod(x, self._size[0]), divmod(y, self._size[1])
            operator = on_site_of(dagger(turn) @ matrix @ turn, x, y, self._size)
            by_cell[column, row] = on_sites(operator, by_cell.get((column, row), self._A))
        layers = {cell: double_layer(ket, self._A) for cell, ket in by_cell.items()}
        if len({row for _, row in layers}) <= 1:
            value = rows.expect({column: a for (column, _), a in layers.items()})
        else:
            value = columns.expect({row: a.transpose(TURNED) for (_, row), a in layers.items()})
        return product.coefficient * value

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
        frame = self._lattice._frame(self._rotations)
        if self._size != (1, 1) or frame is None:
            raise InputError("Evolution takes a state with a 1 x 1 supercell. Use cluster=(1, 1).")
        A, run = evolved(self._A, frame, step if imaginary else 1j * step, steps, D, self._chi)
        state = PEPS._of(A, self._lattice, self._chi, self._size, self._rotations, run)
        is_mended = imaginary and time * self._unit >= _MENDING_TIME
        problem = ("" if is_mended else self._run.problem) or run.problem
        if not (problem or imaginary):
            drift = state._values[0] - self._values[0]
            if not abs(drift) <= _LARGEST_DRIFT * self._unit:
                problem = f"The energy drifted by {drift:.1e}. Take more steps, or raise D."
        state._run = replace(run, problem=problem)
        return state._warned()

    def _checkpoint(self) -> Record:
        record = self._common_record(KIND)
        record.attributes |= {
            "model": self._lattice._to_json(),
            "Lx": self._size[0],
            "Ly": self._size[1],
        }
        record.add("rotations", self._rotations, "direction", "site_out", "site_in")
        return record

    def _record(self) -> Record:
        record = self._measured_record()
        record.add("energy", self._values[0])
        return record

    @classmethod
    def _stored(cls, record: Record) -> "PEPS":
        lattice, size = (
            Square._from_json(record.attributes["model"]),
            [record.attributes[x] for x in ("Lx", "Ly")],
        )
        A, chi = record.arrays["A"], int(record.attributes["chi"])
        return cls._of(A, lattice, chi, size, record.arrays["rotations"], Run.stored(record))

    def __repr__(self) -> str:
        energy = self._values[0]
        return f"<PEPS energy={energy:.10g} D={self.D} chi={self.chi} converged={self.converged}>"
