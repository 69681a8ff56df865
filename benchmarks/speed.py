"""CPU time to a given error of the energy: aoptools against TeNPy, one thread each.

Each side first searches for its fastest settings, and is then timed five times with them.
Ours has only chi and tol to choose; its time runs from the call to the measured energy.
It is also timed with that chi alone, and with `error` alone.
TeNPy chooses chi, charges and method, and is stopped at the first sweep that meets the target.
"""

import itertools
import math
import statistics
import sys
import time

import numpy as np
import peer
from common import OUTPUT, REFERENCES, publish
from matplotlib.figure import Figure

import aoptools as aop
from aoptools.models.catalogue import CHAINS
from aoptools.study.extrapolate import limit

REPEATS = 5
RATIOS = ("ratio", "with error= alone", "with chi alone")
# The model, the relative error, and the chi that each side may choose from.
TARGETS = [
    ("transverse-ising", 1e-6, (10, 12, 14, 16), (16, 32, 64)),
    ("transverse-ising", 1e-7, (18, 20, 24), (24, 32, 48)),
    ("transverse-ising", 1e-8, (30, 32, 36, 40), (40, 48)),
    ("heisenberg", 1e-4, (16, 18, 20, 24), (20, 24, 32)),
    ("heisenberg", 1e-5, (36, 40, 44, 48), (40, 48, 64)),
    ("haldane", 1e-6, (24, 26, 28, 32), (28, 32, 48)),
]
HELD_OUT = [
    ("potts", 1e-6, (28, 32, 36, 40), (32, 48, 64)),
    ("j1-j2", 1e-5, (28, 32, 36, 40), (32, 40, 48)),
]


def reference(name):
    if name != "j1-j2":
        return CHAINS[name].energy(**CHAINS[name].defaults) or REFERENCES[name]
    # No closed form: extrapolate, to a fiftieth of the target error.
    states = [aop.ground_state(aop.Chain.named(name), chi, tol=1e-4) for chi in (48, 80, 128)]
    energies, variances = (
        np.array([getattr(x, key) for x in states]) for key in ("energy", "variance")
    )
    return limit(energies, variances, np.ones(3, bool))[0]


def ours(name, exact, chi, tol, seed=0, error=None):
    origin = time.process_time()
    energy = aop.ground_state(aop.Chain.named(name), chi, tol=tol, seed=seed, error=error).energy
    return time.process_time() - origin, abs(1 - energy / exact)


def median_time(name, exact, chi, tol, error=None):
    return statistics.median(ours(name, exact, chi, tol, k, error)[0] for k in range(REPEATS))


def theirs(name, exact, target, settings, give_up, seed=0):
    """The time and error of each measurement, up to the first that meets the target."""
    curve = []
    for energy, seconds in peer.history(name, *settings, give_up, seed):
        curve.append((seconds, abs(1 - energy / exact)))
        stuck = len(curve) > 8 and curve[-1][1] > 0.995 * curve[-4][1]
        if curve[-1][1] <= target or stuck:
            break
    return curve


def time_ours(name, exact, target, chis):
    found = []
    for chi in chis:
        for tol in (math.sqrt(target) * 0.6**k for k in range(9)):
            runs = (ours(name, exact, chi, tol, seed) for seed in range(REPEATS))
            runs = list(itertools.takewhile(lambda run: run[1] <= target, runs))
            if len(runs) == REPEATS:  # every seed has to get there
                found.append((statistics.median(seconds for seconds, _ in runs), chi, tol))
                break
    _, chi, tol = min(found)
    curve = [ours(name, exact, chi, tol * 3**k) for k in (4, 3, 2, 1, 0, -1) if tol * 3**k < 0.1]
    return chi, (median_time(name, exact, chi, tol), f"chi {chi}, tol {tol:.1e}", curve)


def time_theirs(name, exact, target, chis):
    best, give_up = None, 30.0
    for method, conserve, chi in itertools.product(("iDMRG", "iDMRG + VUMPS"), (True, False), chis):
        seconds, error = theirs(name, exact, target, (chi, method, conserve), give_up)[-1]
        if error <= target and seconds <= give_up:
            best, give_up = (chi, method, conserve), seconds
    curves = [theirs(name, exact, target, best, 3 * give_up + 1, seed) for seed in range(REPEATS)]
    settings = f"chi {best[0]}, {best[1]}" + ", charges" * best[2]
    return statistics.median(curve[-1][0] for curve in curves), settings, curves[0]


def main(targets):
    rows, canvas = [], Figure((12, 6), layout="constrained")
    ours("heisenberg", 1, 4, 1e-2)  # imports are off the clock, for both sides
    for ax, (name, target, our_chis, their_chis) in zip(
        canvas.subplots(2, 4, sharex=True).flat, targets, strict=False
    ):
        exact = reference(name)
        chi, tuned = time_ours(name, exact, target, our_chis)
        sides = {"aoptools": tuned, "TeNPy": time_theirs(name, exact, target, their_chis)}
        rows.append({"model": name, "error": f"{target:.0e}"})
        for (side, (seconds, settings, curve)), style in zip(
            sides.items(), ("C0o-", "C1s--"), strict=True
        ):
            rows[-1] |= {f"{side} (s)": float(f"{seconds:.2g}"), f"{side} settings": settings}
            ax.loglog(*zip(*curve, strict=True), style, label=side, markersize=3)
        times = (
            tuned[0],
            median_time(name, exact, None, None, target),
            median_time(name, exact, chi, None),
        )
        rows[-1] |= {
            key: round(sides["TeNPy"][0] / x, 1) for key, x in zip(RATIOS, times, strict=True)
        }
        ax.axhline(target, color="0.5", linewidth=0.7)
        ax.set(title=f"{name}, {target:.0e}", xlabel="CPU time (s)", ylabel="relative error")
        ax.legend()
        print(rows[-1], file=sys.stderr, flush=True)
    means = (statistics.geometric_mean(row[key] for row in rows[: len(TARGETS)]) for key in RATIOS)
    note = ", ".join(f"{mean:.1f}" for mean in means)
    publish(
        "speed", rows, f"Geometric means of the ratios in the first {len(TARGETS)} rows: {note}."
    )
    canvas.savefig(OUTPUT / "speed.png", dpi=130)


if __name__ == "__main__":
    main(TARGETS + HELD_OUT)
