"""The symmetries of a Hamiltonian, as operations: rotations of all sites, and translations."""

import functools
import itertools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from aoptools.errors import InputError, brief
from aoptools.formulas.formula import read_formula
from aoptools.formulas.polynomials import as_one_factor
from aoptools.formulas.products import product_of
from aoptools.linalg.arrays import Array, dagger, norm
from aoptools.models.charges import Charge, basis, continuous_symmetries, discrete_symmetries
from aoptools.models.line import Line

# A U(1) symmetry is probed by this fraction of a turn. That moves whatever changes the charge by
# fewer steps.
_U1_ORDER = 5


class Operation(NamedTuple):
    name: str
    order: int  # its power that is the identity; 0 for the shift along the line
    counters: Sequence[Array] = ()  # of a charge, for each site of a period, in the model's basis
    shift: tuple[int, int] = (0, 0)  # in (x, y)
    is_continuous: bool = False
    is_fermion_parity: bool = False

    def unitaries(self, power: float = 1) -> list[Array]:
        """Of a rotation."""
        return rotations_by(self.counters, 2 * math.pi * power / self.order)


def counters_of(line: Line, axis: str, charge: Charge) -> list[Array]:
    """The counts of a charge, as an operator on each site of the charge's period."""
    bases = [basis(site, axis) for site in line.sites]
    return [u * x @ dagger(u) for u, x in zip(itertools.cycle(bases), charge.counts, strict=False)]


def rotations_by(counters: Sequence[Array], angle: float) -> list[Array]:
    """By this angle for each count."""
    pairs = map(np.linalg.eigh, counters)
    return [np.real_if_close(u * np.exp(1j * angle * np.rint(x)) @ dagger(u)) for x, u in pairs]


def rotation_about(line: Line, axis: str, charge: Charge) -> Operation:
    rotation = Operation(charge.name, charge.modulus or _U1_ORDER, counters_of(line, axis, charge))
    pairs = zip(rotation.unitaries(), line.parities, strict=False)
    is_parity = bool(line.parities) and all(
        math.isclose(abs(np.vdot(*x)), len(x[0])) for x in pairs
    )
    return rotation._replace(is_continuous=not charge.modulus, is_fermion_parity=is_parity)


def fermion_parity(line: Line) -> Operation:
    counters = [(np.eye(len(x)) - x) / 2 for x in line.parities]
    return Operation("fermion parity", 2, counters, is_fermion_parity=True)


def _translations(line: Line) -> Iterator[Operation]:
    yield Operation(
        "translation", 0, shift=(line.primitive().terms.period // line.sites_per_step, 0)
    )
    if line.has_equal_rows and line.width > 1:
        yield Operation("translation along y", line.width, shift=(0, 1))


@functools.lru_cache(8)
def operations_of(line: Line) -> list[Operation]:
    """The continuous ones come first."""
    charges = (*continuous_symmetries(line), *discrete_symmetries(line))
    return [*(rotation_about(line, *x) for x in charges), *_translations(line)]


def is_symmetry(line: Line, unitaries: Sequence[Array]) -> bool:
    """Whether this rotation of each period keeps H."""
    products = [x.in_basis(unitaries) for x in line.products]
    return line.is_equal_to(products, [x.in_basis(unitaries) for x in line.tails])


def unitaries_of(line: Line, formula: str) -> list[Array]:
    """For each site of a period, from a product that repeats with it, and around a ring."""
    polynomial = read_formula(formula, line.kinds, line.names, line.indices)
    terms = [factors for factors, coefficient in polynomial.items() if coefficient]
    fermionic = {name for site in line.kinds for name in site.fermionic}
    if len(terms) > 1 and (single := as_one_factor(polynomial, fermionic)):
        terms = [(single,)]
    if len(terms) != 1:
        raise InputError(
            f"{brief(formula)} is no product of operators on single sites. "
            "Write a symmetry as in exp(1j*pi*Sx[0]), or as X[0]*X[1]."
        )
    period, (factors,) = line.terms.period, terms
    matrices = [np.eye(site.dimension) for site in line.sites]
    for shift in line.shifts(factors):
        product = product_of(1, line.along_line(factors, shift), line.kinds, formula)
        if product.last - product.first >= period:
            raise InputError(
                f"{brief(formula)} spans more than the model's period of {period}, with which it "
                "repeats. Give the model a longer `period`."
            )
        for site, matrix in product.matrices.items():
            matrices[site % period] = matrices[site % period] @ matrix
    unitaries = [x * math.sqrt(len(x)) / (norm(x) or 1) for x in matrices]
    if not all(np.allclose(dagger(U) @ U, np.eye(len(U)), atol=1e-6) for U in unitaries):
        raise InputError(
            f"{brief(formula)} is not unitary. Write a rotation as in exp(1j*pi*Sx[0])."
        )
    return unitaries
