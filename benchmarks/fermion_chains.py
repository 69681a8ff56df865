"""The entropy and the correlation length of gapped free fermions, from chi = 32 alone.

Usage: fermion_chains.py [first seed] [count]. Even seeds are topological, and odd ones trivial.
"""

import multiprocessing
import sys
import warnings

import numpy as np
import pandas as pd
from common import OUTPUT, publish
from solutions import GaussianState
from solvable import spinless_fermions

import aoptools as aop
from aoptools.files import write_text

CHI = 32
LEAST_GAP = 0.1
ENTROPY, LENGTH = 1e-4, 0.15  # the most that each may be off: absolutely, and relatively


def drawn(seed):
    """Hoppings and pairings to first and second neighbours. Two momenta tell the phase."""
    rng = np.random.default_rng(seed)
    while True:
        t, pairing = rng.choice([-1, 1]), rng.uniform(0.2, 1.2)
        mu, (far_t, far_pairing) = rng.uniform(-2, 2), rng.uniform(-0.4, 0.4, 2) * rng.integers(2)
        hoppings = [(-mu, 0, 0, 0), (-t, 0, 0, 1), (far_t, 0, 0, 2)]
        terms = 1, hoppings, [(pairing, 0, 0, 1), (far_pairing, 0, 0, 2)]
        is_topological = abs(far_t - mu) < 1
        if is_topological == (seed % 2 == 0) and (exact := GaussianState(*terms)).gap > LEAST_GAP:
            return spinless_fermions(*terms).model, exact


def judged(seed):
    model, exact = drawn(seed)
    with warnings.catch_warnings(action="ignore", category=aop.ConvergenceWarning):
        state = aop.ground_state(model, CHI)
    return {
        "seed": seed,
        "phase": "trivial" if seed % 2 else "topological",
        "flagged": not state.converged,
        "entropy": abs(state.entropy - exact.entropy(200)),
        "length": abs(state.correlation_length / exact.correlation_length - 1),
    }


def summary(name, rows):
    trusted = rows[~rows.flagged]
    return {
        "phase": name,
        "chains": len(rows),
        "flagged": rows.flagged.sum(),
        "silently off": ((trusted.entropy > ENTROPY) | (trusted.length > LENGTH)).sum(),
        "largest error of the entropy": f"{trusted.entropy.max():.1e}",
        "largest error of the length": f"{trusted.length.max():.1%}",
    }


def main(first=0, count=100):
    with multiprocessing.Pool() as pool:
        table = pd.DataFrame(pool.map(judged, range(first, first + count), chunksize=1))
    write_text(OUTPUT / "fermion_chains_each.csv", table.to_csv(index=False))
    rows = [summary(*x) for x in table.groupby("phase")]
    publish("fermion_chains", rows, f"Seeds {first} to {first + count - 1}.")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
