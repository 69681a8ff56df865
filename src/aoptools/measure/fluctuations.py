"""Covariances of sums over all sites, such as the energy and the number of particles.

O|MPS> is the state with one tensor changed, summed over all places, and a rest that only a larger
chi could hold. That rest belongs to the error of truncation. It is left out, for 1/T^2 would
magnify it in the specific heat.
"""

from collections.abc import Sequence

import numpy as np

from aoptools.linalg.arrays import Array
from aoptools.linalg.blocks import joined
from aoptools.mps.environments import environments
from aoptools.mps.uniform import CanonicalMPS
from aoptools.operators.hamiltonian import Hamiltonian


def covariances(operators: Sequence[Hamiltonian], mps: CanonicalMPS, tol: float) -> Array:
    """Per site, as a matrix."""
    changes = np.array([x.unit * joined(environments(x, mps, tol).gradients) for x in operators])
    return (changes.conj() @ changes.T).real / operators[0].N
