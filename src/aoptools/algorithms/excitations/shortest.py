"""The shortest cell that holds a state. Only there do its levels have their true momenta."""

import math
import operator
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from aoptools.linalg.arrays import Array
from aoptools.linalg.blocks import Blocks, concatenated
from aoptools.measure.correlation_length import correlation_length, is_correlated_beyond
from aoptools.measure.densities import is_kept_by, site_densities
from aoptools.mps.canonical import canonical, exact_form
from aoptools.mps.regroup import by_sites, labelled_tensors, moved, recut, with_fewer_charges
from aoptools.mps.superposition import UNDAMPED, one_part
from aoptools.mps.transfer import overlap
from aoptools.mps.uniform import CanonicalMPS
from aoptools.operators.supercell import Supercell

_INNER_CHI = 64  # the least that is kept on the bonds which were inside one large tensor
_ALIKE = 0.75  # the overlap per cell from which a shift may keep a state
_CRITICAL = 10  # times chi^2: more cells than the correlations of any critical state reach

_Placed = tuple[Supercell, CanonicalMPS]


def in_usual_frame(supercell: Supercell, mps: CanonicalMPS) -> _Placed:
    """Without what the paper's methods add: a time step, a rotation, and one large tensor."""
    plain = replace(supercell, epsilon=0.0, rotation=None, whole=False)
    if supercell.is_rotated:
        plain = plain.repeated(1 + supercell.N % 2, whole=False)
        mps = exact_form(moved(mps, supercell, plain))
    if not supercell.whole:
        return plain, mps
    target = plain.with_length(plain.N)
    return target, recut(mps, plain, target, max(mps.chi, _INNER_CHI))


def one_phase(supercell: Supercell, mps: CanonicalMPS) -> _Placed:
    """A state that keeps a Z_n charge which its order breaks is a superposition of ordered ones.

    Its tangent space holds single walls. So this is one of its parts, in a cell that holds that.
    Given tensors may keep the parity of fermions without having it as a charge.
    """
    moduli = supercell.symmetry.group.moduli
    has_hidden_parity = bool(supercell.line.parities) and not supercell.counts_fermions
    order = math.lcm(*filter(None, moduli), 2 if has_hidden_parity else 1)
    if order == 1 or correlation_length(mps) < max(UNDAMPED, _CRITICAL * mps.chi**2):
        return supercell, mps
    plain = supercell.keeping(np.equal(moduli, 0))
    whole = with_fewer_charges(mps, supercell, plain)
    for times in range(1, order + 1):
        part = whole.repeated(times)
        while (smaller := one_part(part)) and smaller.bonds[0] is not part.bonds[0]:
            part = smaller
        if not is_correlated_beyond(part, UNDAMPED):
            return plain.repeated(times, whole=False), part
    return plain, whole


def _lengths(supercell: Supercell, mps: CanonicalMPS) -> Iterator[int]:
    """Those whose shift keeps the charges of the cell, and roughly the state of each site."""
    N, period, moduli = supercell.N, supercell.terms.period, supercell.symmetry.group.moduli
    totals = [x for x, n in zip(supercell.totals, moduli, strict=True) if not n]
    densities = site_densities(mps, supercell.shape)
    for length in range(period, N, period):
        fits = N % length == 0 and not any(x * length % N for x in totals)
        if fits and is_kept_by(densities, partial(operator.add, length)):
            yield length


def _closed(source: Supercell, sites: CanonicalMPS, length: int, gauge: Array) -> _Placed | None:
    """The first sites, with the matrix that takes the bond behind them to bond 0.

    None if that matrix carries a U(1) charge: then the cell cannot share its total evenly.
    """
    far, near = (concatenated(sites.schmidt_values[i]) for i in (length, 0))
    i, j = np.unravel_index(np.argmax(abs(far[:, None] * gauge * near)), gauge.shape)
    tensors, gauge = [A.dense() for A in sites.AL[:length]], gauge / gauge[i, j]
    tensors[-1] = tensors[-1] @ (gauge if any(map(np.iscomplexobj, tensors)) else gauge.real)

    # The charge of that matrix tells the Z_n charges of the short cell.
    group, labels = source.symmetry.group, [bond.labels for bond in sites.bonds]
    carried = group.counts(group.subtract(labels[length][i], labels[0][j])).tolist()
    rows = list(zip(source.totals, carried, group.moduli, strict=True))
    if any(c and not n for _, c, n in rows):
        return None
    totals = tuple((x + c) % n if n else x * length // source.N for x, c, n in rows)
    short = replace(source, sizes=(1,) * length, totals=totals)
    return short, canonical(labelled_tensors(tensors, labels[:length], source, short))


def shorter_cells(
    supercell: Supercell, mps: CanonicalMPS
) -> Iterator[tuple[Supercell, CanonicalMPS, float]]:
    """The state closed after fewer sites, and what its overlap with that shift lacks per cell."""
    for length in _lengths(supercell, mps):
        source, sites = by_sites(supercell, mps)
        tensors = [Blocks.plain(A.dense()) for A in sites.AL]
        value, gauge = overlap(tensors, tensors[length:] + tensors[:length])
        if abs(value) > _ALIKE and (cut := _closed(source, sites, length, gauge.dense())):
            short, closed = cut
            target = short.with_length(length)
            defect = (1 - abs(value)) * length / supercell.N
            yield target, recut(closed, short, target, mps.chi), defect
