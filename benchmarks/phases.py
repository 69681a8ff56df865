"""Random models with exact energies, from the formula and chi = 32 alone: is any silently wrong?

Usage: phases.py [first seed] [count]. It takes all cores.
"""

import multiprocessing
import sys
import time
import warnings

import pandas as pd
import solvable
from common import OUTPUT, publish
from tqdm import tqdm

import aoptools as aop
from aoptools.files import write_text

CHI = 32


def judged(seed):
    family, case = solvable.drawn(seed)
    origin = time.process_time()
    with warnings.catch_warnings(action="ignore", category=aop.ConvergenceWarning):
        state = aop.ground_state(case.model, CHI)
    seconds = time.process_time() - origin
    ratio = case.excess(state.energy) / (state.error * abs(state.energy) or solvable.ROUNDING)
    row = {
        "seed": seed,
        "family": family,
        "N": state.N,
        "energy": state.energy,
        "seconds": seconds,
        "ratio": ratio,
        "flagged": not state.converged,
        "wrong": state.converged and ratio > solvable.ERRORS,
        "problem": state._problem,
    }
    if row["flagged"] or row["wrong"]:
        tqdm.write(str(row), sys.stderr)
    return row


def summary(name, rows):
    return {
        "family": name,
        "models": len(rows),
        "silently wrong": rows.wrong.sum(),
        "flagged": rows.flagged.sum(),
        "largest true error over `error`": round(rows.ratio[~rows.flagged].max(), 1),
        "median time (s)": float(f"{rows.seconds.median():.2g}"),
        "longest (s)": float(f"{rows.seconds.max():.2g}"),
    }


def main(first=0, count=1000):
    with multiprocessing.Pool() as pool:
        found = pool.imap_unordered(judged, range(first, first + count))
        table = pd.DataFrame(tqdm(found, total=count, disable=False)).sort_values("seed")
    write_text(OUTPUT / "phases_each.csv", table.to_csv(index=False))
    publish(
        "phases",
        [summary(*x) for x in (*table.groupby("family", sort=False), ("all", table))],
        f"Seeds {first} to {first + count - 1}.",
        f"Silently wrong: {table.seed[table.wrong].tolist()}.",
        f"Flagged: {table.seed[table.flagged].tolist()}.",
    )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
