"""Seeded random models, each with its exact energy."""

import cmath
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import solutions

import aoptools as aop

ROUNDING = 1e-12
ERRORS = 5  # a state is wrong if it misses by this many times its own estimate


class Solvable(NamedTuple):
    model: aop.Chain | aop.Cylinder
    energy: Callable[[], float]
    doubt: float = ROUNDING  # of that energy
    is_bound: bool = False  # the true energy may be lower

    def excess(self, energy):
        """How far an energy is off, beyond the doubt."""
        difference = energy - self.energy()
        return max(0, (difference if self.is_bound else abs(difference)) - self.doubt)


def _number(rng, low, high, chance=1.0):
    return round(rng.uniform(low, high), 3) * bool(rng.random() < chance)


def _phased(rng, x, chance):
    angle = _number(rng, -np.pi, np.pi, chance)
    return x * cmath.exp(1j * angle) if angle else x


def _quadratic(spell, modes, hoppings, pairings=()):
    """The formula and the energy of a cell. `spell(mode, cell, suffix)` names an operator."""
    terms = [
        f"{x}*{spell(a, 0, 'dag')}*{spell(b, r, second)}"
        for second, group in (("", hoppings), ("dag", pairings))
        for x, a, b, r in group
        if x
    ]
    half = " + ".join(terms)
    return f"{half} + hc({half})", lambda: solutions.quadratic_energy(modes, hoppings, pairings)


def spinless_fermions(period, hoppings, pairings=()):
    formula, energy = _quadratic(
        lambda a, r, dag: f"c{dag}[{a + period * r}]", period, hoppings, pairings
    )
    chain = aop.Chain(formula, "fermion", period=period)
    return Solvable(chain, lambda: energy() / period, 1e-9)


def electrons(hoppings, pairings=()):
    formula, energy = _quadratic(
        lambda a, r, dag: f"c{('up', 'dn')[a]}{dag}[{r}]", 2, hoppings, pairings
    )
    return Solvable(aop.Chain(formula, "electron"), energy, 1e-9)


def spinless(rng):
    """Second neighbours make two Fermi seas, and their phase a flux through the triangles."""
    hoppings = [(_phased(rng, -1, 0.4), 0, 0, 1), (_number(rng, -1.2, 1.2), 0, 0, 0)]
    return spinless_fermions(1, [*hoppings, (_phased(rng, _number(rng, -1, 1, 0.7), 0.3), 0, 0, 2)])


def superlattice(rng):
    period = int(rng.integers(2, 4))
    hoppings = [
        (_number(rng, -1.4, -0.4), a, (a + 1) % period, (a + 1) // period) for a in range(period)
    ]
    mu = _number(rng, -1, 1)
    return spinless_fermions(
        period, hoppings + [(mu + _number(rng, -0.4, 0.4), a, a, 0) for a in range(period)]
    )


def pairing(rng):
    hoppings = [(_phased(rng, -1, 0.3), 0, 0, 1), (_number(rng, -1.3, 1.3), 0, 0, 0)]
    hoppings.append((_number(rng, -0.8, 0.8, 0.5), 0, 0, 2))
    return spinless_fermions(
        1, hoppings, [(_number(rng, 0.05, 1), 0, 0, 1), (_number(rng, -0.5, 0.5, 0.3), 0, 0, 2)]
    )


def ladder(rng):
    flux, mu = _number(rng, 0, np.pi, 0.5), _number(rng, -1.5, 1.5)
    legs = [
        (-cmath.exp(0.5j * flux * sign) if flux else -1, a, a, 1) for a, sign in enumerate((1, -1))
    ]
    fields = [(mu, 0, 0, 0), (mu + _number(rng, -0.5, 0.5, 0.3), 1, 1, 0)]
    return spinless_fermions(2, [*legs, *fields, (_number(rng, -2, -0.2), 0, 1, 0)])


def _zeeman(rng):
    mu, h = _number(rng, -1.1, 1.1), _number(rng, 0, 0.6, 0.8)
    return [(-1, 0, 0, 1), (-1, 1, 1, 1), (mu - h, 0, 0, 0), (mu + h, 1, 1, 0)]


def spinful(rng):
    return electrons(_zeeman(rng))


def spin_orbit(rng):
    """A Rashba wire, with or without a superconductor beside it."""
    alpha = _number(rng, 0.1, 1)
    hoppings = [*_zeeman(rng), (alpha, 0, 1, 1), (-alpha, 1, 0, 1)]
    return electrons(hoppings, [(_number(rng, 0.1, 0.8, 0.5), 0, 1, 0)])


def xy(rng):
    """With a Dzyaloshinskii-Moriya term. Jordan and Wigner make it free fermions."""
    g, d, h = _number(rng, -1, 1, 0.7), _number(rng, -1, 1, 0.5), _number(rng, 0, 1.4)
    return xy_chain(g, d, h)


def xy_chain(g, d, h):
    formula = "(1+g)*Sx[0]*Sx[1] + (1-g)*Sy[0]*Sy[1] + d*(Sx[0]*Sy[1] - Sy[0]*Sx[1]) - h*Sz[0]"
    hoppings, pairings = [((1 + 1j * d) / 2, 0, 0, 1), (-h / 2, 0, 0, 0)], [(g / 2, 0, 0, 1)]
    chain = aop.Chain(formula, parameters={"g": g, "d": d, "h": h})
    return Solvable(chain, lambda: solutions.quadratic_energy(1, hoppings, pairings) + h / 2, 1e-9)


def xxz(rng):
    delta = _number(rng, -0.95, 3) + 1e-4  # never the isotropic point, where the kernel vanishes
    h = _number(rng, 0.02, 1.1 * (1 + delta))
    formula = "Sx[0]*Sx[1] + Sy[0]*Sy[1] + delta*Sz[0]*Sz[1] - h*Sz[0]"
    chain = aop.Chain(formula, parameters={"delta": delta, "h": h})
    return Solvable(chain, lambda: solutions.xxz_energy(delta, h), 1e-10)


def hubbard_chain(U, mu, h=0):
    hopping = "cupdag[0]*cup[1] + cdndag[0]*cdn[1]"
    formula = f"-({hopping} + hc({hopping})) + U*nup[0]*ndn[0] - mu*n[0] - h*Sz[0]"
    return aop.Chain(formula, "electron", {"U": U, "mu": mu, "h": h})


def hubbard(rng):
    U = _number(rng, 1, 8)
    mu, h = _number(rng, -2.2, U + 2.2), _number(rng, 0.1, 1, 0.3)
    return hubbard_case(U, mu, h)


def hubbard_case(U, mu, h):
    def energy():
        return (
            solutions.polarised_hubbard_energy(U, mu, h) if h else solutions.hubbard_sea(U, mu)[0]
        )

    return Solvable(hubbard_chain(U, mu, h), energy, 1e-9)


def classical(rng):
    """Competing couplings of range 2 to 4, in weak fields along and across."""
    couplings = [_number(rng, -1, 1), *(_number(rng, -0.3, 1) for _ in range(rng.integers(1, 4)))]
    h, g = _number(rng, 0, 1, 0.7), _number(rng, 0.005, 0.05, 0.7)
    return ising_chain(couplings, h, round(g * max(map(abs, couplings)), 6))


def ising_chain(couplings, h, g):
    bonds = " + ".join(f"{J}*Z[0]*Z[{r}]" for r, J in enumerate(couplings, 1))
    chain = aop.Chain(f"{bonds} - {h}*Z[0] - {g}*X[0]")
    return Solvable(chain, lambda: solutions.ising_energy(couplings, h, g), ROUNDING + g**5, True)


FAMILIES = (
    spinless,
    superlattice,
    pairing,
    ladder,
    spinful,
    spin_orbit,
    xy,
    xxz,
    hubbard,
    classical,
)


def drawn(seed):
    family = FAMILIES[seed % len(FAMILIES)]
    return family.__name__, family(np.random.default_rng(seed))
