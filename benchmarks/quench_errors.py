"""The true error of seeded quenches over the one asked for. Arguments: the range of seeds."""

import sys
import warnings

import pandas as pd
from common import publish, timed
from solvable_quenches import FAMILIES, quench

import aoptools as aop

ERRORS = (1e-3, 1e-4, 1e-5, 1e-6)
CEILING = 512  # of chi, so that the sweep takes minutes


def outcome(seed):
    (family, case), error = quench(seed), ERRORS[seed // len(FAMILIES) % len(ERRORS)]
    exact = case.exact()
    case = case._replace(exact=lambda: exact)
    (true, estimates, converged, chis), seconds = timed(case.run, error, chi=CEILING)
    row = {
        "family": family,
        "flagged": not converged.all(),
        "over asked": true[converged].max(initial=0) / error,
        "over estimate": true.max() / estimates.max(),
        "seconds": seconds,
    }
    print(seed, error, chis.max(), *row.values(), file=sys.stderr, flush=True)
    return row


def summary(name, table, counted="quenches"):
    return {
        "family": name,
        counted: len(table),
        "flagged": table["flagged"].sum(),
        "true error over the one asked for, median": round(table["over asked"].median(), 2),
        "largest": round(table["over asked"].max(), 2),
        "over the estimate, largest": round(table["over estimate"].max(), 2),
        "CPU s, median": float(f"{table['seconds'].median():.2g}"),
    }


if __name__ == "__main__":
    warnings.simplefilter("ignore", aop.ConvergenceWarning)
    table = pd.DataFrame(map(outcome, range(*map(int, sys.argv[1:] or [200]))))
    parts = [*table.groupby("family", sort=False), ("all", table)]
    publish("quench_errors", [summary(*part) for part in parts])
