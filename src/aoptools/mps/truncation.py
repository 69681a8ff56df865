"""Narrow the bonds of a state to its largest Schmidt values."""

from collections.abc import Sequence
from typing import NamedTuple

from aoptools.linalg.blocks import Blocks, Cut, Values, largest_dropped
from aoptools.linalg.legs import Leg, Space, pipe, space
from aoptools.linalg.moves import after, embedded
from aoptools.mps.environments import Environments, Guess, environments
from aoptools.mps.uniform import MPS, CanonicalMPS, are_square, following
from aoptools.operators.mpo import MPO


def joined_bonds(bonds: Sequence[Space], physical: Sequence[Leg]) -> list[Space] | None:
    """Less the states that their neighbours cannot fill. None if nothing is left."""
    bonds, group, before = list(bonds), bonds[0].group, None
    while (sizes := [bond.dimension for bond in bonds]) != before:
        before = sizes
        for i, leg in enumerate(physical):
            for near, far, rightwards in ((i, i + 1, True), (i + 1, i, False)):
                near, far = near % len(bonds), far % len(bonds)
                if not bonds[near].sizes:
                    return None
                room = pipe(bonds[near], leg, rightwards).sizes
                bonds[far] = space(
                    group, {q: min(n, room.get(q, 0)) for q, n in bonds[far].sizes.items()}
                )
    return bonds


def kept_bonds(values: Sequence[Values], tensors: Sequence[Blocks], cut: Cut) -> list[Space] | None:
    """Those of the largest Schmidt values, as far as their charges join up."""
    group = tensors[0].rows.group
    bonds = [space(group, cut.kept(x)) for x in values]
    return joined_bonds(bonds, [A.legs[1] for A in tensors])


class Narrowed(NamedTuple):
    mps: MPS
    guess: Guess  # in its basis
    dropped: float  # the largest Schmidt value that it has lost


def cut_centres(
    AC: Sequence[Blocks], C: Sequence[Blocks], guess: Guess, cut: Cut
) -> Narrowed | None:
    """The state that comes closest to AC and C, with the Schmidt values that the cut keeps.

    None if the charges of what is kept do not join up.
    """
    Us, values, Vhs = zip(*(x.svd() for x in C), strict=True)
    bonds = kept_bonds(values, AC, cut)
    if bonds is None:
        return None
    U = [x.resized(bond) for x, bond in zip(Us, bonds, strict=True)]
    V = [x.H.resized(bond) for x, bond in zip(Vhs, bonds, strict=True)]
    AC = [after(u.H, x @ v) for u, x, v in zip(U, AC, following(V), strict=True)]
    C = [u.H @ x @ v for u, x, v in zip(U, C, V, strict=True)]
    L, R = guess
    guess = after(U[0].H, L @ U[0]), after(V[0].T, R @ V[0].conj())
    return Narrowed(MPS.from_centres(AC, C), guess, max(map(largest_dropped, values, bonds)))


def from_new_centres(
    mpo: MPO,
    AC: Sequence[Blocks],
    C: Sequence[Blocks],
    tol: float,
    guess: Guess,
    chi: int | None = None,
    cutoff: float = 0.0,
) -> Environments | None:
    """`cut_centres` between its environments. Without `chi`, it loses only empty states."""
    if chi is None and are_square(C):
        return environments(mpo, MPS.from_centres(AC, C), tol, guess)
    narrow = cut_centres(AC, C, guess, Cut(cutoff, chi or max(x.rows.dimension for x in C)))
    return environments(mpo, narrow.mps, tol, narrow.guess) if narrow else None


def truncated(env: Environments, chi: int, tol: float, cutoff: float = 0.0) -> Environments | None:
    """With its largest Schmidt values only. None if the charges of those do not join up."""
    return from_new_centres(env.mpo, env.mps.AC, env.mps.C, tol, env.guess, chi, cutoff)


class Part(NamedTuple):
    """The leading states of each bond, in the basis that they had. They are not canonical."""

    AL: list[Blocks]
    schmidt_values: list[Values]

    @property
    def bonds(self) -> list[Space]:
        return [A.legs[0] for A in self.AL]

    @property
    def chi(self) -> int:
        return max(bond.dimension for bond in self.bonds)

    def gauged(self) -> MPS:
        return MPS.from_left(self.AL, list(map(Blocks.diagonal, self.bonds, self.schmidt_values)))


def leading_part(mps: CanonicalMPS, chi: int) -> Part:
    """It is the whole state, if the charges of fewer Schmidt values would not join up."""
    bonds = kept_bonds(mps.schmidt_values, mps.AL, Cut(0.0, chi)) or mps.bonds
    pairs = zip(mps.schmidt_values, bonds, strict=True)
    values = [{q: x[q][:n] for q, n in bond.sizes.items()} for x, bond in pairs]
    return Part(list(map(embedded, mps.AL, bonds, following(bonds))), values)
