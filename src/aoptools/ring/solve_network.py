"""From a checked network to its decomposition."""

import cmath
import functools
from dataclasses import replace

import numpy as np

from aoptools.errors import InputError, brief
from aoptools.ring.canonical import CANONICAL
from aoptools.ring.cluster import Cluster
from aoptools.ring.finish import Finish, finish, finish_best
from aoptools.ring.iteration import Log, Method, Outcome, Settings, Start, converge, product_start
from aoptools.ring.limits import MAX_ENTRIES, check_memory
from aoptools.ring.mps import UniformState, repeated
from aoptools.ring.network import Ring
from aoptools.ring.result import Run
from aoptools.ring.trials import Candidate, Trial, ranked

_TRIAL_LEG = 27  # of a trial cluster, fused
_VALLEYS = 8
_LOOK = 8  # iterations that tell the valleys apart


def _valley(cluster: Cluster, settings: Settings) -> Start:
    """The best product state, out of starts on either side of each value of the legs."""
    rng, d = np.random.default_rng(settings.seed), len(cluster.tensor)
    found, rank_one = [], replace(settings, chi=1, tol=1e-4, max_iterations=_LOOK)
    for leg in np.resize(rng.permutation(d), _VALLEYS):
        noise = rng.standard_normal((cluster.Lx, d)) / d**0.5
        for vectors in (np.eye(d)[leg] + noise, np.eye(d)[leg] - noise):
            start = product_start(vectors / np.linalg.norm(vectors, axis=1, keepdims=True))
            found.append(converge(CANONICAL, cluster.cell, rank_one, start, Log()).iterate)
    return max(found, key=lambda iterate: iterate.sure_value).start


def _finish(cluster: Cluster, settings: Settings, start: Start | None, log: Log) -> Finish:
    check_memory(cluster.cell, settings.chi)
    size = cluster.Lx * cluster.Ly
    top = finish(cluster.cell, size, settings, start, log, explore=False)
    if cluster.cell.variational:
        return top
    # Starting from the ket keeps the bra in the same phase.
    start = Start(top.uniform.left, np.diag(top.uniform.spectrum))
    bottom = finish(cluster.upside_down, size, settings, start, log)
    outcome = bottom.outcome if bottom.outcome.problem and not top.outcome.problem else top.outcome
    return top._replace(outcome=outcome, below=bottom.uniform)


def _canonical(
    cluster: Cluster, settings: Settings, start: Start | None, log: Log
) -> tuple[Cluster, Finish]:
    if start is not None or not settings.grow:
        result = _finish(cluster, settings, start, log)
        if start is None or len(log.steps) >= settings.max_iterations:
            return cluster, result
        # A given start may be stuck in a phase that is not the stable one here.
        candidate = Candidate(cluster.cell, cluster.Lx * cluster.Ly, _valley(cluster, settings))
        (trial,) = ranked([candidate], settings, thorough=False)
        stuck = result.value < trial.value - trial.error * (not cluster.cell.variational) - 1e-9
        return cluster, _finish(cluster, settings, trial.iterate.start, log) if stuck else result
    if not cluster.free:
        return cluster, _finish(cluster, settings, _valley(cluster, settings), log)
    leg, room = max(cluster.tensor.shape), MAX_ENTRIES / settings.chi**2
    lengths = [n for n in (1, 2, 3) if n == 1 or leg**n <= min(_TRIAL_LEG, room**0.5)]
    clusters = {n: replace(cluster, Lx=n, Ly=n, free=False) for n in lengths}
    candidates = [Candidate(x.cell, n * n, _valley(x, settings)) for n, x in clusters.items()]
    trials = functools.partial(ranked, candidates, settings)

    def run(trial: Trial) -> Finish:
        return _finish(clusters[trial.length], settings, trial.iterate.start, log)

    result = finish_best(trials, run, log, settings.max_iterations)
    return clusters[result.length], result


def restart_size(initial: object, size: object) -> object:
    """The cluster of a run that starts from `initial`."""
    if not isinstance(initial, Ring):
        raise InputError(f"initial must be a ring that trd returned, not {brief(initial)}.")
    return initial.cluster if size is None else size


def _start_from(initial: Ring, cluster: Cluster) -> Start:
    if len(initial._cluster.tensor) != len(cluster.tensor) or cluster.Lx % initial.cluster[0]:
        raise InputError("initial must have the same up legs, and an Lx that divides this Lx.")
    left = repeated(initial._uniform.left, cluster.Lx // initial.cluster[0])
    return Start(left, np.diag(initial.spectrum), initial.residual)


def solve_network(
    cluster: Cluster, method: Method, settings: Settings, log: Log, initial: Ring | None = None
) -> Ring:
    check_memory(cluster.cell, settings.chi)
    start, below = None if initial is None else _start_from(initial, cluster), None
    if method.needs_mirror:
        outcome = converge(method, cluster.cell, settings, start, log)
        uniform = UniformState.of(outcome.iterate.A)
    else:
        cluster, (_, outcome, uniform, _, below) = _canonical(cluster, settings, start, log)

    ring = Ring(cluster, uniform, Run.of(method.name, log, outcome), below)
    if ring.converged and not (ring._eigenvalue and abs(cmath.phase(ring._eigenvalue)) < 1e-3):
        problem = "The leading eigenvalue of a row is not positive. Try cluster=(2, 2)."
        ring._run = Run.of(method.name, log, Outcome(outcome.iterate, problem))
    return ring
