"""The CPU time of default calls against chi, against a penalty, and against the width.

Name `chi`, `penalty`, `width` or `bosons` to make only those tables.
"""

import cmath
import math
import signal
import statistics
import sys
from functools import partial

import numpy as np
import peer  # noqa: F401 - it quiets TeNPy
import tenpy
from common import publish, timed
from tenpy.models.haldane import BosonicHaldaneModel

import aoptools as aop

CHIS = (16, 24, 32, 48, 64, 96, 128, 192, 256)
MODELS = {
    "Heisenberg": aop.Chain.named("heisenberg"),
    "spin-1, d = 0.9": aop.Chain.named("haldane", d=0.9),
    "Hubbard": aop.Chain.named("hubbard"),
    "Haldane-Shastry": aop.Chain("sum(S[0]@S[r]/r**2 for r in range(1, inf))"),
    "Heisenberg, width 4": aop.Cylinder.named("square-heisenberg", 4),
}
QUICK = 3  # seconds: a shorter call is timed with three seeds
GIVE_UP = 60  # seconds
GAUGED = "-Z[1]*(cdag[0]*c[2] + cdag[2]*c[0]) + penalty*(1 - X[1]*(1 - 2*n[2])*X[3])"
FLAT_BAND = """
-(bdag[0,0,0]*b[0,0,1] + bdag[0,0,1]*(b[1,0,0] + b[0,1,0]) + h.c.)
- (t*bdag[0,0,0]*(b[-1,1,0] + b[1,0,0] + b[0,-1,0]) + h.c.)
- (t*bdag[0,0,1]*(b[0,1,1] + b[1,-1,1] + b[-1,0,1]) + h.c.)"""


def solved(model, **options):
    """The first state, and the median time up to its energy."""

    def run(seed):
        state = aop.ground_state(model, seed=seed, **options)
        return state, state.energy

    (state, _), seconds = timed(run, 0)
    others = [timed(run, seed)[1] for seed in (1, 2)] if seconds < QUICK else []
    return state, statistics.median([seconds, *others])


def against_chi():
    for name, model in MODELS.items():
        times = [solved(model, chi=chi)[1] for chi in CHIS]
        worst = max(x / min(times[i + 1 :]) for i, x in enumerate(times[:-1]))
        row = {str(chi): float(f"{x:.2g}") for chi, x in zip(CHIS, times, strict=True)}
        yield {"model": name} | row | {"most over a larger chi": round(worst, 1)}


def give_up(*_):
    raise TimeoutError


def penalised(model, seed, options):
    """The CPU time and the true error of one seed, as text."""
    signal.setitimer(signal.ITIMER_PROF, GIVE_UP)
    try:
        state, seconds = timed(partial(aop.ground_state, model, seed=seed, **options))
    except TimeoutError:
        return f"over {GIVE_UP} s"
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)
    flag = "" if state.converged else ", flagged"
    return f"{seconds:.2g} s, {1 + math.pi * state.energy:.1e}{flag}"


def against_penalty():
    signal.signal(signal.SIGPROF, give_up)
    for options in ({"chi": 32}, {"error": 1e-4}, {"error": 1e-4, "fixed": {"n": 1 / 4}}):
        given = ", ".join(f"{key} = {x}" for key, x in options.items())
        for penalty in (1, 10, 100):
            model = aop.Chain(GAUGED, ["fermion", "spin-1/2"], {"penalty": penalty})
            runs = {f"seed {seed}": penalised(model, seed, options) for seed in range(3)}
            yield {"given": given, "penalty": penalty} | runs


def against_width():
    for width in (8, 16, 32, 64):
        model = aop.Cylinder("-Z[0,0]*Z[1,0] - Z[0,0]*Z[0,1] - 8*X[0,0]", width)
        yield {"width": width, "CPU s": float(f"{solved(model, chi=2)[1]:.2g}")}


def peer_bosons(chi):
    """TeNPy's own model has these couplings by default."""
    model = BosonicHaldaneModel({"conserve": "N", "Lx": 1, "Ly": 4, "bc_MPS": "infinite"})
    sites = model.lat.mps_sites()
    psi = tenpy.MPS.from_product_state(sites, [1, 0, 0, 0] * 2, "infinite", unit_cell_width=1)
    options = {
        "trunc_params": {"chi_max": chi, "svd_min": 1e-10},
        "chi_list": {0: 9, 10: chi // 2, 20: chi},
        "mixer": True,
        "mixer_params": {"amplitude": 1e-5, "decay": 1.2, "disable_after": 30},
        "lanczos_params": {"N_max": 8},
        "max_sweeps": 50,
        "max_trunc_err": 1,
    }
    tenpy.TwoSiteDMRGEngine(psi, model, options).run()
    return float(np.real(model.H_MPO.expectation_value(psi)))


def flat_band(chi=100):
    t = math.sqrt(129) / 36 * cmath.exp(1j * math.acos(3 * math.sqrt(3 / 43)))
    model = aop.Cylinder(FLAT_BAND, 4, "boson-1", {"t": t})
    state, seconds = solved(model, chi=chi, fixed={"n": 1 / 4})
    runs = {"aoptools": (state.energy, seconds), "TeNPy": timed(peer_bosons, chi)}
    for name, (energy, seconds) in runs.items():
        yield {"solver": name, "energy": f"{energy:.6f}", "CPU s": float(f"{seconds:.2g}")}


TABLES = {
    "chi": against_chi,
    "penalty": against_penalty,
    "width": against_width,
    "bosons": flat_band,
}

if __name__ == "__main__":
    aop.ground_state(MODELS["Heisenberg"], 4)  # imports are off the clock
    for name in sys.argv[1:] or TABLES:
        publish(f"calls_{name}", list(TABLES[name]()))
