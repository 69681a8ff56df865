"""Near a first-order transition of a network, disorder and each order are all stable."""

from collections.abc import Iterator, Sequence

import numpy as np

from aoptools.linalg.arrays import norm
from aoptools.measure.densities import site_densities
from aoptools.search.leads import Lead, Result
from aoptools.search.networks.problem import FLAT, NetworkProblem
from aoptools.search.networks.seeds import DISTINCT, Minimum, product, signature, symmetric_density

_ORDERS = 3  # that are tried


def _distinct(minima: Sequence[Sequence[Minimum]]) -> list[Minimum]:
    """The best ones, each in the smallest cluster that holds it."""
    kept: list[Minimum] = []
    for found in minima:
        smaller = kept.copy()
        for minimum in found:
            is_known = any(map(minimum.resembles, kept)) or any(x.holds(minimum) for x in smaller)
            if minimum.trial.residual < FLAT and not is_known:
                kept.append(minimum)
    return sorted(kept or minima[0][:1], key=lambda x: x.trial.energy)[:_ORDERS]


def other_phases(problem: NetworkProblem, _result: Result) -> Iterator[Lead]:
    """Disorder is rarely a minimum: among product states, order wins long before the transition."""
    if problem.budget.iterations <= 0:
        return
    orders = _distinct(problem.minima)
    cluster = orders[0].trial.cell
    likeliest = np.linalg.eigh(symmetric_density(cluster))[1][:, -1]
    yield (disorder := product(cluster, [likeliest] * cluster.Lx))
    assert disorder.start
    origin = signature(cluster, site_densities(disorder.start.mps, cluster.shape))
    yield from (x.lead for x in orders if norm(x.signature - origin) ** 2 > DISTINCT)
