"""What an MPO tensor can do. Its maps are prepared once, and then act on flat arrays."""

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np

from aoptools.linalg.arrays import Map
from aoptools.linalg.blocks import Blocks
from aoptools.linalg.legs import Leg, pipe


class MPOTensor(ABC):
    """W on the sites of one MPS tensor."""

    dimensions: tuple[int, ...]  # of its sites
    before: Leg  # a
    after: Leg  # a'
    physical: Leg  # S
    dtype: np.dtype

    @abstractmethod
    def effective(self, L: Blocks, R: Blocks) -> Map:
        """H_AC, or H of Eq. (9), as a map from A to A, in the precision of the environments.

        .--m-- A --m'--.
        L --a- W -a'-- R
        '--n   | S' n'-'
        """

    @abstractmethod
    def transfer(self, ket: Blocks, bra: Blocks) -> Map:
        """The transfer matrix, or M of Eq. (8), as a map from L to L.

        .--m-- ket -- m'
        L --a-- W --- a'
        '--n-- bra* - n'
        """

    @abstractmethod
    def extended(self, L: Blocks, ket: Blocks) -> Blocks:
        """L, the ket and W as a matrix [(n S'), (a' m')].

        .---- A -- m'
        L --- W -- a'
        '- n  | S'
        """

    @abstractmethod
    def _reflect(self) -> "MPOTensor": ...

    @cached_property
    def mirrored(self) -> "MPOTensor":
        """With a and a' swapped: its L is this one's R. The order of S stays."""
        return self._reflect()

    def carried(self, L: Blocks, ket: Blocks, bra: Blocks) -> Blocks:
        """`transfer` applied to L."""
        rows = pipe(bra.columns, self.after, True)
        return Blocks.of_flat(rows, ket.columns, self.transfer(ket, bra)(L.flat))
