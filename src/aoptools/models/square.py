"""An infinite square lattice with on-site and nearest-neighbour terms."""

import functools
import json
import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from aoptools.errors import InputError
from aoptools.linalg.arrays import Array, dagger, norm
from aoptools.models import catalogue, mirror
from aoptools.models.formula import (
    checked_parameters,
    parameters_as_pairs,
    parameters_of_pairs,
    read_formula,
)
from aoptools.models.polynomials import coordinates
from aoptools.models.products import Product, products_of_polynomial
from aoptools.models.sites import site_named
from aoptools.models.terms import canonical_terms

_TOLERANCE = 1e-10


def on_site_of(matrix: Array, x: int, y: int, size: tuple[int, int]) -> Array:
    """A one-site matrix, as one on a whole Lx x Ly supercell."""
    d, before = len(matrix), y * size[0] + x
    factors = (np.eye(d**before), matrix, np.eye(d ** (math.prod(size) - before - 1)))
    return functools.reduce(np.kron, factors)


def _refuse(reason: str) -> InputError:
    return InputError(
        f"The method for square lattices needs a real model with mirror symmetry, but {reason}. "
        "Write it in a basis that has the symmetry, or solve it on a Cylinder."
    )


@dataclass(frozen=True, eq=False)
class Frame:
    """The Hamiltonian with site (x, y) turned by rotations[0]**x rotations[1]**y."""

    field: Array
    couplings: tuple[Array, ...]  # along x and along y
    scale: float

    @property
    def isotropic(self) -> bool:
        return norm(self.couplings[0] - self.couplings[1]) < _TOLERANCE * self.scale

    def channels(self, axis: int) -> list[tuple[float, Array]]:
        return mirror.channels(self.couplings[axis], self.scale)


class Square:
    """The Hamiltonian that is `hamiltonian` summed over all sites [x, y].

    >>> Square("-Z[0,0]*Z[1,0] - Z[0,0]*Z[0,1] - h*X[0,0]", parameters={"h": 3.0})
    """

    def __init__(
        self,
        hamiltonian: str,
        site: str = "spin-1/2",
        parameters: Mapping[str, complex] | None = None,
    ) -> None:
        self._site, self._parameters = site_named(site), checked_parameters(parameters)
        if self._site.fermionic:
            raise InputError("A square lattice takes spins, bosons and clocks, but no fermions.")
        self._source, self._products = hamiltonian, self._read(hamiltonian)
        lines: tuple[list[Product], ...] = ([], [])  # each term, as one of a chain along x or y
        for product in self._products:
            places = np.array([coordinates(site) for site in product.matrices] or [(0, 0)])
            extent = np.ptp(places, axis=0)
            if extent.sum() > 1:
                raise InputError(
                    f"A term joins the sites {', '.join(map(str, places.tolist()))}. A square "
                    "lattice takes on-site and nearest-neighbour terms, no diagonal or longer ones."
                )
            axis = int(extent[1])
            matrices = dict(zip(places[:, axis].tolist(), product.matrices.values(), strict=False))
            lines[axis].append(Product(product.coefficient, matrices))
        self._lines = [canonical_terms(line, (self._site.dimension,)) for line in lines]
        self._field = self._lines[0].field(0) + self._lines[1].field(0)
        self._constant = sum(line.constant for line in self._lines)
        self._scale = math.hypot(*(line.scale for line in self._lines if line.trains)) or 1.0

    @classmethod
    def named(cls, name: str, /, **parameters: float) -> "Square":
        """A built-in model, with its default for each parameter that is not given."""
        entry = catalogue.entry_named(name, catalogue.SQUARES)
        return cls(
            entry.hamiltonian, entry.site, catalogue.with_defaults(name, entry.defaults, parameters)
        )

    def _read(self, formula: str) -> list[Product]:
        polynomial = read_formula(formula, [self._site], self._parameters, dimensions=2)
        return products_of_polynomial(polynomial, [self._site])

    def _frame(self, rotations: Array) -> Frame | None:
        """None if the turned Hamiltonian differs from site to site."""
        small, couplings = _TOLERANCE * self._scale, [line.coupling(0) for line in self._lines]
        for turn in rotations:
            pairs = ((turn, self._field), *((np.kron(turn, turn), x) for x in couplings))
            if any(norm(u @ x - x @ u) > small for u, x in pairs):
                return None
        there, back = rotations[0] @ rotations[1], rotations[1] @ rotations[0]
        if abs(np.vdot(there, back)) < len(there) - 1e-8:
            return None
        seconds = [np.kron(np.eye(len(turn)), turn) for turn in rotations]
        turned = tuple(dagger(u) @ x @ u for u, x in zip(seconds, couplings, strict=True))
        swapped = (mirror.by_site(x, len(self._field)) for x in turned)
        if any(norm(x - x.T) > small for x in swapped):
            raise _refuse("a coupling changes when its two sites are swapped")
        return Frame(self._field, turned, self._scale)

    def _mirror_rotations(self) -> Array:
        """The rotations along x and y that make every coupling ferromagnetic."""
        d = self._site.dimension
        plain = self._frame(np.array([np.eye(d)] * 2))
        assert plain is not None
        if any(map(np.iscomplexobj, (plain.field, *plain.couplings))):
            raise _refuse("this Hamiltonian is complex")
        for groups in ([plain.couplings] * 2, [[x] for x in plain.couplings]):
            found = [mirror.ferromagnetic_rotation([plain.field], x, self._scale) for x in groups]
            if all(x is not None for x in found) and self._frame(np.array(found)):
                return np.array(found)
        raise _refuse(mirror.NO_ROTATION)

    def _to_json(self) -> str:
        pairs = parameters_as_pairs(self._parameters)
        return json.dumps(
            {"hamiltonian": self._source, "site": self._site.name, "parameters": pairs}
        )

    @classmethod
    def _from_json(cls, text: str) -> "Square":
        record = json.loads(text)
        parameters = parameters_of_pairs(record["parameters"])
        return cls(record["hamiltonian"], record["site"], parameters)

    def __repr__(self) -> str:
        return f"Square({self._source!r}, site={self._site.name!r}, parameters={self._parameters})"
