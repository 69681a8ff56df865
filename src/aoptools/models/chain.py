"""An infinite chain with a translation-invariant Hamiltonian."""

import json
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from aoptools.errors import InputError, brief, whole_number
from aoptools.formulas.drives import Drive
from aoptools.formulas.formula import (
    checked_parameters,
    parameters_as_pairs,
    parameters_of_pairs,
    read_formula,
    read_hamiltonian,
)
from aoptools.formulas.polynomials import add_to
from aoptools.formulas.products import Product, products_of_bond, products_of_polynomial
from aoptools.formulas.sites import (
    MAX_DIMENSION,
    MAX_PERIOD,
    names_of,
    site_named,
    sites_named,
    spin,
)
from aoptools.linalg.arrays import Array, dagger, norm
from aoptools.models.line import Line, longest_span

MAX_SPAN = 32


class ChainLine(Line):
    def __init__(
        self,
        hamiltonian: str,
        site: str | Sequence[str] = "spin-1/2",
        parameters: Mapping[str, complex] | None = None,
        period: int = 1,
    ) -> None:
        self.kinds = sites_named(site)
        self.parameters = checked_parameters(parameters)
        self._source: str | Array = hamiltonian
        self.drive = Drive.of(hamiltonian, self.parameters)
        self.sites = self.kinds * (self._checked_period(period) // len(self.kinds))
        self._read_hamiltonian()

    def _read_hamiltonian(self) -> None:
        assert isinstance(self._source, str)
        finite, series = read_hamiltonian(self._source, self.kinds, self.names)
        products = products_of_polynomial(add_to(finite, self._set_sums(series)), self.kinds)
        if (span := longest_span(products)) > MAX_SPAN:
            raise InputError(
                f"A term spans {span} sites. Keep terms within {MAX_SPAN} sites, "
                "or let their sum run over range(1, inf)."
            )
        self._set_hamiltonian(products, self.sites)

    @classmethod
    def from_bond(cls, matrix: ArrayLike, site: str | None = None) -> "ChainLine":
        bond = _checked_bond(matrix)
        d = math.isqrt(len(bond))
        chain = cls.__new__(cls)
        chain.kinds = (spin(d) if site is None else site_named(site),)
        if chain.kinds[0].dimension != d:
            raise InputError(f"The matrix joins sites of {d} states, which {site} is not.")
        chain.parameters = {}
        chain._source = bond
        mean = np.trace(bond).real / len(bond)  # apart, so that a large shift costs no digits
        products = products_of_bond(bond - mean * np.eye(len(bond)), d)
        chain._set_hamiltonian([*products, Product(mean, {})], chain.kinds)
        return chain

    def read(self, formula: str) -> list[Product]:
        polynomial = read_formula(formula, self.kinds, self.names)
        return products_of_polynomial(polynomial, self.kinds)

    def _checked_period(self, period: int) -> int:
        period = len(self.kinds) if whole_number("period", period) == 1 else period
        if period > MAX_PERIOD:
            raise InputError(f"period = {period} is too long. The limit is {MAX_PERIOD}.")
        if period % len(self.kinds):
            raise InputError(
                f"period = {period} must be a multiple of the {len(self.kinds)} sites listed."
            )
        return period

    def to_json(self) -> str:
        record: dict[str, Any] = {"site": names_of(self.kinds)}
        if isinstance(self._source, str):
            pairs = parameters_as_pairs(self.parameters)
            record |= {"hamiltonian": self._source, "parameters": pairs}
            record["period"] = self.terms.period
        else:
            record["bond"] = [self._source.real.tolist(), self._source.imag.tolist()]
        return json.dumps(record | self._clock)

    @classmethod
    def from_json(cls, text: str) -> "ChainLine":
        record = json.loads(text)
        if "bond" in record:
            real, imaginary = np.array(record["bond"])
            return cls.from_bond(real + 1j * imaginary, record["site"])
        parameters = parameters_of_pairs(record["parameters"])
        chain = cls(record["hamiltonian"], record["site"], parameters, record["period"])
        return chain.at(record.get("time", 0.0))

    def __repr__(self) -> str:
        if not isinstance(self._source, str):
            return f"Chain.from_bond(<{len(self._source)} x {len(self._source)} matrix>)"
        return (
            f"Chain({self._source!r}, site={names_of(self.kinds)!r}, "
            f"parameters={self.parameters}, period={self.terms.period})"
        )


def numeric_array(name: str, values: ArrayLike) -> Array:
    """A finite copy in double precision, real where it can be."""
    try:
        array = np.array(values, dtype=complex)
    except (TypeError, ValueError):
        raise InputError(f"The {name} must be an array of numbers, not {brief(values)}.") from None
    if not np.isfinite(array).all():
        raise InputError(f"The {name} holds NaN or infinity. Every entry must be finite.")
    return array if array.imag.any() else array.real.copy()


def _checked_bond(matrix: ArrayLike) -> Array:
    bond = numeric_array("bond matrix", matrix)
    d = math.isqrt(len(bond)) if bond.ndim else 0
    if bond.shape != (d * d, d * d) or not 2 <= d <= MAX_DIMENSION:
        raise InputError(
            f"The bond matrix has shape {bond.shape}. It must be d^2 x d^2, "
            f"for sites with d = 2 to {MAX_DIMENSION} states."
        )
    if norm(bond - dagger(bond)) > 1e-10 * norm(bond):
        raise InputError(
            "The bond matrix is not Hermitian. Pass (h + h.conj().T) / 2 if it is meant to be."
        )
    return (bond + dagger(bond)) / 2
