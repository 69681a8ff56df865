"""Random chains whose gaps, means, correlators and entropies are known exactly."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import solvable
from scipy.special import zeta
from solutions import GaussianState

import aoptools as aop


class Known(NamedTuple):
    kind: str
    quantity: str | Callable  # as `uncertainty` takes it
    exact: float

    def on(self, state):
        return (
            state.expect(self.quantity) if isinstance(self.quantity, str) else self.quantity(state)
        )


class Case(NamedTuple):
    model: aop.Chain
    is_gapped: bool
    known: list[Known]


def entropy(state):
    return state.entropy


def gap(state):
    return state.gap()


def _fermions(rng, modes, hoppings, pairings=(), is_gapped=True):
    exact, r = GaussianState(modes, hoppings, pairings), int(rng.integers(2, 12))
    known = [
        Known("mean", "n[0]", exact.hopping(0, 0).real),
        Known("correlator", f"cdag[0]*c[{r}]", exact.hopping(0, r).real),
        Known("correlator", f"n[0]*n[{r + 1}]", exact.densities(0, r + 1)),
        Known("gap", gap, exact.gap if is_gapped else 0),
    ]
    known += [Known("entropy", entropy, exact.entropy())] if is_gapped else []
    return Case(solvable.spinless_fermions(modes, hoppings, pairings).model, is_gapped, known)


def kitaev(rng):
    """On either side of its transition, with correlation lengths from 3 to 30."""
    mu = 1 + rng.choice([-1, 1]) * 10 ** rng.uniform(-1.5, -0.6)
    return _fermions(rng, 1, [(-mu, 0, 0, 0), (-1, 0, 0, 1)], [(rng.uniform(0.5, 1), 0, 0, 1)])


def rice_mele(rng):
    mass, angle = 10 ** rng.uniform(-1.6, -0.6), rng.uniform(0, 2 * math.pi)
    delta, v = mass * math.cos(angle), mass * math.sin(angle)
    return _fermions(
        rng, 2, [(delta - 1, 0, 1, 0), (-delta - 1, 1, 0, 1), (v, 0, 0, 0), (-v, 1, 1, 0)]
    )


def critical_kitaev(rng):
    hoppings = [(-1, 0, 0, 0), (-1, 0, 0, 1)]
    return _fermions(rng, 1, hoppings, [(rng.uniform(0.5, 1.2), 0, 0, 1)], is_gapped=False)


def metal(rng):
    k, r = rng.choice([math.pi / 2, math.pi / 3, rng.uniform(0.7, 2.4)]), int(rng.integers(2, 12))
    model = aop.Chain(f"-(cdag[0]*c[1] + h.c.) + {2 * math.cos(k)}*n[0]", "fermion")

    def hopping(r):
        return math.sin(k * r) / (math.pi * r)

    known = [
        Known("mean", "n[0]", k / math.pi),
        Known("correlator", f"cdag[0]*c[{r}]", hopping(r)),
        Known("correlator", f"n[0]*n[{r + 1}]", (k / math.pi) ** 2 - hopping(r + 1) ** 2),
        Known("gap", gap, 0),
    ]
    return Case(model, False, known)


def ordered_ising(rng):
    g = 1 - 10 ** rng.uniform(-2.3, -1)
    known = [
        Known("mean", lambda state: abs(state.expect("X[0]")), (1 - g**2) ** (1 / 8)),
        Known("gap", lambda state: state.gap(wall=True), 2 * (1 - g)),
    ]
    return Case(aop.Chain(f"-X[0]*X[1] - {g}*Z[0]"), True, known)


def neel(rng):
    """Baxter's staggered moment."""
    delta = rng.uniform(1.4, 2.2)
    powers = math.exp(-2 * math.acosh(delta)) ** np.arange(1, 200)
    moment = np.prod((1 - powers) / (1 + powers)) ** 2 / 2
    known = [Known("mean", lambda state: abs(state.expect("Sz[0]")), moment)]
    return Case(aop.Chain.named("xxz", delta=delta), True, known)


def heisenberg(_rng):
    """Hulthen's and Takahashi's correlators; and two orders that it does not have."""
    second = 1 / 4 - 4 * math.log(2) + 9 / 4 * zeta(3)
    known = [
        Known("correlator", "S[0]@S[1]", 1 / 4 - math.log(2)),
        Known("correlator", "S[0]@S[2]", second),
        Known("mean", "S[0]@S[1] - S[1]@S[2]", 0),
        Known("mean", "Sz[0]", 0),
        Known("gap", gap, 0),
    ]
    return Case(aop.Chain("S[0]@S[1]"), False, known)


def haldane(_rng):
    """The gap is a published value, to eight digits."""
    return Case(aop.Chain.named("haldane"), True, [Known("gap", gap, 0.41047925)])


FAMILIES = (kitaev, rice_mele, critical_kitaev, metal, ordered_ising, neel, heisenberg, haldane)


def drawn(seed):
    """The family's name, a case, and a chi from 16 to 128."""
    rng, family = np.random.default_rng(seed), FAMILIES[seed % len(FAMILIES)]
    chi = round(16 * 8 ** rng.random())
    return family.__name__, family(rng), chi
