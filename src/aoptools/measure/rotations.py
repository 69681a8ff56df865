"""Operators in a frame that rotates from cell to cell: a spiral, or the rotation of ALS at odd N.

There the same operator is another matrix in each cell. But it is a sum of parts that only gain a
phase from one cell to the next. Phases are kept as fractions of a full turn.
"""

import cmath
import functools
from typing import NamedTuple

import numpy as np

from aoptools.formulas.words import Matrix
from aoptools.linalg.arrays import Array, dagger, norm
from aoptools.operators.supercell import Supercell

SAME_PHASE = 1e-10
ROUNDING = 1e-14


class Component(NamedTuple):
    weight: complex
    matrix: Matrix  # its largest entry is 1, so that equal parts of different operators meet
    phase: float


def phase_factor(phase: float) -> complex:
    """Exact at quarter turns."""
    quarters = round(4 * phase)
    return 1j ** (quarters % 4) * cmath.exp(2j * cmath.pi * (phase - quarters / 4))


def cell_rotations(supercell: Supercell) -> list[Matrix]:
    """For each site of a cell, the U with frame(site + N) = U frame(site). Empty if all are 1."""
    if supercell.spiral is None and not supercell.is_rotated:
        return []
    frames = [(supercell.frame(i + supercell.N), supercell.frame(i)) for i in range(supercell.N)]
    rotations = [later @ dagger(frame) for later, frame in frames]
    if all(norm(U - U[0, 0] * np.eye(len(U))) < 100 * ROUNDING for U in rotations):
        return []
    return [Matrix.of(U) for U in rotations]


def scaled_part(array: Array, phase: float) -> Component:
    weight = array.flat[np.argmax(abs(array) > (1 - 1e-9) * abs(array).max())]
    return Component(complex(weight), Matrix.of(np.round(array / weight, 14)), phase)


@functools.lru_cache(1024)
def rotating_parts(matrix: Matrix, rotation: Matrix) -> list[Component]:
    """The parts C of a matrix with U^+ C U = exp(2 pi i phase) C."""
    from scipy.linalg import schur

    triangle, states = schur(rotation.array, "complex")
    entries, values = dagger(states) @ matrix.array @ states, triangle.diagonal()
    phases = np.angle(np.outer(values.conj(), values)) / (2 * np.pi)
    quarters = np.rint(4 * phases) / 4
    phases = np.where(abs(phases - quarters) < ROUNDING, quarters, phases)
    parts, is_left = [], abs(entries) > ROUNDING * abs(entries).max()
    while is_left.any():
        phase = float(phases[is_left][0])
        is_taken = is_left & (abs((phases - phase + 0.5) % 1 - 0.5) < SAME_PHASE)
        parts.append(scaled_part(states @ (entries * is_taken) @ dagger(states), phase))
        is_left &= ~is_taken
    return parts
