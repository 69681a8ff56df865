"""From a checked network to its ring. Public calls and pipeline points both come here."""

import cmath

from aoptools.errors import InputError, brief
from aoptools.linalg.blocks import Blocks
from aoptools.ring.cells.cluster import Cluster
from aoptools.ring.search.networks import search_network
from aoptools.ring.search.starts import fused_tensor
from aoptools.ring.solve import as_paper
from aoptools.ring.solvers.iteration import Log, Method, Outcome, Settings, Start
from aoptools.ring.states.network import Ring
from aoptools.ring.states.result import Run


def restart_size(initial: object, size: object) -> object:
    """The cluster of a run that starts from `initial`."""
    if not isinstance(initial, Ring):
        raise InputError(f"initial must be a ring that trd returned, not {brief(initial)}.")
    return initial.cluster if size is None else size


def _network_start(initial: Ring, cluster: Cluster) -> Start:
    if len(initial._cluster.tensor) != len(cluster.tensor) or cluster.Lx % initial.cluster[0]:
        raise InputError("initial must have the same up legs, and an Lx that divides this Lx.")
    left = fused_tensor([initial._uniform.lefts[0].dense()] * (cluster.Lx // initial.cluster[0]))
    return Start([Blocks.plain(left)], initial._uniform.centres, initial.residual)


def solve_network(
    cluster: Cluster, method: Method, settings: Settings, log: Log, initial: Ring | None = None
) -> Ring:
    cluster.outline.check(settings.chi)
    if initial is not None:
        cluster.outline.check_start(initial.chi)
    start, below = None if initial is None else _network_start(initial, cluster), None
    if method.needs_mirror:
        outcome, uniform = as_paper(cluster, cluster.cell, method, settings, start, log)
    else:
        cluster, _, outcome, uniform, _, below = search_network(cluster, settings, start, log)

    ring = Ring(cluster, uniform, Run.of(method.name, log, outcome), below)
    if ring.converged and not (ring._eigenvalue and abs(cmath.phase(ring._eigenvalue)) < 1e-3):
        problem = "The leading eigenvalue of a row is not positive. Try cluster=(2, 2)."
        ring._run = Run.of(method.name, log, Outcome(outcome.iterate, problem))
    return ring
