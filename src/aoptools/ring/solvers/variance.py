"""The variance of the energy of a uniform state."""

import numpy as np

from aoptools.linalg.arrays import Array
from aoptools.linalg.blocks import Blocks
from aoptools.linalg.legs import Leg, layout, leg, pipe
from aoptools.linalg.moves import Coupling, Move, mirrored
from aoptools.memory import check_room
from aoptools.ring.cells.hamiltonian import HamiltonianCell
from aoptools.ring.cells.sparse import SparseSegment, fused_leg
from aoptools.ring.solvers.leaks import wide_leaks
from aoptools.ring.solvers.mixed import MixedRing


def _placed(L: Blocks, channels: Array, both: Leg) -> Blocks:
    """The bath of one layer, on these channels of two."""
    bond, own, _ = L.legs
    none, zeros = leg(bond.group, [0]), np.zeros_like(channels)
    indices = np.array([range(own.dimension), zeros, channels, zeros])
    move = Move(Coupling((own, none, both, none), indices, np.ones(own.dimension)), bond, bond)
    return Blocks.of_flat(pipe(bond, both, True), bond, move(L.flat))


def _from_two_layers(cell: HamiltonianCell, ring: MixedRing) -> float:
    """What one more cell adds to <H^2> - <H>^2.

    .-- A --
    |-- F --
    |-- F^+ -
    '-- A* -
    """
    count = len(cell.rows)
    # Where either layer has not begun, the bath is known. The rest is forgotten within a term.
    L = ring.L[-cell.crossings % count]
    own, each = L.legs[1], np.arange(L.legs[1].dimension)
    both = fused_leg([own.dual, own])
    entries = layout(pipe(L.columns, both, True), L.columns).size
    copies = 4  # the bath in both of its forms, its image, and one piece's share of that
    check_room("The variance", copies * entries * L.dtype.itemsize, "Lower chi")
    pairs = zip(cell.rows, cell.segments, strict=True)
    squares = [SparseSegment.of(row, segment.physical).squared() for row, segment in pairs]
    bath = _placed(L, each, both) + _placed(mirrored(L).conj(), len(each) * each, both)
    bath.sheet(0).assign(L.sheet(0))
    weight, moments = ring.centres[0] @ ring.centres[0].H, []
    for i in range(-cell.crossings, count + 1):
        if i == 0:  # it would only carry an error along
            bath.sheet(-1).assign(None)
        if i in (0, count):
            mean, square = (
                weight.vdot(bath.sheet(x)).real for x in (ring.L[0].legs[1].dimension - 1, -1)
            )
            moments.append(square - mean**2)
        if i < count:
            bath = squares[i % count].carried_in_pieces(bath, ring.lefts[i % count])
    return abs(moments[1] - moments[0])


def variance(ring: MixedRing, coarse: MixedRing | None = None, tol: float = 1e-5) -> float:
    """Of one cell: the squared norm of H|A>, from where it first leaves the state.

    If terms reach only the next tensor, it leaves on one or two, and those parts are known.
    The rest takes every pair of channels, so for tails it may come from a `coarse` fit,
    and is summed to a relative `tol`.
    """
    cell = ring.cell
    assert isinstance(cell, HamiltonianCell)
    if cell.tails:
        return ring.gradient**2 + ring.truncation**2 + wide_leaks(coarse or ring, tol)
    if cell.crossings == 1:
        return ring.gradient**2 + ring.truncation**2
    return _from_two_layers(cell, ring)
