"""Which stepper serves a model, and up to which chi."""

import bisect
import math
from dataclasses import replace
from typing import Any

from aoptools.algorithms.evolution.driver import Goal
from aoptools.algorithms.evolution.gates import Gates
from aoptools.algorithms.evolution.stepper import Stepper
from aoptools.algorithms.evolution.tdvp import TDVP
from aoptools.errors import InputError, real_number, whole_number
from aoptools.measure.energy import FINE_FIT
from aoptools.memory import available_bytes, check_room
from aoptools.models.charges import NO_SYMMETRY, Symmetry, conserved, with_fermion_parity
from aoptools.models.line import Line
from aoptools.operators.gates import group_size
from aoptools.operators.supercell import Supercell

LARGEST_CHI = 2**15
LEAST_ERROR = 1e-10
_FIT_SHARE, _COARSEST_FIT = 0.02, 1e-4  # of the error, that the fits of infinite sums may take
_PURIFIED_STATES = 36  # of a tensor that gates take. Their matrices have its fourth power.
_STEPPERS: dict[str, type[Stepper]] = {x.name: x for x in (Gates, TDVP)}


def checked_limits(error: Any, chi: Any, usual_error: float) -> tuple[float, int]:
    if not LEAST_ERROR <= real_number("error", error) < 1:
        raise InputError(
            f"error must lie between {LEAST_ERROR:g} and 1, not {error}. Try {usual_error:g}."
        )
    return float(error), LARGEST_CHI if chi is None else min(whole_number("chi", chi), LARGEST_CHI)


def purified_cell(line: Line, fixed: Symmetry = NO_SYMMETRY) -> tuple[str, Supercell]:
    """With all the charges of H, the `fixed` ones first; and the name of its stepper."""
    symmetry = with_fermion_parity(line, conserved(line, fixed, discrete=True))
    period = line.terms.period
    cell = Supercell(line, (), symmetry=symmetry, fixed_count=len(fixed.charges), is_purified=True)
    cell = replace(cell, totals=(0,) * len(symmetry.charges))  # ancillas hold the opposite
    if size := group_size([line.terms]):
        paired = replace(cell, sizes=(size,) * (math.lcm(period, 2 * size) // size))
        if max(map(math.prod, paired.shape)) <= _PURIFIED_STATES:
            return Gates.name, paired
    return TDVP.name, replace(cell, sizes=(1,) * period)


def prepared(method: str, cell: Supercell, goal: Goal, first_chi: int) -> tuple[Stepper, int]:
    """The stepper, and the ceiling of chi: that of the goal, or what the memory holds."""
    fit = _FIT_SHARE * goal.error / (1 + goal.unit * goal.times[-1])
    stepper = _STEPPERS[method](cell.refitted(min(max(fit, FINE_FIT), _COARSEST_FIT)))
    mend = "Take smaller sites" if cell.is_purified else "Start from a smaller chi"
    check_room("This evolution", stepper.needed_bytes(first_chi), mend)
    sizes = range(1, goal.chi + 1)
    return stepper, bisect.bisect(sizes, available_bytes(), key=stepper.needed_bytes)


def cause_of_distrust(chi: int, ceiling: int, goal: Goal) -> str:
    """For a state of this chi, with the mend. It ends in mid-sentence."""
    if chi < ceiling / 2:
        return "No shorter step or lower cutoff has mended that. Allow a larger error"
    if ceiling == goal.chi:
        return f"After that, chi = {ceiling} is too small. Raise chi or error"
    return f"The memory holds only chi = {ceiling}. Allow more, or a larger error"
