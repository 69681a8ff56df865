"""Six more cases from `error` alone, beside TeNPy. The solver must never be tuned on these.

TeNPy first searches among its values of chi and its ramps. The reference is our own energy at a
tenth of the error, less half of the error that it estimates.
"""

import itertools
import math
import statistics
import sys
from functools import partial

import numpy as np
import tenpy
from common import beside_peer, publish
from peer_charges import seconds_to

import aoptools as aop
from aoptools.formulas.decays import SAMPLES, Decay
from aoptools.formulas.exponentials import fitted

INFINITE = {"bc_MPS": "infinite"}
TUBE = INFINITE | {"bc_y": "cylinder"}
RAMPS = ((1, 2, 3), (3, 6, 9), (10, 20, 40))
GIVE_UP = 30  # seconds


def frustrated_chain():
    couplings = {f"J{x}": 1.0 for x in "xyz"} | {f"J{x}p": 0.5 for x in "xyz"}
    options = INFINITE | couplings | {"L": 2, "S": 1.0, "conserve": "Sz", "lattice": "Chain"}
    return tenpy.SpinChainNNN2(options), ["up", "down"]


def fermions():
    options = INFINITE | {"L": 3, "J": 1.0, "V": 1.3, "mu": 0.0, "conserve": "N"}
    return tenpy.FermionChain(options), ["full", "empty", "empty"]


def bosons():
    options = INFINITE | {"L": 2, "t": 0.27, "U": 1.0, "n_max": 4, "conserve": "N"}
    return tenpy.BoseHubbardChain(options), [1, 1]


def power_law():
    """TeNPy gets our exponentials for free, as its own fit ends too soon, and an ordered start."""
    fit = fitted([Decay.of((SAMPLES + 1.0) ** -2.5, "")], 1e-8)
    lattice = tenpy.Chain(2, tenpy.SpinHalfSite(None), bc="periodic", bc_MPS="infinite")
    terms = tenpy.CouplingModel(lattice)
    for ratio, weight in zip(fit.ratios.real, fit.weights[0].real, strict=True):
        terms.add_exponentially_decaying_coupling(-weight / ratio, ratio, "Sigmax", "Sigmax")
    terms.add_onsite(-1.7, 0, "Sigmaz")
    mpo = terms.calc_H_MPO()
    mpo.max_range = math.inf  # else its energy leaves out the far terms
    return tenpy.MPOModel(lattice, mpo), [np.array([1.0, 1.0]) / math.sqrt(2)] * 2


def triangular():
    options = TUBE | {"lattice": "Triangular", "Lx": 2, "Ly": 4, "conserve": "Sz"}
    model = tenpy.SpinModel(options | {f"J{x}": 1.0 for x in "xyz"})
    return model, [("up", "down")[(x + y) % 2] for x, y, _ in model.lat.order]


def square_ising():
    options = TUBE | {"lattice": "Square", "Lx": 1, "Ly": 6, "conserve": "parity"}
    return tenpy.TFIModel(options | {"J": 1.0, "g": 3.2}), ["up"] * 6


# Our model and its fillings, the relative error, TeNPy's problem, and its values of chi.
CASES = {
    "spin-1, j2 = 0.5": (
        aop.Chain("S[0]@S[1] + 0.5*S[0]@S[2]", "spin-1"),
        *(None, 1e-5, frustrated_chain, (48, 64, 96)),
    ),
    "fermions, V = 1.3, n = 1/3": (
        aop.Chain("-(cdag[0]*c[1] + h.c.) + 1.3*n[0]*n[1]", "fermion"),
        *({"n": "1/3"}, 1e-6, fermions, (96, 128, 192)),
    ),
    "bosons, t/U = 0.27, n = 1": (
        aop.Chain("-0.27*(bdag[0]*b[1] + h.c.) + n[0]*(n[0] - 1)/2", "boson-4"),
        *({"n": 1}, 1e-5, bosons, (32, 48, 64, 96)),
    ),
    "Ising, 1/r^2.5, h = 1.7": (
        aop.Chain("-sum(X[0]*X[r]/r**2.5 for r in range(1, inf)) - 1.7*Z[0]"),
        *(None, 1e-7, power_law, (16, 24, 32)),
    ),
    "triangular Heisenberg, width 4": (
        aop.Cylinder.named("triangular-heisenberg", 4),
        *(None, 3e-4, triangular, (48, 64, 96, 128)),
    ),
    "square Ising, width 6, h = 3.2": (
        aop.Cylinder("-Z[0,0]*Z[1,0] - Z[0,0]*Z[0,1] - 3.2*X[0,0]", 6),
        *(None, 1e-6, square_ising, (64, 96, 128)),
    ),
}


def best_settings(problem, chis, exact, target):
    best, give_up = None, GIVE_UP
    for settings in itertools.product(chis[::-1], RAMPS):
        if (seconds := seconds_to(problem, settings, exact, target, give_up)) < give_up:
            best, give_up = settings, seconds
    return best


def compare(name):
    model, fixed, target, problem, chis = CASES[name]
    reference = aop.ground_state(model, error=target / 10, fixed=fixed)
    exact = reference.energy - reference.error / 2 * abs(reference.energy)
    if settings := best_settings(problem, chis, exact, target):
        peer = partial(seconds_to, problem, settings, exact, target)
        text = "chi {}, ramp {}".format(*settings)
    else:
        peer, text = lambda: math.inf, f"not there in {GIVE_UP} s"
    row = beside_peer(model, fixed, exact, target, peer)
    return {"model": name} | row | {"TeNPy settings": text}


if __name__ == "__main__":
    rows = [compare(name) for name in CASES if all(x in name for x in sys.argv[1:])]
    mean = statistics.geometric_mean(x["ratio"] for x in rows if math.isfinite(x["ratio"]))
    publish("held_out", rows, f"Geometric mean of the finite ratios: {mean:.1f}.")
