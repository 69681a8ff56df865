"""The same state, cut into other tensors."""

from dataclasses import replace

import numpy as np

from aoptools.linalg.arrays import Array, dagger
from aoptools.linalg.blocks import Blocks, Values
from aoptools.linalg.factor import truncated_svd
from aoptools.linalg.legs import Leg, Space, pipe, space
from aoptools.ring.cells.supercell import Supercell
from aoptools.ring.search.starts import fused_tensor
from aoptools.ring.solvers.growth import leading_lefts
from aoptools.ring.solvers.uniform import UniformState

_NO_WEIGHT = 1e-12


def _first_site(middle: Array, bond: Space, site: Leg) -> tuple[Blocks, Values]:
    """The Schmidt basis behind the first site of a dense tensor, and its values."""
    rows = pipe(bond, site, True)
    matrix = middle.reshape(rows.dimension, -1)
    parts = {q: truncated_svd(matrix[x], _NO_WEIGHT) for q, x in rows.indices.items()}
    values = {q: s for q, (_, s, _) in parts.items() if s.size}
    behind = space(bond.group, {q: len(s) for q, s in values.items()})
    return Blocks(rows, behind, {q: parts[q][0] for q in values}), values


def by_sites(supercell: Supercell, state: UniformState) -> tuple[Supercell, UniformState]:
    """With one tensor a site. Nothing is truncated, so the new bonds may exceed chi."""
    target = replace(supercell, sizes=(1,) * supercell.N, whole=False)
    lefts, spectra = list[Blocks](), list[Values]()
    for i, (A, sites) in enumerate(zip(state.lefts, supercell.sites, strict=True)):
        rest, bond = A.dense(), A.legs[0]
        weights = np.concatenate([*state.spectra[(i + 1) % len(state.lefts)].values()])
        spectra.append(state.spectra[i])
        for site in sites[:-1]:
            left, values = _first_site(rest * weights, bond, target.physical[site])
            matrix, bond = left.dense().reshape(left.rows.dimension, -1), left.columns
            rest = dagger(matrix) @ rest.reshape(len(matrix), -1)
            rest = rest.reshape(bond.dimension, -1, len(weights))
            lefts.append(left)
            spectra.append(values)
        lefts.append(Blocks.of_dense(rest, bond, target.physical[sites[-1]], A.columns))
    return target, UniformState(lefts, spectra)


def recut(source: Supercell, state: UniformState, target: Supercell, chi: int) -> UniformState:
    """In the tensors of a cell that differs only in those. New bonds keep at most chi states."""
    if source.sizes == target.sizes:
        return state
    sites = by_sites(source, state)[1]
    lefts = []
    for part, physical in zip(target.sites, target.physical, strict=True):
        own = sites.lefts[part.start : part.stop]
        fused = fused_tensor([A.dense() for A in own])
        lefts.append(Blocks.of_dense(fused, own[0].legs[0], physical, own[-1].columns))
    whole = UniformState(lefts, [sites.spectra[part.start] for part in target.sites])
    return UniformState.of(leading_lefts(whole, chi)[1])
