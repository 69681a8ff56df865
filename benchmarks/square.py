"""Square lattices and cubic networks from default settings, against references and cylinders."""

import sys
import time
import warnings

import numpy as np
from common import publish

import aoptools as aop

named = aop.Square.named
HEISENBERG, SPIN = named("square-heisenberg"), aop.named_tensor("cubic-ising", "magnetisation")
HOPPING = "-(bdag[0,0]*(b[1,0] + b[0,1]) + b[0,0]*(bdag[1,0] + bdag[0,1]))"
# The chemical potential holds the filling at one, and adds nothing there.
MOTT = aop.Square(f"{HOPPING} + 15*n[0,0]*(n[0,0] - 1) - 12*(n[0,0] - 1)", "boson-2")
CHAIN = aop.Chain("-Sx[0]*Sx[1] + Sy[0]*Sy[1] - Sz[0]*Sz[1]")  # with every second spin turned
# What to solve, its options, a reference, and the number of seeds if not three.
CASES = [
    ("Heisenberg", HEISENBERG, {"D": 2}, -0.66023109),
    ("Heisenberg", HEISENBERG, {"D": 2, "cluster": (2, 2)}, None),
    ("Heisenberg", HEISENBERG, {"D": 3}, -0.668127),
    ("Heisenberg", HEISENBERG, {"D": 4}, -0.668967, 1),
    ("J1-J2, j2 = 0.5", named("square-j1-j2"), {"D": 2}, -0.47039243),
    ("J1-J2, j2 = 0.5", named("square-j1-j2"), {"D": 3}, -0.49105776),
    ("Ferromagnet", aop.Square(f"-({HEISENBERG._lattice._source})"), {"D": 3}, -0.5),
    ("Heisenberg, h = 4.5", named("square-xxz", h=4.5), {"D": 3}, -1.75),
    ("Bose-Hubbard, U/t = 30", MOTT, {"D": 3}, -0.27325853),
    ("Ising, h = 3", named("square-ising", h=3), {"D": 2}, None),
    ("Ising, h = 3", named("square-ising", h=3), {"D": 3}, None),
    ("3D Ising, beta = 0.2391", aop.named_tensor("cubic-ising"), {"D": 2}, 0.8018875),
]
BESIDE_CYLINDERS = {
    "XXZ, delta = -0.5": named("square-xxz", delta=-0.5),
    "Heisenberg, h = 2": named("square-xxz", h=2),
    "Hard-core bosons": aop.Square(HOPPING, "boson-1"),
}


def order_of(result):
    if not isinstance(result, aop.PEPS):
        return abs(result.expect(SPIN))
    if "Z[" in result.model._lattice._source:
        return abs(result.expect("Z[0,0]"))
    axes = "xyz" if result.model._lattice.site.name.startswith("spin") else ""
    return np.linalg.norm([result.expect(f"S{axis}[0,0]") for axis in axes]) if axes else np.nan


def solved(model, options, seed):
    origin, is_lattice = time.process_time(), isinstance(model, aop.Square)
    result = (aop.ground_state if is_lattice else aop.trd)(model, seed=seed, **options)
    value, seconds = result.energy if is_lattice else result.log_z, time.process_time() - origin
    print(result, f"{seconds:.1f} s", file=sys.stderr, flush=True)
    return value, order_of(result), abs(result.shift), seconds, result.converged, result.chi


def row(name, model, options, reference, seeds=3):
    runs = np.array([solved(model, options, seed) for seed in range(seeds)])
    values, orders, shifts, seconds, converged, chis = runs.T
    return {
        "model": name,
        "settings": ", ".join(f"{key} = {value}" for key, value in options.items()),
        "chi": f"{chis.max():.0f}",
        "lowest": f"{values.min():.10f}",
        "highest": f"{values.max():.10f}",
        "reference": f"{reference:.10g}" if reference else "",
        "m": f"{orders.mean():.5f}",
        "largest shift": f"{shifts.max():.0e}",
        "converged": f"{converged.sum():.0f} of {seeds}",
        "longest CPU s": f"{seconds.max():.3g}",
    }


def rows():
    yield from (row(*case) for case in CASES)
    for D in (2, 3, 4):
        chain = aop.ground_state(CHAIN, D, N=1).energy
        yield row("Uncoupled Heisenberg chains", aop.Square("S[0,0]@S[1,0]"), {"D": D}, chain)
    for name, model in BESIDE_CYLINDERS.items():
        tube = aop.Cylinder(
            model._lattice._source, 6, model._lattice.site.name, model._lattice.parameters
        )
        reference = aop.ground_state(tube, 128, tol=1e-3).energy
        yield from (row(name, model, {"D": D}, reference) for D in (1, 2, 3))


if __name__ == "__main__":
    warnings.simplefilter("ignore", aop.ConvergenceWarning)
    publish("square", list(rows()))
