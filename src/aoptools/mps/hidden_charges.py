"""The charges that a state keeps although its tensors have no blocks.

A rotation of all sites that leaves the state as it is acts on each bond as a unitary X. The phases
of X are the charges of the bond's states.
"""

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from aoptools.linalg.arrays import Array, dagger, gaussian, norm, transformed
from aoptools.linalg.blocks import Blocks
from aoptools.models.charges import NO_SYMMETRY, Charge, basis, conserved
from aoptools.models.line import Line
from aoptools.mps.canonical import canonical
from aoptools.mps.regroup import labelled_tensors
from aoptools.mps.site_form import SiteForm, carried
from aoptools.mps.transfer import fixed_point, overlap
from aoptools.mps.uniform import CanonicalMPS, following
from aoptools.operators.supercell import Supercell

_U1_ORDER = 64  # a U(1) charge is probed by this fraction of a turn: no bond spans half as many
_AMPLITUDE = 1e-6  # a part of the state that is smaller breaks no charge


class _Rotation(NamedTuple):
    """About a charge that the state keeps."""

    order: int
    unitaries: list[Array]  # X of each bond
    total: int  # of the charge, in a cell


def _along(form: SiteForm, axis: str) -> list[Array]:
    """Its tensors in the basis of an axis."""
    bases = [basis(site, axis) for site in form.line.sites]
    return [dagger(bases[i % len(bases)]) @ form.in_model_basis(i) for i in range(form.N)]


def _rotation(form: SiteForm, axis: str, charge: Charge) -> _Rotation | None:
    """None if the state breaks the charge."""
    order, tensors = charge.modulus or _U1_ORDER, _along(form, axis)
    counts, total = charge.counts * (form.N // len(charge.counts)), 0.0
    for A, values, own in zip(tensors, following(form.schmidt_values), counts, strict=True):
        density = np.einsum("msn,mtn->st", A * values**2, A.conj())
        if norm(density[(own[:, None] - own) % order != 0]) > _AMPLITUDE:
            return None
        total += own @ density.diagonal().real
    kets = [
        np.exp(2j * np.pi * x / order)[:, None] * A for x, A in zip(counts, tensors, strict=True)
    ]

    def on_each_bond(X: Array) -> list[Array]:
        found = [X]
        for ket, bra in zip(kets, tensors, strict=True):
            found.append(carried(found[-1], ket, bra))
        return found

    X = np.eye(len(tensors[0]), dtype=complex)
    if X.size > 1:
        X = fixed_point(lambda X: on_each_bond(X)[-1], X).vector
    *unitaries, behind = on_each_bond(X / norm(X))
    value = np.vdot(unitaries[0], behind)
    if abs(value) < 1 - _AMPLITUDE**2:
        return None
    remainder = round(np.angle(value) * order / (2 * math.pi)) % order
    return _Rotation(order, unitaries, remainder if charge.modulus else round(total))


def _labelled(form: SiteForm, cell: Supercell, rotations: Sequence[_Rotation]) -> list[Blocks]:
    """In the eigenbasis of all X, less the entries that the charges forbid."""
    group, orders = cell.symmetry.group, np.array([x.order for x in rotations])
    generic = gaussian(np.random.default_rng(0), orders.shape, complex)
    bases, phases = [], []  # the latter by [state, charge]
    for unitaries in zip(*(x.unitaries for x in rotations), strict=True):
        mixture = np.tensordot(generic, unitaries, 1)
        bases.append(U := np.linalg.eigh(mixture + dagger(mixture))[1])
        phases.append(np.array([np.sum(U.conj() * (X @ U), axis=0) for X in unitaries]).T)
    heaviest = np.argmax(form.schmidt_values[0] ** 2 @ abs(bases[0]) ** 2)
    labels, shared = [], 0 * orders
    for own, site, physical in zip(phases, cell.site_legs, cell.physical, strict=True):
        counts = np.rint(np.angle(own * phases[0][heaviest].conj()) * orders / (2 * np.pi)) - shared
        labels.append(group.label((counts + orders // 2) % orders - orders // 2))
        shared = shared + group.counts(site.charges[0]) - group.counts(physical.charges[0])
    rows = zip(bases, _along(form, cell.symmetry.axis), following(bases), strict=True)
    return labelled_tensors([transformed(dagger(U), A, V) for U, A, V in rows], labels, cell, cell)


def _is_same_state(labelled: Sequence[Blocks], dense: Sequence[Array]) -> bool:
    kets, bras = ([Blocks.plain(A) for A in x] for x in ([A.dense() for A in labelled], dense))
    return abs(overlap(kets, bras)[0]) > 1 - _AMPLITUDE**2


def with_found_charges(form: SiteForm, line: Line) -> tuple[Supercell, CanonicalMPS]:
    """With one tensor a site, and all charges that both it and the H of this line keep."""
    rotation, sizes = functools.cache(functools.partial(_rotation, form)), (1,) * form.N
    symmetry = conserved(line, NO_SYMMETRY, True, lambda *charge: rotation(*charge) is not None)
    if rotations := [x for charge in symmetry.charges if (x := rotation(symmetry.axis, charge))]:
        cell = Supercell(line, sizes, symmetry=symmetry, totals=tuple(x.total for x in rotations))
        tensors = _labelled(form, cell, rotations)
        if all(len(x) == 1 for x in form.schmidt_values):
            ones = [dict.fromkeys(A.legs[0].sizes, np.ones(1)) for A in tensors]
            return cell, CanonicalMPS(tensors, ones)
        if _is_same_state(tensors, _along(form, symmetry.axis)):
            return cell, canonical(tensors)
    tensors = [Blocks.plain(form.in_model_basis(i)) for i in range(form.N)]
    return Supercell(line, sizes), CanonicalMPS(tensors, [{0: x} for x in form.schmidt_values])
