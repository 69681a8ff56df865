"""A uniform MPS in mixed canonical form. It repeats a cell of tensors.

    ... -- AL -- AL -- AC -- AR -- AR -- ...        AC[i] = AL[i] C[i + 1] = C[i] AR[i]

AL and AR are left and right isometries. Bond i, with the matrix C[i], lies on the left of tensor i.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from aoptools.linalg.blocks import Blocks, Values, falling
from aoptools.linalg.legs import Space
from aoptools.linalg.moves import after, mirrored, tall, wide

_Item = TypeVar("_Item")


def following(items: Sequence[_Item]) -> list[_Item]:
    """From one item for each bond: for each tensor, that of the bond on its right."""
    return [*items[1:], items[0]]


def are_square(C: Sequence[Blocks]) -> bool:
    """In every sector. Equal legs are one object."""
    return all(x.rows is x.columns for x in C)


class MPS:
    """While an algorithm iterates, the equations between its four parts hold only nearly."""

    def __init__(
        self, AL: Sequence[Blocks], AR: Sequence[Blocks], AC: Sequence[Blocks], C: Sequence[Blocks]
    ) -> None:
        self.AL, self.AR, self.AC, self.C = list(AL), list(AR), list(AC), list(C)

    @staticmethod
    def from_centres(AC: Sequence[Blocks], C: Sequence[Blocks]) -> "MPS":
        """Normalised, with the isometries that come closest to AC = AL C = C AR."""
        if not are_square(C):
            raise ValueError(
                "C is not square, as after an expansion with charges. Use `from_new_centres`."
            )
        dtype = np.result_type(*(x.dtype for x in (*AC, *C)))
        AC = [x.astype(dtype).normalised() for x in AC]
        C = [x.astype(dtype).normalised() for x in C]
        inverses = [x.polar().H for x in C]
        AL = [x.polar() @ U for x, U in zip(AC, following(inverses), strict=True)]
        AR = [tall(U @ wide(x).polar()) for x, U in zip(AC, inverses, strict=True)]
        return MPS(AL, AR, AC, C)

    @staticmethod
    def from_left(AL: Sequence[Blocks], C: Sequence[Blocks]) -> "MPS":
        """From tensors that are nearly left isometries."""
        return MPS.from_centres([A @ x for A, x in zip(AL, following(C), strict=True)], C)

    def __len__(self) -> int:
        """The tensors of a cell."""
        return len(self.AL)

    @property
    def bonds(self) -> list[Space]:
        return [A.legs[0] for A in self.AL]

    @property
    def chi(self) -> int:
        return max(A.columns.dimension for A in self.AL)

    @property
    def dtype(self) -> np.dtype:
        return self.AL[0].dtype

    @cached_property
    def schmidt_values(self) -> list[Values]:
        """Of each bond, by sector and falling."""
        return [x.singular_values() for x in self.C]

    @cached_property
    def smallest_value(self) -> float:
        return min(falling(values)[-1] for values in self.schmidt_values)

    @cached_property
    def mirrored_AR(self) -> list[Blocks]:
        """The mirror images of AR, which are left isometries."""
        return [mirrored(A) for A in self.AR]

    def astype(self, dtype: Any) -> "MPS":
        if all(x[0].dtype == dtype for x in (self.AL, self.C)):
            return self
        return MPS(*([x.astype(dtype) for x in xs] for xs in (self.AL, self.AR, self.AC, self.C)))


class CanonicalMPS(MPS):
    """The form holds exactly, and each C is diagonal. Measurements need that."""

    def __init__(self, AL: Sequence[Blocks], schmidt_values: Sequence[Values]) -> None:
        self.AL, self.schmidt_values = list(AL), list(schmidt_values)

    @cached_property
    def C(self) -> list[Blocks]:  # type: ignore[override]
        diagonals = map(Blocks.diagonal, self.bonds, self.schmidt_values)
        return [x.astype(self.dtype) for x in diagonals]

    @cached_property
    def AC(self) -> list[Blocks]:  # type: ignore[override]
        return list(map(Blocks.scaled, self.AL, following(self.schmidt_values)))

    @cached_property
    def AR(self) -> list[Blocks]:  # type: ignore[override]
        return [tall(wide(x).polar()) for x in self.AC]

    @property
    def symmetric(self) -> list[Blocks]:
        """The tensors of Eq. (13), in whose gauge both fixed points are the Schmidt values."""
        tensors, values = [], self.schmidt_values
        for A, before, behind in zip(self.AL, values, following(values), strict=True):
            inverse = Blocks.diagonal(A.legs[0], {q: x**-0.5 for q, x in before.items()})
            tensors.append(after(inverse, A.scaled({q: x**0.5 for q, x in behind.items()})))
        return tensors

    def shifted(self, tensors: int) -> "CanonicalMPS":
        """With its cell starting so many tensors later."""
        order = np.roll(range(len(self)), -tensors).tolist()
        return CanonicalMPS([self.AL[i] for i in order], [self.schmidt_values[i] for i in order])

    def repeated(self, times: int) -> "CanonicalMPS":
        return CanonicalMPS(self.AL * times, self.schmidt_values * times)

    def __getstate__(self) -> dict[str, Any]:
        """For pickles and copies, without what follows from it."""
        return {"AL": self.AL, "schmidt_values": self.schmidt_values}
