"""The shortest cell that holds a state. Only there do its levels have their true momenta."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from aoptools.linalg.arrays import Array, norm
from aoptools.linalg.blocks import Blocks
from aoptools.ring.cells.supercell import Supercell
from aoptools.ring.excitations.overlaps import overlap
from aoptools.ring.rules import RULES
from aoptools.ring.search.probes import densities_of
from aoptools.ring.search.starts import collapsed, labelled_tensors, moved_start
from aoptools.ring.solvers.iteration import Start
from aoptools.ring.solvers.uniform import UniformState
from aoptools.ring.states.cuts import by_sites, recut

Cut = tuple[Supercell, UniformState]


def moved(source: Supercell, state: UniformState, target: Supercell) -> Cut:
    """`moved_start` for states."""
    start = moved_start(Start(state.lefts, state.centres), source, target)
    return target, UniformState.of(start.lefts, start.centres[0])


def in_usual_frame(supercell: Supercell, state: UniformState) -> Cut:
    """Without what the paper's methods add: a time step, a rotation, and one large tensor."""
    plain = replace(supercell, epsilon=0.0, rotation=None, whole=False)
    if supercell.is_rotated:
        plain, state = moved(supercell, state, plain.repeated(1 + supercell.N % 2, False))
    if not supercell.whole:
        return plain, state
    target = plain.with_length(plain.N)
    return target, recut(plain, state, target, max(state.chi, RULES.large))


def _without_remainders(supercell: Supercell, state: UniformState) -> Cut:
    target = supercell.keeping(np.equal(supercell.symmetry.group.moduli, 0))
    if not target.totals:
        return moved(supercell, state, target)
    tensors, labels = [A.dense() for A in state.lefts], [A.legs[0].labels for A in state.lefts]
    return target, UniformState.of(labelled_tensors(tensors, labels, supercell, target))


def one_phase(supercell: Supercell, state: UniformState) -> Cut:
    """A state that keeps a remainder which its order breaks is a superposition of ordered ones.

    Its tangent space holds single walls. So this is one of its parts, in a cell that holds that.
    """
    moduli = [n for n in supercell.symmetry.group.moduli if n]
    if not moduli or state.correlation_length() < RULES.longest_correlation:
        return supercell, state
    plain, whole = _without_remainders(supercell, state)
    for times in range(1, math.lcm(*moduli) + 1):
        cell = plain.repeated(times, whole=False)
        part = moved(plain, whole, cell)[1]
        while (start := collapsed(part)) and start.centres[0].rows is not part.centres[0].rows:
            part = UniformState.of(start.lefts, start.centres[0])
        if not part.is_correlated_beyond(RULES.longest_correlation):
            return cell, part
    return plain, whole


def _lengths(supercell: Supercell, state: UniformState) -> Iterator[int]:
    """Those whose shift keeps the charges of the cell, and roughly the state of each site."""
    N, period, moduli = supercell.N, supercell.terms.period, supercell.symmetry.group.moduli
    totals = [x for x, n in zip(supercell.totals, moduli, strict=True) if not n]
    densities = densities_of(supercell, state)
    for length in range(period, N, period):
        fits = N % length == 0 and not any(x * length % N for x in totals)
        if fits and all(
            norm(x - densities[i - length]) < RULES.order for i, x in enumerate(densities)
        ):
            yield length


def _closed(source: Supercell, sites: UniformState, length: int, gauge: Array) -> Cut | None:
    """The first sites, with the matrix that takes the bond behind them to bond 0.

    None if that matrix carries a U(1) charge: then the cell cannot share its total evenly.
    """
    far, near = (np.concatenate([*sites.spectra[i].values()]) for i in (length, 0))
    i, j = np.unravel_index(np.argmax(abs(far[:, None] * gauge * near)), gauge.shape)
    tensors, gauge = [A.dense() for A in sites.lefts[:length]], gauge / gauge[i, j]
    tensors[-1] = tensors[-1] @ (gauge if any(map(np.iscomplexobj, tensors)) else gauge.real)

    # The charge of that matrix tells the remainders of the short cell.
    group, labels = source.symmetry.group, [A.legs[0].labels for A in sites.lefts]
    carried = group.unpacked(labels[length][i] - labels[0][j]).tolist()
    rows = list(zip(source.totals, carried, group.moduli, strict=True))
    if any(c and not n for _, c, n in rows):
        return None
    totals = tuple((x + c) % n if n else x * length // source.N for x, c, n in rows)
    short = replace(source, sizes=(1,) * length, totals=totals)
    return short, UniformState.of(labelled_tensors(tensors, labels[:length], source, short))


def shorter_cells(supercell: Supercell, state: UniformState) -> Iterator[tuple[Cut, float]]:
    """The state closed after fewer sites, and what its overlap with that shift lacks per cell."""
    for length in _lengths(supercell, state):
        source, sites = by_sites(supercell, state)
        tensors = [Blocks.plain(A.dense()) for A in sites.lefts]
        value, gauge = overlap(tensors, tensors[length:] + tensors[:length])
        if abs(value) > 1 - RULES.order and (cut := _closed(source, sites, length, gauge.dense())):
            short, closed = cut
            target = short.with_length(length)
            defect = (1 - abs(value)) * length / supercell.N
            yield (target, recut(short, closed, target, state.chi)), defect
