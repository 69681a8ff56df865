"""A chain cut into supercells, and the checks that the cut can be solved."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from aoptools.errors import InputError, real_number, whole_number
from aoptools.linalg.arrays import Array, dagger
from aoptools.models.chain import Chain
from aoptools.models.mirror import mirror_rotation
from aoptools.ring.cells import Cell
from aoptools.ring.iteration import Method
from aoptools.ring.limits import check_size
from aoptools.ring.trotter import trotter_cell

_PAPER_EPSILON = 1e-4
_SMALLEST_STEP = 1e-10  # of epsilon times the energy scale


@dataclass(frozen=True, eq=False)
class Supercell:
    """The solver works in the frame that turns site i by rotation**i."""

    model: Chain
    N: int
    epsilon: float
    rotation: Array

    @classmethod
    def checked(
        cls, model: Chain, method: Method, chi: int, N: int | None, epsilon: float | None
    ) -> "Supercell":
        terms = model._terms
        N = max(2, terms.period) if N is None else whole_number("N", N)
        if N % terms.period:
            raise InputError(f"N = {N} must be a multiple of the model's period, {terms.period}.")
        check_size(terms.dimension, N, chi)
        if epsilon is None:
            epsilon = _PAPER_EPSILON / (1 if 0.1 <= terms.scale <= 10 else terms.scale)
        _check_epsilon(model, N, real_number("epsilon", epsilon))
        rotation = mirror_rotation(terms) if method.needs_mirror else np.eye(terms.dimension)
        return cls(model, N, float(epsilon), rotation)

    def rotation_of(self, site: int) -> Array:
        return np.linalg.matrix_power(self.rotation, site)

    @cached_property
    def cell(self) -> Cell:
        terms = self.model._terms
        second = np.kron(np.eye(terms.dimension), self.rotation)
        bonds = [dagger(second) @ terms.bond(i) @ second for i in range(terms.period)]
        return trotter_cell(bonds, self.N, self.epsilon, terms.scale)


def _check_epsilon(model: Chain, N: int, epsilon: float) -> None:
    terms = model._terms
    if terms.span > 2:
        raise InputError(
            f"A term spans {terms.span} sites, and a finite epsilon takes nearest neighbours only."
        )
    largest = max(np.linalg.norm(terms.bond(i), 2) for i in range(terms.period))
    least, most = _SMALLEST_STEP / terms.scale, 1 / (N * largest or 1)
    if not least <= epsilon < most:
        raise InputError(
            f"epsilon = {epsilon:g} must lie between {least:.1g} and {most:.1g} for this model and "
            "N. Below, I - epsilon H rounds to I; above, it is not positive. "
            f"Try {_PAPER_EPSILON / terms.scale:.0e}."
        )
