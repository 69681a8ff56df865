"""Judge the size of a 3D decomposition before anything is allocated."""

from aoptools.errors import InputError

MAX_STATES = 512  # of a supercell
MAX_ENTRIES = 2**27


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
