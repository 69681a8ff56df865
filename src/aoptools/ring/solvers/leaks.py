"""The variance of a Hamiltonian with tails, as the sum of what H leads out of the state.

    .-- left --.       .--- left ---.       .-- centre - right --.
    L --- F ---a  ...  a ---- F ----a  ...  a ----------- F ---- R      squared
    outside `left`            |                    outside `right`

Only unfinished terms join the two ends. Two layers of H would subtract sums that have no end.
"""

import numpy as np

from aoptools.linalg.blocks import Blocks
from aoptools.linalg.legs import Leg, Pipe, layout, leg, pipe
from aoptools.models.looping import Looping
from aoptools.models.mpo import Link
from aoptools.ring.cells.hamiltonian import HamiltonianCell
from aoptools.ring.cells.tails import Passage, Tails
from aoptools.ring.solvers.mixed import MixedRing

_FAINT = 1e-7  # a leak on two tensors that is less than this of its source sets no scale


def _unfinished(link: Link) -> Link:
    before, after = (leg(x.group, x.charges[1:-1]) for x in (link.before, link.after))
    return Link(link.tensor[1:-1, 1:-1], before, after, link.site)


def _paired(bra: Looping, ket: Looping, channels: Leg) -> Looping:
    """Two loopings on two layers, whose `channels` are the unfinished ones."""
    width, mixing = channels.dimension, None
    if bra.mixing is not None or ket.mixing is not None:
        mixing = np.kron(bra.basis.conj(), ket.basis)
    return Looping(
        np.add.outer((bra.channels + 1) % width * width, (ket.channels + 1) % width).ravel(),
        int(channels.group.reduced(ket.charge - bra.charge)),
        tuple(x.conj().T @ y for x, y in zip(bra.string, ket.string, strict=True)),
        bra.has_string != ket.has_string,
        np.kron(bra.ratios.conj(), ket.ratios),
        mixing,
        np.kron(bra.amplitudes, ket.amplitudes),
    )


def _square(leak: Blocks, both: Leg) -> Blocks:
    """Of a leak [(n S), (a m)], as a bath [(m* a* a), m]."""
    assert isinstance(leak.columns, Pipe)
    bond, width = leak.columns.bond, leak.columns.small.dimension
    rows = pipe(bond, both, True)
    flat = np.zeros(layout(rows, bond).size, leak.dtype)
    row_of = np.zeros(rows.dimension, int)
    for indices in rows.indices.values():
        row_of[indices] = np.arange(len(indices))
    # By the state m of the bond: where its column starts, and the step from row to row.
    corner, step = np.zeros((2, bond.dimension), int)
    for q, (part, shape) in layout(rows, bond).places.items():
        corner[bond.labels == q], step[bond.labels == q] = (
            part.start + np.arange(shape[1]),
            shape[1],
        )
    for q, block in leak.blocks.items():
        m, a = np.divmod(leak.columns.indices[q], width)
        places = row_of[np.add.outer((m * width + a) * width, a)] * step[m] + corner[m]
        flat[places] = block.conj().T @ block
    return Blocks.of_flat(rows, bond, flat)


def wide_leaks(ring: MixedRing, tol: float) -> float:
    """The squared norm of what leaves the state over three tensors or more.

    `tol` is relative to what does so over two.
    """
    cell, lefts, count = ring.cell, ring.lefts, len(ring.lefts)
    assert isinstance(cell, HamiltonianCell) and cell.tails
    rows = [[*map(_unfinished, row)] for row in cell.rows]
    squares = [x.squared() for x in cell.cut(rows)]
    sources = [
        _square(cell.reaching[i].extended(ring.L[i], A).outside(A), squares[i].after)
        for i, A in enumerate(lefts)
    ]

    def across(bath: Blocks) -> Blocks:
        for square, A, source in zip(squares, lefts, sources, strict=True):
            bath = square.carried_in_pieces(bath, A) + source
        return bath

    own = cell.tails.loopings
    loopings = [_paired(x, y, rows[0][0].before) for x in own for y in own]
    passes = -(-cell.crossings // count) + 1, cell.tails.passes[1]
    tails = Tails(loopings, rows, cell.cut, passes)
    tol *= max(ring.truncation**2, _FAINT * sources[-1].norm())
    bath, total = tails.arrived(0 * sources[-1], across, Passage(lefts, lefts), tol), 0.0
    for i, (square, A, source) in enumerate(zip(squares, lefts, sources, strict=True)):
        bath, j = square.carried_in_pieces(bath, A), (i + 1) % count
        right = ring.rights[j]
        leak = cell.mirrored.reaching[-1 - j].extended(ring.R[j], right @ ring.centres[j].T)
        total += (bath.flat @ _square(leak.outside(right), square.after).flat).real
        bath += source
    return abs(total)
