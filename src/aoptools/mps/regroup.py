"""The same state in another supercell: other tensors, another frame, or fewer charges."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from aoptools.linalg.arrays import Array, dagger, on_sites
from aoptools.linalg.blocks import Blocks, Values, concatenated
from aoptools.linalg.legs import space
from aoptools.linalg.sectors import first_factor
from aoptools.mps.canonical import NO_WEIGHT, canonical, exact_form
from aoptools.mps.truncation import leading_part
from aoptools.mps.uniform import MPS, CanonicalMPS, following
from aoptools.operators.supercell import Supercell


def fused_tensor(tensors: Sequence[Array]) -> Array:
    """Neighbouring dense tensors as one."""
    row = tensors[0]
    for A in tensors[1:]:
        row = (row.reshape(-1, len(A)) @ A.reshape(len(A), -1)).reshape(len(row), -1, A.shape[2])
    return row


def fused_cells(mps: MPS, times: int) -> MPS:
    """So many cells as one tensor, without charges."""
    A = fused_tensor([A.dense() for A in mps.AL] * times)
    return MPS.from_left([Blocks.plain(A)], [Blocks.plain(mps.C[0].dense())])


def rotated(supercell: Supercell, tensors: Sequence[Array], Us: Sequence[Array]) -> list[Array]:
    """Dense tensors, with a matrix applied to each site."""
    pairs = zip(tensors, supercell.sites, strict=True)
    return [on_sites(Us[sites.start : sites.stop], A) for A, sites in pairs]


def labelled_tensors(
    tensors: Sequence[Array], labels: Sequence[Array], source: Supercell, target: Supercell
) -> list[Blocks]:
    """Dense tensors of a target that repeats the source's tensors, with some of its charges.

    `labels` are the source's charges of the states on each of its bonds, in any order.
    """
    names, group = [x.operator for x in source.symmetry.charges], target.symmetry.group
    kept = [names.index(x.operator) for x in target.symmetry.charges]

    def own(label: Array) -> Array:
        return group.label(source.symmetry.group.counts(label)[..., kept])

    bonds, orders, owed = [], [], 0
    for i, physical in enumerate(target.physical):
        charges = group.add(own(labels[i % len(labels)]), owed)
        orders.append(np.argsort(charges, kind="stable"))
        bonds.append(space(group, Counter(charges.tolist())))
        # The two cells may share their totals among their tensors in different ways.
        before = own(source.physical[i % len(labels)].charges[0])
        owed = group.add(owed, group.subtract(physical.charges[0], before))
    tensors = [A[m][:, :, n] for A, m, n in zip(tensors, orders, following(orders), strict=True)]
    return list(map(Blocks.of_dense, tensors, bonds, target.physical, following(bonds)))


def with_fewer_charges(mps: MPS, source: Supercell, target: Supercell) -> CanonicalMPS:
    """The target has the source's tensors. With the last charge, the frame changes too."""
    if not target.symmetry.charges:
        return exact_form(moved(mps, source, target))
    tensors, labels = [A.dense() for A in mps.AL], [bond.labels for bond in mps.bonds]
    return canonical(labelled_tensors(tensors, labels, source, target))


def moved(mps: MPS, source: Supercell, target: Supercell) -> MPS:
    """The target repeats the source's tensors or fuses them all, and keeps all charges or none."""
    times = target.N // source.N
    tensors, C = [A.dense() for A in mps.AL] * times, mps.C * times
    if source.has_frame or target.has_frame:
        Us = [dagger(target.frame(i)) @ source.frame(i) for i in range(target.N)]
        tensors = rotated(source.repeated(times, whole=False), tensors, Us)
    if len(target.sizes) == 1:
        tensors, C = [fused_tensor(tensors)], C[:1]
    elif times > 1 and any(target.symmetry.group.moduli):  # a Z_n total lies on the first tensor
        labels = [bond.labels for bond in mps.bonds]
        return canonical(labelled_tensors(tensors, labels, source, target))
    if not target.symmetry.charges:
        C = [Blocks.plain(x.dense()) for x in C]
    bonds = [x.rows for x in C]
    AL = list(map(Blocks.of_dense, tensors, bonds, target.physical, following(bonds)))
    return MPS.from_left(AL, C)


def by_sites(supercell: Supercell, mps: CanonicalMPS) -> tuple[Supercell, CanonicalMPS]:
    """With one tensor a site. Nothing is truncated, so the new bonds may exceed chi."""
    target = replace(supercell, sizes=(1,) * supercell.N, whole=False)
    AL, values = list[Blocks](), list[Values]()
    for i, (A, sites) in enumerate(zip(mps.AL, supercell.sites, strict=True)):
        rest, bond = A.dense(), A.legs[0]
        weights = concatenated(following(mps.schmidt_values)[i])
        values.append(mps.schmidt_values[i])
        for site in sites[:-1]:
            first, behind = first_factor(rest * weights, bond, target.physical[site], NO_WEIGHT)
            matrix, bond = first.dense().reshape(first.rows.dimension, -1), first.columns
            rest = dagger(matrix) @ rest.reshape(len(matrix), -1)
            rest = rest.reshape(bond.dimension, -1, len(weights))
            AL.append(first)
            values.append(behind)
        AL.append(Blocks.of_dense(rest, bond, target.physical[sites[-1]], A.columns))
    return target, CanonicalMPS(AL, values)


def recut(mps: CanonicalMPS, source: Supercell, target: Supercell, chi: int) -> CanonicalMPS:
    """In the tensors of a cell that differs only in those. New bonds keep at most chi states."""
    if source.sizes == target.sizes:
        return mps
    sites, AL = by_sites(source, mps)[1], []
    for part, physical in zip(target.sites, target.physical, strict=True):
        own = sites.AL[part.start : part.stop]
        fused = fused_tensor([A.dense() for A in own])
        AL.append(Blocks.of_dense(fused, own[0].legs[0], physical, own[-1].columns))
    whole = CanonicalMPS(AL, [sites.schmidt_values[part.start] for part in target.sites])
    return whole if whole.chi == 1 else canonical(leading_part(whole, chi).AL)
