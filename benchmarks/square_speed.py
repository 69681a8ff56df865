"""CPU time until a PEPS reaches a given Heisenberg energy: aoptools against plain autodiff.

Both sides record their iterates, and one environment then judges them all, off the clock.
Ours runs with default settings. The baseline gets the fastest of several chi.
"""

import bisect
import functools
import math
import statistics
import sys
import time

import peer_torch
from common import publish

import aoptools as aop
from aoptools.algorithms.run import History, Settings
from aoptools.peps.solve import bond_dimensions, solve_lattice

HEISENBERG = aop.Square.named("square-heisenberg")
SEEDS = range(3)
# D, the energies to reach, the chi that the baseline may choose from, and when it gives up.
CASES = [(2, (-0.66023,), (8, 16), 20), (3, (-0.6675, -0.6680, -0.6681), (18, 36), 80)]


def ours(D, seed):
    """The time and tensor of each iterate that is the lowest yet, and the whole call's time."""
    steps, chi, origin = [], bond_dimensions(D, None)[1], time.process_time()

    def observe(step, iterate):
        if not steps or iterate.energy < steps[-1][2]:
            steps.append((step.cpu_time, iterate.state[0, 0], iterate.energy))

    solve_lattice(
        HEISENBERG._lattice, D, None, Settings(chi, seed=seed), History(observe), may_double=True
    )
    return steps, time.process_time() - origin


def times_to(targets, steps, D):
    """By bisection."""

    @functools.cache
    def energy(index):
        state = aop.PEPS(steps[index][1], HEISENBERG, 6 * D * D, staggered=True)
        return -HEISENBERG._lattice.scale * state._environments[0].value

    firsts = (
        bisect.bisect(range(len(steps)), False, key=lambda i, target=target: energy(i) <= target)
        for target in targets
    )
    times = [steps[first][0] if first < len(steps) else math.inf for first in firsts]
    print(D, times, energy(len(steps) - 1), file=sys.stderr, flush=True)
    return times


def medians(runs):
    return list(map(statistics.median, zip(*runs, strict=True)))


def rows(D, targets, chis, give_up):
    runs = [ours(D, seed) for seed in SEEDS]
    own = medians(times_to(targets, steps, D) for steps, _ in runs)
    whole = statistics.median(seconds for _, seconds in runs)
    theirs = {
        chi: medians(times_to(targets, peer_torch.history(D, chi, k, give_up), D) for k in SEEDS)
        for chi in chis
    }
    for i, target in enumerate(targets):
        seconds, chi = min((times[i], chi) for chi, times in theirs.items())
        yield {
            "D": D,
            "energy": str(target),
            "aoptools s": f"{own[i]:.3g}",
            "whole call s": f"{whole:.3g}",
            "torch s": f"{seconds:.3g}" if seconds < math.inf else f"not within {give_up}",
            "its chi": chi if seconds < math.inf else "",
            "ratio": f"{seconds / own[i]:.3g}" if seconds < math.inf else "",
        }


if __name__ == "__main__":
    ours(2, 0), peer_torch.history(2, 4, 0, 1)  # imports and caches, off the clock
    publish("square_speed", [row for case in CASES for row in rows(*case)])
