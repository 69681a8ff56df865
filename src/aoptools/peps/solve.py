"""From a square lattice or a cubic network to its optimised PEPS."""

import math
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from aoptools.algorithms.run import History, Settings
from aoptools.errors import InputError, brief, whole_number
from aoptools.linalg.arrays import Array
from aoptools.memory import available_bytes
from aoptools.models.frames import Pair
from aoptools.models.square import Lattice
from aoptools.operators.cluster import checked_size
from aoptools.peps.ansatz import choose, seed_from
from aoptools.peps.energy import Energy
from aoptools.peps.layers import tiled, trimmed
from aoptools.peps.limits import (
    MAX_ENTRIES,
    check_peps_memory,
    check_peps_size,
    cubic_bytes,
    largest_tensor,
    lattice_bytes,
)
from aoptools.peps.objectives import Layer
from aoptools.peps.optimise import optimise
from aoptools.peps.race import Seed, best_product
from aoptools.peps.result import CHECK_FACTOR, LARGEST_SHIFT, Checked
from aoptools.peps.slab import Slab, checked_cubic_tensor
from aoptools.peps.state import PEPS, peps_of
from aoptools.states.result import Run

METHOD = "gradient"
_NOTABLE_SHIFT = 1e-5  # of the energy scale: from here on, the default chi is doubled
_Checked = TypeVar("_Checked", bound=Checked)


def bond_dimensions(D: Any, chi: Any) -> tuple[int, int]:
    if D is None:
        raise InputError("D is missing. Give the bond dimension of the PEPS, as in D=2.")
    D = whole_number("D", D)
    return D, 6 * D * D if chi is None else whole_number("chi", chi)


def check_lattice(lattice: Lattice, D: int, chi: int, cluster: Any) -> Pair:
    size, frame = checked_size(cluster), lattice.plain
    check_peps_size(lattice.site.dimension, D, chi, size[0] * size[1])
    if not all(frame.is_zero(coupling.imag) for coupling in frame.couplings):
        raise InputError(
            "A coupling of this model is a complex matrix, as Sx*Sy is, and a square lattice takes "
            "real ones. Rename the axes if that helps, or solve the model on a Cylinder."
        )
    return size


def check_cubic(values: Array, D: int, chi: int) -> Array:
    tensor = checked_cubic_tensor(values)
    check_peps_size(len(tensor), D, chi, width=max(tensor.shape[2:]))
    return tensor


def _check_initial(initial: Any, kind: type[Checked], states: int, D: int) -> None:
    if not isinstance(initial, kind):
        raise InputError(f"initial must be a {kind.__name__}, not {brief(type(initial).__name__)}.")
    faults = {
        f"has {len(initial.A)} states in its supercell, not {states}": len(initial.A) != states,
        f"has D = {initial.D}, which is more than D = {D}": initial.D > D,
    }
    for fault, found in faults.items():
        if found:
            raise InputError(f"initial {fault}. Give another, or leave it out.")


def _compared(result: _Checked, optimised: float) -> _Checked:
    """An optimisation can exploit a poor environment. The fresh one then disagrees with it."""
    gap = abs(result._values[0] - optimised)
    if not result._run.problem and gap > LARGEST_SHIFT * result._unit:
        problem = f"A fresh environment moves the result by {gap:.1e}. Raise chi."
        result._run = replace(result._run, problem=problem)
    return result


def solve_lattice(
    lattice: Lattice,
    D: int,
    cluster: Any,
    settings: Settings,
    history: History,
    initial: Any = None,
    may_double: bool = False,
) -> PEPS:
    """With `may_double`, a state that needs it is measured at twice the chi that optimised it."""
    size, given = check_lattice(lattice, D, settings.chi, cluster), None
    check_peps_memory(lattice_bytes(D, settings.chi), D, settings.chi)
    if initial is not None:
        _check_initial(initial, PEPS, lattice.site.dimension ** math.prod(size), D)
    choice = choose(lattice, size, rng := np.random.default_rng(settings.seed))
    if initial is not None:
        given = seed_from(lattice, size, choice, trimmed(initial._tensors), initial._rotations)
    is_own = bool(given and initial._solves(lattice, size))
    has_won = is_own and initial.D == D and not initial._run.problem
    energy, outcome = optimise(
        [] if has_won else choice.seeds, D, settings, history, rng, given, is_own
    )
    assert isinstance(energy, Energy)
    run = Run.of(METHOD, history, outcome, choice.problem or outcome.warning)
    tensors, frame = outcome.iterate.state, energy.frame
    if len(tensors) > 1:
        tensors, frame = tiled(tensors, frame.rotations, size), lattice.plain
    state = peps_of(tensors, lattice, settings.chi, size, frame.rotations, run)
    state = _compared(state, lattice.constant + lattice.scale * outcome.iterate.energy)
    doubled = CHECK_FACTOR * settings.chi
    fits = largest_tensor(D, doubled) <= MAX_ENTRIES
    fits = fits and lattice_bytes(D, doubled) <= available_bytes()
    if may_double and fits and abs(state.shift) > _NOTABLE_SHIFT * lattice.scale:
        state._double_chi()
    return state


def solve_cubic(
    tensor: Array, D: int, settings: Settings, history: History, initial: Any = None
) -> Slab:
    tensor = check_cubic(tensor, D, settings.chi)
    check_peps_memory(cubic_bytes(D, settings.chi, tensor.shape[2:4]), D, settings.chi)
    objective, given = Layer(tensor / abs(tensor).max()), None
    if initial is not None:
        _check_initial(initial, Slab, len(tensor), D)
        given = Seed(objective, trimmed(initial.A[None, None]))
    rng = np.random.default_rng(settings.seed)
    is_own = bool(given and np.array_equal(initial._tensor, tensor))
    _, outcome = optimise([best_product(objective, rng)], D, settings, history, rng, given, is_own)
    slab = Slab(tensor, outcome.iterate.state[0, 0], settings.chi, Run.of(METHOD, history, outcome))
    return _compared(slab, math.log(abs(tensor).max()) - outcome.iterate.energy)
