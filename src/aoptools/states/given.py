"""A state from tensors that a user gives."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from aoptools.errors import InputError, brief
from aoptools.linalg.arrays import Array, norm
from aoptools.linalg.blocks import Blocks
from aoptools.models.chain import numeric_array
from aoptools.models.fillings import MAX_CELL
from aoptools.models.line import Line
from aoptools.mps.canonical import canonical
from aoptools.mps.environments import environments
from aoptools.mps.site_form import carried
from aoptools.mps.uniform import CanonicalMPS, following
from aoptools.operators.supercell import Supercell
from aoptools.states.result import Run
from aoptools.states.state import State
from aoptools.states.storage import canonical_fault

_VANISHED = 1e-14  # a norm that falls by this factor across one site is rounding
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


def _has_norm(tensors: Sequence[Array]) -> bool:
    """A product that vanishes at all does so within as many cells as a bond has states."""
    X = np.eye(len(tensors[0]))
    for A in [*tensors] * min(map(len, tensors)) + [*tensors]:
        X = carried(X, A, A)
        if not norm(X) > _VANISHED:
            return False
        X = X / norm(X)
    return True


def _canonical(arrays: Sequence[Array]) -> CanonicalMPS:
    dtype = np.result_type(*arrays)
    tensors = [(A / (abs(A).max() or 1)).astype(dtype) for A in arrays]
    if not _has_norm(tensors):
        raise InputError(
            "The product of these tensors vanishes, so the state has zero norm. Check them."
        )
    mps = canonical([Blocks.plain(A) for A in tensors])
    if canonical_fault(mps):
        raise InputError(
            "These tensors have no canonical form: their bonds hold several states of equal "
            "weight, one of which leads into another. Give the tensors of one of them."
        )
    return mps


def state_of_tensors(line: Line, tensors: Any) -> State:
    arrays = _checked_arrays(line, tensors)
    supercell = Supercell(line, (1,) * len(arrays))
    supercell.outline.check(max(map(len, arrays)))
    mps = _canonical(arrays)
    residual = environments(supercell.hamiltonian, mps, _TOL).residual
    return State(supercell, mps, Run("given", (), residual, _NOT_SOLVED))
