"""Find the cell that a state needs: run cheap trials at a small chi, and rank them."""

import functools
import itertools
import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from aoptools.linalg.arrays import Array, norm
from aoptools.ring.cells.cell import Cell
from aoptools.ring.rules import RULES, Effort
from aoptools.ring.solvers import canonical
from aoptools.ring.solvers.iteration import Iterate, Settings, Start
from aoptools.ring.solvers.mixed import following
from aoptools.ring.solvers.uniform import UniformState

_UNDAMPED = 0.999


class Candidate(NamedTuple):
    subject: Any  # a supercell or a cluster
    cell: Cell
    sites: int  # or tensors of a network, in the cell
    start: Start


class Trial(NamedTuple):
    subject: Any
    iterate: Iterate
    value: float  # per site, less what the residual leaves in doubt
    error: float  # a rough size of the truncation error of that value
    superposed: bool
    densities: list[Array]  # the density matrix of each site
    values: dict[int, float]  # per site, at each chi on the way

    @property
    def length(self) -> int:
        """Of the cell's side."""
        return len(self.densities)

    def gain(self, chi: int) -> float:
        """Of the value, on the step that led to this chi."""
        values = [x for size, x in sorted(self.values.items()) if size <= chi]
        return values[-1] - values[-2] if len(values) > 1 and chi in self.values else 0.0

    @property
    def shape(self) -> tuple[int, int]:
        """It tells cells apart."""
        return self.length, self.subject.image(0)


Trials = Callable[[Effort], list[Trial]]


def _is_superposition(state: Start) -> bool:
    """Ordered states that a cell can only hold all at once leave correlations undamped."""
    if state.centres[0].rows.dimension > RULES.thorough.chi:
        uniform = UniformState.of(state.lefts, state.centres[0])
        return uniform.is_correlated_beyond(1 / (1 - _UNDAMPED))
    tensors = [A.dense() for A in state.lefts]
    transfers = [np.einsum("mSp,nSq->mnpq", A, A.conj()).reshape(len(A) ** 2, -1) for A in tensors]
    neutral = np.equal.outer(*2 * [state.centres[0].rows.labels]).ravel()
    transfer = functools.reduce(np.matmul, transfers)[neutral][:, neutral]
    return bool(sum(abs(np.linalg.eigvals(transfer)) > _UNDAMPED) > 1)


def site_densities(cell: Cell, state: Start) -> list[Array]:
    found = []
    for segment, left, centre in zip(
        cell.segments, state.lefts, following(state.centres), strict=True
    ):
        middle, sizes = (left @ centre).dense(), segment.dimensions
        for site, d in enumerate(sizes):
            x = middle.reshape(len(middle) * math.prod(sizes[:site]), d, -1)
            found.append(np.einsum("aib,ajb->ij", x, x.conj()))
    return found


def breaks_shift(densities: Sequence[Array], subject: Any) -> bool:
    """Whether a state clearly has an order that another cell cannot hold."""
    pairs = ((x, densities[subject.image(i) % len(densities)]) for i, x in enumerate(densities))
    return any(norm(x - y) > RULES.order for x, y in pairs)


def _loses_early(candidate: Candidate, iterate: Iterate, leader: Trial) -> bool:
    """Whether the ranking at chi = 2 would pass over this cell."""
    gain = iterate.value / candidate.sites - leader.values.get(2, -math.inf)
    if len(candidate.cell.dimensions) <= leader.length:
        return gain < -leader.error and breaks_shift(leader.densities, candidate.subject)
    is_new = gain > 0 and breaks_shift(site_densities(candidate.cell, iterate.A), leader.subject)
    return not is_new and gain < RULES.margin * leader.error


def _run(candidate: Candidate, settings: Settings, effort: Effort, leader: Trial | None) -> Trial:
    subject, cell, sites, start = candidate
    brief = replace(
        settings,
        chi=min(settings.chi, effort.chi),
        stage_iterations=effort.stage_iterations,
        ready=RULES.ready,
        enough=0.0 if effort is RULES.quick else effort.settled,
        error=None,
    )
    by_chi: dict[int, Iterate] = {}
    truncation, finals = 0.0, 0
    lead = leader.value - leader.error if leader and effort is RULES.quick else -math.inf
    misfit = leader is not None and breaks_shift(leader.densities, subject)
    iterates = canonical.iterates(cell, brief, start)
    for count, iterate in enumerate(itertools.islice(iterates, 3 * effort.last_iterations), 1):
        chi = iterate.chi
        least = by_chi.get(chi, iterate).sure_value - 1e-12
        if not cell.variational or iterate.sure_value >= least:
            by_chi[chi] = iterate
        truncation = truncation if math.isnan(iterate.truncation) else iterate.truncation
        finals += iterate.final
        settled = iterate.residual < max(truncation * effort.settled, 1e-6)
        behind = count >= 4 and iterate.value / sites < lead
        hopeless = behind and (iterate.residual > RULES.misfit or misfit)
        if leader and effort is RULES.long:  # most lengths never reach the leader's product state
            hopeless = count >= 4 and iterate.value / sites < min(leader.values.values()) - 1e-9
        if chi == 2 and leader and effort is RULES.quick:
            hopeless |= _loses_early(candidate, iterate, leader)
        if hopeless or finals >= effort.last_iterations or (finals > 1 and settled):
            break
    best, before = by_chi[chi], by_chi[max((c for c in by_chi if c < chi), default=chi)]
    gain = abs(best.value - before.value) if best is not before else truncation**2
    error = min(gain, effort.error * truncation ** (2 if cell.variational else 1))
    values = {chi: x.value / sites for chi, x in by_chi.items()}
    findings = _is_superposition(best.A), site_densities(cell, best.A)
    return Trial(subject, best, best.sure_value / sites, error / sites, *findings, values)


def ranked(candidates: Iterable[Candidate], settings: Settings, effort: Effort) -> list[Trial]:
    """Run the trials in the order given, and return them with the choice first."""
    trials: list[Trial] = []
    for candidate in candidates:
        leader = max((t for t in trials if not t.superposed), key=lambda t: t.value, default=None)
        trials.append(_run(candidate, settings, effort, leader))
    return _in_order(trials)


def ranked_by_promise(candidates: Iterable[Candidate], settings: Settings) -> list[Trial]:
    """Count what a larger chi would gain, or else the state of least entanglement wins."""
    trials = [_run(candidate, settings, RULES.bands, None) for candidate in candidates]
    return _in_order(trials, RULES.promise)


def _in_order(trials: Sequence[Trial], promise: float = 0.0) -> list[Trial]:
    """Those that fit come first, smallest cell first. The others follow, best first.

    A larger cell always gains a little, because its inner bonds are not truncated. So a cell fits
    if it falls short of the best by no more than the truncation error, and by nothing at all if
    the best has an order that this cell cannot hold.
    """

    def worth(trial: Trial) -> float:
        return trial.value + promise * trial.error

    order = sorted(trials, key=lambda trial: (trial.superposed, -worth(trial)))
    best = order[0]

    def rank(trial: Trial) -> float:
        residual = trial.iterate.residual
        margin = RULES.margin * best.error + (30 * residual**2 if residual < 3e-3 else 0)
        margin = 1e-9 + (0 if breaks_shift(best.densities, trial.subject) else margin)
        fits = worth(trial) + margin >= worth(best) and trial.superposed == best.superposed
        return trial.length if fits else math.inf

    return sorted(order, key=rank)
