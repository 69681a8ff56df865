"""The entropy and the correlation length of gapped free fermions, from chi = 32 alone.

Usage: fermion_chains.py [first seed] [count]. Even seeds are topological, and odd ones trivial.
Each fourth seed also draws a wire of electrons, for which this chi is often too small.
"""

import multiprocessing
import sys
import warnings

import numpy as np
import pandas as pd
from common import OUTPUT, publish
from solutions import GaussianState
from solvable import electrons, spinless_fermions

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


def wire(seed):
    """With spin-orbit coupling, a field, and singlet pairing."""
    rng = np.random.default_rng(seed)
    while True:
        coupling, mu, field, pairing = rng.uniform(-1, 1, 4)
        hoppings = [(mu + field, 0, 0, 0), (mu - field, 1, 1, 0), (-1, 0, 0, 1), (-1, 1, 1, 1)]
        terms = [*hoppings, (coupling, 0, 1, 1), (-coupling, 1, 0, 1)], [(pairing, 0, 1, 0)]
        if (exact := GaussianState(2, *terms)).gap > LEAST_GAP:
            return electrons(*terms).model, exact


def judged(seed, is_wire=False):
    model, exact = wire(seed) if is_wire else drawn(seed)
    length = exact.correlation_length / (2 if is_wire else 1)  # a site of a wire has two modes
    with warnings.catch_warnings(action="ignore", category=aop.ConvergenceWarning):
        state = aop.ground_state(model, CHI)
    return {
        "seed": seed,
        "family": "wires" if is_wire else "trivial" if seed % 2 else "topological",
        "flagged": not state.converged,
        "entropy": abs(state.entropy - exact.entropy(200)),
        "entropy bar": state.uncertainty(lambda x: x.entropy),
        "length": abs(state.correlation_length / length - 1),
        "length bar": state.uncertainty(lambda x: x.correlation_length) / length,
    }


def summary(name, rows):
    trusted = rows[~rows.flagged]
    off = [trusted[x] > limit for x, limit in (("entropy", ENTROPY), ("length", LENGTH))]
    beyond = [trusted[x] > 2 * trusted[f"{x} bar"] for x in ("entropy", "length")]
    return {
        "family": name,
        "chains": len(rows),
        "flagged": rows.flagged.sum(),
        "off": (off[0] | off[1]).sum(),
        "off, and by over two bars": ((off[0] & beyond[0]) | (off[1] & beyond[1])).sum(),
        "largest error of the entropy": f"{trusted.entropy.max():.1e}",
        "largest error of the length": f"{trusted.length.max():.1%}",
        "lengths within two bars": f"{1 - beyond[1].mean():.0%}",
    }


def main(first=0, count=100):
    seeds = range(first, first + count)
    tasks = [(seed, False) for seed in seeds] + [(seed, True) for seed in seeds[::4]]
    with multiprocessing.Pool() as pool:
        table = pd.DataFrame(pool.starmap(judged, tasks, chunksize=1))
    write_text(OUTPUT / "fermion_chains_each.csv", table.to_csv(index=False))
    rows = [summary(*x) for x in table.groupby("family")]
    publish("fermion_chains", rows, f"Seeds {first} to {first + count - 1}.")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
