"""From a square lattice or a cubic network to its optimised PEPS."""

import math
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from aoptools.errors import InputError, brief, whole_number
from aoptools.linalg.arrays import Array
from aoptools.models.square import Square
from aoptools.peps.environment import LARGEST_SHIFT
from aoptools.peps.limits import check_peps_size
from aoptools.peps.meanfield import has_complex_order
from aoptools.peps.objectives import Energy, Layer
from aoptools.peps.optimise import optimise
from aoptools.peps.result import Checked
from aoptools.peps.slab import Slab, checked_cubic_tensor
from aoptools.peps.state import PEPS
from aoptools.ring.cells.cluster import checked_size
from aoptools.ring.solvers.iteration import Log, Settings
from aoptools.ring.states.result import Run

METHOD = "gradient"
_COMPLEX_ORDER = (
    "In mean field this model orders along an imaginary operator, such as Sy, which a real PEPS "
    "cannot follow. Rename the axes so that it orders along Sx or Sz."
)
_Checked = TypeVar("_Checked", bound=Checked)


def bond_dimensions(D: Any, chi: Any) -> tuple[int, int]:
    if D is None:
        raise InputError("D is missing. Give the bond dimension of the PEPS, as in D=2.")
    D = whole_number("D", D)
    return D, 6 * D * D if chi is None else whole_number("chi", chi)


def check_lattice(lattice: Square, D: int, chi: int, cluster: Any) -> tuple[tuple[int, int], Array]:
    size = checked_size(cluster)
    check_peps_size(lattice._site.dimension, D, chi, size[0] * size[1])
    return size, lattice._mirror_rotations()


def check_cubic(values: Array, D: int, chi: int) -> Array:
    tensor = checked_cubic_tensor(values)
    check_peps_size(len(tensor), D, chi, width=max(tensor.shape[2:]))
    return tensor


def _start(initial: Any, kind: type[Checked], states: int, D: int) -> Array | None:
    if initial is None:
        return None
    if not isinstance(initial, kind):
        raise InputError(f"initial must be a {kind.__name__}, not {brief(type(initial).__name__)}.")
    A = initial.A
    faults = {
        f"has {len(A)} states in its supercell, not {states}": len(A) != states,
        f"has D = {initial.D}, which is more than D = {D}": initial.D > D,
        "is complex, and the optimisation takes real tensors": np.iscomplexobj(A),
        f"has legs of unequal sizes, {A.shape[1:]}": len(set(A.shape[1:])) > 1,
    }
    for fault, found in faults.items():
        if found:
            raise InputError(f"initial {fault}. Give another, or leave it out.")
    return A


def _compared(result: _Checked, optimised: float) -> _Checked:
    """An optimisation can exploit a poor environment. The fresh one then disagrees with it."""
    gap = abs(result._values[0] - optimised)
    if not result._run.problem and gap > LARGEST_SHIFT * result._unit:
        problem = f"A fresh environment moves the result by {gap:.1e}. Raise chi."
        result._run = replace(result._run, problem=problem)
    return result


def solve_lattice(
    lattice: Square, D: int, cluster: Any, settings: Settings, log: Log, initial: Any = None
) -> PEPS:
    size, rotations = check_lattice(lattice, D, settings.chi, cluster)
    frame = lattice._frame(rotations)
    assert frame is not None
    objective = Energy(frame, size)
    outcome = optimise(objective, D, settings, log, _start(initial, PEPS, objective.states, D))
    if has_complex_order(frame):
        outcome = outcome._replace(problem=_COMPLEX_ORDER)
    run = Run.of(METHOD, log, outcome)
    state = PEPS._of(outcome.iterate.A, lattice, settings.chi, size, rotations, run)
    return _compared(state, lattice._constant - frame.scale * outcome.iterate.value)


def solve_cubic(tensor: Array, D: int, settings: Settings, log: Log, initial: Any = None) -> Slab:
    tensor = check_cubic(tensor, D, settings.chi)
    objective = Layer(tensor / abs(tensor).max())
    outcome = optimise(objective, D, settings, log, _start(initial, Slab, len(tensor), D))
    slab = Slab(tensor, outcome.iterate.A, settings.chi, Run.of(METHOD, log, outcome))
    return _compared(slab, outcome.iterate.value + math.log(abs(tensor).max()))
