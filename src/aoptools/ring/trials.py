"""Find the cell that a state needs: run cheap trials at a small chi, and rank them."""

import itertools
import math
from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from aoptools.linalg.arrays import Array
from aoptools.ring import canonical
from aoptools.ring.cells import Cell
from aoptools.ring.iteration import Iterate, Settings, Start

# A trial's chi, and its most iterations at each smaller chi and at that one.
_QUICK, _THOROUGH = (4, 2, 4), (8, 6, 60)
_MARGIN = 0.7
_FRUSTRATED = 0.4  # a residual that a cell which fits soon leaves behind
_ORDER = 0.25
_UNDAMPED = 0.999


class Candidate(NamedTuple):
    cell: Cell
    sites: int  # or tensors, in the cell
    start: Start


class Trial(NamedTuple):
    length: int  # of the cell's side
    iterate: Iterate
    value: float  # per site, less what the residual leaves in doubt
    error: float  # a rough size of the truncation error of that value
    superposed: bool


def _is_superposition(A: Array) -> bool:
    """Ordered states that a cell can only hold all at once leave correlations undamped."""
    transfer = np.einsum("mSp,nSq->mnpq", A, A.conj()).reshape(len(A) ** 2, -1)
    return bool(sum(abs(np.linalg.eigvals(transfer)) > _UNDAMPED) > 1)


def _breaks_shift(trial: Trial, shift: int) -> bool:
    """Whether sites this far apart clearly differ in the trial's state."""
    middle = trial.iterate.A @ trial.iterate.start.centre
    d = round(middle.shape[1] ** (1 / trial.length))
    by_site = (middle.reshape(len(middle) * d**site, d, -1) for site in range(trial.length))
    densities = np.array([np.einsum("aib,ajb->ij", x, x.conj()) for x in by_site])
    return bool(
        np.linalg.norm(densities - np.roll(densities, shift, 0), axis=(1, 2)).max() > _ORDER
    )


def _run(candidate: Candidate, settings: Settings, thorough: bool, leader: Trial | None) -> Trial:
    (cell, sites, start), length = candidate, len(candidate.cell.dimensions)
    chi, stage, last_stage = _THOROUGH if thorough else _QUICK
    brief = replace(settings, chi=min(settings.chi, chi), stage_iterations=stage, ready=1.0)
    by_chi: dict[int, Iterate] = {}
    truncation, finals = 0.0, 0
    lead = leader.value - leader.error if leader else -math.inf
    misfit = leader is not None and _breaks_shift(leader, length)
    for count, iterate in enumerate(
        itertools.islice(canonical.iterates(cell, brief, start), 3 * last_stage), 1
    ):
        chi = len(iterate.A)
        if not cell.variational or iterate.sure_value > by_chi.get(chi, iterate).sure_value - 1e-12:
            by_chi[chi] = iterate
        truncation = truncation if math.isnan(iterate.truncation) else iterate.truncation
        finals += iterate.final
        settled = iterate.residual < max(truncation * (0.2 if thorough else 1), 1e-6)
        behind = count >= 4 and iterate.value / sites < lead
        hopeless = behind and (iterate.residual > _FRUSTRATED or misfit)
        if (hopeless and not thorough) or finals >= last_stage or (finals > 1 and settled):
            break
    best, before = by_chi[chi], by_chi[max((c for c in by_chi if c < chi), default=chi)]
    gain = abs(best.value - before.value) if best is not before else truncation**2
    error = min(gain, (0.5 if thorough else 300) * truncation ** (2 if cell.variational else 1))
    return Trial(length, best, best.sure_value / sites, error / sites, _is_superposition(best.A))


def ranked(candidates: Iterable[Candidate], settings: Settings, thorough: bool) -> list[Trial]:
    """Run the trials in the order given. Those that fit come back first, smallest cell first.

    The others follow, best first. A larger cell always gains a little, because its inner bonds
    are not truncated. So a cell fits if it falls short of the best by no more than the truncation
    error, and by nothing at all if the best has an order that this cell cannot hold.
    """
    trials: list[Trial] = []
    for candidate in candidates:
        leader = max((t for t in trials if not t.superposed), key=lambda t: t.value, default=None)
        trials.append(_run(candidate, settings, thorough, leader))
    order = sorted(trials, key=lambda trial: (trial.superposed, -trial.value))
    best = order[0]

    def rank(trial: Trial) -> float:
        residual = trial.iterate.residual
        margin = _MARGIN * best.error + (30 * residual**2 if residual < 3e-3 else 0)
        margin = 1e-9 + (0 if _breaks_shift(best, trial.length) else margin)
        fits = trial.value + margin >= best.value and trial.superposed == best.superposed
        return trial.length if fits else math.inf

    return sorted(order, key=rank)
