"""`uncertainty` beside the true error, on quantities that are known exactly.

Usage: uncertainties.py [first seed] [count]. It takes all cores.
"""

import multiprocessing
import sys
import warnings

import observables
import pandas as pd
from common import OUTPUT, publish

import aoptools as aop
from aoptools.files import write_text

ROUNDING = 1e-14


def judged(seed):
    family, case, chi = observables.drawn(seed)
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        state = aop.ground_state(case.model, chi)
        return [
            {
                "seed": seed,
                "family": family,
                "chi": chi,
                "quantity": known.kind,
                "phase": "gapped" if case.is_gapped else "critical",
                "error": max(abs(known.on(state) - known.exact), ROUNDING),
                "bar": state.uncertainty(known.quantity),
            }
            for known in case.known
        ]


def summary(name, rows):
    return {
        "quantity": name,
        "values": len(rows),
        "within two bars": f"{(rows.error <= 2 * rows.bar).mean():.0%}",
        "median bar over true error": float(f"{(rows.bar / rows.error).median():.2g}"),
    }


def main(first=0, count=64):
    with multiprocessing.Pool() as pool:
        found = pool.map(judged, range(first, first + count), chunksize=1)
    table = pd.DataFrame([row for rows in found for row in rows])
    write_text(OUTPUT / "uncertainties_each.csv", table.to_csv(index=False))
    groups = [(", ".join(key), rows) for key, rows in table.groupby(["quantity", "phase"])]
    rows = [summary(*x) for x in (*groups, ("all", table))]
    publish("uncertainties", rows, f"Seeds {first} to {first + count - 1}.")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
