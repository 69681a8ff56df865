"""Exact diagonalisation of a finite chain, open or periodic."""

import math
from typing import Any, NamedTuple

import numpy as np

from aoptools.errors import InputError
from aoptools.formulas.products import Product
from aoptools.linalg.arrays import Array, gaussian, norm, on_site
from aoptools.memory import check_room
from aoptools.models.line import Line

MAX_STATES = 2**20
_VECTORS = 30  # ARPACK's basis of 20, its scratch, and ours


class FiniteGroundState(NamedTuple):
    energy: float  # per site
    bond_energies: Array  # entry 0 closes the ring; an open chain has NaN there
    residual: float


def check_finite_chain(line: Line, N: int, periodic: bool) -> None:
    terms = line.terms
    if terms.tails:
        raise InputError(
            "Exact diagonalisation takes no infinite sums. End the range within N sites."
        )
    least = max(3, terms.span)
    most = int(math.log2(MAX_STATES) / np.mean(np.log2(terms.dimensions)))
    if not least <= N <= most or N % terms.period:
        raise InputError(
            f"Exact diagonalisation of this model takes N from {least} to {most}, "
            f"in multiples of {terms.period}, not {N}."
        )
    if periodic and any(site.fermionic for site in line.sites):
        raise InputError("Exact diagonalisation of fermions takes open chains only.")


def diagonalise(line: Line, N: int, periodic: bool, seed: int = 0) -> FiniteGroundState:
    from scipy.sparse.linalg import LinearOperator, eigsh

    def apply(product: Product, vector: Array) -> Array:
        if product.last >= N and not periodic:
            return np.zeros_like(vector)
        for site, matrix in product.matrices.items():
            vector = on_site(matrix, vector[None], math.prod(dimensions[: site % N]))[0]
        return product.coefficient * vector

    products, dimensions = line.placed_products(N), line.dimensions(N)
    numbers: list[Any] = [x for p in products for x in (p.coefficient, *p.matrices.values())]
    dtype = np.dtype(complex if any(map(np.iscomplexobj, numbers)) else float)
    states = math.prod(dimensions)
    check_room(f"Diagonalising {N} sites", _VECTORS * states * dtype.itemsize, "Lower N")
    start = gaussian(np.random.default_rng(seed), (states,))

    def hamiltonian(vector: Array) -> Array:
        return sum((apply(product, vector) for product in products), np.zeros_like(vector))

    operator = LinearOperator((len(start),) * 2, hamiltonian, dtype=dtype)
    values, vectors = eigsh(operator, k=1, which="SA", v0=start.astype(dtype))
    ground = vectors[:, 0]
    bonds = line.bond_energies(N, lambda product: np.vdot(ground, apply(product, ground)))
    if not periodic:
        bonds[0] = math.nan
    residual = norm(hamiltonian(ground) - values[0] * ground) / line.terms.scale
    return FiniteGroundState(values[0] / N, bonds, residual)
