"""CPU time of quenches and thermal states from `error` alone, beside TeNPy.

Name cases to run only those.
"""

import statistics
import sys
from functools import partial
from typing import NamedTuple

import numpy as np
import peer_dynamics
from common import in_new_process, publish, timed
from scipy.special import j0
from solvable_thermal import HEISENBERG, K, free_thermodynamics

import aoptools as aop
from aoptools.linalg import legs, moves

_REPEATS = 5
_HOPPING = "-(cupdag[0]*cup[1] + cdndag[0]*cdn[1] + h.c.)"
_DIPOLAR = "-sum(X[0]*X[r]/r**3 for r in range(1, inf)) - 0.8*Z[0]"


def ising_exact(times, g=0.8):
    k = (np.arange(4000) + 0.5) * np.pi / 4000
    angle, energy = np.arctan2(np.sin(k), g - np.cos(k)), 2 * np.hypot(np.sin(k), g - np.cos(k))
    return np.mean(1 - 2 * (np.sin(angle) * np.sin(energy * times[:, None])) ** 2, axis=1)


class Case(NamedTuple):
    model: object  # a function that builds it: that is part of the time
    states: list
    formula: str
    times: np.ndarray
    error: float
    exact: object = None  # a function of the times; else a run at a thirtieth of the error

    def run(self, error=None):
        start = aop.product_state(self.model(), self.states)
        states = aop.evolve(start, self.times, error=error or self.error)
        return np.array([now.expect(self.formula) for now in states])


def chain(*arguments):
    return lambda: aop.Chain(*arguments)


GATES = {
    "neel": Case(
        chain("Sx[0]*Sx[1] + Sy[0]*Sy[1]"),
        ["up", "down"],
        "Sz[0]",
        np.arange(1, 11),
        1e-4,
        lambda t: j0(2 * t) / 2,
    ),
    "ising": Case(
        chain("-X[0]*X[1] - 0.8*Z[0]"), ["up"], "Z[0]", np.arange(1, 11) / 2, 1e-4, ising_exact
    ),
    "electrons": Case(
        chain(_HOPPING, "electron"),
        ["full", "empty"],
        "n[0]",
        np.arange(1, 5) / 2,
        1e-3,
        lambda t: 1 + j0(4 * t),
    ),
    "second-neighbours": Case(
        chain("-(cdag[0]*c[1] + 0.5*cdag[0]*c[2] + h.c.)", "fermion"),
        ["full", "empty"],
        "n[0]",
        np.arange(1, 7) / 2,
        1e-4,
        lambda t: (1 + j0(4 * t)) / 2,
    ),
}
W_II = {
    "dipolar": Case(chain(_DIPOLAR), ["up"], "Z[0]", np.arange(1, 7) / 2, 1e-3),
    "cylinder": Case(
        lambda: aop.Cylinder.named("square-heisenberg", 4),
        [["up", "down"], ["down", "up"]],
        "Sz[0,0]",
        np.arange(1, 3) / 4,
        1e-3,
    ),
}


class Warm(NamedTuple):
    model: object
    times: np.ndarray  # 1 / T
    error: float
    exact: object

    def run(self):
        states = aop.thermal_state(self.model(), 1 / self.times, self.error)
        return np.array([x.energy for x in states])


def free_energies(levels, modes=1):
    return lambda betas: [modes * free_thermodynamics(levels, 0, 1 / x)[1] for x in betas]


WARM = {
    "warm-heisenberg": Warm(
        chain("S[0]@S[1]"),
        1 / np.array([*HEISENBERG]),
        1e-5,
        lambda _: [x[1] for x in HEISENBERG.values()],
    ),
    "warm-ising": Warm(
        chain("-X[0]*X[1] - Z[0]"), np.array([1, 4, 16]), 1e-5, free_energies(4 * np.sin(K / 2))
    ),
    "warm-electrons": Warm(
        chain(_HOPPING, "electron"), np.array([1, 2, 4]), 1e-3, free_energies(2 * np.cos(K), 2)
    ),
}
_LARGE = """
import time, warnings, numpy as np, aoptools as aop
from scipy.special import j0
warnings.simplefilter("ignore")
neel = aop.product_state(aop.Chain("Sx[0]*Sx[1] + Sy[0]*Sy[1]"), ["up", "down"])
reached, worst = 0, 0
for now in aop.evolve(neel, np.arange(1, 33) / 2, chi=1024):
    if now.converged:
        reached, worst = now.time, max(worst, abs(2 * now.expect("Sz[0]") - j0(2 * now.time)))
print(reached, worst, now.chi, time.process_time())
"""


def afresh(run):
    """A repeat would find the legs of its tensors ready."""
    for cache in (legs.pipe, legs.layout, moves.move):
        cache.cache_clear()
    return timed(run)


def curves(temperatures):
    states = aop.thermal_state(aop.Chain("S[0]@S[1]"), temperatures)
    return [(x.specific_heat, x.susceptibility("Sz[0]")) for x in states]


def compare(name, case, repeats):
    peer = getattr(peer_dynamics, name.replace("-", "_"))
    exact = case.exact(case.times) if case.exact else case.run(case.error / 30)
    rounds = [(*timed(peer, case.times), *afresh(case.run)) for _ in range(repeats)]
    their_values, theirs, our_values, ours = zip(*rounds, strict=True)
    theirs, ours = statistics.median(theirs), statistics.median(ours)
    row = {
        "case": name,
        "error": f"{case.error:.0e}",
        "TeNPy (s)": float(f"{theirs:.2g}"),
        "its true error": f"{abs(their_values[0] - exact).max():.1e}",
        "aoptools (s)": float(f"{ours:.2g}"),
        "true error": f"{abs(our_values[0] - exact).max():.1e}",
        "ratio": round(theirs / ours, 1),
    }
    print(row, file=sys.stderr, flush=True)
    return row


if __name__ == "__main__":
    names = sys.argv[1:] or [*GATES, *W_II, *WARM, "large", "curves"]
    tables = ("quenches", GATES, _REPEATS), ("long_quenches", W_II, 1), ("thermal", WARM, _REPEATS)
    for title, cases, repeats in tables:
        if rows := [compare(name, case, repeats) for name, case in cases.items() if name in names]:
            mean = statistics.geometric_mean(row["ratio"] for row in rows)
            publish(title, rows, f"Geometric mean of the ratios: {mean:.1f}.")
    if "curves" in names:
        grids = {"lowest alone": [0.05], "40 temperatures": np.geomspace(0.05, 5, 40)}
        rounds = [[afresh(partial(curves, x))[1] for x in grids.values()] for _ in range(_REPEATS)]
        row = {
            f"{x} (s)": float(f"{t:.2g}")
            for x, t in zip(grids, np.median(rounds, axis=0), strict=True)
        }
        publish("thermal_curves", [row])
    if "large" in names:
        columns = (
            "trusted until",
            "true error by then",
            "chi",
            "CPU time to t = 16 (s)",
            "memory (GB)",
        )
        figures = (float(f"{x:.4g}") for x in in_new_process(_LARGE, threads=1))
        publish("large_quench", [dict(zip(columns, figures, strict=True))])
