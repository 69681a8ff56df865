"""Widen the bonds without changing the state.

AL and AR get new columns: the directions into which the MPO leads out of them. C is padded with
zeros, so those have no weight until an algorithm gives them some.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from aoptools.linalg.blocks import Blocks
from aoptools.linalg.legs import space
from aoptools.linalg.moves import after, embedded, mirrored
from aoptools.linalg.sectors import widened
from aoptools.linalg.threads import side_by_side
from aoptools.mps.environments import Environments, normalised_right
from aoptools.mps.uniform import MPS, following
from aoptools.operators.hamiltonian import Hamiltonian
from aoptools.operators.mpo import MPO
from aoptools.operators.tensor import MPOTensor

# An open channel counts also where the next tensor shows no gain from it: with this share of
# the mean weight, and at least with this weight.
_FLOOR_SHARE, _LEAST_FLOOR = 0.4, 1e-6
_NOISE = 0.05  # in the choice of directions; without it a state keeps costly symmetries
_FILLING = 1e-6  # the noise of a time step, which only fills what room is left


class _Side(NamedTuple):
    """The left half of a state, or the mirror image of the right half."""

    mpo: MPO
    L: Sequence[Blocks]
    AL: Sequence[Blocks]
    C: Sequence[Blocks]  # on the far bond of each isometry
    is_for_step: bool = False
    further: int = 0  # tensors along which channels are followed, beyond the overhang

    @property
    def noise(self) -> float:
        return _FILLING if self.is_for_step else _NOISE

    @property
    def crossing(self) -> Sequence[MPOTensor]:
        if self.is_for_step and isinstance(self.mpo, Hamiltonian):
            return self.mpo.mostly_crossing
        return self.mpo.crossing

    def leaving(self, i: int) -> Blocks:
        """What the open channels make of tensor i, outside its span."""
        return self.crossing[i].extended(self.L[i], self.AL[i]).outside(self.AL[i])

    def behind(self, i: int, L: Blocks, AL: Blocks) -> Blocks:
        L = self.mpo.tensors[i].carried(L, AL, AL)
        return L if isinstance(self.mpo, Hamiltonian) else L.normalised()


_Widened = tuple[list[Blocks], list[Blocks]]  # AL of each tensor, and L behind it


def _by_pairs(
    side: _Side, factors: Sequence[tuple[Blocks, Blocks]], chi: int, rng: np.random.Generator
) -> _Widened:
    """If couplings reach only the next tensor, the two-site part of H|MPS> shows all."""
    AL = [
        widened(A, X, Y, chi - A.columns.dimension, side.noise, rng)
        for A, (X, Y) in zip(side.AL, factors, strict=True)
    ]
    return AL, [side.behind(i, side.L[i], A) for i, A in enumerate(AL)]


def _by_channels(side: _Side, other: _Side, chi: int, rng: np.random.Generator) -> _Widened:
    """A term that reaches across several bonds gains nothing until all of them have room for it.

    So this follows the open channels from as far as they reach, and each new bond is the start
    of the next. A tensor that is passed several times gets a share of its new columns each time.
    """
    AL, L, count = list(side.AL), list(side.L), len(side.AL)
    visits = [i % count for i in range(1 - side.mpo.overhang - side.further, count)]
    for done, i in enumerate(visits):
        A, C = embedded(AL[i], L[i].columns, AL[i].columns), side.C[i]
        X = side.crossing[i].extended(L[i], A @ C.padded(A.columns, C.columns))
        share = math.floor((chi - A.columns.dimension) / visits[done:].count(i))
        Y = other.leaving((count - 2 - i) % count)  # the tensor across the bond
        floor = max(_FLOOR_SHARE * Y.norm() / math.sqrt(Y.columns.dimension), _LEAST_FLOOR)
        AL[i] = widened(A, X.outside(A), Y, share, side.noise, rng, floor)
        L[(i + 1) % count] = side.behind(i, L[i], AL[i])
    return AL, following(L)


def _sides(env: Environments) -> tuple[_Side, _Side]:
    mpo, mps = env.mpo, env.rounded
    mirrors, transposes = mps.mirrored_AR[::-1], [C.T for C in mps.C[::-1]]
    return (
        _Side(mpo, env.L, mps.AL, following(mps.C)),
        _Side(mpo.mirrored, env.R[::-1], mirrors, transposes),
    )


def _closed(AL: Sequence[Blocks]) -> list[Blocks]:
    """Each tensor takes the new bond on its left."""
    return [embedded(A, AL[i - 1].columns, A.columns) for i, A in enumerate(AL)]


_Way = Callable[[int, np.random.Generator], _Widened]  # to widen one side


def _expanded(
    env: Environments, ways: Sequence[_Way], chi: int, rng: np.random.Generator
) -> Environments:
    tasks = [partial(way, chi, own) for way, own in zip(ways, rng.spawn(2), strict=True)]
    (AL, L), (AR, R) = side_by_side(tasks, env.scratch)
    AL, AR = _closed(AL), [mirrored(A) for A in _closed(AR)[::-1]]
    L, R = [L[-1], *L[:-1]], following(R[::-1])
    AC = [embedded(x, L[i].columns, R[i].columns) for i, x in enumerate(env.mps.AC)]
    C = [x.padded(L[i].columns, R[i - 1].columns) for i, x in enumerate(env.mps.C)]
    wide = MPS(AL, AR, AC, C)
    if env.known_energy is None:
        R = normalised_right(L, R, wide)
    return Environments(env.mpo, wide, wide.astype(env.rounded.dtype), L, R, env.known_energy)


def expanded(env: Environments, chi: int, rng: np.random.Generator) -> Environments:
    """The same state with bonds of up to `chi` states, and its environments, which need no solve.

    With charges, the two sides of a bond may gain different sectors. Then C is not square, and
    only `cut_centres` can make a state of new AC and C.
    """
    left, right = _sides(env)
    if env.mpo.reach == 1:
        factors = [env.two_site_factors(i) for i in range(len(env.mps))]
        mirrors = [(Y, X) for X, Y in factors[::-1]]
        ways = partial(_by_pairs, left, following(factors)), partial(_by_pairs, right, mirrors)
    else:
        ways = partial(_by_channels, left, right), partial(_by_channels, right, left)
    return _expanded(env, ways, chi, rng)


def expanded_for_step(
    env: Environments, chi: int, rng: np.random.Generator, further: int
) -> Environments:
    """`expanded` for a time step, which loses whatever the new directions miss.

    They include the motion of each half by itself. Without that, a coupling would act on the half
    as it was before the step, and the step would be of first order. They follow the open channels
    for `further` tensors more than those reach.
    """
    left, right = (side._replace(is_for_step=True, further=further) for side in _sides(env))
    return _expanded(
        env, [partial(_by_channels, left, right), partial(_by_channels, right, left)], chi, rng
    )


def _unfused(A: Blocks) -> Blocks:
    """A tall tensor as a matrix, whose rows are a bond."""
    return Blocks(space(A.rows.group, A.rows.sizes), A.columns, A.blocks)


def _delayed(AL: Sequence[Blocks]) -> list[Blocks]:
    return [
        after(_unfused(AL[i - 1]), Blocks.identity(A.rows, _unfused(A).rows).astype(A.dtype))
        for i, A in enumerate(AL)
    ]


def complete(mps: MPS) -> MPS:
    """The same state, whose bonds keep every state of the tensor beside them. It needs no MPO.

    One tensor of this state acts as two of the old one, on either side.
    """
    AL, mirrors = _delayed(mps.AL), _delayed(mps.mirrored_AR[::-1])[::-1]
    C = [_unfused(mps.AL[i - 1]) @ x @ _unfused(mps.mirrored_AR[i]).T for i, x in enumerate(mps.C)]
    AC = [A @ x for A, x in zip(AL, following(C), strict=True)]
    return MPS(AL, [mirrored(A) for A in mirrors], AC, C)
