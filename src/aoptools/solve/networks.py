"""From a checked network to its ring."""

import cmath
from dataclasses import replace

from aoptools.algorithms.run import History, Method, Settings, Start
from aoptools.errors import InputError, brief
from aoptools.measure.partition import Sandwich
from aoptools.mps.regroup import fused_cells
from aoptools.operators.cluster import Cluster
from aoptools.search.networks.search import search_network
from aoptools.solve.paper import solve_as_given
from aoptools.states.network import Ring, sandwich_of
from aoptools.states.result import Run

_LARGEST_PHASE = 1e-3  # of an eigenvalue that counts as positive
_MOST_ROUNDING = 1e-9  # of the tensor's entries, and so of ln Z


def restart_size(initial: object, size: object) -> object:
    """The cluster of a run that starts from `initial`."""
    if not isinstance(initial, Ring):
        raise InputError(f"initial must be a ring that trd returned, not {brief(initial)}.")
    return initial.cluster if size is None else size


def _start(initial: Ring, cluster: Cluster) -> Start:
    old = sandwich_of(initial)
    cluster.outline.check_start(initial.chi)
    if len(old.cluster.tensor) != len(cluster.tensor) or cluster.Lx % old.cluster.Lx:
        raise InputError("initial must have the same up legs, and an Lx that divides this Lx.")
    return Start(fused_cells(old.ket, cluster.Lx // old.cluster.Lx), initial.residual)


def _skewed_gauge(cluster: Cluster) -> str:
    if cluster.rounding < _MOST_ROUNDING:
        return ""
    return (
        "The tensor is in so skewed a gauge that rounding leaves its weights uncertain by "
        f"{min(cluster.rounding, 1):.0e}. Build it in a basis that is closer to orthonormal."
    )


def _negative_weight(sandwich: Sandwich) -> str:
    if sandwich.eigenvalue and abs(cmath.phase(sandwich.eigenvalue)) < _LARGEST_PHASE:
        return ""
    return "The leading eigenvalue of a row is not positive. Try cluster=(2, 2)."


def solve_network(
    cluster: Cluster,
    method: Method,
    settings: Settings,
    history: History,
    initial: Ring | None = None,
    follow: bool = False,
) -> Ring:
    """With `follow`, it stays in the phase of `initial`."""
    cluster.outline.check(settings.chi)
    start = None if initial is None else _start(initial, cluster)
    if method.needs_mirror:
        mps, run = solve_as_given(cluster, method, settings, start, history)
        sandwich = Sandwich(cluster, mps, None)
    else:
        report = search_network(cluster, settings, start, history, follow)
        result = report.result
        sandwich = Sandwich(result.cell, result.mps, result.bra)
        run = Run.of(method.name, history, result.outcome, report.warning)
    problem = _skewed_gauge(cluster) or run.problem or _negative_weight(sandwich)
    return Ring(sandwich, replace(run, problem=problem))
