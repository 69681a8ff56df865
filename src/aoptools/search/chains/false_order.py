"""Which charges a result may break only because of its truncation, and so should keep."""

import math

from aoptools.measure.asymmetry import Asymmetries
from aoptools.models.charges import Symmetry, conserved
from aoptools.models.operations import Operation, rotation_about
from aoptools.operators.supercell import Supercell
from aoptools.search.chains.sectors import mean_charge
from aoptools.search.leads import Result

_FALSE_ORDER = 30  # times the root of the variance: a larger asymmetry is not worth a run
_SAME_FILLING = 2e-3  # per site: about what truncation does to a free filling


def to_restore(result: Result, is_final: bool, only_parity: bool = False) -> Symmetry | None:
    """With the charges that it keeps already. None if there is nothing to restore.

    A result that is not final has to break a U(1) charge clearly, for a larger chi may complete
    its multiplets. And only a final one can tell whether a discrete order is true.
    """
    cell: Supercell = result.cell
    fixed, asymmetries = cell.fixed_symmetry, Asymmetries(cell, result.mps)
    every = conserved(cell.line, fixed, discrete=is_final)
    keeps = asymmetries.keeps if is_final else asymmetries.nearly_keeps
    free = {x: rotation_about(cell.line, every.axis, x) for x in every.charges[cell.fixed_count :]}

    def may_be_false(rotation: Operation) -> bool:
        is_kept = keeps(rotation)
        return is_kept or asymmetries.of(rotation) < _FALSE_ORDER * math.sqrt(asymmetries.variance)

    def is_wanted(rotation: Operation) -> bool:
        return (rotation.is_fermion_parity or not only_parity) and may_be_false(rotation)

    wanted = {x: rotation for x, rotation in free.items() if is_wanted(rotation)}
    if all(map(keeps, wanted.values())):
        return None
    return every.only([*fixed.charges, *wanted])


def have_same_fillings(first: Result, second: Result) -> bool:
    """Of the second's charges. The energy hardly shows them, as it changes with their square."""
    charges = conserved(first.cell.line, second.cell.symmetry, discrete=False).charges
    changes = (mean_charge(first, x) - mean_charge(second, x) for x in charges if not x.modulus)
    return all(abs(x) < _SAME_FILLING for x in changes)
