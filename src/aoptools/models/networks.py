"""Classical models as tensors[up, left, down, right] of a square network."""

import numpy as np

from aoptools.errors import InputError
from aoptools.linalg.arrays import Array

_MAX_EXPONENT = 300


def _boltzmann(energy: Array, T: float) -> Array:
    if not T > 0 or abs(energy).max() > _MAX_EXPONENT * T:
        least = abs(energy).max() / _MAX_EXPONENT
        raise InputError(f"T = {T} is too low: the weights overflow. Choose T above {least:.2g}.")
    return np.exp(-energy / T)


def ising_plaquette(T: float) -> Array:
    """Eq. (24): each leg is a spin, and the tensor weighs the four bonds of a plaquette.

    The paper's sign is antiferromagnetic. Flipping the spins on the horizontal legs undoes it.
    """
    up, left, down, right = np.ix_(*[np.array([1.0, -1.0])] * 4)
    return _boltzmann((up + down) * (left + right), T)
