"""A field, however weak, may favour an image of the order that a network's given start has."""

from collections.abc import Iterator

from aoptools.search.leads import Lead, Result
from aoptools.search.networks.problem import NetworkProblem
from aoptools.search.networks.seeds import are_apart, minimum, site_vectors

_ROUNDING = 1e-12


def favoured_image(problem: NetworkProblem, result: Result) -> Iterator[Lead]:
    if not problem.start or problem.followed:
        return
    best = problem.minima[-1][0]
    own = minimum(result.cell, list(site_vectors(result)), problem.settings.seed)
    residuals = own.trial.residual, best.trial.residual
    doubt = residuals[0] ** 2 if result.cell.mpo.is_hermitian else sum(residuals)
    is_image = best.resembles(own) and are_apart(best.vectors, own.vectors)
    if is_image and best.trial.energy < own.trial.energy - doubt - _ROUNDING:
        yield problem.lead_of(best.trial)
