"""Judge the size of a 3D decomposition before anything is allocated."""

from collections.abc import Sequence

from aoptools.errors import InputError
from aoptools.memory import check_room
from aoptools.operators.limits import network_outline
from aoptools.peps.result import CHECK_FACTOR

MAX_STATES = 512  # of a supercell
MAX_ENTRIES = 2**27
# Measured at the peak, of the largest tensor and of the metric of a full update. An optimisation
# may hold twice as many.
_CORNER_COPIES, _METRIC_COPIES = 8, 6


def largest_tensor(D: int, chi: int, width: int = 1) -> int:
    """The entries of an enlarged corner when chi is doubled for the check, or of a stack."""
    leg = D * D * width
    return leg**2 * max(4 * chi**2, leg**2) if leg > 1 else 1


def check_peps_size(d: int, D: int, chi: int, sites: int = 1, width: int = 1) -> None:
    if d ** min(sites, 64) > MAX_STATES:
        raise InputError(
            f"A supercell may have {MAX_STATES} states, not {d}^{sites}. Make it smaller."
        )
    if largest_tensor(D, chi, width) > MAX_ENTRIES:
        raise InputError(
            f"The problem is too large: D = {D} and chi = {chi} need a tensor of more than "
            f"{MAX_ENTRIES} entries. Lower D or chi."
        )


def lattice_bytes(D: int, chi: int) -> int:
    """Of the environments that measure a PEPS. They are real, also for a complex state."""
    return _CORNER_COPIES * 8 * largest_tensor(D, chi)


def cubic_bytes(D: int, chi: int, widths: Sequence[int]) -> int:
    """Of the ring that checks the result. `widths` are the tensor's up and left legs."""
    legs = [D * D * width for width in widths]
    return network_outline(legs, (1, 1), 8).needed_bytes(CHECK_FACTOR * chi)


def update_bytes(d: int, D: int, chi: int) -> int:
    """Of an evolution, which is complex in real time, and of the check of its result."""
    return max(_METRIC_COPIES * 16 * (d * D) ** 4, lattice_bytes(D, chi))


def check_peps_memory(needed: int, D: int, chi: int) -> None:
    """Apart from `check_peps_size`, because a study is checked on another machine than it runs."""
    check_room(f"D = {D} at chi = {chi}", needed, "Lower D or chi")
