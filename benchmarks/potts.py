"""The phase of the Potts model close to its first-order transition, from the tensor and chi."""

import math
import time
import warnings
from collections import Counter

import numpy as np
from common import publish
from tqdm import tqdm

import aoptools as aop

CHI = 16
SHIFTS = (5e-3, 2e-3, 1e-3, 3e-4, 1e-4)  # of beta, relative, to either side of the transition
ORDERED = 0.25  # about half of the least jump of the magnetisation, which is 0.49 at q = 5


def critical_beta(q):
    return math.log(1 + math.sqrt(q))


def baxter_log_z(q):
    """At the transition, for q > 4."""
    angle, n = math.acosh(math.sqrt(q) / 2), np.arange(1, 400)
    return math.log(q) / 2 + angle + 2 * np.sum(np.exp(-n * angle) * np.tanh(n * angle) / n)


def solve(q, beta):
    origin = time.process_time()
    ring = aop.trd(aop.named_tensor("classical-potts", q=q, T=1 / beta), CHI)
    spent = time.process_time() - origin
    order = abs(ring.expect(aop.named_tensor("classical-potts", "magnetisation", q=q, T=1 / beta)))
    is_right = (order > ORDERED) == (beta > critical_beta(q))
    verdict = "flagged" if not ring.converged else "right" if is_right else "silently wrong"
    return ring, verdict, spent


def sweep(q):
    """Each beta above the transition is paired with its dual below."""
    verdicts, times, misses = Counter(), [], []
    for shift in SHIFTS:
        beta = critical_beta(q) * (1 + shift)
        v = math.expm1(beta)
        cold, hot = solve(q, beta), solve(q, math.log1p(q / v))
        verdicts.update([cold[1], hot[1]])
        times += [cold[2], hot[2]]
        misses.append(abs(cold[0].log_z - hot[0].log_z - math.log(v**2 / q)))
    ring, _, spent = solve(q, critical_beta(q))
    return {
        "q": q,
        **{name: verdicts[name] for name in ("right", "flagged", "silently wrong")},
        "largest miss of duality": max(misses),
        "median CPU s": np.median(times),
        "largest CPU s": max(times),
        "flagged at the transition": not ring.converged,
        "there, minus Baxter": ring.log_z - baxter_log_z(q),
        "there, CPU s": spent,
    }


if __name__ == "__main__":
    warnings.simplefilter("ignore", aop.ConvergenceWarning)
    rows = [sweep(q) for q in tqdm(range(5, 11), disable=False)]
    totals = (f"{x}: {sum(row[x] for row in rows)}" for x in ("right", "flagged", "silently wrong"))
    publish("potts", rows, f"At chi = {CHI}, " + "; ".join(totals) + ".")
