"""The tensor ring in mixed canonical gauge.

    ... -- left -- left -- middle -- right -- right -- ...     middle = left centre = centre right

In this gauge the norm in Appendix B's generalised eigenproblem is the identity. Every tensor of
the cell has its own middle, and every bond its own centre.
"""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple, TypeVar

import numpy as np

from aoptools.linalg.arrays import Array, Map, in_precision_of, norm, normalised, single
from aoptools.linalg.blocks import Blocks, falling, joined, split
from aoptools.linalg.krylov import lanczos, leading_eigenpair
from aoptools.ring.cells.cell import Cell, Segment, bond_operator
from aoptools.ring.rules import RULES
from aoptools.ring.solvers.iteration import Start, less_doubt

_ROUNDING = 1e-15
_Item = TypeVar("_Item")


def following(items: Sequence[_Item]) -> list[_Item]:
    """For each tensor, what belongs to the bond on its right."""
    return [*items[1:], items[0]]


class Side(NamedTuple):
    """The left half of the ring, or the mirror image of the right half."""

    cell: Cell
    baths: Sequence[Blocks]
    isometries: Sequence[Blocks]
    centres: Sequence[Blocks]  # on the far bond of each isometry


def solved_middle(
    cell: Cell, segment: Segment, L: Blocks, R: Blocks, start: Blocks, tol: float
) -> Array:
    """Eq. (12)."""
    H = segment.effective(L, R)
    if not cell.hermitian:
        return leading_eigenpair(H, start.flat, tol * cell.scale * norm(H(start.flat))).vector

    def rough(dtype: np.dtype) -> Map:
        return segment.effective(L.astype(dtype), R.astype(dtype))

    return lanczos(
        H, in_precision_of(L, start.flat), tol, rough=rough if cell.may_round else None
    ).vector


def solved_centre(cell: Cell, L: Blocks, R: Blocks, start: Blocks, tol: float) -> Array:
    """Eq. (12) with no segment between the baths."""
    H = bond_operator(L, R)
    if not cell.hermitian:
        return leading_eigenpair(H, start.flat, tol * cell.scale).vector

    def rough(dtype: np.dtype) -> Map:
        return bond_operator(L.astype(dtype), R.astype(dtype))

    return lanczos(
        H, in_precision_of(L, start.flat), tol, rough=rough if cell.may_round else None
    ).vector


def balanced(
    cell: Cell, L: Sequence[Blocks], R: Sequence[Blocks], centres: Sequence[Blocks]
) -> list[Blocks]:
    """Baths that are eigenvectors have any size and phase. R takes those that make <C|H|C> = 1."""
    if cell.hermitian:
        return list(R)
    bonds = zip(following(L), R, following(centres), strict=True)
    return [1 / (np.vdot(C.flat, bond_operator(x, y)(C.flat)) or 1) * y for x, y, C in bonds]


class MixedRing:
    """L[i] and R[i] are the baths of tensor i."""

    def __init__(
        self,
        cell: Cell,
        middles: Sequence[Blocks],
        centres: Sequence[Blocks],
        tol: float,
        guesses: tuple[Blocks | None, Blocks | None] = (None, None),
    ) -> None:
        self.cell = cell
        dtype = np.result_type(cell.dtype, *(x.dtype for x in (*middles, *centres)))
        self.middles, self.centres = (
            [x.astype(dtype).normalised() for x in xs] for xs in (middles, centres)
        )
        is_rough = (
            cell.may_round and tol > RULES.single_tol and middles[0].layout.size > RULES.single_size
        )
        self.working = single(dtype) if is_rough else dtype  # the precision of the baths
        self._gauge()
        self._settle(guesses, tol)

    @classmethod
    def of(cls, cell: Cell, start: Start, tol: float) -> "MixedRing":
        pairs = zip(start.lefts, following(start.centres), strict=True)
        return cls(cell, [left @ centre for left, centre in pairs], start.centres, tol, start.baths)

    def _gauge(self) -> None:
        """The isometries that come closest to middle = left centre = centre right."""
        factors = [centre.svd() for centre in self.centres]
        self.spectra = [falling(values) for _, values, _ in factors]
        turns = [(u @ vh).H for u, _, vh in factors]
        self.lefts, self.rights = [], []
        for segment, middle, before, after in zip(
            self.cell.segments, self.middles, turns, following(turns), strict=True
        ):
            self.lefts.append(middle.polar() @ after)
            self.rights.append(segment.mirror(middle).polar() @ before.T)

    def _settle(self, guesses: tuple[Blocks | None, Blocks | None], tol: float) -> None:
        """Solve Eqs. (10) and (11), and measure how well Eq. (12) then holds."""
        cell = self.cell
        self._lefts, self._rights, self._centres = lefts, rights, centres = [
            [x.astype(self.working) for x in xs] for xs in (self.lefts, self.rights, self.centres)
        ]
        self.L, self.value = cell.baths(lefts, centres[0], guesses[0], tol)
        R = cell.mirrored.baths(rights[::-1], centres[0].T, guesses[1], tol).tensors[::-1]
        self.R = balanced(cell, self.L, R, self.centres)
        self.outside, self._sizes, mismatches = [], [], []
        self.offsets: list[complex] = []  # <middle|H|middle>
        for i, (segment, left) in enumerate(zip(cell.segments, lefts, strict=True)):
            middle = left @ centres[(i + 1) % len(lefts)]
            image = middle.like(segment.effective(self.L[i], self.R[i])(middle.flat))
            self._sizes.append(1.0 if cell.hermitian else image.norm() or 1.0)
            self.offsets.append(middle.vdot(image))
            self.outside.append(1 / (self._sizes[i] * cell.scale) * image.outside(left))
            mismatches.append((segment.mirror(middle) - rights[i] @ centres[i].T).norm())
        if not cell.hermitian:
            self.value = sum(math.log(abs(x) or 1e-300) for x in self.offsets) / cell.scale
        self.gradient = math.hypot(*(x.norm() for x in self.outside))
        self.residual = max(self.gradient, math.hypot(*mismatches), _ROUNDING)

    @property
    def chi(self) -> int:
        return max(map(len, self.spectra))

    @property
    def smallest(self) -> float:
        """Of all the Schmidt values."""
        return min(spectrum[-1] for spectrum in self.spectra)

    @property
    def sure_value(self) -> float:
        return less_doubt(self.value, self.residual)

    @property
    def start(self) -> Start:
        return Start(self.lefts, self.centres, self.residual, (self.L[0], self.R[-1]))

    @property
    def sides(self) -> tuple[Side, Side]:
        mirrored = [centre.T for centre in self._centres[::-1]]
        return (
            Side(self.cell, self.L, self._lefts, following(self._centres)),
            Side(self.cell.mirrored, self.R[::-1], self._rights[::-1], mirrored),
        )

    @property
    def vector(self) -> Array:
        return joined([*self.middles, *self.centres])

    def replaced(
        self, middles: Sequence[Blocks], centres: Sequence[Blocks], tol: float
    ) -> "MixedRing":
        """Another ring with these bonds, whose baths start from these."""
        return MixedRing(self.cell, middles, centres, tol, (self.L[0], self.R[-1]))

    def at(self, vector: Array, tol: float) -> "MixedRing":
        parts = split(vector, [*self.middles, *self.centres])
        return self.replaced(parts[: len(self.middles)], parts[len(self.middles) :], tol)

    def solved(self, tol: float) -> Array:
        """Eq. (12) for every tensor and bond, in the form of `vector`."""
        cell, L, R = self.cell, self.L, self.R
        tol /= math.sqrt(len(L))
        middles = [
            solved_middle(cell, segment, L[i], R[i], self.middles[i], tol)
            for i, segment in enumerate(cell.segments)
        ]
        centres = [solved_centre(cell, L[i], R[i - 1], C, tol) for i, C in enumerate(self.centres)]
        return np.concatenate([*middles, *centres], dtype=self.middles[0].dtype)

    def one_layer(self) -> Array:
        """A power step in place of `solved`: slow, but safe for a row that is not Hermitian."""
        L, R = self.L, self.R
        maps = [segment.effective(L[i], R[i]) for i, segment in enumerate(self.cell.segments)]
        maps += [bond_operator(L[i], R[i - 1]) for i in range(len(L))]
        pairs = zip(maps, [*self.middles, *self.centres], strict=True)
        return np.concatenate([normalised(H(x.flat)) for H, x in pairs])

    def is_leading(self, rng: np.random.Generator) -> bool:
        """An exact excited state solves the equations too, but with a lesser eigenvector of H."""
        for i, middle in enumerate(self.middles if self.cell.hermitian else ()):
            H = self.cell.segments[i].effective(self.L[i], self.R[i])
            start = Blocks.random(middle.rows, middle.columns, rng, middle.dtype).flat
            if lanczos(H, start, 1e-3).value > np.vdot(middle.flat, H(middle.flat)).real + 1e-6:
                return False
        return True

    def leaks(self, i: int) -> tuple[Blocks, Blocks]:
        """X Y^T is the part of H|A> on the two tensors at bond i that this chi cannot hold.

        .--- left - centre --  --- right ---.
        L --- F ------------ a ------ F --- R      less what `left` and `right` span
        '-n   | S                   S |   n'-'
        """
        left, right = self._lefts[i - 1], self._rights[i]
        X = self.cell.reaching[i - 1].extended(self.L[i - 1], left @ self._centres[i])
        Y = self.cell.mirrored.reaching[-1 - i].extended(self.R[i], right)
        return X.outside(left), Y.outside(right)

    @cached_property
    def truncation(self) -> float:
        """The norm of the leaks: the residual that only a larger chi can remove."""
        total = 0.0
        for i in range(len(self.lefts)):
            X, Y = self.leaks(i)
            if X.rows.dimension < 2 * X.columns.dimension:
                square = (X @ Y.T).norm() ** 2
            else:
                square = abs((X.H @ X).vdot(Y.T @ Y.conj()))
            total += square / (self._sizes[i - 1] * self._sizes[i]) ** 2
        return math.sqrt(total) / self.cell.scale
