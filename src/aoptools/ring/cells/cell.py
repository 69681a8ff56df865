"""A cell is all that a solver sees of a model: one segment F for each tensor of the state."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from aoptools.linalg.arrays import Array, Map
from aoptools.linalg.blocks import Blocks
from aoptools.linalg.krylov import leading_eigenpair
from aoptools.linalg.legs import Leg, pipe
from aoptools.linalg.moves import in_turn, times_left, times_right, to_tall, to_wide, wide
from aoptools.ring.rules import RULES


class Segment(ABC):
    """The operator F on the sites of one tensor. Its maps act on flat arrays."""

    dimensions: tuple[int, ...]  # of its sites
    before: Leg  # a
    after: Leg  # a'
    physical: Leg  # S
    dtype: np.dtype

    @abstractmethod
    def effective(self, L: Blocks, R: Blocks) -> Map:
        """H of Eq. (9), as a map from A to A, in the precision of the baths.

        .--m-- A --m'--.
        L --a- F -a'-- R
        '--n   | S' n'-'
        """

    @abstractmethod
    def transfer(self, ket: Blocks, bra: Blocks) -> Map:
        """M of Eq. (8), as a map from L to L.

        .--m-- ket -- m'
        L --a-- F --- a'
        '--n-- bra* - n'
        """

    @abstractmethod
    def extended(self, L: Blocks, ket: Blocks) -> Blocks:
        """L, the ket and F as a matrix [(n S'), (a' m')].

        .---- A -- m'
        L --- F -- a'
        '- n  | S'
        """

    @abstractmethod
    def mirror(self, A: Blocks) -> Blocks:
        """A with left and right swapped, as the mirrored segment takes it."""

    @abstractmethod
    def _reflect(self) -> "Segment": ...

    @cached_property
    def mirrored(self) -> "Segment":
        """The segment seen from the right: its L is this one's R."""
        return self._reflect()

    def carried(self, L: Blocks, ket: Blocks, bra: Blocks) -> Blocks:
        """M applied to L."""
        rows = pipe(bra.columns, self.after, True)
        return Blocks.of_flat(rows, ket.columns, self.transfer(ket, bra)(L.flat))


def overlap_transfer(kets: Sequence[Blocks], bras: Sequence[Blocks]) -> Map:
    """The transfer matrix of <bra|ket>, as a map from X to X.

    .-m- ket -- ...
    X     |
    '-n- bra* -- ...
    """
    steps: list[Map | None] = []
    for ket, bra in zip(kets, bras, strict=True):
        (left, physical, _), right = bra.legs, ket.columns
        steps += [
            times_right(left, wide(ket)),
            to_tall(left, physical, right),
            times_left(bra.H, right),
        ]
    return in_turn(*steps)


def bond_operator(L: Blocks, R: Blocks) -> Map:
    """H with no segment between the baths, as a map from C to C.

    .--m-- C --m'--.
    L ----- a ---- R
    '--n        n'-'
    """
    (left, channels, _), right = L.legs, R.columns
    return in_turn(
        times_left(L, right), to_wide(left, channels, right), times_right(left, wide(R).T)
    )


class Baths(NamedTuple):
    tensors: list[Blocks]  # L on each bond
    value: float = np.nan  # of a cell, if the baths tell it


class Cell:
    """A row of cells is a transfer matrix, whose leading state is wanted."""

    hermitian = False  # whether H is, for any bath
    crossings = 1  # the most bonds that one coupling reaches across
    lead_in = 1  # the most tensors that it has to the left of bond 0
    offset = 0.0  # the most that couplings across one bond add up to, if they have no end

    def __init__(
        self, segments: Sequence[Segment], scale: float = 1.0, variational: bool = True
    ) -> None:
        self.segments = list(segments)
        self.scale = scale  # of the part of F that tells states apart; residuals are in this unit
        self.variational = variational  # whether a row of cells is Hermitian
        self.dimensions = tuple(d for segment in segments for d in segment.dimensions)
        self.dtype = np.result_type(*(segment.dtype for segment in segments))
        # The time of an iteration grows as this.
        self.size = sum(math.prod(x.dimensions) + RULES.overhead for x in segments)

    @cached_property
    def mirrored(self) -> "Cell":
        return Cell([x.mirrored for x in reversed(self.segments)], self.scale, self.variational)

    @property
    def may_round(self) -> bool:
        """Whether single precision can serve H."""
        return self.hermitian and self.offset < RULES.single_offset

    @property
    def reaching(self) -> Sequence[Segment]:
        """The segments, with only the channels a' that may act on both sides of their bond."""
        return self.segments

    def baths(
        self, lefts: Sequence[Blocks], centre: Blocks, guess: Blocks | None, tol: float
    ) -> Baths:
        """Solve Eq. (10) for left isometries. `centre` and `guess` belong to bond 0."""
        if guess is None:
            guess = Blocks.plain(
                initial_bath(self.segments[0].before.dimension, *2 * [centre.rows.dimension])
            )
        pairs = list(zip(self.segments, lefts, strict=True))
        transfer = in_turn(*(segment.transfer(A, A) for segment, A in pairs))
        baths = [guess.like(leading_eigenpair(transfer, guess.flat, tol * self.scale).vector)]
        for segment, A in pairs[:-1]:
            baths.append(segment.carried(baths[-1], A, A).normalised())
        return Baths(baths)


def initial_bath(width: int, bra: int, ket: int) -> Array:
    return np.eye(bra, ket)[:, None] / np.arange(1, width + 1)[:, None] ** 1.5
