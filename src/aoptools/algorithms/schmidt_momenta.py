"""The momentum around a cylinder of each Schmidt state of the cut between two cells."""

import math

import numpy as np

from aoptools.algorithms.excitations.ground import Ground
from aoptools.algorithms.excitations.symmetries import Symmetries
from aoptools.errors import InputError
from aoptools.linalg.arrays import Array
from aoptools.linalg.blocks import concatenated
from aoptools.measure.entanglement import falling_order
from aoptools.models.cylinder import CylinderLine
from aoptools.mps.environments import environments
from aoptools.mps.uniform import CanonicalMPS
from aoptools.operators.supercell import Supercell

_ROUGH_TOL = 1e-6  # of environments that only tell the variance
_UNCLEAR = 0.25  # how far an eigenvalue may miss its size, relatively, or its phase, in steps


def _by_size(matrix: Array) -> Array:
    values = np.linalg.eigvals(matrix)
    return values[np.argsort(-abs(values), kind="stable")]


def schmidt_momenta(supercell: Supercell, mps: CanonicalMPS) -> Array:
    """In falling order, and counted from that of the first. NaN where truncation has blurred it.

    The shift around the rings acts on the bond as a matrix V that commutes with C. So V C has
    the Schmidt values as its eigenvalues, each with the phase of its momentum.
    """
    if not isinstance(line := supercell.line, CylinderLine):
        raise InputError("Only the Schmidt values of a cylinder have a ky. Use `spectrum_charges`.")
    ground = Ground(supercell, mps, [environments(supercell.hamiltonian, mps, _ROUGH_TOL)])
    if not (action := Symmetries(ground).transverse):
        raise InputError(
            "No shift around the rings keeps this state, so its Schmidt values have no ky."
        )
    values, product = mps.schmidt_values[0], action.on_bonds[0] @ mps.C[0]
    eigenvalues = concatenated({q: _by_size(x) for q, x in product.blocks.items()})
    phases = (eigenvalues / concatenated(values))[falling_order(values)]
    steps = np.angle(phases[0] / phases) * action.order / (2 * math.pi)
    is_clear = np.maximum(abs(abs(phases) - 1), abs(steps - np.rint(steps))) < _UNCLEAR
    most = action.order // 2
    steps = most - (most - np.rint(steps)) % action.order
    return np.where(is_clear, 2 * math.pi * steps / (line.width if line.wrap else 2), np.nan)
