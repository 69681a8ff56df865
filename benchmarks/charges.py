"""CPU time to a given error on cylinders and large chains, beside TeNPy with its charges.

Our time runs from the call to the measured energy, and every seed has to meet the error.
"""

import math
import statistics
import sys
import time

import peer_charges
from common import HUBBARD, hubbard_filled, publish

import aoptools as aop

REPEATS = 3


def tube(width):
    return aop.Cylinder.named("square-heisenberg", width), None


def filled(n):
    return HUBBARD, {"n": n, "Sz": 0}, hubbard_filled(n)


# The model and its fillings, the reference energy, the relative error, and our chi and tol.
# Cylinders have Monte Carlo values, and spin 2 a published DMRG value.
CASES = {
    "cylinder-4": (*tube(4), -0.683282, 2.5e-5, 112, 1e-2),
    "cylinder-6": (*tube(6), -0.672788, 2e-4, 320, 1.6e-2),
    "cylinder-8": (*tube(8), -0.670760, 7e-4, 440, 6.3e-2),
    "hubbard-3/4": (*filled(3 / 4), 1e-4, 180, 3e-3),
    "hubbard-1/2": (*filled(1 / 2), 4e-5, 256, 2.2e-3),
    "heisenberg": (aop.Chain.named("heisenberg"), None, 0.25 - math.log(2), 2e-7, 220, 8e-5),
    "spin-2": (aop.Chain("S[0]@S[1]", "spin-2"), None, -4.761248, 1e-6, 160, 6e-4),
}


def ours(model, exact, repeats, **options):
    """The median time and the worst error."""
    runs = []
    for seed in range(repeats):
        origin = time.process_time()
        energy = aop.ground_state(model, seed=seed, **options).energy
        runs.append((time.process_time() - origin, 1 - energy / exact))
    seconds, errors = zip(*runs, strict=True)
    return statistics.median(seconds), max(errors)


def compare(name):
    model, fixed, exact, target, chi, tol = CASES[name]
    while (tuned := ours(model, exact, REPEATS, fixed=fixed, chi=chi, tol=tol))[1] > target:
        chi, tol = round(1.05 * chi), 0.8 * tol
    asked, reached = ours(model, exact, 1, fixed=fixed, error=target)
    theirs = statistics.median(peer_charges.seconds_to(name, exact, target) for _ in range(REPEATS))
    row = {
        "model": name,
        "error": f"{target:.1e}",
        "TeNPy (s)": float(f"{theirs:.2g}"),
        "aoptools (s)": float(f"{tuned[0]:.2g}"),
        "aoptools settings": f"chi {chi}, tol {tol:.1e}",
        "ratio": round(theirs / tuned[0], 1),
        "ratio with error=": round(theirs / asked, 1),
        "its true error": f"{reached:.1e}",
    }
    print(row, file=sys.stderr, flush=True)
    return row


if __name__ == "__main__":
    rows = [compare(name) for name in sys.argv[1:] or CASES]
    means = (
        statistics.geometric_mean(row[key] for row in rows)
        for key in ("ratio", "ratio with error=")
    )
    publish("charges", rows, "Geometric means of the ratios: {:.1f} and {:.1f}.".format(*means))
