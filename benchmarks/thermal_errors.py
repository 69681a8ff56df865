"""The true error of seeded thermal states over the one asked for. Arguments: the range of seeds."""

import sys
import warnings

import numpy as np
import pandas as pd
from common import publish, timed
from quench_errors import summary
from solvable_thermal import FAMILIES, thermal

import aoptools as aop

ERRORS = (1e-5, 1e-3, 1e-4, 1e-6)
OF_SLOW = {"long hopping": (1e-4, 1e-3), "ladder": ERRORS[:3]}  # smaller ones take many minutes
CEILING = 512  # of chi, so that the sweep takes minutes


def outcome(seed):
    family, case = thermal(seed)
    errors = OF_SLOW.get(family, ERRORS)
    error = errors[seed // len(FAMILIES) % len(errors)]
    (states, true), seconds = timed(case.run, error, chi=CEILING)
    converged, of_energies = np.array([x.converged for x in states]), true[:, :2].max(axis=1)
    row = {
        "family": family,
        "flagged": not converged.all(),
        "over asked": of_energies[converged].max(initial=0) / error,
        "over estimate": of_energies.max() / max(0.01 * error, *(x.error for x in states)),
        "specific heat": true[converged, 2].max(initial=0) / error,
        "seconds": seconds,
    }
    print(seed, error, states[-1].chi, *row.values(), file=sys.stderr, flush=True)
    return row


def with_specific_heat(name, table):
    of_heat = {"error of C over the one asked for, largest": round(table["specific heat"].max())}
    return summary(name, table, "models") | of_heat


if __name__ == "__main__":
    warnings.simplefilter("ignore", aop.ConvergenceWarning)
    table = pd.DataFrame(map(outcome, range(*map(int, sys.argv[1:] or [100]))))
    parts = [*table.groupby("family", sort=False), ("all", table)]
    publish("thermal_errors", [with_specific_heat(*part) for part in parts])
