"""The 3D decomposition, against published values."""

import sys
import time
import warnings

import numpy as np
from common import publish

import aoptools as aop

HEISENBERG, ISING = aop.Square.named("square-heisenberg"), aop.Square.named("square-ising", h=3)
SPIN = aop.named_tensor("cubic-ising", "magnetisation")
# What to solve, its options, a published value, and the number of seeds if not five.
CASES = [
    ("Heisenberg", HEISENBERG, {"D": 2}, -0.66023109),
    ("Heisenberg", HEISENBERG, {"D": 2, "cluster": (2, 2)}, None),
    ("Ising, h = 3", ISING, {"D": 2}, None),
    ("3D Ising, beta = 0.2391", aop.named_tensor("cubic-ising"), {"D": 2}, 0.8018875),
    ("Heisenberg", HEISENBERG, {"D": 3}, -0.668127),
    ("Ising, h = 3", ISING, {"D": 3}, None),
    ("Heisenberg", HEISENBERG, {"D": 4, "chi": 48}, -0.668967, 1),
]


def solved(model, options, seed):
    origin = time.process_time()
    if isinstance(model, aop.Square):
        result = aop.ground_state(model, seed=seed, **options)
        value, order = result.energy, [result.expect("Z[0,0]")]
        if model is HEISENBERG:
            order = [result.expect(f"S{axis}[0,0]") for axis in "xyz"]
    else:
        result = aop.trd(model, seed=seed, **options)
        value, order = result.log_z, [result.expect(SPIN)]
    print(result, f"{time.process_time() - origin:.1f} s", file=sys.stderr, flush=True)
    return (
        value,
        np.linalg.norm(order),
        abs(result.shift),
        time.process_time() - origin,
        result.converged,
    )


def row(name, model, options, published, seeds=5):
    values, orders, shifts, seconds, converged = np.array(
        [solved(model, options, k) for k in range(seeds)]
    ).T
    entries = {
        "model": name,
        "settings": ", ".join(f"{key} = {value}" for key, value in options.items()),
        "lowest": f"{values.min():.8f}",
        "highest": f"{values.max():.8f}",
        "published": str(published or ""),
        "m": f"{orders.mean():.5f}",
        "largest shift": f"{shifts.max():.0e}",
        "converged": f"{converged.sum():.0f} of {seeds}",
        "longest CPU s": f"{seconds.max():.3g}",
    }
    print(entries, file=sys.stderr, flush=True)
    return entries


if __name__ == "__main__":
    warnings.simplefilter("ignore", aop.ConvergenceWarning)
    publish("square", [row(*case) for case in CASES])
