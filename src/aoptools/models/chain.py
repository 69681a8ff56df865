"""An infinite chain with a translation-invariant Hamiltonian."""

import json
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from aoptools.errors import InputError, brief, whole_number
from aoptools.linalg.arrays import Array, dagger, norm
from aoptools.models import catalogue
from aoptools.models.formula import (
    checked_parameters,
    parameters_as_pairs,
    parameters_of_pairs,
    read_formula,
)
from aoptools.models.line import Line, longest_span
from aoptools.models.products import Product, products_of_bond, products_of_polynomial
from aoptools.models.sites import MAX_DIMENSION, MAX_PERIOD, names_of, site_named, sites_named, spin

MAX_SPAN = 32


class Chain(Line):
    """The Hamiltonian that is `hamiltonian` summed over all shifts by `period` sites.

    >>> Chain("Sx[0]*Sx[1] - h*Sz[0]", site="spin-1/2", parameters={"h": 0.5})

    A list of sites repeats along the chain, and its length is the period.
    """

    def __init__(
        self,
        hamiltonian: str,
        site: str | Sequence[str] = "spin-1/2",
        parameters: Mapping[str, complex] | None = None,
        period: int = 1,
    ) -> None:
        self._kinds = sites_named(site)
        self._parameters = checked_parameters(parameters)
        self._source: str | Array = hamiltonian
        products = products_of_polynomial(self._finite_terms(hamiltonian), self._kinds)
        period = self._checked_period(period)
        if (span := longest_span(products)) > MAX_SPAN:
            raise InputError(
                f"A term spans {span} sites. Keep terms within {MAX_SPAN} sites, "
                "or let their sum run over range(1, inf)."
            )
        self._set_hamiltonian(products, self._kinds * (period // len(self._kinds)))

    @classmethod
    def named(cls, name: str, /, **parameters: float) -> "Chain":
        """A built-in model, with its default for each parameter that is not given."""
        entry = catalogue.entry_named(name, catalogue.CHAINS)
        values = catalogue.with_defaults(name, entry.defaults, parameters)
        return cls(entry.hamiltonian, entry.site, values, entry.period)

    @classmethod
    def from_bond(cls, matrix: ArrayLike, site: str | None = None) -> "Chain":
        """The sum of a Hermitian d^2 x d^2 matrix over all pairs of neighbours.

        `site` names the operators for `expect`; by default, those of the spin with d states.
        """
        bond = _checked_bond(matrix)
        d = math.isqrt(len(bond))
        chain = cls.__new__(cls)
        chain._kinds = (spin(d) if site is None else site_named(site),)
        if chain._kinds[0].dimension != d:
            raise InputError(f"The matrix joins sites of {d} states, which {site} is not.")
        chain._parameters = {}
        chain._source = bond
        mean = np.trace(bond).real / len(bond)  # apart, so that a large shift costs no digits
        products = products_of_bond(bond - mean * np.eye(len(bond)), d)
        chain._set_hamiltonian([*products, Product(mean, {})], chain._kinds)
        return chain

    def _read(self, formula: str) -> list[Product]:
        polynomial = read_formula(formula, self._kinds, self._parameters)
        return products_of_polynomial(polynomial, self._kinds)

    def _checked_period(self, period: int) -> int:
        period = len(self._kinds) if whole_number("period", period) == 1 else period
        if period > MAX_PERIOD:
            raise InputError(f"period = {period} is too long. The limit is {MAX_PERIOD}.")
        if period % len(self._kinds):
            raise InputError(
                f"period = {period} must be a multiple of the {len(self._kinds)} sites listed."
            )
        return period

    def _to_json(self) -> str:
        record: dict[str, Any] = {"site": names_of(self._kinds)}
        if isinstance(self._source, str):
            pairs = parameters_as_pairs(self._parameters)
            record |= {"hamiltonian": self._source, "parameters": pairs}
            record["period"] = self._terms.period
        else:
            record["bond"] = [self._source.real.tolist(), self._source.imag.tolist()]
        return json.dumps(record)

    @classmethod
    def _from_json(cls, text: str) -> "Chain":
        record = json.loads(text)
        if "bond" in record:
            real, imaginary = np.array(record["bond"])
            return cls.from_bond(real + 1j * imaginary, record["site"])
        parameters = parameters_of_pairs(record["parameters"])
        return cls(record["hamiltonian"], record["site"], parameters, record["period"])

    def __repr__(self) -> str:
        if not isinstance(self._source, str):
            return f"Chain.from_bond(<{len(self._source)} x {len(self._source)} matrix>)"
        return (
            f"Chain({self._source!r}, site={names_of(self._kinds)!r}, "
            f"parameters={self._parameters}, period={self._terms.period})"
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
