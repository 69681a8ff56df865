"""Compare a lead with a result, before it gets a full run."""

import enum
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

from aoptools.operators.limits import fits
from aoptools.search.leads import ROUNDING, Lead, Result
from aoptools.search.probe import Trial, brief
from aoptools.search.problem import LARGE_CHI, Problem

KEPT = 0.7  # the share of a foreseen gain that shows a lead to be right


class Verdict(enum.Enum):
    WON = enum.auto()
    TIED = enum.auto()
    LOST = enum.auto()


class RaceResult(NamedTuple):
    verdict: Verdict
    rival: Trial | None = None  # where the lead has got to


_LOST = RaceResult(Verdict.LOST)


def differ(problem: Problem, lead: Lead, first: Result, second: Result) -> bool:
    """Also by the lead's own order parameters."""
    if problem.differ(first, second):
        return True
    return bool(lead.order and abs(lead.order(first) - lead.order(second)).max() > 0.5)


def _may_beat(problem: Problem, first: Result, second: Result) -> bool:
    return problem.bounds(first).lower < problem.bounds(second).upper - problem.degenerate


def _ladder(problem: Problem, result: Result, lead: Lead) -> Iterator[int]:
    top = max(result.chi, LARGE_CHI)
    chi = max(problem.race_chi, lead.least_chi)
    while fits(lead.cell.mpo, chi):
        yield chi
        if chi >= top:
            return
        chi = min(2 * chi, top)


def _regrown(_problem: Problem, _result: Result) -> dict[int, Trial | None]:
    """A result at larger chi. Every rival asks for the same."""
    return {}


def _at(problem: Problem, result: Result, chi: int) -> Trial | None:
    known = problem.once(_regrown, result)
    if chi not in known:
        known[chi] = problem.phase(Lead(result.cell, result.start), chi)
    return known[chi]


def _between_phases(problem: Problem, result: Result, lead: Lead) -> RaceResult:
    """A small chi favours the phase of least entanglement. So chi grows until one is ahead."""
    own, rival = result, None
    for chi in _ladder(problem, result, lead):
        rival = problem.phase(lead, chi, against=result)
        if rival is None:
            return _LOST
        if result.is_misfit:
            return RaceResult(Verdict.WON, rival)
        is_lower = rival.energy < result.energy - ROUNDING
        if not differ(problem, lead, rival, result):
            is_better = is_lower and chi <= result.chi and not _may_beat(problem, result, rival)
            return RaceResult(Verdict.WON, rival) if is_better else _LOST
        if not all(differ(problem, lead, rival, x) for x in problem.refuted):
            return _LOST
        if chi > own.chi and _may_beat(problem, rival, own):
            own = _at(problem, result, chi) or own
        if not _may_beat(problem, rival, own) or problem.is_mixture(rival, own):
            return _LOST
        is_ahead = rival.energy < own.energy - ROUNDING and not _may_beat(problem, own, rival)
        has_turned_into_it = not differ(problem, lead, rival, own)
        is_its_order = chi >= result.chi and problem.is_mixture(own, rival)
        if is_ahead or has_turned_into_it or is_its_order:
            return RaceResult(Verdict.WON, rival) if is_lower else _LOST
        lead = replace(lead, start=rival.start)
    # Phases that only the lead's own order tells apart, such as two fluxes, may well be degenerate.
    return RaceResult(Verdict.TIED, rival) if rival and problem.differ(rival, own) else _LOST


def _for_gain(problem: Problem, result: Result, lead: Lead, foreseen: float) -> RaceResult:
    rival = problem.probe(lead, brief(problem.settings.chi), is_recorded=True)
    gain = result.energy - rival.energy
    if gain > KEPT * foreseen:
        return RaceResult(Verdict.WON, rival)
    return RaceResult(Verdict.TIED, rival) if gain + rival.error > -foreseen else _LOST


def race(problem: Problem, result: Result, lead: Lead) -> RaceResult:
    if lead.gain is None:
        return _between_phases(problem, result, lead)
    return _for_gain(problem, result, lead, lead.gain) if lead.gain else RaceResult(Verdict.WON)
