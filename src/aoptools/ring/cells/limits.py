"""Judge the size of a problem before anything is allocated."""

import math
from collections.abc import Sequence

from aoptools.errors import InputError
from aoptools.linalg.krylov import basis_size
from aoptools.memory import available_bytes
from aoptools.ring.cells.cell import Cell

MAX_ENTRIES = 2**28  # of the largest tensor


def filled_share(moduli: Sequence[int]) -> float:
    """The part of a large tensor that its charges allow, as is usual for them."""
    return math.prod(1 / (modulus or 4) for modulus in moduli)


def estimated_bytes(
    dimensions: Sequence[int], chi: int, width: int = 4, itemsize: int = 8, share: float = 1.0
) -> int:
    """`dimensions` has that of each tensor.

    Each tensor has its baths and a history for the acceleration. The largest needs scratch for
    the contractions and a Krylov basis, and so does one bath.
    """
    matrix = math.ceil(itemsize * chi**2 * share)
    largest, bath = max(dimensions) * matrix, width * matrix
    held = sum(28 * (d + 1) * matrix + 6 * bath for d in dimensions)
    return held + (basis_size(largest) + 5 * width) * largest + basis_size(bath) * bath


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


def _needed_bytes(cell: Cell, chi: int) -> int:
    width = max(segment.before.dimension for segment in cell.segments)
    dimensions = [segment.physical.dimension for segment in cell.segments]
    share = filled_share(cell.segments[0].physical.group.moduli)
    return estimated_bytes(dimensions, chi, width, cell.dtype.itemsize, share)


def fits(cell: Cell, chi: int) -> bool:
    return _needed_bytes(cell, chi) <= available_bytes()


def check_memory(cell: Cell, chi: int) -> None:
    if not fits(cell, chi):
        raise InputError(
            f"{len(cell.dimensions)} sites at chi = {chi} need about "
            f"{_needed_bytes(cell, chi) / 1e9:.1f} GB, and this process may use "
            f"{available_bytes() / 1e9:.1f} GB. Lower the size of the cell or chi, "
            "or allow more memory."
        )
