"""CPU time from `error` alone on cylinders and large chains, beside TeNPy with its charges."""

import math
import statistics
import sys
from functools import partial

import peer_charges
from common import HUBBARD, beside_peer, hubbard_filled, publish

import aoptools as aop


def tube(width):
    return aop.Cylinder.named("square-heisenberg", width), None


def filled(n):
    return HUBBARD, {"n": n, "Sz": 0}, hubbard_filled(n)


# The model and its fillings, the reference energy, and the relative error.
# Cylinders have Monte Carlo values, and spin 2 a published DMRG value.
CASES = {
    "cylinder-4": (*tube(4), -0.683282, 2.5e-5),
    "cylinder-6": (*tube(6), -0.672788, 2e-4),
    "cylinder-8": (*tube(8), -0.670760, 7e-4),
    "hubbard-3/4": (*filled(3 / 4), 1e-4),
    "hubbard-1/2": (*filled(1 / 2), 4e-5),
    "heisenberg": (aop.Chain.named("heisenberg"), None, 0.25 - math.log(2), 2e-7),
    "spin-2": (aop.Chain("S[0]@S[1]", "spin-2"), None, -4.761248, 1e-6),
}


def compare(name):
    model, fixed, exact, target = CASES[name]
    problem, settings = partial(peer_charges.problem, name), peer_charges.SETTINGS[name]
    peer = partial(peer_charges.seconds_to, problem, settings, exact, target)
    return {"model": name} | beside_peer(model, fixed, exact, target, peer)


if __name__ == "__main__":
    rows = [compare(name) for name in sys.argv[1:] or CASES]
    mean = statistics.geometric_mean(row["ratio"] for row in rows)
    publish("charges", rows, f"Geometric mean of the ratios: {mean:.1f}.")
