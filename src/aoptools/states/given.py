"""A state from tensors that a user gives."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from aoptools.errors import InputError, brief
from aoptools.linalg.arrays import Array, gaussian
from aoptools.models.chain import numeric_array
from aoptools.models.fillings import MAX_CELL
from aoptools.models.line import Line
from aoptools.mps.any_gauge import canonical_of_arrays
from aoptools.mps.environments import environments
from aoptools.mps.transfer import overlap
from aoptools.mps.uniform import CanonicalMPS, following
from aoptools.operators.supercell import Supercell
from aoptools.states.result import Run
from aoptools.states.state import State
from aoptools.states.storage import canonical_fault

_LAST_DIGIT = 1e-15  # relative
_SAME = 1e-9  # what an overlap lacks, if two states agree to four digits or more
_ENDLESS = 1e9  # a correlation length that only rounding keeps finite
_TOL = 1e-10  # of the environments that tell the residual
_NOT_SOLVED = "It was built from given tensors, and not solved. Pass it as `initial` for that."


def _checked_arrays(line: Line, tensors: Any) -> list[Array]:
    is_list = isinstance(tensors, Sequence) and not isinstance(tensors, str)
    if not (is_list or np.ndim(tensors) == 4):
        raise InputError(
            f"tensors must be a list with an array [m, s, m'] for each site, not {brief(tensors)}."
        )
    period = line.terms.period
    if not 0 < len(tensors) <= MAX_CELL or len(tensors) % period:
        raise InputError(
            f"There are {len(tensors)} tensors. Give one for each site of a cell: a multiple of "
            f"the model's period of {period}, and at most {MAX_CELL}."
        )
    arrays = [numeric_array(f"tensor of site {i}", x) for i, x in enumerate(tensors)]
    for i, (A, d) in enumerate(zip(arrays, line.dimensions(len(arrays)), strict=True)):
        if A.ndim != 3 or A.shape[1] != d or not A.size:
            raise InputError(
                f"The tensor of site {i} has the shape {A.shape}. It must be (m, {d}, m'), with "
                "the states of the site between its two bonds."
            )
    for i, (A, B) in enumerate(zip(arrays, following(arrays), strict=True)):
        if A.shape[2] != len(B):
            raise InputError(
                f"The tensor of site {i} has a right bond of {A.shape[2]}, and that of site "
                f"{(i + 1) % len(arrays)} a left bond of {len(B)}. They must be equal."
            )
    return arrays


def _canonical(arrays: Sequence[Array]) -> CanonicalMPS:
    """They are refused if a change of their last digits gives another state."""
    mps, rng = canonical_of_arrays(arrays), np.random.default_rng(0)
    if canonical_fault(mps):
        raise InputError(
            "These tensors have no canonical form, as when their bonds hold two states of equal "
            "weight, one of which leads into the other. Give the tensors of one state."
        )
    rounded = canonical_of_arrays([A * (1 + _LAST_DIGIT * gaussian(rng, A.shape)) for A in arrays])
    if not abs(overlap(mps.AL, rounded.AL)[0]) > 1 - _SAME:
        raise InputError(
            "Rounding decides which state these tensors are: they have almost zero norm, or a "
            "gauge that has taken their digits. Check them, or give them in a better gauge."
        )
    return mps


def state_of_tensors(line: Line, tensors: Any) -> State:
    arrays = _checked_arrays(line, tensors)
    supercell = Supercell(line, (1,) * len(arrays))
    supercell.outline.check(max(map(len, arrays)))
    mps = _canonical(arrays)
    residual = environments(supercell.hamiltonian, mps, _TOL).residual
    state = State(supercell, mps, Run("given", (), residual, _NOT_SOLVED))
    if state.correlation_length > _ENDLESS:
        warnings.warn(
            "These tensors are a sum of states of equal norm, so their weights depend on the "
            "gauge, and so do all means. Give the tensors of one of them.",
            stacklevel=3,
        )
    return state
