"""The variance of the energy of a uniform state."""

import numpy as np

from aoptools.linalg.arrays import Array
from aoptools.linalg.blocks import Blocks
from aoptools.linalg.legs import Leg, fused_leg, layout, leg, pipe
from aoptools.linalg.moves import Coupling, Move, mirrored
from aoptools.measure.tail_variance import beyond_two_sites
from aoptools.memory import check_room
from aoptools.mps.environments import Environments
from aoptools.operators.hamiltonian import Hamiltonian
from aoptools.operators.sparse import SparseTensor


def _placed(L: Blocks, channels: Array, both: Leg) -> Blocks:
    """The environment of one layer, on these channels of two."""
    bond, own, _ = L.legs
    none, zeros = leg(bond.group, [0]), np.zeros_like(channels)
    indices = np.array([range(own.dimension), zeros, channels, zeros])
    move = Move(Coupling((own, none, both, none), indices, np.ones(own.dimension)), bond, bond)
    return Blocks.of_flat(pipe(bond, both, True), bond, move(L.flat))


def _doubled(L: Blocks) -> Blocks:
    """Of two layers, as far as one of them has not begun. The rest is forgotten within a term."""
    own = L.legs[1]
    both, each = fused_leg([own.dual, own]), np.arange(own.dimension)
    entries = layout(pipe(L.columns, both, True), L.columns).size
    copies = 4  # in both of its forms, its image, and one piece's share of that
    check_room("The variance", copies * entries * L.dtype.itemsize, "Lower chi")
    doubled = _placed(L, each, both) + _placed(mirrored(L).conj(), len(each) * each, both)
    doubled.sheet(0).assign(L.sheet(0))
    return doubled


def _from_two_layers(H: Hamiltonian, env: Environments) -> float:
    """What one more cell adds to <H^2> - <H>^2.

    .-- A --
    |-- W --
    |-- W^+ -
    '-- A* -
    """
    mps, count = env.mps, len(env.mps)
    pairs = zip(H.rows, H.tensors, strict=True)
    squares = [SparseTensor.of(row, W.physical).squared() for row, W in pairs]
    weight, one_ended = mps.C[0] @ mps.C[0].H, H.tensors[0].before.dimension - 1

    def carried(L: Blocks, tensors: range) -> Blocks:
        for i in tensors:
            L = squares[i % count].carried_in_pieces(L, mps.AL[i % count])
        return L

    def moment(L: Blocks) -> float:
        return weight.vdot(L.sheet(-1)).real - weight.vdot(L.sheet(one_ended)).real ** 2

    L = carried(_doubled(env.L[-H.reach % count]), range(-H.reach, 0))
    L.sheet(-1).assign(None)  # it would only carry an error along
    before = moment(L)
    return abs(moment(carried(L, range(count))) - before)


def variance(env: Environments, coarse: Environments | None = None, tol: float = 1e-5) -> float:
    """Of one cell: the squared norm of H|MPS>, from where it first leaves the state.

    If terms reach only the next tensor, it leaves on one or two, and those parts are known.
    The rest takes every pair of channels, so for tails it may come from a `coarse` fit,
    and is summed to a relative `tol`.
    """
    H = env.mpo
    assert isinstance(H, Hamiltonian)
    if H.reach > 1 and not H.loopings:
        return _from_two_layers(H, env)
    near = env.gradient_norm**2 + env.two_site_variance
    return near + beyond_two_sites(coarse or env, tol) if H.loopings else near
