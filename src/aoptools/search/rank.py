"""Find the cell that a state needs: give each seed a trial at a small chi, and rank the trials."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

from aoptools.algorithms.run import Iterate, Settings
from aoptools.measure.densities import is_kept_by, site_densities
from aoptools.search.leads import ROUNDING, Lead
from aoptools.search.probe import Effort, Trial, probe

MISFIT = 0.4  # a residual that a cell which fits soon leaves behind
PROMISE = 2.0  # what a gapless state has yet to gain, over the error of its trial
MARGIN = 0.7  # of the best trial's error, by which a shorter cell may fall short
_FIRST_LOOK = 4  # iterations, before a trial may be given up
SOFT = 30  # squares of a small residual: the energy that soft modes may yet gain
_NEARLY_STILL = 3e-3  # such a residual


class Round(NamedTuple):
    """Of trials."""

    sites: int  # of the longest cell, unless the model's own period asks for more
    effort: Effort


QUICK = Round(4, Effort(4, 2, 4, 12, settled=1.0, slope=300))  # for every run: a few milliseconds
THOROUGH = Round(8, Effort(8, 6, 60, 180))  # if the result is in doubt
LONG = Round(24, Effort(8, 6, 12, 36))  # if the order may be incommensurate


def holds_order(cell: Any, trial: Trial) -> bool:
    """Whether a cell can hold all the order that a trial clearly has."""
    return is_kept_by(trial.densities, cell.image)


def _loses_at_two(seed: Lead, iterate: Iterate, leader: Trial) -> bool:
    """Whether the ranking at chi = 2 would pass over this cell."""
    gain = leader.way.get(2, math.inf) - iterate.energy / seed.cell.size
    if sum(map(len, seed.cell.shape)) <= leader.length:
        return gain < -leader.error and not holds_order(seed.cell, leader)
    densities = site_densities(iterate.state.mps, seed.cell.shape)
    has_new_order = gain > 0 and not is_kept_by(densities, leader.cell.image)
    return not has_new_order and gain < MARGIN * leader.error


def _is_behind(seed: Lead, leader: Trial, count: int, iterate: Iterate) -> bool:
    """In a quick round."""
    if iterate.chi == 2 and _loses_at_two(seed, iterate, leader):
        return True
    if count < _FIRST_LOOK or iterate.energy / seed.cell.size <= leader.energy + leader.error:
        return False
    return iterate.residual > MISFIT or not holds_order(seed.cell, leader)


def _is_far_behind(seed: Lead, leader: Trial, count: int, iterate: Iterate) -> bool:
    """In a long round, most lengths never reach the leader's product state."""
    energy = iterate.energy / seed.cell.size
    return count >= _FIRST_LOOK and energy > max(leader.way.values()) + ROUNDING


def ranked(
    seeds: Iterable[Lead], round_: Round, settings: Settings, promise: float = 0.0
) -> list[Trial]:
    """The choice comes first. With a `promise`, so many times its error counts for a trial."""
    effort = round_.effort._replace(chi=min(round_.effort.chi, settings.chi))
    settings, trials = replace(settings, error=None), list[Trial]()
    is_hopeless = {QUICK: _is_behind, LONG: _is_far_behind}.get(round_)
    for seed in seeds:
        leader = min((x for x in trials if not x.is_superposed), key=_energy, default=None)
        if leader and is_hopeless:
            trials.append(probe(seed, effort, settings, partial(is_hopeless, seed, leader)))
        else:
            trials.append(probe(seed, effort, settings))
    return _in_order(trials, promise) if trials else []


def _energy(trial: Trial) -> float:
    return trial.energy


def _in_order(trials: Sequence[Trial], promise: float) -> list[Trial]:
    """Those that fit come first, smallest cell first. The others follow, best first.

    A larger cell always gains a little, because its inner bonds are not truncated. So a cell fits
    if it falls short of the best by no more than the truncation error, and by nothing at all if
    the best has an order that this cell cannot hold.
    """

    def outlook(trial: Trial) -> float:
        return trial.energy - promise * trial.error

    order = sorted(trials, key=lambda trial: (trial.is_superposed, outlook(trial)))
    best = order[0]

    def fits(trial: Trial) -> bool:
        is_nearly_still = trial.residual < _NEARLY_STILL
        unsettled = SOFT * trial.residual**2 / trial.cell.size if is_nearly_still else 0
        margin = MARGIN * best.error + unsettled if holds_order(trial.cell, best) else 0
        is_close = outlook(trial) <= outlook(best) + margin + ROUNDING
        return is_close and trial.is_superposed == best.is_superposed

    return sorted(order, key=lambda trial: trial.length if fits(trial) else math.inf)
