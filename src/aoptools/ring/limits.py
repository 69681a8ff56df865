"""Judge the size of a problem before anything is allocated."""

import math
import os

from aoptools.errors import InputError
from aoptools.linalg.krylov import basis_size
from aoptools.ring.cells import Cell

MAX_ENTRIES = 2**28  # of the largest tensor


def estimated_bytes(d: int, N: int, chi: int, width: int = 4, itemsize: int = 8) -> int:
    """A Krylov basis of state tensors, one of bath tensors, and the contractions' scratch."""
    state, bath = itemsize * d**N * chi**2, itemsize * width * chi**2
    return (basis_size(state) + 16 + 3 * width) * state + (basis_size(bath) + 8) * bath


def check_size(d: int, N: int, chi: int, log2_width: float = 0, mend: str = "N or chi") -> None:
    log2_entries = min(N, 10**6) * math.log2(max(d, 2)) + 2 * math.log2(chi) + log2_width
    if log2_entries > math.log2(MAX_ENTRIES):
        raise InputError(
            f"The problem is too large: {N} sites of {d} states at chi = {chi} need a tensor of "
            f"2^{log2_entries:.0f} entries, and the limit is 2^{math.log2(MAX_ENTRIES):.0f}. "
            f"Lower {mend}."
        )


def check_memory(cell: Cell, chi: int) -> None:
    if not hasattr(os, "sysconf"):
        return
    N = len(cell.dimensions)
    needed = estimated_bytes(cell.dimensions[0], N, chi, cell.width, cell.dtype.itemsize)
    installed = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    if needed > installed:
        raise InputError(
            f"{N} sites at chi = {chi} need about {needed / 1e9:.0f} GB, and this machine has "
            f"{installed / 1e9:.0f} GB. Lower the size of the cell or chi."
        )
