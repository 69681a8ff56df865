"""CPU time to a given error of the energy on small chains, beside TeNPy, one thread each.

We are given the `error` alone, or the least `chi` that meets it alone. Our time runs from the call
to the measured energy. TeNPy first searches for its fastest chi, charges and method, and is
stopped at the first sweep that meets the target.
"""

import itertools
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
RATIOS = ("ratio with error", "ratio with chi")
# The model, the relative error, and the chi that each side may choose from.
TARGETS = [
    ("transverse-ising", 1e-6, (10, 12, 14, 16), (16, 32, 64)),
    ("transverse-ising", 1e-7, (18, 20, 24), (24, 32, 48)),
    ("transverse-ising", 1e-8, (30, 32, 36, 40), (40, 48)),
    ("heisenberg", 1e-4, (16, 18, 20, 24), (20, 24, 32)),
    ("heisenberg", 1e-5, (36, 40, 44, 48), (40, 48, 64)),
    ("haldane", 1e-6, (24, 26, 28, 32), (28, 32, 48)),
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
    return limit(energies, variances).value


def ours(name, exact, **options):
    origin = time.process_time()
    energy = aop.ground_state(aop.Chain.named(name), **options).energy
    return time.process_time() - origin, abs(1 - energy / exact)


def theirs(name, exact, target, settings, give_up, seed=0):
    """The time and error of each measurement, up to the first that meets the target."""
    curve = []
    for energy, seconds in peer.history(name, *settings, give_up, seed):
        curve.append((seconds, abs(1 - energy / exact)))
        stuck = len(curve) > 8 and curve[-1][1] > 0.995 * curve[-4][1]
        if curve[-1][1] <= target or stuck:
            break
    return curve


def least_chi(name, exact, target, chis):
    """With which every seed gets there."""

    def suffices(chi):
        return all(ours(name, exact, chi=chi, seed=seed)[1] <= target for seed in range(REPEATS))

    return next(filter(suffices, chis))


def their_settings(name, exact, target, chis):
    best, give_up = None, 30.0
    for method, conserve, chi in itertools.product(("iDMRG", "iDMRG + VUMPS"), (True, False), chis):
        seconds, error = theirs(name, exact, target, (chi, method, conserve), give_up)[-1]
        if error <= target and seconds <= give_up:
            best, give_up = (chi, method, conserve), seconds
    return best, 3 * give_up + 1


def compare(name, target, our_chis, their_chis, ax):
    exact = reference(name)
    chi = least_chi(name, exact, target, our_chis)
    settings, give_up = their_settings(name, exact, target, their_chis)
    rounds, worst = [], 0.0
    for seed in range(REPEATS):  # in turns, so that a slow spell of the machine hits both sides
        curve = theirs(name, exact, target, settings, give_up, seed)
        with_error, reached = ours(name, exact, error=target, seed=seed)
        rounds.append([curve[-1][0], with_error, ours(name, exact, chi=chi, seed=seed)[0]])
        worst = max(worst, reached)
    peer_time, *times = np.median(rounds, axis=0)

    own_curve = [ours(name, exact, error=target * 3**k) for k in range(4, -1, -1)]
    ax.loglog(*np.transpose(own_curve), "o-", label="aoptools")
    ax.loglog(*np.transpose(curve), "s--", label="TeNPy")
    ax.axhline(target, color="0.5", linewidth=0.7)
    ax.set(title=f"{name}, {target:.0e}", xlabel="CPU time (s)", ylabel="relative error")
    ax.legend()
    return {
        "model": name,
        "error": f"{target:.0e}",
        "TeNPy (s)": float(f"{peer_time:.2g}"),
        "TeNPy settings": f"chi {settings[0]}, {settings[1]}" + ", charges" * settings[2],
        "from error (s)": float(f"{times[0]:.2g}"),
        "its true error": f"{worst:.1e}",
        "chi": chi,
        "from chi (s)": float(f"{times[1]:.2g}"),
        **{key: round(peer_time / x, 1) for key, x in zip(RATIOS, times, strict=True)},
    }


def main():
    rows, canvas = [], Figure((12, 6), layout="constrained")
    ours("heisenberg", 1, chi=4)  # imports are off the clock, for both sides
    for ax, case in zip(canvas.subplots(2, 4, sharex=True).flat, TARGETS, strict=True):
        rows.append(compare(*case, ax))
        print(rows[-1], file=sys.stderr, flush=True)
    means = (statistics.geometric_mean(row[key] for row in rows) for key in RATIOS)
    publish("speed", rows, "Geometric means of the ratios: {:.1f} and {:.1f}.".format(*means))
    canvas.savefig(OUTPUT / "speed.png", dpi=130)


if __name__ == "__main__":
    main()
