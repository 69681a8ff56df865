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


def _site_tensor(weights: Array, horizontal: Array, vertical: Array) -> Array:
    """A site with these weights of its states, and half of each of its four bonds."""
    halves = []
    for bond in (vertical, horizontal):
        values, basis = np.linalg.eigh(bond)
        half = basis * np.sqrt(abs(values))
        halves.append((half, half * np.where(values < -1e-14 * values[-1], -1, 1)))
    (up, down), (left, right) = halves
    return np.einsum("s,su,sl,sd,sr->uldr", weights, up, left, down, right)


def ising(T: float, h: float, Jx: float, Jy: float, observable: bool = False) -> Array:
    """The energy is -Jx s s along rows, -Jy s s along columns, and -h s. The observable is s."""
    s = np.array([1.0, -1.0])
    bonds = (_boltzmann(-J * np.outer(s, s), T) for J in (Jx, Jy))
    return _site_tensor(_boltzmann(-h * s, T) * s**observable, *bonds)


def potts(q: float, T: float, observable: bool = False) -> Array:
    """The energy is -1 for equal neighbours. The observable is the clock variable of a state."""
    if q not in range(2, 17):
        raise InputError(f"q = {q:g} must be a whole number from 2 to 16.")
    bond = _boltzmann(-np.eye(int(q)), T)
    return _site_tensor(
        np.exp(2j * np.pi * np.arange(q) / q) if observable else np.ones(int(q)), bond, bond
    )


def hard_squares(z: float, observable: bool = False) -> Array:
    """Particles of activity z, never on neighbouring sites. The observable is their density."""
    if z <= 0:
        raise InputError(f"The activity z = {z:g} must be positive.")
    bond = np.array([[1.0, 1.0], [1.0, 0.0]])
    return _site_tensor(np.array([not observable, z]), bond, bond)


def ice() -> Array:
    """Two arrows point in and two out. A leg is 1 if its arrow points down or to the right."""
    up, left, down, right = np.indices((2,) * 4)
    return (up + left == down + right).astype(float)


def dimers(observable: bool = False) -> Array:
    """One dimer ends on each site. The observable is a dimer on the bond to the right."""
    legs = np.indices((2,) * 4)
    return (legs.sum(axis=0) == 1) * 1.0 * legs[3] ** observable


def triangular_antiferromagnet() -> Array:
    """Two triangles that share a side, each with one frustrated bond; a leg is 1 for that bond."""
    triangle = (np.indices((2,) * 3).sum(axis=0) == 1).astype(float)
    return np.einsum("ulm,mdr->uldr", triangle, triangle)


def cubic_ising(beta: float, observable: bool = False) -> Array:
    """tensor[top, bottom, up, left, down, right], for the energy -s s. The observable is s."""
    if not 0 <= beta <= 50:
        raise InputError(f"beta = {beta:g} must lie between 0 and 50.")
    s = np.array([1.0, -1.0])
    half = np.array([np.ones(2), s]).T * np.sqrt([np.cosh(beta), np.sinh(beta)])
    return np.einsum("s,st,sb,su,sl,sd,sr->tbuldr", s**observable, *[half] * 6)
