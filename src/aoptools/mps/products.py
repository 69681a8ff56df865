"""States to start from: products of one vector a site or a cell, and random ones."""

import functools
import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np

from aoptools.linalg.arrays import Array, norm, normalised
from aoptools.linalg.blocks import Blocks, largest
from aoptools.linalg.factor import truncated_svd
from aoptools.linalg.legs import Leg, Space, pipe, space
from aoptools.mps.canonical import NO_WEIGHT, canonical
from aoptools.mps.truncation import joined_bonds
from aoptools.mps.uniform import MPS, CanonicalMPS, following
from aoptools.operators.supercell import Supercell

_SLIGHT = 1e-3  # a Schmidt value within a cell that its product does without
_SPREADING = 4  # cells in which charges reach all values that a bond has room for


def of_tensors(tensors: Sequence[Blocks]) -> MPS:
    """With equal Schmidt values. That is exact if the bonds have one state."""
    return MPS.from_left(tensors, [Blocks.identity(A.legs[0]) for A in tensors])


def product_state(supercell: Supercell, vectors: Sequence[Array]) -> MPS:
    """One vector a site, in the solver's frame. They must have the cell's charges."""
    if tuple(map(len, vectors)) != supercell.line.dimensions(supercell.N):
        raise ValueError(
            f"The cell needs vectors of sizes {supercell.line.dimensions(supercell.N)}."
        )
    group, tensors, charge = supercell.symmetry.group, [], 0
    for sites, physical in zip(supercell.sites, supercell.physical, strict=True):
        fused = functools.reduce(np.multiply.outer, vectors[sites.start : sites.stop]).ravel()
        own, *others = set(physical.charges[abs(fused) > NO_WEIGHT * norm(fused)].tolist())
        if others:
            raise ValueError(f"A vector on the sites {list(sites)} has no definite charge.")
        left, charge = space(group, {charge: 1}), group.add(charge, own)
        tensors.append(Blocks.of_dense(fused, left, physical, space(group, {charge: 1})))
    if charge:
        raise ValueError(f"The vectors do not have the cell's charges, {supercell.fillings}.")
    return of_tensors(tensors)


def configuration(supercell: Supercell, states: Sequence[int]) -> MPS:
    """Each site in one of the solver's basis states."""
    pairs = zip(supercell.line.dimensions(supercell.N), states, strict=True)
    return product_state(supercell, [np.eye(d)[s] for d, s in pairs])


def product_of_cells(supercell: Supercell, vector: Array) -> CanonicalMPS:
    """With one state in every cell, which has no charges."""
    rest, tensors = normalised(vector)[None], []
    for leg in supercell.physical:
        u, s, vh = truncated_svd(rest.reshape(len(rest) * leg.dimension, -1), _SLIGHT)
        tensors.append(Blocks.plain(u.reshape(len(rest), leg.dimension, -1)))
        rest = s[:, None] * vh
    return canonical(tensors)


def random_tensors(
    bonds: Sequence[Space], physical: Sequence[Leg], rng: np.random.Generator, dtype: Any
) -> list[Blocks]:
    legs = zip(bonds, physical, following(bonds), strict=True)
    return [Blocks.random(pipe(m, S, True), n, rng, dtype) for m, S, n in legs]


def _bell(supercell: Supercell, reached: Space, C: Blocks, chi: int) -> Space:
    """Of these sectors, weighted like a bell around the mean charges of C."""
    group = reached.group
    weights = (C @ C.H).dense().diagonal().real
    middle = weights @ group.counts(C.rows.labels) / weights.sum()
    offsets = group.counts(list(reached.sizes)) - middle
    bell = np.exp(-(offsets**2) @ np.equal(group.moduli, 0) / 2)
    is_open = abs(offsets) @ supercell.saturated < 0.5
    rows = zip(reached.sizes, bell[:, None] / np.arange(1, chi + 1), strict=True)
    return space(group, largest(dict(itertools.compress(rows, is_open)), chi))


def random_state(supercell: Supercell, near: MPS, chi: int, rng: np.random.Generator) -> MPS:
    """With the charges that sites reach from those of `near`; or that, if they do not join up."""
    physical, count = supercell.physical, len(near)
    bonds, reached = near.bonds, near.bonds[0]
    for i in range(-_SPREADING * count, 0):
        sectors = pipe(reached, physical[i % count], True)
        reached = _bell(supercell, sectors, near.C[(i + 1) % count], chi)
        bonds[(i + 1) % count] = reached
    if not (joined := joined_bonds(bonds, physical)):
        return near
    return canonical(random_tensors(joined, physical, rng, supercell.mpo.dtype))
