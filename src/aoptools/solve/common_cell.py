"""A state in a supercell of another H: with their common period, and the charges that both keep."""

import math
from collections.abc import Sequence
from dataclasses import replace

from aoptools.errors import InputError
from aoptools.models.charges import is_conserved, kept_part, stored_symmetry
from aoptools.models.fillings import MAX_CELL
from aoptools.models.line import Line
from aoptools.mps.canonical import exact_form
from aoptools.mps.hidden_charges import with_found_charges
from aoptools.mps.regroup import moved, with_fewer_charges
from aoptools.mps.site_form import SiteForm
from aoptools.mps.uniform import CanonicalMPS
from aoptools.operators.supercell import Supercell

Placed = tuple[Supercell, CanonicalMPS]
_COMMENSURATE = 1e-6  # radians by which a spiral may miss whole turns


def repeated(cell: Supercell, mps: CanonicalMPS, N: int) -> Placed:
    """Until N sites divide its cell."""
    times = N // math.gcd(N, cell.N)
    target = cell.repeated(times, whole=False)
    if times > 1 and any(cell.symmetry.group.moduli):
        return target, exact_form(moved(mps, cell, target))
    return target, mps.repeated(times)


def _spiral_length(cell: Supercell) -> int:
    """The sites after which a state repeats in the model's own frame."""
    angles, period = cell.spiral.angles if cell.spiral else (), cell.line.terms.period
    for N in range(cell.N, max(MAX_CELL, cell.N) + 1, cell.N):
        if all(abs(math.remainder(x * N / period, 2 * math.pi)) < _COMMENSURATE for x in angles):
            return N
    raise InputError(
        f"The state is a spiral that does not repeat within {MAX_CELL} sites, and this H breaks "
        "the symmetry about which it turns. Solve the state with a given N."
    )


def _with_new_charges(cell: Supercell, mps: CanonicalMPS, line: Line) -> Placed:
    """Without a spiral, and with the winding of this line."""
    form = SiteForm.of(cell, mps)
    form = form.with_length(math.lcm(form.N, _spiral_length(cell)))
    if form.line.screw != line.screw:
        form = form.straightened()
    return with_found_charges(form.with_length(math.lcm(form.N, line.terms.period)), line)


def _with_kept_charges(cell: Supercell, mps: CanonicalMPS, line: Line) -> Placed:
    kept = kept_part(line, cell.symmetry)
    if kept.description[1] == cell.symmetry.description[1]:
        return cell, mps
    old = dict(zip(cell.symmetry.description[1], cell.totals, strict=True))
    totals = (old[x.operator] % x.modulus if x.modulus else old[x.operator] for x in kept.charges)
    symmetry = stored_symmetry(cell.line, *kept.description)
    fewer = replace(cell, symmetry=symmetry, totals=tuple(totals))
    return fewer, with_fewer_charges(mps, cell, fewer)


def _is_of_use(cell: Supercell, mps: CanonicalMPS, lines: Sequence[Line]) -> bool:
    """Whether the state's own frame and charges can stay. A product may show more than it has."""
    if cell.line.screw != lines[0].screw:
        return False
    if cell.spiral:
        return all(is_conserved(line, cell.spiral.symmetry) for line in lines)
    return mps.chi > 1 and all(kept_part(line, cell.symmetry).charges for line in lines)


def in_common_cell(cell: Supercell, mps: CanonicalMPS, lines: Sequence[Line]) -> Placed:
    """On the first line. They are one model at several times, with the cell's screw or none."""
    if not _is_of_use(cell, mps, lines):
        cell, mps = _with_new_charges(cell, mps, lines[0])
    for line in lines:
        cell, mps = _with_kept_charges(cell, mps, line)
    cell, mps = repeated(replace(cell, fixed_count=0), mps, lines[0].terms.period)
    return cell.on_line(lines[0]), mps
