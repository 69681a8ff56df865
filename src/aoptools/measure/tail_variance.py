"""The variance of a Hamiltonian with tails, as the sum of what H leads out of the state.

    .--- AL ---.       .---- AL ----.       .-- C -- AR --.
    L --- W ---a  ...  a ---- W ----a  ...  a ------ W -- R      squared
    outside AL                |                 outside AR

Only unfinished terms join the two ends. Two layers of H would subtract sums that have no end.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from aoptools.linalg.blocks import Blocks
from aoptools.linalg.legs import Leg, leg
from aoptools.linalg.sectors import gram_tensor
from aoptools.mps.environments import Environments
from aoptools.mps.tails import Passage, with_tails
from aoptools.operators.hamiltonian import Hamiltonian
from aoptools.operators.looping import Looping
from aoptools.operators.row import SiteTensor
from aoptools.operators.sparse import SparseTensor
from aoptools.operators.tensor import MPOTensor

_FAINT = 1e-7  # a two-site variance that is less than this of its source sets no scale


def _unfinished(x: SiteTensor) -> SiteTensor:
    before, after = (leg(bond.group, bond.charges[1:-1]) for bond in (x.before, x.after))
    return SiteTensor(x.W[1:-1, 1:-1], before, after, x.site)


def _paired(bra: Looping, ket: Looping, channels: Leg) -> Looping:
    """Two loopings on two layers, whose `channels` are the unfinished ones."""
    width, mixing = channels.dimension, None
    if bra.mixing is not None or ket.mixing is not None:
        mixing = np.kron(bra.basis.conj(), ket.basis)
    return Looping(
        np.add.outer((bra.channels + 1) % width * width, (ket.channels + 1) % width).ravel(),
        channels.group.subtract(ket.charge, bra.charge),
        tuple(x.conj().T @ y for x, y in zip(bra.string, ket.string, strict=True)),
        bra.has_string != ket.has_string,
        np.kron(bra.ratios.conj(), ket.ratios),
        mixing,
        np.kron(bra.amplitudes, ket.amplitudes),
    )


@dataclass(frozen=True)
class _TwoLayers:
    H: Hamiltonian
    loopings: Sequence[Looping]

    @property
    def N(self) -> int:
        return self.H.N

    @property
    def passes(self) -> tuple[int, int]:
        return math.ceil(self.H.reach / len(self.H.tensors)) + 1, self.H.passes[1]

    def string(self, looping: Looping, count: int) -> Sequence[MPOTensor]:
        return self.H.string(looping, count)


def beyond_two_sites(env: Environments, tol: float) -> float:
    """The squared norm of what leaves the state over three tensors or more.

    `tol` is relative to what does so over two.
    """
    H, mps = env.mpo, env.mps
    assert isinstance(H, Hamiltonian)
    rows = [[*map(_unfinished, row)] for row in H.rows]
    squares = [
        SparseTensor.of(x, W.physical).squared() for x, W in zip(rows, H.tensors, strict=True)
    ]
    sources = [
        gram_tensor(H.crossing[i].extended(env.L[i], A).outside(A), squares[i].after)
        for i, A in enumerate(mps.AL)
    ]

    def across(L: Blocks) -> Blocks:
        for square, A, source in zip(squares, mps.AL, sources, strict=True):
            L = square.carried_in_pieces(L, A) + source
        return L

    pairs = [_paired(x, y, rows[0][0].before) for x in H.loopings for y in H.loopings]
    tol *= max(env.two_site_variance, _FAINT * sources[-1].norm())
    L = with_tails(_TwoLayers(H, pairs), 0 * sources[-1], across, Passage(mps.AL, mps.AL), tol)
    total = 0.0
    for i, (square, A, source) in enumerate(zip(squares, mps.AL, sources, strict=True)):
        L, j = square.carried_in_pieces(L, A), (i + 1) % len(mps)
        AR = mps.mirrored_AR[j]
        sink = H.mirrored.crossing[-1 - j].extended(env.R[j], AR @ mps.C[j].T).outside(AR)
        total += (L.flat @ gram_tensor(sink, square.after).flat).real
        L += source
    return abs(total)
