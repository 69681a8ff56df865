"""Whether a state that leaves a charge free could as well keep it."""

import math

from aoptools.measure.asymmetry import Asymmetries
from aoptools.models.charges import Charge, conserved
from aoptools.models.operations import Operation, rotation_about
from aoptools.operators.supercell import Supercell
from aoptools.search.chains.sectors import mean_charge
from aoptools.search.leads import Result

_FALSE_ORDER = 30  # times the root of the variance: a larger asymmetry is not worth a run
_SAME_FILLING = 2e-3  # per site: about what truncation does to a free filling


def without_true_order(asymmetries: Asymmetries, discrete: bool) -> dict[Charge, Operation]:
    """The free charges that a state keeps or breaks only weakly, with their rotations."""
    cell = asymmetries.supercell
    every = conserved(cell.line, cell.fixed_symmetry, discrete)
    free = {x: rotation_about(cell.line, every.axis, x) for x in every.charges[cell.fixed_count :]}

    def may_be_false(rotation: Operation) -> bool:
        is_kept = asymmetries.keeps(rotation)
        return is_kept or asymmetries.of(rotation) < _FALSE_ORDER * math.sqrt(asymmetries.variance)

    return {x: rotation for x, rotation in free.items() if may_be_false(rotation)}


def has_fillings_of(result: Result, cell: Supercell) -> bool:
    """The energy hardly shows them, as it changes with their square."""
    charges = (x for x in cell.symmetry.charges if not x.modulus)
    return all(abs(mean_charge(result, x) - cell.fillings[x.name]) < _SAME_FILLING for x in charges)
