"""CPU time of this checkout beside another one, such as the last release, in one run.

Usage: beside.py FOLDER [part of a case's name]. The other checkout must have its kernel built.
The two take turns, each in a process of its own, and use only the public calls.
"""

import json
import statistics
import subprocess
import sys
import time
import warnings
from pathlib import Path

SEEDS = 3
HOPPING = "cupdag[0]*cup[1] + cdndag[0]*cdn[1]"


def cases(aop):
    """For each name, the call and its arguments."""
    chain, solve = aop.Chain.named, aop.ground_state
    tube = aop.Cylinder.named("square-heisenberg", 4)
    hubbard = aop.Chain(f"-({HOPPING} + hc({HOPPING})) + 4*nup[0]*ndn[0]", "electron")
    chains = [
        ("transverse-ising", chain("transverse-ising"), 1e-7, 18, None),
        ("heisenberg", chain("heisenberg"), 1e-4, 16, None),
        ("heisenberg", chain("heisenberg"), 1e-5, 36, None),
        ("haldane", chain("haldane"), 1e-6, 26, None),
        ("potts", chain("potts"), 1e-6, 28, None),
        ("j1-j2", chain("j1-j2"), 1e-5, 40, None),
        ("cylinder-4", tube, 2.5e-5, 118, None),
        ("hubbard-1/2", hubbard, 4e-5, 256, {"n": 0.5, "Sz": 0}),
        ("heisenberg", chain("heisenberg"), 2e-7, 220, None),
        ("spin-2", aop.Chain("S[0]@S[1]", "spin-2"), 1e-6, 168, None),
    ]
    found = {}
    for name, model, error, chi, fixed in chains:
        found[f"{name}, chi {chi}"] = solve, model, {"chi": chi, "fixed": fixed}
        found[f"{name}, error {error}"] = solve, model, {"error": error, "fixed": fixed}
    tail = aop.Chain("sum(S[0]@S[r]/r**2 for r in range(1, inf))")
    return found | {
        "haldane-shastry": (solve, tail, {"chi": 16}),
        "als": (solve, chain("transverse-ising"), {"chi": 6, "N": 4, "method": "als"}),
        "gap": (lambda x, **options: solve(x, **options).gap(), chain("haldane"), {"chi": 16}),
        "classical-ising": (aop.trd, aop.named_tensor("classical-ising"), {"chi": 24}),
        "hard-squares": (aop.trd, aop.named_tensor("hard-squares"), {"chi": 16}),
        "square-j1-j2": (solve, aop.Square.named("square-j1-j2"), {"D": 2}),
    }


def serve(checkout):
    """Time each case and seed that is asked for."""
    sys.path.insert(0, str(Path(checkout) / "src"))
    import aoptools as aop

    warnings.simplefilter("ignore", aop.ConvergenceWarning)
    print(json.dumps(list(cases(aop))), flush=True)
    for line in sys.stdin:
        name, seed = json.loads(line)
        call, model, options = cases(aop)[name]
        origin = time.process_time()
        call(model, seed=seed, **options)
        print(time.process_time() - origin, flush=True)


def timed(server, name, seed):
    print(json.dumps([name, seed]), file=server.stdin, flush=True)
    return float(server.stdout.readline())


def main(other, part=""):
    from common import publish

    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    checkouts = other, Path(__file__).parents[1]
    servers = [
        subprocess.Popen([sys.executable, __file__, "--serve", x], **pipes) for x in checkouts
    ]
    names, _ = (json.loads(server.stdout.readline()) for server in servers)
    rows = []
    for name in (x for x in names if part in x):
        rounds = [[timed(server, name, seed) for server in servers] for seed in range(SEEDS)]
        theirs, ours = map(statistics.median, zip(*rounds, strict=True))
        times = {"other (s)": round(theirs, 3), "this (s)": round(ours, 3)}
        rows.append({"case": name, **times, "ratio": round(ours / theirs, 2)})
    for server in servers:
        server.communicate()
    mean = statistics.geometric_mean(row["ratio"] for row in rows)
    publish("beside", rows, f"In the geometric mean this checkout takes {mean:.2f} times as long.")


if __name__ == "__main__":
    serve(sys.argv[2]) if sys.argv[1] == "--serve" else main(*sys.argv[1:])
