"""Closed forms, computed and never pasted: energies per site, and ln Z per site."""

import functools
import itertools
import math
from collections.abc import Callable

import numpy as np

from aoptools.linalg.arrays import Array

ISING_CRITICAL_TEMPERATURE = 2 / math.log(1 + math.sqrt(2))


@functools.cache
def _tanh_sinh_rule() -> tuple[Array, Array]:
    t = np.arange(-200, 201) / 64
    s = np.pi / 2 * np.sinh(t)
    return 1 / (1 + np.exp(-2 * s)), np.pi / 4 * np.cosh(t) / np.cosh(s) ** 2 / 64


def _integral(integrand: Callable[[Array], Array], *edges: float) -> float:
    """Integrate to rounding; kinks and logarithms are allowed at the edges.

    A fixed rule, because importing scipy.integrate would take longer than a small solve.
    """
    nodes, weights = _tanh_sinh_rule()
    pieces = itertools.pairwise(edges)
    return float(sum((b - a) * weights @ integrand(a + (b - a) * nodes) for a, b in pieces))


def xy_energy(g: float, h: float) -> float:
    """(1 + g) Sx Sx + (1 - g) Sy Sy - h Sz, by free fermions."""
    fermi_point = math.acos(max(-1.0, min(1.0, h)))
    band = _integral(lambda k: np.hypot(h - np.cos(k), g * np.sin(k)), 0, fermi_point, math.pi)
    return -band / (2 * math.pi)


def transverse_ising_energy(h: float) -> float:
    """Sx Sx - h Sz, which is half of an XY chain."""
    return xy_energy(1, 2 * h) / 2


def ising_log_z(horizontal: float, vertical: float) -> float:
    """Onsager's solution of the square lattice, for couplings in units of the temperature."""
    x, y = math.exp(-2 * abs(horizontal)), math.exp(-2 * abs(vertical))
    # The usual cosh and sinh, times 4xy, so that nothing overflows at low temperature.
    along, across = 2 * y * (1 - x * x), 2 * x * (1 - y * y)
    gap = (1 - x - y - x * y) ** 2  # zero at the critical point

    def integrand(k: Array) -> Array:
        excess = gap + 2 * along * np.sin(k / 2) ** 2
        return np.log((excess + across + np.sqrt(excess * (excess + 2 * across))) / 2)

    mean = _integral(integrand, 0, math.pi) / math.pi
    return abs(horizontal) + abs(vertical) + mean / 2
