"""The energy of a state and its variance, per site and in the model's own units."""

import numpy as np

from aoptools.formulas.products import Product
from aoptools.linalg.arrays import Array
from aoptools.measure.distant import shared_tails
from aoptools.measure.expectation import Means
from aoptools.measure.variance import variance
from aoptools.models.spiral import conserving
from aoptools.mps.environments import environments
from aoptools.mps.uniform import CanonicalMPS
from aoptools.operators.supercell import Supercell

# The share of the couplings of an infinite sum that its fit may miss:
FINE_FIT = 1e-13  # where it stands for the couplings as written,
_COARSE_FIT = 1e-4  # and for the variance, whose cost is the square of the channels


def bond_energies(means: Means) -> Array:
    """Entry i is the bond that ends on site i. Their mean is the energy."""
    supercell, line = means.supercell, means.supercell.line

    def mean(term: Product) -> complex:
        """Parts that change a spiral's charges cancel along the line, but not within one cell."""
        if not supercell.spiral:
            return means.of(term)
        parts = conserving(line, supercell.spiral.symmetry, term)
        return sum(means.of(part) for _, part in parts)

    energies = line.bond_energies(supercell.N, mean)
    if not line.tails:
        return energies
    # Only the environments sum the tails to infinity. All bonds share the distant terms alike.
    energies += shared_tails(means)
    H = supercell.refitted(FINE_FIT).hamiltonian
    whole = H.unit * (environments(H, means.mps, 0.0).energy + H.constant)
    return energies + (whole / supercell.N - np.mean(energies))


def energy_variance(supercell: Supercell, mps: CanonicalMPS) -> float:
    H, coarse = supercell.hamiltonian, None
    if H.loopings:
        coarse = environments(supercell.refitted(_COARSE_FIT).hamiltonian, mps, 0.0)
    return variance(environments(H, mps, 0.0), coarse) * H.unit**2 / supercell.N
