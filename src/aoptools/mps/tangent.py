"""Operators on the tangent space: one tensor B in place of the state's own, in a plane wave.

    sum over cells c, and tensors, of   exp(i k c)   ... - AL - AL - B - AR - AR - ...

The state to the left may differ from that to the right, by a charge or by a string: that of a
fermion, or that of a broken symmetry, which makes B a domain wall. So does a shift of a crystal.
B is orthogonal to AL. So excitations at different places are orthogonal, to each other and
to the state. Energies are in the unit of the MPO, and momenta are per cell.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from aoptools.linalg.arnoldi import geometric_sum
from aoptools.linalg.arrays import Array, Map, on_sites
from aoptools.linalg.blocks import Blocks
from aoptools.linalg.legs import pipe
from aoptools.linalg.moves import after, composed, lowered, mirrored, tall, wide
from aoptools.mps.boundary import left_environments
from aoptools.mps.dilute import Vacuum
from aoptools.mps.environments import Environments
from aoptools.mps.tails import Passage, with_tails
from aoptools.mps.transfer import transfer_matrix
from aoptools.operators.hamiltonian import Hamiltonian
from aoptools.operators.tensor import MPOTensor


class Sector(NamedTuple):
    charge: int = 0  # the label of what the excitation adds
    string: Sequence[Sequence[Array]] = ()  # for each tensor to its left, a matrix on each site
    shift: int = 0  # the tensors by which the state to its left is ahead, in a cell of like periods


class Half:
    """The environments of any MPO that hold B on one side. On the right, all is mirrored.

    .-- bra -- B --- ket -- ket --
    L -- W --- W ---- W ---- W ---
    '-- bra*- bra* - bra* - bra* -
    """

    def __init__(
        self,
        Ws: Sequence[MPOTensor],
        L: Sequence[Blocks],
        bras: Sequence[Blocks],
        kets: Sequence[Blocks],
        ground: tuple[Array, Array] | None,
    ) -> None:
        """`ground` is the state itself, which sums leave out: a fixed point, and its dual."""
        self.Ws, self.L, self.bras, self.kets, self._ground = Ws, L, bras, kets, ground
        self.closings = [bra.H for bra in bras]

    @cached_property
    def ends(self) -> list[Blocks]:
        """Each L, as it closes the contraction of the other side."""
        return [wide(L).T for L in self.L]

    @cached_property
    def opened(self) -> list[Blocks]:
        """Each tensor of the state, extended by its L. What holds B on the other side closes it."""
        return self.created(self.bras)

    def empty(self, bond: int, dtype: Any) -> Blocks:
        rows = pipe(self.bras[bond].legs[0], self.Ws[bond].before, True)
        return Blocks.zeros(rows, self.kets[bond].legs[0], dtype)

    def created(self, B: Sequence[Blocks]) -> list[Blocks]:
        """Each B, extended by the environment of the state."""
        return [W.extended(L, x) for W, L, x in zip(self.Ws, self.L, B, strict=True)]

    def swept(
        self, L: Blocks | None, created: Sequence[Blocks], tensors: slice = slice(None)
    ) -> tuple[list[Blocks], list[Blocks]]:
        """Each of these tensors, extended by all that holds B up to it; and the L behind each.

        `L` holds B before the first of them. None stands for zero, and saves a contraction.
        """
        extended, Ls = [], []
        for i in range(len(self.Ws))[tensors]:
            x = created[i] + self.Ws[i].extended(L, self.kets[i]) if L else created[i]
            L = tall(self.closings[i] @ x)
            extended.append(x)
            Ls.append(L)
        return extended, Ls

    def on_bonds(self, L: Blocks, created: Sequence[Blocks]) -> list[Blocks]:
        """The environment that holds B before each tensor, from that before the first."""
        return [L, *self.swept(L, created, slice(-1))[1]]

    def _connected(self, X: Array) -> Array:
        return X - self._ground[0] * np.vdot(self._ground[1], X) if self._ground else X

    def series(self, transfer: Map, X: Array, factor: complex, tol: float, **more: Any) -> Array:
        """What all earlier cells send to bond 0, if each sends X, and each step gives a factor."""
        X = factor * self._connected(X)
        if not X.size:
            return X
        return geometric_sum(lambda x: factor * self._connected(transfer(x)), X, X, tol, **more)

    @cached_property
    def _transfer(self) -> Map:
        rows = zip(self.Ws, self.kets, self.bras, strict=True)
        return composed(*(W.transfer(ket, bra) for W, ket, bra in rows))

    def entering(self, created: Sequence[Blocks], factor: complex, tol: float) -> Blocks:
        """The environment on bond 0 that holds B in any earlier cell."""
        L = self.swept(None, created)[1][-1]
        return L.like(self.series(self._transfer, L.flat, factor, tol))


class _HamiltonianHalf(Half):
    """Its MPO is triangular, so only the first or the last channel needs a sum over distance."""

    def __init__(self, H: Hamiltonian, *others: Any) -> None:
        super().__init__(H.tensors, *others)
        self._H, self._vacuum = H, Vacuum(self.kets, self.bras)
        pairs = list(zip(self.kets, self.bras, strict=True))
        self._steps = [transfer_matrix([ket], [bra]) for ket, bra in pairs]
        self._bonds = [(bra.legs[0], ket.legs[0]) for ket, bra in pairs]

    def summed(self, source: Array, phase: complex, tol: float) -> list[Blocks]:
        """On each bond, what all earlier cells send along a channel that only carries."""
        shortcut, sums = partial(self._vacuum.summed, phase=phase), []
        X = self.series(composed(*self._steps), source, phase, tol, shortcut=shortcut)
        for bond, step in zip(self._bonds, self._steps, strict=True):
            sums.append(Blocks.of_flat(*bond, X))
            X = step(X)
        return sums

    def overlaps(self, B: Sequence[Blocks], phase: complex, tol: float) -> list[Blocks]:
        """On each bond, the channel in which no term has begun."""
        within = [self.closings[0] @ B[0]]
        for closing, step, x in zip(self.closings[1:], self._steps[1:], B[1:], strict=True):
            own = closing @ x
            within.append(own + own.like(step(within[-1].flat)))
        first, *earlier = self.summed(within.pop().flat, phase, tol)
        return [first, *map(Blocks.__add__, within, earlier)]

    def unfinished(
        self, created: Sequence[Blocks], phase: complex, tol: float, overlaps: Sequence[Blocks] = ()
    ) -> Blocks:
        """`entering`, without the terms that have ended."""
        H = self._H
        cells, first = divmod(0 if H.loopings else -H.overhang, len(created))
        L = self.empty(first, created[0].dtype)
        if overlaps:
            L.sheet(H.start).assign(overlaps[first])

        def across(L: Blocks) -> Blocks:
            L = phase * self.swept(L, created)[1][-1]
            L.sheet(H.start).assign(overlaps[0] if overlaps else None)
            return L

        if H.loopings:
            L = with_tails(H, L, across, Passage(self.kets, self.bras, phase), tol)
        held = L if overlaps else None
        for _ in range(-cells):
            L = held = phase * self.swept(held, created, slice(first, None))[1][-1]
            first = 0
        L.sheet(H.end).assign(None)
        return L


def closed(
    left: Half, from_left: Sequence[Blocks], right: Half, from_right: Sequence[Blocks]
) -> list[Blocks]:
    """The image on each tensor, from what the left has `swept` and the right has `on_bonds`."""
    rows = zip(from_left, right.ends[::-1], left.opened, from_right[::-1], strict=True)
    return [x @ R + y @ wide(held).T for x, R, y, held in rows]


@dataclass(frozen=True, eq=False)
class Tangent:
    """H - E in the tangent space. `tangent_space` makes one."""

    sector: Sector
    env: Environments  # of the state on the right
    AL: Sequence[Blocks]  # and of that on the left,
    L: Sequence[Blocks]
    means: Sequence[float]  # of H_AC on each tensor, without an excitation
    ground: Blocks | None  # C[0], if the state itself has to be left out of the sums

    @property
    def H(self) -> Hamiltonian:
        assert isinstance(self.env.mpo, Hamiltonian)
        return self.env.mpo

    @property
    def AR(self) -> Sequence[Blocks]:
        return self.env.mps.AR

    @property
    def size(self) -> int:
        """The excitations of one momentum."""
        return sum(
            (n - AL.columns.sizes.get(q, 0)) * AR.columns.sizes.get(q, 0)
            for AL, AR in zip(self.AL, self.AR, strict=True)
            for q, n in AL.rows.sizes.items()
        )

    def astype(self, dtype: Any) -> "Tangent":
        """With tensors and environments of another type."""
        AL, L, R = ([x.astype(dtype) for x in xs] for xs in (self.AL, self.L, self.env.R))
        env = replace(self.env, mps=self.env.mps.astype(dtype), R=R)
        return replace(self, env=env, AL=AL, L=L, ground=self.ground and self.ground.astype(dtype))

    def random(self, rng: np.random.Generator) -> list[Blocks]:
        pairs = zip(self.AL, self.AR, strict=True)
        return [Blocks.random(x.rows, y.columns, rng, complex).outside(x) for x, y in pairs]

    @cached_property
    def mirrored_sides(self) -> tuple[list[Blocks], list[Blocks]]:
        """The bras and the kets of the right half."""
        return self.env.mps.mirrored_AR[::-1], [mirrored(A) for A in reversed(self.AL)]

    @cached_property
    def _halves(self) -> tuple[_HamiltonianHalf, _HamiltonianHalf]:
        C = self.ground
        grounds = ((C.flat,) * 2, (C.T.flat,) * 2) if C else (None, None)
        return (
            _HamiltonianHalf(self.H, self.L, self.AL, self.AR, grounds[0]),
            _HamiltonianHalf(self.H.mirrored, self.env.R[::-1], *self.mirrored_sides, grounds[1]),
        )

    def carried(self, source: Array, phase: complex, tol: float) -> list[Blocks]:
        """What a matrix on bond 0 of every earlier cell adds to each tensor."""
        return list(map(after, self._halves[0].summed(source, 1 / phase, tol), self.AR))

    def gauged(self, B: Sequence[Blocks], phase: complex, tol: float) -> list[Blocks]:
        """The same wave, from tensors that need not be orthogonal to AL."""
        earlier = map(after, self._halves[0].overlaps(B, 1 / phase, tol), self.AR)
        return [(x + y).outside(AL) for x, y, AL in zip(B, earlier, self.AL, strict=True)]

    def image(self, B: Sequence[Blocks], phase: complex, tol: float) -> list[Blocks]:
        """B lies here, to the left, or to the right. Sums over distance have the tolerance `tol`.

        `phase` is exp(i k). The part along AL is left in, and means nothing.
        """
        left, right = self._halves
        created = left.created(B)
        from_left, Ls = left.swept(left.unfinished(created, 1 / phase, tol), created)
        ended = Ls[-1].sheet(self.H.end).flat

        mirrors = [mirrored(x) for x in reversed(B)]
        overlaps, created = right.overlaps(mirrors, phase, tol), right.created(mirrors)
        from_right = right.on_bonds(right.unfinished(created, phase, tol, overlaps), created)

        near, far = closed(left, from_left, right, from_right), self.carried(ended, phase, tol)
        return [x + y - mean * z for x, y, mean, z in zip(near, far, self.means, B, strict=True)]


def tangent_space(
    env: Environments,
    sector: Sector,
    tol: float,
    left: Environments | None = None,
    is_exact: bool = False,
) -> Tangent:
    """`left` is another state of that energy. Then only a cycle of walls has a true energy.

    If the canonical form `is_exact`, the state itself drops out of the sums over distance. They
    are then regular at k = 0.
    """
    ground = env.mps.C[0] if is_exact and not left and sector == Sector() else None
    left, count = left or env, len(env.mps)
    AL, L = left.mps.AL, left.L
    if sector.string:
        pairs = zip(sector.string, AL, strict=True)
        AL = [Blocks.of_dense(on_sites(Us, A.dense()), *A.legs) for Us, A in pairs]
        C, guess = (x.astype(AL[0].dtype) for x in (env.mps.C[0], env.L[0]))
        L, _ = left_environments(env.mpo, AL, C, guess, tol)
    if sector.charge:
        AL, L = [lowered(x, sector.charge) for x in AL], [lowered(x, sector.charge) for x in L]
    means = np.real(np.mean([env.means, left.means], axis=0)).tolist()
    if sector.shift:
        ahead = [(i + sector.shift) % count for i in range(count)]
        AL, L = [AL[j] for j in ahead], [L[j] for j in ahead]
        # L holds the energy of the tensors before it in its own cell.
        means = [means[i] + (j - i) / count * env.energy for i, j in enumerate(ahead)]
    return Tangent(sector, env, AL, L, means, ground)
