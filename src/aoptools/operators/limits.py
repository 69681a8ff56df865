"""Judge the size of a problem before anything is allocated."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from aoptools.errors import InputError
from aoptools.linalg.krylov import basis_size
from aoptools.memory import available_bytes, check_room, refusal
from aoptools.operators.mpo import MPO

MAX_ENTRIES = 2**28  # of the largest tensor
# With charges, W lists about one entry for each site and state of its tensor. This is the measured
# cost of an entry, with its mirror image and the patches of its moves.
_SPARSE_ENTRY_BYTES = 300
_CONTRACTION_COPIES = 5  # of a tensor with an MPO bond


def filled_share(moduli: Sequence[int]) -> float:
    """The part of a large tensor that its charges allow, as is usual for them."""
    return math.prod(1 / (modulus or 4) for modulus in moduli)


def scratch_bytes(tensor: int, width: int) -> int:
    """Of the eigenproblem for a tensor of so many bytes: its Krylov basis and its contractions."""
    return (basis_size(tensor) + _CONTRACTION_COPIES * width) * tensor


def estimated_bytes(
    dimensions: Sequence[int], chi: int, width: int = 4, itemsize: int = 8, share: float = 1.0
) -> int:
    """`dimensions` has that of each tensor.

    Each tensor has its environments and a history for the acceleration. The largest needs
    scratch for the contractions and a Krylov basis, and so does one environment.
    """
    matrix = math.ceil(itemsize * chi**2 * share)
    largest, environment = max(dimensions) * matrix, width * matrix
    held = sum(28 * (d + 1) * matrix + 6 * environment for d in dimensions)
    return held + scratch_bytes(largest, width) + basis_size(environment) * environment


def check_size(
    dimensions: Sequence[int], N: int, chi: int, log2_width: float = 0, mend: str = "N or chi"
) -> None:
    """Of one tensor for N sites, along which the dimensions repeat."""
    log2_site = sum(math.log2(max(d, 2)) for d in dimensions) / len(dimensions)
    log2_entries = min(N, 10**6) * log2_site + 2 * math.log2(chi) + log2_width
    if log2_entries > math.log2(MAX_ENTRIES):
        raise InputError(
            f"The problem is too large: {N} sites of {max(dimensions)} states at chi = {chi} need "
            f"a tensor of 2^{log2_entries:.0f} entries, and the limit is "
            f"2^{math.log2(MAX_ENTRIES):.0f}. Lower {mend}."
        )


class Outline(NamedTuple):
    """All that decides the memory of a cell. It is known before the cell is built."""

    tensors: Sequence[Sequence[int]]  # the dimensions of the sites of each
    width: int  # of the widest MPO bond
    itemsize: int
    moduli: Sequence[int] = ()  # of the charges
    dense_entries: int = 0  # of the operators, where they are large

    @classmethod
    def of(cls, mpo: MPO) -> "Outline":
        width = max(W.before.dimension for W in mpo.tensors)
        return cls(mpo.shape, width, mpo.dtype.itemsize, mpo.tensors[0].physical.group.moduli)

    def needed_bytes(self, chi: int) -> int:
        dimensions, share = [math.prod(x) for x in self.tensors], filled_share(self.moduli)
        operators = self.itemsize * self.dense_entries
        if self.moduli:
            operators += _SPARSE_ENTRY_BYTES * sum(len(x) * math.prod(x) for x in self.tensors)
        return operators + estimated_bytes(dimensions, chi, self.width, self.itemsize, share)

    def check(self, chi: int) -> None:
        needed, available = self.needed_bytes(chi), available_bytes()
        if needed > available:
            what = f"A cell of length {sum(map(len, self.tensors))} at chi = {chi}"
            raise refusal(what, needed, available, "Lower the size of the cell or chi")

    def check_start(self, chi: int) -> None:
        """For an initial state, whose chi may exceed that of the run."""
        entries = sum(map(math.prod, self.tensors)) * chi**2 * filled_share(self.moduli)
        copies = 3  # as it is fused, turned and cut into blocks
        what = f"The initial state of chi = {chi}, in this cell,"
        check_room(what, copies * self.itemsize * entries, "Start from a smaller one")


def network_outline(legs: Sequence[int], cluster: tuple[int, int], itemsize: int) -> Outline:
    """For a tensor with these up and left legs."""
    (d, side), (Lx, Ly) = legs, cluster
    width = side**Ly
    # Forming a column takes two copies. Each site has its own, seen from each of four sides.
    entries = (2 + 4 * Lx) * (d * width) ** 2
    return Outline([[d] * Lx], width, itemsize, dense_entries=entries)


def fits(mpo: MPO, chi: int) -> bool:
    return Outline.of(mpo).needed_bytes(chi) <= available_bytes()


def check_memory(mpo: MPO, chi: int) -> None:
    Outline.of(mpo).check(chi)
