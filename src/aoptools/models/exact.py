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


def _to_infinity(integrand: Callable[[Array], Array], decay: float) -> float:
    """From 0, for an integrand that changes on a scale of 1 and falls like exp(-decay x)."""
    end = 45 / decay
    return _integral(integrand, 0, *np.geomspace(min(end, 1) / 4, end, 8))


def _sinh_ratio(x: Array, angle: float) -> Array:
    """sinh((pi - angle) x) / sinh(pi x), without overflow."""
    return np.exp(-angle * x) * np.expm1(-2 * (np.pi - angle) * x) / np.expm1(-2 * np.pi * x)


def xxz_energy(delta: float) -> float:
    """Sx Sx + Sy Sy + delta Sz Sz, by the Bethe ansatz."""
    if delta <= -1:
        return delta / 4
    if delta < 1:
        angle = math.acos(delta)
        band = _to_infinity(lambda x: _sinh_ratio(x, angle) / np.cosh(angle * x), 2 * angle)
        return delta / 4 - math.sin(angle) * band
    gap = math.acosh(delta)
    if gap < 1e-3:  # the series below, by Euler and Maclaurin
        return delta / 4 - float(np.sinc(1j * gap / np.pi).real) * (math.log(2) + gap**2 / 12)
    powers = np.exp(-2 * gap * np.arange(1, 20 / gap + 2))
    return delta / 4 - math.sinh(gap) * (0.5 + 2 * float(np.sum(powers / (1 + powers))))


def dimerised_xx_energy(delta: float) -> float:
    """XX bonds of strengths 1 + delta and 1 - delta in turn."""
    return -_integral(lambda k: np.hypot(np.cos(k), delta * np.sin(k)), 0, math.pi / 2) / math.pi


def _lieb_wu_sea(U: float, edge: float) -> tuple[float, float]:
    """The filling and the energy of the state whose charge momenta reach to +-edge."""
    from scipy.special import psi

    nodes, weights = np.polynomial.legendre.leggauss(60 + math.ceil(100 / U))
    k, dk = edge * nodes, edge * weights
    x = 1j * np.subtract.outer(np.sin(k), np.sin(k)) / U
    kernel = np.cos(k)[:, None] * (psi(1 + x) - psi(0.5 + x)).real / (math.pi * U)
    density = np.linalg.solve(np.eye(len(k)) - kernel * dk, np.full(len(k), 0.5 / math.pi))
    return float(dk @ density), float(-2 * (dk * np.cos(k)) @ density)


def _doped_hubbard_energy(U: float, n: float) -> float | None:
    from scipy.optimize import brentq

    if U < 0.5:  # the kernel is too narrow, or the electrons pair
        return None
    edge = brentq(lambda x: _lieb_wu_sea(U, x)[0] - n, 0, 1.001 * math.pi, xtol=1e-14)
    return _lieb_wu_sea(U, edge)[1] - U * n / 2


def hubbard_energy(U: float, n: float = 1) -> float | None:
    """Hopping 1 and the chemical potential U/2, at the filling n (Lieb and Wu)."""
    from scipy.special import expit, j0, j1

    if U == 0:
        return -4 / math.pi * math.sin(math.pi * n / 2)
    if n != 1:
        return _doped_hubbard_energy(U, min(n, 2 - n))
    if abs(U) < 0.05:  # the integrand rings for too long
        return None
    edges = np.linspace(0, 80 / abs(U), math.ceil(8 / abs(U)) + 4)
    band = _integral(lambda x: j0(x) * j1(x) / x * expit(-x * abs(U) / 2), *edges)
    return -4 * band - max(U, 0) / 2


def critical_potts_log_z(q: int) -> float:
    """Baxter's solution at exp(1/T) = 1 + sqrt(q), for q = 2 or 3."""
    angle = math.acos(math.sqrt(q) / 2)
    rest = _to_infinity(lambda x: _sinh_ratio(x, angle) * np.tanh(angle * x) / x, angle)
    return math.log(q) / 2 + 2 * rest


def _log_cosine_integral(end: float) -> float:
    return _integral(lambda x: np.log(2 * np.cos(x)), 0, end)


def dimer_log_z() -> float:
    """Catalan's constant over pi (Kasteleyn; Temperley and Fisher)."""
    return 2 * _log_cosine_integral(math.pi / 4) / math.pi


def triangular_antiferromagnet_log_z() -> float:
    """Wannier's entropy at zero temperature."""
    return 2 * _log_cosine_integral(math.pi / 3) / math.pi


def spinon_gap(delta: float) -> float:
    """Of the XXZ chain with delta > 1, from the Bethe ansatz."""
    gamma = math.acosh(delta)
    terms = range(1, math.ceil(math.sqrt(40 / gamma)) + 1)
    theta = 1 + 2 * sum((-1) ** n * math.exp(-gamma * n**2) for n in terms)
    return math.sinh(gamma) / 2 * theta**2
