"""Find the cluster and the phase of a network."""

import functools
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from aoptools.linalg.arrays import Array, norm
from aoptools.linalg.blocks import Blocks
from aoptools.ring.cells.cluster import Cluster
from aoptools.ring.cells.limits import MAX_ENTRIES
from aoptools.ring.rules import RULES
from aoptools.ring.search.finish import Finish, finish, finish_best
from aoptools.ring.search.rivals import Phase, contest, disordered, product, signature
from aoptools.ring.search.starts import fused_tensor
from aoptools.ring.search.trials import Candidate, Trial, ranked, site_densities
from aoptools.ring.solvers.canonical import CANONICAL
from aoptools.ring.solvers.iteration import Log, Settings, Start, converge


class _Valley(NamedTuple):
    """Where a product state has relaxed to."""

    candidate: Candidate
    value: float  # per tensor
    residual: float
    vectors: Array  # [site, leg]
    signature: Array

    def resembles(self, other: "_Valley") -> bool:
        """As images under a symmetry do, also if a weak field breaks that."""
        apart = norm(self.signature - other.signature) ** 2
        return max(apart, abs(self.value - other.value)) < RULES.distinct

    def holds(self, larger: "_Valley") -> bool:
        """Whether a larger cluster only repeats this state, or an image of it."""
        is_staggered = len(self.vectors) == 1 and _are_apart(larger.vectors, larger.vectors[0])
        return not is_staggered and norm(self.signature - larger.signature) < RULES.order


def _are_apart(first: Array, second: Array) -> bool:
    """Of unit vectors, site by site."""
    return bool(min(abs(np.sum(first * second.conj(), axis=-1))) < 1 - RULES.order**2)


def _site_vectors(cluster: Cluster, state: Start) -> Array:
    return np.linalg.eigh(site_densities(cluster.cell, state))[1][..., -1]


def _valley(cluster: Cluster, vectors: Sequence[Array], settings: Settings) -> _Valley:
    rank_one = replace(settings, chi=1, tol=1e-4, max_iterations=RULES.look)
    origin = product(cluster, vectors)
    end = converge(CANONICAL, cluster.cell, rank_one, origin.start, Log()).iterate
    found = _site_vectors(cluster, end.A), signature(cluster, end.A)
    return _Valley(
        origin._replace(start=end.A), end.sure_value / origin.sites, end.residual, *found
    )


def _site_states(cluster: Cluster, rng: np.random.Generator) -> Array:
    """The leg's vector for each state of a site, in any basis, if the tensor is a sum over those.

    They then diagonalise the ratio of any two slices. For other tensors they are as good as random.
    """
    tensor = cluster.working(cluster.tensor)
    first, second = np.einsum(
        "uldr,xl,xr->xdu", tensor, *rng.standard_normal((2, 2, tensor.shape[1]))
    )
    vectors = np.linalg.eig(first @ np.linalg.pinv(second))[1].T
    return vectors if np.iscomplexobj(tensor) else vectors.real + vectors.imag


def _valleys(cluster: Cluster, settings: Settings) -> list[_Valley]:
    """The best first. Random starts alone would miss the one in ten that a field favours."""
    rng, d = np.random.default_rng(settings.seed), len(cluster.tensor)
    starts = [[vector] * cluster.Lx for vector in _site_states(cluster, rng)[: 2 * RULES.starts]]
    for leg in np.resize(rng.permutation(d), RULES.starts - min(d, RULES.starts) // 2):
        noise = rng.standard_normal((cluster.Lx, d)) / d**0.5
        starts += [list(np.eye(d)[leg] + noise), list(np.eye(d)[leg] - noise)]
    return sorted((_valley(cluster, x, settings) for x in starts), key=lambda valley: -valley.value)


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


def _better(*results: Finish) -> Finish:
    return max(results, key=lambda result: (not result.is_misfit, Phase.finished(result).floor))


def _rival_starts(valleys: Sequence[Sequence[_Valley]]) -> list[Candidate]:
    """Disorder and the best valleys, each in the smallest cluster that holds it."""
    kept: list[_Valley] = []
    for found in valleys:
        smaller = kept.copy()
        for valley in found:
            is_known = any(map(valley.resembles, kept)) or any(x.holds(valley) for x in smaller)
            if valley.residual < RULES.flat and not is_known:
                kept.append(valley)
    best = sorted(kept or valleys[0][:1], key=lambda valley: -valley.value)[: RULES.attempts]
    disorder = disordered(best[0].candidate.subject)
    origin = signature(disorder.subject, disorder.start)
    return [
        disorder,
        *(x.candidate for x in best if norm(x.signature - origin) ** 2 > RULES.distinct),
    ]


def _finish_in(phase: Phase, cluster: Cluster, settings: Settings, log: Log) -> Finish:
    cluster = phase.cluster if cluster.free else cluster
    left = fused_tensor([phase.uniform.lefts[0].dense()] * (cluster.Lx // phase.cluster.Lx))
    return _finish(cluster, settings, Start([Blocks.plain(left)], phase.uniform.centres), log)


def _in_best_phase(
    result: Finish, cluster: Cluster, starts: Sequence[Candidate], settings: Settings, log: Log
) -> Finish:
    own = Phase.finished(result)
    if result.is_misfit:  # so any sound state gets a run
        own = replace(own, floor=-math.inf, ceiling=-math.inf)
    leader, rival = contest(own, starts, settings.seed)
    if leader.differs(own) or leader.floor > own.ceiling:
        other = _finish_in(leader, cluster, settings, log)
        is_gain = leader.differs(own) and not leader.differs(Phase.finished(other))
        result = other if is_gain and leader.chi > own.chi else _better(result, other)
    if rival:
        chi = max(leader.chi, rival.chi)
        doubt = max(leader.ceiling, rival.ceiling) - rival.floor
        return result.flagged(
            f"Two phases have the same ln Z within {doubt:.0e}, their truncation error at chi = "
            f"{chi}: this is close to a first-order transition. Try a chi above {chi}."
        )
    final = Phase.finished(result)
    if leader.differs(final) and (leader.chi > final.chi or leader.floor > final.ceiling):
        return result.flagged(
            f"Another phase has the larger ln Z at chi = {leader.chi}, and this run did not hold "
            f"it. Try chi = {max(leader.chi, 2 * final.chi)}."
        )
    return result


def _has_time(settings: Settings, log: Log) -> bool:
    return len(log.steps) < settings.max_iterations


def _continued(
    cluster: Cluster, best: _Valley, settings: Settings, start: Start, log: Log
) -> Finish:
    """Start afresh too if a field favours an image of the start's order, however weakly."""
    result = _finish(cluster, settings, start, log)
    own = _valley(cluster, list(_site_vectors(cluster, result.outcome.iterate.A)), settings)
    is_image = best.resembles(own) and _are_apart(best.vectors, own.vectors)
    doubt = own.residual**2 if cluster.cell.variational else own.residual + best.residual
    if is_image and best.value > own.value + doubt + 1e-12 and _has_time(settings, log):
        return _better(result, _finish(cluster, settings, best.candidate.start, log))
    return result


def search_network(cluster: Cluster, settings: Settings, start: Start | None, log: Log) -> Finish:
    if not settings.compare or (start is None and not settings.grow):
        return _finish(cluster, settings, start, log)
    # Rivals are compared in one tensor if they fit it, whatever the cluster: that is far cheaper.
    sizes = dict.fromkeys([(1, 1), (cluster.Lx, cluster.Ly)])
    if is_free := cluster.free and start is None:
        leg, room = max(cluster.tensor.shape), MAX_ENTRIES / settings.chi**2
        sizes |= {(n, n): None for n in (2, 3) if leg**n <= min(RULES.trial_leg, room**0.5)}
    clusters = [replace(cluster, Lx=Lx, Ly=Ly, free=False) for Lx, Ly in sizes]
    valleys = [_valleys(x, settings) for x in clusters]
    candidates = [found[0].candidate for found in valleys]

    def run(trial: Trial, settings: Settings) -> Finish:
        return _finish(trial.subject, settings, trial.iterate.A, log)

    if start is not None:
        result = _continued(clusters[-1], valleys[-1][0], settings, start, log)
    elif is_free:
        result = finish_best(functools.partial(ranked, candidates, settings), run, settings, log)
    else:
        result = _finish(clusters[-1], settings, candidates[-1].start, log)
    if not _has_time(settings, log):
        return result
    return _in_best_phase(result, cluster, _rival_starts(valleys), settings, log)
