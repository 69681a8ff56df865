"""Find the cluster and the phase of a network."""

import functools
from dataclasses import replace

import numpy as np

from aoptools.linalg.blocks import Blocks
from aoptools.ring.cells.cluster import Cluster
from aoptools.ring.cells.limits import MAX_ENTRIES
from aoptools.ring.rules import RULES
from aoptools.ring.search.finish import Finish, finish, finish_best
from aoptools.ring.search.trials import Candidate, Trial, ranked
from aoptools.ring.solvers.canonical import CANONICAL
from aoptools.ring.solvers.iteration import Log, Settings, Start, converge


def _valley(cluster: Cluster, settings: Settings) -> Candidate:
    """The best product state, out of starts on either side of each value of the legs."""
    rng, d = np.random.default_rng(settings.seed), len(cluster.tensor)
    found, rank_one = [], replace(settings, chi=1, tol=1e-4, max_iterations=RULES.look)
    for leg in np.resize(rng.permutation(d), RULES.starts):
        noise = rng.standard_normal((cluster.Lx, d)) / d**0.5
        for vectors in (np.eye(d)[leg] + noise, np.eye(d)[leg] - noise):
            tensor = Blocks.plain(functools.reduce(np.kron, vectors)[None, :, None]).normalised()
            outcome = converge(CANONICAL, cluster.cell, rank_one, Start.product([tensor]), Log())
            found.append(outcome.iterate)
    best = max(found, key=lambda iterate: iterate.sure_value)
    return Candidate(cluster, cluster.cell, cluster.Lx * cluster.Ly, best.A)


def _finish(cluster: Cluster, settings: Settings, start: Start | None, log: Log) -> Finish:
    size = cluster.Lx * cluster.Ly
    top = finish(cluster, cluster.cell, size, settings, start, log, explore=False)
    if cluster.cell.variational:
        return top
    # Starting from the ket keeps the bra in the same phase.
    start = Start(top.uniform.lefts, top.uniform.centres)
    bottom = finish(cluster, cluster.upside_down, size, settings, start, log)
    outcome = bottom.outcome if bottom.outcome.problem and not top.outcome.problem else top.outcome
    return top._replace(outcome=outcome, below=bottom.uniform)


def search_network(cluster: Cluster, settings: Settings, start: Start | None, log: Log) -> Finish:
    if start is not None or not settings.grow:
        result = _finish(cluster, settings, start, log)
        if start is None or len(log.steps) >= settings.max_iterations:
            return result
        # A given start may be stuck in a phase that is not the stable one here.
        (trial,) = ranked([_valley(cluster, settings)], settings, RULES.quick)
        stuck = result.value < trial.value - trial.error * (not cluster.cell.variational) - 1e-9
        return _finish(cluster, settings, trial.iterate.A, log) if stuck else result
    if not cluster.free:
        return _finish(cluster, settings, _valley(cluster, settings).start, log)
    leg, room = max(cluster.tensor.shape), MAX_ENTRIES / settings.chi**2
    lengths = [n for n in (1, 2, 3) if n == 1 or leg**n <= min(RULES.trial_leg, room**0.5)]
    candidates = [_valley(replace(cluster, Lx=n, Ly=n, free=False), settings) for n in lengths]

    def run(trial: Trial, settings: Settings) -> Finish:
        return _finish(trial.subject, settings, trial.iterate.A, log)

    trials = functools.partial(ranked, candidates, settings)
    return finish_best(trials, run, settings, log)
