"""A state from tensors that a user gives."""

from collections import deque
from collections.abc import Sequence
from typing import Any

import numpy as np

from aoptools.errors import InputError, brief
from aoptools.linalg.arrays import Array, dagger, norm
from aoptools.linalg.blocks import Blocks
from aoptools.models.chain import numeric_array
from aoptools.models.fillings import MAX_CELL
from aoptools.models.line import Line
from aoptools.mps.canonical import canonical
from aoptools.mps.environments import environments
from aoptools.mps.uniform import CanonicalMPS, following
from aoptools.operators.supercell import Supercell
from aoptools.states.result import Run
from aoptools.states.state import State
from aoptools.states.storage import canonical_fault

_VANISHED = 1e-14  # a norm that falls by this factor across one site is rounding
_CELLS = 8  # that tell a gauge, at the least
_STEPS, _LARGEST_STEP = 4, 1e3  # towards a good gauge; the factor by which each may scale a state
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


def _bond_matrices(tensors: Sequence[Array]) -> list[Array]:
    """Roughly the gauge on the left of each site that would make the tensors isometries.

    A product that vanishes at all does so within as many cells as a bond has states.
    """
    C: Array = np.eye(len(tensors[0]))
    matrices = deque[Array](maxlen=len(tensors))
    for A in [*tensors] * (1 + max(min(map(len, tensors)), _CELLS)):
        matrices.append(C)
        C = np.asarray(np.linalg.qr(np.tensordot(C, A, 1).reshape(-1, A.shape[2]), "r"))
        if not norm(C) > _VANISHED:
            raise InputError(
                "The product of these tensors vanishes, so the state has zero norm. Check them."
            )
        C = C / norm(C)
    return list(matrices)


def _in_better_gauge(tensors: Sequence[Array]) -> list[Array]:
    """Closer to isometries. A bond matrix may be singular, so each step is a bounded one."""
    tensors = [A / (abs(A).max() or 1) for A in tensors]
    gauges = []
    for C in _bond_matrices(tensors):
        values, basis = np.linalg.eigh(dagger(C) @ C)
        gauges.append((basis, np.sqrt(np.maximum(values, _LARGEST_STEP**-2))))
    rows = zip(gauges, tensors, following(gauges), strict=True)
    return [np.tensordot(dagger(U * x), A, 1) @ (V / y) for (U, x), A, (V, y) in rows]


def _canonical(arrays: Sequence[Array]) -> CanonicalMPS:
    """`canonical` works with the square of the gauge, and would lose the digits of a bad one."""
    dtype = np.result_type(*arrays)
    tensors = [A.astype(dtype) for A in arrays]
    for _ in range(_STEPS):
        tensors = _in_better_gauge(tensors)
    mps = canonical([Blocks.plain(A / abs(A).max()) for A in tensors])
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
