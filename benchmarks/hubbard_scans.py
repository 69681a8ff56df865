"""The filling of the Hubbard chain against the chemical potential, beside Lieb and Wu's.

Each scan runs from below the empty band to the middle of the Mott gap. The other half mirrors it.
"""

import multiprocessing
import sys
import time
import warnings

import numpy as np
import pandas as pd
from common import OUTPUT, publish
from solutions import hubbard_sea
from solvable import hubbard_chain

import aoptools as aop
from aoptools.files import write_text

POINTS = 41
EDGE = 0.05  # a filling this close to 0 or 1, but not on the plateau, lies at its edge


def solved(U, mu, chi):
    origin = time.process_time()
    with warnings.catch_warnings(action="ignore", category=aop.ConvergenceWarning):
        state = aop.ground_state(hubbard_chain(U, mu), chi)
    seconds, exact = time.process_time() - origin, hubbard_sea(U, mu)[1]
    n = np.mean([state.expect(f"n[{site}]") for site in range(state.N)])
    return {
        "U": U,
        "mu": mu,
        "N": state.N,
        "n": n,
        "miss": abs(n - exact),
        "edge": 1e-6 < min(exact, abs(1 - exact)) < EDGE,
        "flagged": not state.converged,
        "seconds": seconds,
    }


def summary(U, rows):
    inner = rows[~rows.edge]
    return {
        "U": U,
        "points at an edge": rows.edge.sum(),
        "others off by over 0.01": (inner.miss > 0.01).sum(),
        "their largest miss": round(inner.miss.max(), 4),
        "largest at an edge": round(rows.miss[rows.edge].max(), 4),
        "flagged": rows.flagged.sum(),
        "median time (s)": float(f"{rows.seconds.median():.2g}"),
    }


def main(chi=32):
    points = [(U, mu, chi) for U in (1, 4, 8) for mu in np.linspace(-2.25, U / 2, POINTS).tolist()]
    with multiprocessing.Pool() as pool:
        table = pd.DataFrame(pool.starmap(solved, points, chunksize=1))
    write_text(OUTPUT / "hubbard_scans_each.csv", table.to_csv(index=False))
    publish("hubbard_scans", [summary(*x) for x in table.groupby("U")], f"chi = {chi}.")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
