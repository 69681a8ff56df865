"""A chain cut into supercells, and the checks that the cut can be solved."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from aoptools.errors import InputError, real_number, whole_number
from aoptools.linalg.arrays import Array, dagger
from aoptools.models.chain import Chain
from aoptools.models.mirror import mirror_rotation
from aoptools.models.products import products_of_bond
from aoptools.models.terms import Terms, canonical_terms
from aoptools.ring.cells import Cell
from aoptools.ring.hamiltonian import HamiltonianCell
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
    free: bool = False  # N is only the least that will do, and the solver chooses

    @classmethod
    def checked(
        cls, model: Chain, method: Method, chi: int, N: int | None, epsilon: float | None
    ) -> "Supercell":
        terms, free = model._terms, N is None and not method.needs_mirror
        if N is None:
            N = terms.period if free else max(2, terms.period)
        if whole_number("N", N) % terms.period:
            raise InputError(f"N = {N} must be a multiple of the model's period, {terms.period}.")
        check_size(terms.dimension, N, chi)
        if epsilon is None:
            usual = _PAPER_EPSILON / (1 if 0.1 <= terms.scale <= 10 else terms.scale)
            epsilon = usual if method.needs_mirror else 0
        if real_number("epsilon", epsilon) or method.needs_mirror:
            _check_epsilon(terms, max(N, 4) if free else N, epsilon)
        rotation = mirror_rotation(terms) if method.needs_mirror else np.eye(terms.dimension)
        return cls(model, int(N), float(epsilon), rotation, free)

    @cached_property
    def is_rotated(self) -> bool:
        return not np.array_equal(self.rotation, np.eye(len(self.rotation)))

    def rotation_of(self, site: int) -> Array:
        return np.linalg.matrix_power(self.rotation, site)

    @cached_property
    def _bonds(self) -> list[Array]:
        terms = self.model._terms
        second = np.kron(np.eye(terms.dimension), self.rotation)
        return [dagger(second) @ terms.bond(i) @ second for i in range(terms.period)]

    @cached_property
    def terms(self) -> Terms:
        """The Hamiltonian in the solver's frame, up to a constant."""
        if not self.is_rotated:
            return self.model._terms
        d, bonds = len(self.rotation), enumerate(self._bonds)
        products = [p.shifted(i) for i, bond in bonds for p in products_of_bond(bond, d)]
        return canonical_terms(products, d, len(self._bonds))

    @cached_property
    def cell(self) -> Cell:
        if self.epsilon:
            return trotter_cell(self._bonds, self.N, self.epsilon, self.model._terms.scale)
        return HamiltonianCell.of(self.terms, self.N)


def _check_epsilon(terms: Terms, N: int, epsilon: float) -> None:
    if terms.span > 2:
        raise InputError(
            f"A term spans {terms.span} sites, and a finite epsilon takes nearest neighbours only. "
            "Use method='canonical' with epsilon = 0."
        )
    largest = max(np.linalg.norm(terms.bond(i), 2) for i in range(terms.period))
    least, most = _SMALLEST_STEP / terms.scale, 1 / (N * largest or 1)
    if not least <= epsilon < most:
        raise InputError(
            f"epsilon = {epsilon:g} must lie between {least:.1g} and {most:.1g} for this model and "
            "N. Below, I - epsilon H rounds to I; above, it is not positive. "
            f"Try {_PAPER_EPSILON / terms.scale:.0e}, or method='canonical' with epsilon = 0."
        )
