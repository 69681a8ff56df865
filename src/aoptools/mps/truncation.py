"""Narrow the bonds of a state to its largest Schmidt values."""

from collections.abc import Sequence
from typing import NamedTuple

from aoptools.linalg.blocks import Blocks, Values, largest
from aoptools.linalg.legs import Leg, Space, pipe, space
from aoptools.linalg.moves import after, embedded
from aoptools.mps.uniform import MPS, CanonicalMPS, following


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


def kept_bonds(
    values: Sequence[Values], tensors: Sequence[Blocks], chi: int, cutoff: float = 0.0
) -> list[Space] | None:
    """Those of the largest Schmidt values, as far as their charges join up."""
    group = tensors[0].rows.group
    bonds = [space(group, largest(x, chi, cutoff)) for x in values]
    return joined_bonds(bonds, [A.legs[1] for A in tensors])


class Truncation(NamedTuple):
    mps: MPS
    U: Blocks  # the states of bond 0 that are kept, on the left of C
    V: Blocks  # and on its right

    def of_environments(self, L: Blocks, R: Blocks) -> tuple[Blocks, Blocks]:
        """Those of the old bond 0, as a guess for the new ones."""
        return after(self.U.H, L @ self.U), after(self.V.T, R @ self.V.conj())


def truncation(
    AC: Sequence[Blocks], C: Sequence[Blocks], chi: int, cutoff: float = 0.0
) -> Truncation | None:
    """Keep at most `chi` Schmidt values above `cutoff`. None if their charges do not join up."""
    lefts, values, rights = zip(*(x.svd() for x in C), strict=True)
    if (bonds := kept_bonds(values, AC, chi, cutoff)) is None:
        return None
    Us = [x.resized(bond) for x, bond in zip(lefts, bonds, strict=True)]
    Vs = [x.H.resized(bond) for x, bond in zip(rights, bonds, strict=True)]
    AC = [after(U.H, x @ V) for U, x, V in zip(Us, AC, following(Vs), strict=True)]
    C = [U.H @ x @ V for U, x, V in zip(Us, C, Vs, strict=True)]
    return Truncation(MPS.from_centres(AC, C), Us[0], Vs[0])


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
    bonds = kept_bonds(mps.schmidt_values, mps.AL, chi) or mps.bonds
    pairs = zip(mps.schmidt_values, bonds, strict=True)
    values = [{q: x[q][:n] for q, n in bond.sizes.items()} for x, bond in pairs]
    return Part(list(map(embedded, mps.AL, bonds, following(bonds))), values)
